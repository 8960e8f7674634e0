"""A study's options as plain keywords, so that a first script needs no `Settings` or `Runner`."""

import dataclasses
import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, TypeVar

from brainnorm.batch.runner import Runner, study_call
from brainnorm.io.cohort import Request

R = TypeVar("R")

_OF_A_COHORT = ("join", "columns", "subjects", "exclude")
_OF_A_RUNNER = ("jobs", "scheduler", "progress", "checkpoints")


def with_keywords(kind: type | None = None) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Let a study also take the options of `read_cohort` and `Runner`, and the fields of `kind`.

    `kind` is the class of its `settings`. If that gathers other settings, it says which keywords
    it takes with `_keywords()`, and applies them with `_with_keywords(keywords)`.
    """

    def decorate(study: Callable[..., R]) -> Callable[..., R]:
        signature = inspect.signature(study)
        own = signature.parameters
        source = next((name for name in ("cohort", "people") if name in own), None)

        @functools.wraps(study)
        @study_call()
        def call(*arguments: Any, **keywords: Any) -> R:
            options = {name: keywords.pop(name) for name in list(keywords) if name not in own}
            if not options:
                return study(*arguments, **keywords)
            bound = signature.bind(*arguments, **keywords)
            given = bound.arguments
            groups = (_OF_A_COHORT if source else (), _OF_A_RUNNER if "runner" in own else ())
            fields = names_of(kind) if kind else []
            _require_known(options, [*own, *groups[0], *groups[1], *fields], study.__name__)
            choices, running, changes = (
                {name: value for name, value in options.items() if name in names}
                for names in (*groups, fields)
            )
            if source and choices:
                cohort = given[source]  # Some studies read it twice.
                cohort = list(cohort) if isinstance(cohort, Iterator) else cohort
                given[source] = Request(cohort, **choices)
            if kind and changes:
                given["settings"] = changed(kind, given.get("settings"), changes)
            with ExitStack() as stack:
                if running and given.get("runner") is not None:
                    raise TypeError(
                        f"Give `{next(iter(running))}` to the Runner, or give no runner."
                    )
                if running:
                    given["runner"] = stack.enter_context(Runner(**running))
                return study(*bound.args, **bound.kwargs)

        options = inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)
        vars(call)["__signature__"] = signature.replace(parameters=[*own.values(), options])
        return call

    return decorate


def names_of(kind: Any) -> list[str]:
    """The keywords that a class of settings takes."""
    names = [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]
    return names + list(getattr(kind, "_keywords", list)())


def changed(kind: Any, settings: Any, keywords: Mapping[str, Any]) -> Any:
    """The settings, or else the defaults, with these keywords."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    own = {
        name: _as_tuple(value) if isinstance(fields[name].default, tuple) else value
        for name, value in keywords.items()
        if name in fields
    }
    settings = kind(**own) if settings is None else dataclasses.replace(settings, **own)
    others = {name: value for name, value in keywords.items() if name not in fields}
    return settings._with_keywords(others) if others else settings


def _as_tuple(value: Any) -> Any:
    """Several names may be given as a list, or with commas as on the command line."""
    if isinstance(value, str):
        return tuple(filter(None, map(str.strip, value.split(","))))
    return tuple(value) if isinstance(value, list) else value


def _require_known(options: Collection[str], known: list[str], study: str) -> None:
    for name in options:
        if name not in known:
            near = [own for own in known if own.startswith(f"{name}_")]
            near = near or difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean `{near[0]}`?" if near else f"It takes {', '.join(known)}."
            raise TypeError(f"{study}() has no option `{name}`. {hint}")
