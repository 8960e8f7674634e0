"""Finished per-subject work, kept so that a run can resume."""

import dataclasses
import hashlib
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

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

    def path(self, step: str, subject: str) -> Path | None:
        return self.folder / step / f"{file_name_for(subject)}.npz" if self.folder else None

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
        path = self.path(step, subject)
        if path is None:
            return compute()
        key = fingerprint((__version__, inputs))
        stored = _load(path)
        if stored is None or str(stored.get("_key")) != key or not valid(stored):
            with collect_warnings() as warnings:
                stored = compute()
            stored = {**stored, "_key": np.array(key), "_warnings": np.array(warnings, dtype=str)}
            with atomic_path(path, synced=False) as partial:
                np.savez(partial, **stored)  # type: ignore[arg-type]
        for message in stored["_warnings"]:
            warn(str(message))
        return {name: array for name, array in stored.items() if not name.startswith("_")}


def _load(path: Path) -> Arrays | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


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
