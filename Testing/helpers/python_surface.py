"""Everything public that can be read off the code. Run as a script, it prints that as JSON.

It reads whichever BrainNorm is first on the path, so that a release can be compared with this one.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from collections.abc import Mapping
from types import ModuleType

import brainnorm
from brainnorm.cli import parser_for

# Users make these themselves. The other classes they only get back.
MADE_BY_USERS = (
    *("Affine", "Cohort", "Hemisphere", "Image", "Mesh", "Parcellation", "Points", "Runner"),
    *("Segmentation", "Settings", "Sizes", "Subject", "Table"),
)
MODULES = ("AGSN", "CraniumScaling", "CSMEvaluation", "ScanNormalization", "TemplateBuilder")
REQUIRED = "(required)"


def public_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [p for p in parameters if p.name != "self" and not p.name.startswith("_")]


def members(kind):
    """Each public name, with its function if it is a method."""
    own = {}
    for base in kind.__mro__:
        if base.__module__.startswith("brainnorm"):
            own |= dict.fromkeys([*vars(base), *vars(base).get("__annotations__", ())])
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    for name in sorted(name for name in own if not name.startswith("_")):
        value = None if name in fields else getattr(kind, name, None)
        yield name, value if inspect.isfunction(value) or inspect.ismethod(value) else None


def logic_methods(module):
    logic = getattr(importlib.import_module(f"{module}Lib.logic"), f"{module}Logic")
    methods = inspect.getmembers(logic, inspect.isfunction)
    return {name: own for name, own in methods if name[0] != "_" and not name.endswith("_run")}


def _steps(parser):
    found = (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return next(found, {})


def parsers():
    """By command, such as 'lifespan fit'."""
    found = {}
    for name in _steps(parser_for([])):
        parser = _steps(parser_for([name]))[name]
        found |= {f"{name} {step}": own for step, own in _steps(parser).items()} or {name: parser}
    return found


def _of_function(name, function):
    yield name, None
    for place, parameter in enumerate(public_parameters(function)):
        is_open = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
        yield f"{name}({parameter.name})", None if is_open else default
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}[{place}]", parameter.name


def _of_package(package):
    for name in package.__all__:
        value, full = getattr(package, name), f"{package.__name__}.{name}"
        yield full, None
        if isinstance(value, ModuleType):
            yield from _of_package(value)
        elif inspect.isclass(value):
            yield from _of_function(full, value) if name in MADE_BY_USERS else ()
            for member, method in members(value):
                own = f"{full}.{member}"
                yield from _of_function(own, method) if method else [(own, None)]
        elif callable(value):
            yield from _of_function(full, value)
        elif isinstance(value, Mapping | tuple):
            yield from ((f"{full} has {item!r}", None) for item in value)


def _of_commands():
    for command, parser in parsers().items():
        places = (action for action in parser._actions if not action.option_strings)
        yield from ((f"{command} [{n}]", action.metavar) for n, action in enumerate(places))
        for action in parser._actions:
            default = REQUIRED if action.required else json.dumps(action.default, default=str)
            for flag in action.option_strings:
                yield f"{command} ({flag})", default
                yield from ((f"{command} {flag}={choice}", None) for choice in action.choices or ())


def surface(with_logic):
    """Each thing that a program may rely on, with its default or its name where it has one."""
    found = dict([*_of_package(brainnorm), *_of_commands()])
    for module in MODULES if with_logic else ():
        if importlib.util.find_spec(f"{module}Lib"):
            for name, method in logic_methods(module).items():
                found.update(_of_function(f"{module}Logic.{name}", method))
    return found


def breaks(released, now):
    """What a program written against the release would miss, or meet changed."""
    found = dict.fromkeys(released.keys() - now.keys(), "is gone")
    for name in released.keys() & now.keys():
        if released[name] not in (now[name], REQUIRED, None):
            found[name] = f"was {released[name]} and is {now[name]}"
    for name in now.keys() - released.keys():
        owner = name.rpartition("(")[0]
        is_old = owner in released or f"{owner}(-h)" in released
        if now[name] == REQUIRED and is_old:
            found[name] = "is new and required"
    return found


if __name__ == "__main__":
    print(json.dumps(surface(with_logic=bool(importlib.util.find_spec("slicer")))))
