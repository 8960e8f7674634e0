"""The files and rows that a cohort does not use. Each is named in a warning, or on request."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from brainnorm.problems import listing

_MOST_NAMED = 12


class Unused(NamedTuple):
    what: Path | str
    """A file or folder, or the id in a row."""
    reason: str
    is_expected: bool = False
    """Such as BrainNorm's own output. It draws no warning."""


_unused: ContextVar[list[Unused] | None] = ContextVar("unused", default=None)


def pass_over(things: Iterable[Path | str], reason: str, is_expected: bool = False) -> None:
    """Hand them to the innermost `gathering`."""
    if (gathered := _unused.get()) is not None:
        gathered += (Unused(thing, reason, is_expected) for thing in things)


@contextmanager
def gathering() -> Iterator[list[Unused]]:
    gathered: list[Unused] = []
    token = _unused.set(gathered)
    try:
        yield gathered
    finally:
        _unused.reset(token)


def by_reason(unused: Iterable[Unused], folder: Path | None) -> dict[str, list[str]]:
    """Their names, which for files start at the cohort's folder."""
    names = defaultdict(list)
    for what, reason, _ in dict.fromkeys(unused):
        names[reason].append(what if isinstance(what, str) else shown(what, folder))
    return names


def shown(path: Path, folder: Path | None) -> str:
    is_inside = folder is not None and path != folder and path.is_relative_to(folder)
    return path.relative_to(folder).as_posix() if folder and is_inside else str(path)


def remarks(unused: Iterable[Unused], folder: Path | None) -> Iterator[str]:
    """A sentence for each reason that is not expected."""
    for reason, names in by_reason((u for u in unused if not u.is_expected), folder).items():
        more = " `brainnorm cohort` lists them all." if len(names) > _MOST_NAMED else ""
        yield f"Passed over {len(names):,} ({reason}): {listing(names, _MOST_NAMED)}.{more}"
