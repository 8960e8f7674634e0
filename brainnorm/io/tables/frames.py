"""pandas' data frames as rows of text, so that they are read by the same rules as files."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

IN_MEMORY = Path("The table")
"""Stands in for a file: messages name it, and paths in its cells start at the working folder."""


def is_frame(value: object) -> bool:
    """pandas is not imported to find that out."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def columns_of(frame: Any) -> list[tuple[str, list[Any]]]:
    """Each heading and its values, with None for missing ones. Row numbers are left out."""
    index = frame.index
    levels = [index.get_level_values(n) for n in range(index.nlevels)]
    named = [level for level in levels if level.name not in (None, *frame.columns)]
    if index.names == [None] and index.dtype.kind not in "iu":
        named = levels
    columns = [(level.name or "", level) for level in named] + list(frame.items())
    return [(_heading(name), _values(column)) for name, column in columns]


def _heading(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _values(column: Any) -> list[Any]:
    if column.dtype == np.float32:  # Or 3.4 would gain a tail of digits.
        column = column.astype(str).astype(float)
    return [None if gone else value for value, gone in zip(column, column.isna(), strict=True)]


def is_object(value: object) -> bool:
    """Whether it is such a thing as an image, which text cannot stand for."""
    package = type(value).__module__.partition(".")[0]
    return package in ("brainnorm", "nibabel", "SimpleITK") or is_frame(value)


def as_text(value: Any) -> str:
    if value is None or is_object(value):
        return ""
    if isinstance(value, float | np.floating):
        # pandas turns a column of whole numbers into floats once one of them is missing.
        return str(int(value)) if value.is_integer() else "" if value != value else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
