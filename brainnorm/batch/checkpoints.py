"""Finished per-subject work, kept so that a run can resume."""

import dataclasses
import hashlib
import shutil
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.arrays import write_arrays
from brainnorm.io.atomic import atomic_path
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import files_of
from brainnorm.problems import collect_warnings, warn
from brainnorm.space.image import Array
from brainnorm.version import __version__

Arrays = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """One file for each step and subject, so redoing work takes no more space.

    With no folder, nothing is kept.
    """

    folder: Path | None

    def cached(
        self,
        step: str,
        subject: str,
        inputs: Any,
        compute: Callable[[], Arrays],
        valid: Callable[[Arrays], bool] = bool,
    ) -> Arrays:
        """What `compute` gave for these same `inputs`, with its warnings; or else call it now.

        `valid` may reject what was kept, as when it names a file that has since gone.
        """
        if self.folder is None:
            return compute()
        key = fingerprint(inputs)
        stored = self.load(step, subject, key)
        if stored is None or not valid(stored):
            with collect_warnings() as warnings:
                stored = compute()
            stored = {**stored, "_warnings": np.array(warnings, dtype=str)}
            self.store(step, subject, key, stored)
        for message in stored.pop("_warnings"):
            warn(str(message))
        return stored

    def load(self, step: str, subject: str, key: str) -> Arrays | None:
        """What was stored under this key, unless it has been replaced or damaged."""
        try:
            with self._path(step, subject).open("rb") as file, np.load(file) as stored:
                if str(stored["_key"]) == f"{__version__} {key}":
                    return {name: stored[name] for name in stored if name != "_key"}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        return None

    def store(self, step: str, subject: str, key: str, arrays: Arrays) -> None:
        with atomic_path(self._path(step, subject), synced=False) as partial:
            write_arrays({"_key": np.array(f"{__version__} {key}"), **arrays}, partial)

    def remove(self, *steps: str) -> None:
        """Give back the space of steps that are no longer needed."""
        for step in steps if self.folder else ():
            shutil.rmtree(self._path(step, "any").parent, ignore_errors=True)

    def forget(self, subjects: Iterable[str]) -> None:
        """Remove what any step keeps of these subjects, as arrays or as an image."""
        names = {file_name_for(s) + ending for s in subjects for ending in (".npz", ".nii.gz")}
        for file in list(self.folder.glob("*/*")) if self.folder and names else ():
            if file.name in names:
                file.unlink()

    def _path(self, step: str, subject: str) -> Path:
        assert self.folder is not None
        return self.folder / step / f"{file_name_for(subject)}.npz"


def fingerprint(value: Any) -> str:
    """A digest of settings and arrays, and of the contents of any Path among them."""
    digest = hashlib.sha256()

    def add(item: Any) -> None:
        if isinstance(item, Path):
            for file in files_of(item) if item.exists() else ():
                digest.update(file_digest(file).encode())
        elif isinstance(item, np.ndarray):
            add((item.dtype.str, item.shape))
            digest.update(item.tobytes())
        elif dataclasses.is_dataclass(item):
            add([getattr(item, field.name) for field in dataclasses.fields(item)])
        elif isinstance(item, Mapping):
            add(list(item.items()))
        elif isinstance(item, list | tuple):
            for part in item:
                add(part)
        else:
            digest.update(repr(item).encode())
        digest.update(b"\0")

    add(value)
    return digest.hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
