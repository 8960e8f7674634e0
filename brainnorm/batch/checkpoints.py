"""The folder in which finished work is kept, so that a run can resume."""

import dataclasses
import hashlib
import shutil
import uuid
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from brainnorm.batch import build
from brainnorm.io.arrays import write_arrays
from brainnorm.io.atomic import atomic_path
from brainnorm.io.filenames import file_name_for
from brainnorm.space.image import Array

Arrays = dict[str, Array]

PRIVATE = ".brainnorm"
"""The hidden folder within an output folder, which holds its manifest and its checkpoints."""
_UNREADABLE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """One record for each step and subject, so redoing work takes no more space.

    What other code stored is never used: see `build.stamp`. With no folder, nothing is kept.
    """

    folder: Path | None = dataclasses.field(metadata={"fingerprint": False})

    @property
    def output_folder(self) -> Path | None:
        """The one that they belong to, if any."""
        is_private = self.folder is not None and self.folder.parent.name == PRIVATE
        return self.folder.parents[1] if self.folder and is_private else None

    def load(self, step: str, subject: str, key: str) -> Arrays | None:
        """What was stored under this key, unless it has been replaced or damaged."""
        try:
            with self._record(step, subject).open("rb") as file, np.load(file) as stored:
                if str(stored["_key"]) == f"{build.stamp()} {key}":
                    return {name: stored[name] for name in stored if name != "_key"}
        except _UNREADABLE:
            pass
        return None

    def peek(self, step: str, subject: str, name: str) -> Array | None:
        """One array of a record, whatever its key."""
        try:
            with self._record(step, subject).open("rb") as file, np.load(file) as stored:
                return stored[name]
        except _UNREADABLE:
            return None

    def having(self, step: str, subjects: Iterable[str]) -> frozenset[str]:
        """Those who have a record of the step, whatever its key."""
        asked = subjects if self.folder and step else ()
        return frozenset(subject for subject in asked if self._record(step, subject).is_file())

    def store(self, step: str, subject: str, key: str, arrays: Arrays) -> None:
        with atomic_path(self._record(step, subject), synced=False) as partial:
            write_arrays({"_key": np.array(f"{build.stamp()} {key}"), **arrays}, partial)

    def remove(self, *steps: str) -> None:
        """Give back the space of steps that are no longer needed."""
        for step in steps if self.folder else ():
            shutil.rmtree(self._record(step, "any").parent, ignore_errors=True)

    def new_file(self, name: str, subject: str, ending: str) -> Path:
        """A place for a new version of a subject's file, which leaves the earlier ones whole."""
        assert self.folder is not None
        versions = hashlib.sha256(f"{name}\0{subject}".encode()).hexdigest()[:12]
        folder = self.folder / "files" / versions / uuid.uuid4().hex[:6]
        folder.mkdir(parents=True)
        return folder / f"{file_name_for(subject)}{ending}"

    def _record(self, step: str, subject: str) -> Path:
        assert self.folder is not None
        return self.folder / step / f"{file_name_for(subject)}.npz"
