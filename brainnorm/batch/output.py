"""An output folder in which nothing of the user's is overwritten and no run is half there."""

import functools
import itertools
import json
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from brainnorm.batch import build
from brainnorm.batch.checkpoints import Checkpoints, file_digest
from brainnorm.batch.disk import is_full
from brainnorm.batch.lock import Held, Lock
from brainnorm.io.atomic import PARTIAL_PREFIX, atomic_path
from brainnorm.problems import InputError, listing, warn

FORMAT_VERSION = 1
"""Of an output folder: its files, its `summary.json` and its manifest."""

_EVERY_COMMAND_WRITES = ("report.html", "summary.json")


class OutputFolder:
    """Files are written to a staging area, and `publish` moves them into place together.

    `patterns` are globs for the files that `command` may write, besides the report and summary.
    The folder is refused at once if it holds such a file that BrainNorm did not write, or if
    another run has it. Use a `with` block, at whose end the folder is free again.
    """

    def __init__(self, path: str | Path, command: str, patterns: Iterable[str]) -> None:
        self.path = Path(path).absolute()
        self.command = command
        self._private = self.path / ".brainnorm"
        self._outer: OutputFolder | None = None
        self._staging = self._private / "staging"
        self._names: dict[str, None] = {}
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is a file. Give a folder for the output.")

        self._is_new = not self.path.exists()
        self._lock = self._take_lock()
        try:
            self._written, self._subjects = self._read_manifest()
            self.claim((*_EVERY_COMMAND_WRITES, *patterns))
            for leftover in list(self._private.rglob(f"{PARTIAL_PREFIX}*")):
                leftover.unlink(missing_ok=True)
        except BaseException:
            self.close()
            raise

    def _take_lock(self) -> Lock:
        try:
            self._private.mkdir(parents=True, exist_ok=True)
            return Lock(self._private / "lock")
        except Held:
            raise InputError(
                f"Another run is writing to {self.path}. Let it end, or choose another folder."
            ) from None
        except OSError as error:
            if is_full(error):
                raise
            raise InputError(
                f"{self.path} cannot be written to: {error.strerror}. Choose another folder."
            ) from error

    @functools.cached_property
    def checkpoints(self) -> Path:
        """The folder for the run's `Runner`, emptied of whatever other code left there."""
        if self._outer is not None:
            return self._outer.checkpoints
        folder, note = self._private / "checkpoints", self._private / "computed-by.txt"
        if not (note.is_file() and note.read_bytes() == build.stamp().encode()):
            shutil.rmtree(folder, ignore_errors=True)
            note.write_bytes(build.stamp().encode())
        return folder

    def part(self, name: str, command: str, patterns: Iterable[str]) -> "OutputFolder":
        """A study's own output folder inside this one. They share `checkpoints`.

        Once a part is published, this folder has no summary until it is published too.
        """
        part = OutputFolder(self.path / name, command, patterns)
        part._outer = self
        return part

    def close(self) -> None:
        """Free the folder for other runs. A run that wrote nothing leaves nothing behind."""
        if not (self._private / "checkpoints").exists():
            with suppress(OSError):
                (self._private / "computed-by.txt").unlink()
        with suppress(OSError):
            self._staging.rmdir()
        self._lock.release()
        with suppress(OSError):
            self._private.rmdir()
            if self._is_new:
                self.path.rmdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy serves only for `staged`."""
        return {"path": self.path, "_staging": self._staging}

    def claim(self, patterns: Iterable[str]) -> None:
        """Refuse the folder if it holds files like these that BrainNorm did not write."""
        present = {
            file.relative_to(self.path).as_posix()
            for pattern in patterns
            for file in self.path.glob(pattern)
        }
        if foreign := sorted(n for n in present - set(self._written) if ".edited-" not in n):
            raise InputError(
                f"{self.path} already holds {listing(foreign)}, which BrainNorm did not "
                "write and might replace. Choose another output folder."
            )

    def file(self, name: str) -> Path:
        """Where to write the file that `publish` will put at `name`, such as 'masks/01.nii.gz'."""
        self._names[name] = None
        return self.staged(name)

    def staged(self, name: str) -> Path:
        """The same place, for work that may fail: it is published only once `file` names it."""
        path = self._staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def publish(self, subjects: Sequence[str] = ()) -> None:
        """Move this run's files into place, and remove what only an earlier run wrote.

        That includes the checkpoints of those who are no longer among the `subjects`.
        """
        digests = {name: file_digest(self._staging / name) for name in self._names}
        # Old and new contents both count as ours until the last file has moved.
        self._write_manifest(
            self._written | {n: [*self._written.get(n, []), d] for n, d in digests.items()}
        )
        if self._outer is not None:
            self._outer._clear("summary.json", replaced=True)
        # The summary goes first and comes back last, so that it marks a complete folder.
        for name in sorted({*self._written, *digests}, key=lambda name: name != "summary.json"):
            self._clear(name, replaced=name in digests)
        for name in sorted(digests, key=lambda name: name == "summary.json"):
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self._staging / name).replace(self.path / name)
        # An edited file that nothing replaced stays listed, or the next run would be refused.
        edited = {n: d for n, d in self._written.items() if (self.path / n).is_file()}
        self._written = edited | {name: [digest] for name, digest in digests.items()}
        Checkpoints(self._private / "checkpoints").forget(set(self._subjects) - set(subjects))
        self._subjects = list(subjects)
        self._write_manifest(self._written)
        shutil.rmtree(self._staging, ignore_errors=True)

    def _clear(self, name: str, replaced: bool) -> None:
        path = self.path / name
        if not path.is_file():
            return
        if file_digest(path) in self._written.get(name, []):
            if not replaced or name == "summary.json":
                path.unlink()
                with suppress(OSError):
                    path.parent.rmdir()
        elif replaced:
            ending = "".join(path.suffixes[-2:] if path.suffix == ".gz" else path.suffixes[-1:])
            stem = path.name.removesuffix(ending)
            spare = (path.with_name(f"{stem}.edited-{n}{ending}") for n in itertools.count(1))
            kept = path.rename(next(file for file in spare if not file.exists()))
            warn(f"{path} was changed after BrainNorm wrote it, so it is kept as {kept.name}.")
        else:
            warn(f"{path} is from an earlier run. It was changed since, so it is not removed.")

    def _read_manifest(self) -> tuple[dict[str, list[str]], list[str]]:
        """The digests that each file of ours may have, and the last run's subjects."""
        try:
            manifest = json.loads((self._private / "manifest.json").read_text(encoding="utf-8"))
            version = int(manifest["format_version"])
            if version <= FORMAT_VERSION:
                command, files = manifest["command"], dict(manifest["files"])
                subjects = list(map(str, manifest.get("subjects", ())))
        except (OSError, ValueError, KeyError, TypeError):
            return {}, []
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} was written by a newer BrainNorm. Choose another folder."
            )
        if command != self.command:
            raise InputError(
                f"{self.path} holds the output of `brainnorm {command}`. Choose another folder."
            )
        inside = self.path.resolve()
        ours = {n: d for n, d in files.items() if (inside / n).resolve().is_relative_to(inside)}
        return ours, subjects

    def _write_manifest(self, files: dict[str, list[str]]) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "files": files,
            "subjects": self._subjects,
        }
        with atomic_path(self._private / "manifest.json") as partial:
            partial.write_text(json.dumps(manifest, indent=1), encoding="utf-8")
