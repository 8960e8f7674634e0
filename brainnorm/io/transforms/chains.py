"""Several transform files that make one transform, in the order of `antsApplyTransforms -t`."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from brainnorm.problems import InputError

_FLAGGED = re.compile(r"\[(.+?)(?:,\s*([01])\s*)?\]")


class TransformFile(NamedTuple):
    path: Path
    inverted: bool = False

    def __str__(self) -> str:
        return f"[{self.path},1]" if self.inverted else str(self.path)


TransformFiles: TypeAlias = str | Path | TransformFile | Sequence[str | Path | TransformFile]


def is_files(given: object) -> bool:
    """Whether it names one or more files, and is not a transform in memory."""
    return isinstance(given, str | os.PathLike | list | tuple)


def files_in(given: TransformFiles) -> tuple[TransformFile, ...]:
    """As in ANTs, `[FILE,1]` stands for the inverse of a file."""
    items = [given] if isinstance(given, str | os.PathLike | TransformFile) else list(given)
    if not items:
        raise InputError("The list of transforms is empty. Give at least one file.")
    return tuple(_file(item, Path) for item in items)


def chain_in_cell(cell: str, resolve: Callable[[str], Path]) -> Path | tuple[TransformFile, ...]:
    """A table's cell: one file, or several with `|` or `;` between them."""
    if os.path.exists(whole := resolve(cell)):  # noqa: PTH110 (it takes a name of any length)
        return whole
    parts = [part.strip() for part in re.split(r"[|;]", cell) if part.strip()]
    files = tuple(_file(part, resolve) for part in parts or [cell])
    return files[0].path if len(files) == 1 and not files[0].inverted else files


def _file(item: str | Path | TransformFile, resolve: Callable[[str], Path]) -> TransformFile:
    if isinstance(item, TransformFile):
        return item
    if flagged := _FLAGGED.fullmatch(str(item)):
        return TransformFile(resolve(flagged[1].strip()), flagged[2] == "1")
    return TransformFile(resolve(str(item)))
