"""Finished per-subject work, kept so that a run can resume."""

import dataclasses
import hashlib
import shutil
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch import build
from brainnorm.io.arrays import write_arrays
from brainnorm.io.atomic import atomic_path
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import files_of
from brainnorm.problems import collect_warnings, warn
from brainnorm.space.image import Array

Arrays = dict[str, Array]


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """One file for each step and subject, so redoing work takes no more space.

    What other code stored is never used: see `build.stamp`. With no folder, nothing is kept.
    """

    folder: Path | None

    def cached(
        self,
        step: str,
        subject: str,
        inputs: Any,
        compute: Callable[[], Arrays],
        valid: Callable[[Arrays], bool] = bool,
        files: Sequence[Path] = (),
    ) -> Arrays:
        """What `compute` gave for these same `inputs`, with its warnings; or else call it now.

        `files` are those that `compute` writes, such as `self.file(...)`: it is called again if one
        has gone or changed. `valid` may reject what was kept for any other reason.
        """
        if self.folder is None:
            return compute()
        key = fingerprint(inputs)
        stored = self.load(step, subject, key)
        if stored is None or str(stored.get("_files")) != fingerprint(files) or not valid(stored):
            with collect_warnings() as warnings:
                stored = compute()
            notes = {"_warnings": np.array(warnings, str), "_files": np.array(fingerprint(files))}
            stored = {**stored, **notes}
            self.store(step, subject, key, stored)
        del stored["_files"]
        for message in stored.pop("_warnings"):
            warn(str(message))
        return stored

    def load(self, step: str, subject: str, key: str) -> Arrays | None:
        """What was stored under this key, unless it has been replaced or damaged."""
        try:
            with self.file(step, subject, ".npz").open("rb") as file, np.load(file) as stored:
                if str(stored["_key"]) == f"{build.stamp()} {key}":
                    return {name: stored[name] for name in stored if name != "_key"}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        return None

    def store(self, step: str, subject: str, key: str, arrays: Arrays) -> None:
        with atomic_path(self.file(step, subject, ".npz"), synced=False) as partial:
            write_arrays({"_key": np.array(f"{build.stamp()} {key}"), **arrays}, partial)

    def remove(self, *steps: str) -> None:
        """Give back the space of steps that are no longer needed."""
        for step in steps if self.folder else ():
            shutil.rmtree(self.file(step, "any", "").parent, ignore_errors=True)

    def forget(self, subjects: Iterable[str]) -> None:
        """Remove what any step keeps of these subjects, as arrays or in a `file`."""
        names = {file_name_for(subject) for subject in subjects}
        for file in list(self.folder.glob("*/*")) if self.folder and names else ():
            if Path(file.name.removesuffix(".gz")).stem in names:
                with suppress(OSError):
                    file.unlink()

    def file(self, step: str, subject: str, ending: str) -> Path:
        """Where a step keeps a subject's image or transform. Pass it to `cached` among `files`."""
        assert self.folder is not None
        return self.folder / step / f"{file_name_for(subject)}{ending}"


def fingerprint(value: Any) -> str:
    """A digest of settings, arrays and the contents of any Path among them, for this code only."""
    digest = hashlib.sha256(build.stamp().encode())

    def add(item: Any) -> None:
        if isinstance(item, Path):
            for file in files_of(item) if item.exists() else ():
                digest.update(file_digest(file).encode())
        elif isinstance(item, np.ndarray):
            add((item.dtype.str, item.shape))
            digest.update(item.tobytes())
        elif dataclasses.is_dataclass(item):
            fields = (f for f in dataclasses.fields(item) if f.metadata.get("fingerprint", True))
            add([getattr(item, field.name) for field in fields])
        elif isinstance(item, Mapping):
            add(list(item.items()))
        elif isinstance(item, set | frozenset):
            add(sorted(item, key=repr))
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
