"""Digests that change whenever a value, or the contents of a file, does."""

import dataclasses
import hashlib
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from brainnorm.batch import build
from brainnorm.io.images import files_of

T = TypeVar("T")


class Digested(Generic[T]):
    """A large value that many steps are given, so that it is read through only once."""

    def __init__(self, value: T, digest: str | None = None) -> None:
        self.value = value
        self._digest = digest or fingerprint(value)


def fingerprint(value: Any) -> str:
    """A digest of settings, arrays and any Path's name and contents, for this code only."""
    return content_digest((build.stamp(), value))


def content_digest(value: Any) -> str:
    """The same, whatever the code. An object that has a `_digest` is represented by it."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if item is None or isinstance(item, str | int | float | np.generic):
            digest.update(repr(item).encode())
        elif known := getattr(item, "_digest", None):
            digest.update(known.encode())
        elif isinstance(item, Path):
            # A name may choose a DICOM series, or state a space.
            add((item.name, file_digests(item)))
        elif isinstance(item, np.ndarray):
            add((item.dtype.str, item.shape))
            digest.update(item.tobytes("F"))
        elif dataclasses.is_dataclass(item):
            fields = (f for f in dataclasses.fields(item) if f.metadata.get("fingerprint", True))
            add([type(item).__name__, *(getattr(item, field.name) for field in fields)])
        elif isinstance(item, Mapping):
            add(list(item.items()))
        elif isinstance(item, set | frozenset):
            add(sorted(item, key=repr))
        elif isinstance(item, list | tuple):
            digest.update(b"%d:" % len(item))
            for part in item:
                add(part)
        else:  # A function is pickled as its name, and one that has no name is refused.
            digest.update(pickle.dumps(item))
        digest.update(b"\0")

    add(value)
    return digest.hexdigest()


def file_digests(path: Path) -> list[str]:
    """Of each file that `path` stands for, as a DICOM slice does for its series."""
    return [file_digest(file) for file in files_of(path)] if path.exists() else []


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
