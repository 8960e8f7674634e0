"""The keywords that every Logic method for a cohort takes."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from brainnorm.batch.keywords import changed, names_of
from brainnorm.batch.runner import Progress


@dataclass(frozen=True)
class Options:
    """Beside these, a method takes each field of its study's `Settings`.

    Parameters
    ----------
    join, columns, subjects, exclude
        As in `brainnorm.read_cohort`. A table to join may be a table node.
    find_lesions : bool
        If false, only a `lesion_mask` counts as a lesion.
    use_edits : bool
        Whether structures, masks and lesions that were edited in the scene correct their scans.
    jobs, scheduler, progress
        As in `brainnorm.Runner`.
    checkpoints : path, optional
        Where finished work is kept if there is no output folder, so that a later session can
        resume. By default it is kept until Slicer quits.
    """

    join: Any = ()
    columns: Mapping[str, str] | None = None
    subjects: Any = None
    exclude: Any = None
    find_lesions: bool = True
    use_edits: bool = False
    jobs: int = 1
    scheduler: str | None = None
    progress: Progress | None = None
    checkpoints: str | Path | None = None


def split(
    keywords: Mapping[str, Any], kind: Any = None, settings: Any = None
) -> tuple[Any, Options]:
    """The settings, of the class `kind`, and the options that a method's keywords stand for."""
    own, of_settings = [field.name for field in fields(Options)], names_of(kind) if kind else []
    for name in keywords.keys() - {*own, *of_settings}:
        near = difflib.get_close_matches(name, [*own, *of_settings], 1)
        hint = f"Did you mean `{near[0]}`?" if near else f"Use {', '.join(own + of_settings)}."
        raise TypeError(f"There is no option `{name}`. {hint}")
    if changes := {name: value for name, value in keywords.items() if name not in own}:
        settings = changed(kind, settings, changes)
    elif kind and settings is None:
        settings = kind()
    return settings, Options(**{name: keywords[name] for name in own if name in keywords})
