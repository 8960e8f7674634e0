"""An output folder in which nothing of the user's is overwritten and no run is half there."""

import functools
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from brainnorm.batch import build
from brainnorm.batch.checkpoints import PRIVATE
from brainnorm.batch.digests import file_digest
from brainnorm.batch.disk import is_full
from brainnorm.batch.lock import Held, Lock
from brainnorm.io.atomic import PARTIAL_PREFIX, atomic_path, in_use, move, remove_tree
from brainnorm.io.results import FORMAT_VERSION
from brainnorm.problems import InputError, listing, warn

_MANIFEST = f"{PRIVATE}/manifest.json"
_EVERY_COMMAND_WRITES = ("report.html", "summary.json")
# What file managers and Office leave beside files: ._a.csv, .DS_Store, ~$a.xlsx.
_LITTER = (".", "~$", "Thumbs.db", "desktop.ini")
# Windows' usual limit on a path, and how much of it our working files need below `.brainnorm`.
_LONGEST_PATH, _DEEPEST = 259, 80


@dataclass(frozen=True)
class Manifest:
    """What the last run left in a folder. It is empty if BrainNorm has not written there."""

    command: str = ""
    files: dict[str, list[str]] = field(default_factory=dict)
    """The digests that each file of ours may have."""
    subjects: list[str] = field(default_factory=list)


def read_manifest(folder: Path) -> Manifest:
    try:
        manifest = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        version = int(manifest["format_version"])
        if version <= FORMAT_VERSION:
            command, files = str(manifest["command"]), dict(manifest["files"])
            subjects = list(map(str, manifest.get("subjects", ())))
    except (OSError, ValueError, KeyError, TypeError):
        return Manifest()
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer BrainNorm. Choose another folder.")
    inside = folder.resolve()
    ours = {n: d for n, d in files.items() if (inside / n).resolve().is_relative_to(inside)}
    return Manifest(command, ours, subjects)


def spare_name(path: Path) -> Path:
    """A free name beside a file of the user's, under which it can be kept."""
    ending = "".join(path.suffixes[-2:] if path.suffix == ".gz" else path.suffixes[-1:])
    stem = path.name.removesuffix(ending)
    spare = (path.with_name(f"{stem}.edited-{n}{ending}") for n in itertools.count(1))
    return next(file for file in spare if not file.exists())


class OutputFolder:
    """Files are written to a staging area, and `publish` moves them into place together.

    `patterns` are globs for the files that `command` may write, besides the report and summary.
    The folder is refused at once if it is not yet BrainNorm's and holds such a file, or if
    another run has it. Use a `with` block, at whose end the folder is free again.
    """

    def __init__(self, path: str | Path, command: str, patterns: Iterable[str]) -> None:
        self.path = Path(path).absolute()
        self.command = command
        self._private = self.path / PRIVATE
        self._outer: OutputFolder | None = None
        self._staging = self._private / "staging"
        self._root = self.path
        self.names: dict[str, None] = {}
        """Of the files that `publish` will put in place."""
        self._kept: set[str] = set()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is a file. Give a folder for the output.")

        self._is_new = not self.path.exists()
        self._lock = self._take_lock()
        try:
            manifest = read_manifest(self.path)
            if manifest.command not in ("", command):
                raise InputError(
                    f"{self.path} holds the output of `brainnorm {manifest.command}`. "
                    "Choose another folder."
                )
            self._written, self._subjects = manifest.files, manifest.subjects
            self._is_ours = bool(manifest.command) or (self._private / "checkpoints").is_dir()
            self.claim((*_EVERY_COMMAND_WRITES, *patterns))
            for leftover in list(self._private.rglob(f"{PARTIAL_PREFIX}*")):
                with suppress(OSError):
                    leftover.unlink()
            self._require_short_path()
            if tables := _open_tables(self.path):
                warn(f"Close {listing(tables)} before this run ends, or no result can be replaced.")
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

    def _require_short_path(self) -> None:
        trial = self._private / ("x" * _DEEPEST)
        if len(str(trial)) > _LONGEST_PATH:
            try:
                trial.touch()
                trial.unlink()
            except OSError as error:
                raise InputError(
                    f"The path {self.path} is so long that BrainNorm's files in it would exceed "
                    "this system's limit. Choose an output folder with a shorter path."
                ) from error

    @functools.cached_property
    def checkpoints(self) -> Path:
        """The folder for the run's `Runner`, emptied of whatever other code left there."""
        if self._outer is not None:
            return self._outer.checkpoints
        folder, note = self._private / "checkpoints", self._private / "computed-by.txt"
        if not (note.is_file() and note.read_bytes() == build.stamp().encode()):
            remove_tree(folder)
            note.write_bytes(build.stamp().encode())
        return folder

    def part(self, name: str, command: str, patterns: Iterable[str]) -> "OutputFolder":
        """A study's own output folder inside this one. They share `checkpoints`.

        Once a part is published, this folder has no summary until it is published too.
        """
        part = OutputFolder(self.path / name, command, patterns)
        part._outer, part._root = self, self._root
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
        """A worker's copy serves only for `staged` and `copy`, whose names it must send back."""
        return {"path": self.path, "_staging": self._staging, "_root": self._root, "names": {}}

    def claim(self, patterns: Iterable[str]) -> None:
        """Refuse a folder that holds files like these, unless BrainNorm has worked in it before.

        There, other programs' files lie undisturbed, and one that is in the way is renamed.
        """
        foreign = {
            file.relative_to(self.path).as_posix()
            for pattern in (() if self._is_ours else patterns)
            for file in self.path.glob(pattern)
            if not file.name.startswith(_LITTER) and ".edited-" not in file.name
        }
        if foreign:
            raise InputError(
                f"{self.path} already holds {listing(sorted(foreign))}, which BrainNorm did not "
                "write and might replace. Move them, or choose another output folder."
            )

    def file(self, name: str) -> Path:
        """Where to write the file that `publish` will put at `name`, such as 'masks/01.nii.gz'."""
        self.names[name] = None
        return self.staged(name)

    def staged(self, name: str) -> Path:
        """The same place, for work that may fail: it is published only once `file` names it."""
        path = self._staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def copy(self, source: Path, name: str) -> None:
        """Publish a copy of a file. One from this folder's own checkpoints takes no more space."""
        target = self.file(name)
        target.unlink(missing_ok=True)
        # Only here is a link safe: no other folder or result shares it, and an edit is noticed.
        if source.is_relative_to(self._root / PRIVATE):
            with suppress(OSError):
                os.link(source, target)
        if not target.exists():
            shutil.copyfile(source, target)

    def holds_a_users(self, name: str) -> bool:
        """Whether a file that BrainNorm did not write has this name."""
        return name not in self._written and (self.path / name).exists()

    def keep(self, name: str) -> None:
        """Leave the file that is there now, whatever this run wrote under its name."""
        self.names.pop(name, None)
        self._kept.add(name)

    def publish(self, subjects: Sequence[str] = ()) -> None:
        """Move this run's files into place, and remove what only an earlier run wrote.

        If any file cannot be replaced, none is. Those who are no longer among the `subjects` keep
        their checkpoints.
        """
        if self._outer is not None and (tables := _open_tables(self._outer.path)):
            raise in_use(tables[0])
        digests = {name: file_digest(self._staging / name) for name in self.names}
        # Old and new contents both count as ours until the last file has moved.
        self._write_manifest(
            self._written | {n: [*self._written.get(n, []), d] for n, d in digests.items()}
        )
        moves = _Moves(self._private / "replaced")
        try:
            stay = self._swap(digests, moves)
        except BaseException:
            if moves.undo():
                with suppress(OSError):
                    self._write_manifest(self._written)
            raise
        for note in moves.notes:
            warn(note)
        for name in self._written.keys() - digests.keys():
            for folder in Path(name).parents[:-1]:
                with suppress(OSError):
                    (self.path / folder).rmdir()
        # An edited file that nothing replaced stays listed, so that it is known to be edited.
        earlier = {name: self._written.get(name, []) for name in (*stay, *sorted(self._kept))}
        self._written = earlier | {name: [digest] for name, digest in digests.items()}
        left_out = sorted(set(self._subjects) - set(subjects))
        if left_out and (self._private / "checkpoints").is_dir():
            warn(
                f"The results no longer hold {listing(left_out)}. Their finished work and "
                "corrections wait in the output folder, and return when they are included again."
            )
        self._subjects = list(subjects)
        self._write_manifest(self._written)
        remove_tree(moves.discarded)
        remove_tree(self._staging)

    def _swap(self, new: Collection[str], moves: "_Moves") -> list[str]:
        """Take every old file out before any new one goes in. Returns the old ones that stay."""
        # The summary goes first and comes back last, so that it marks a complete folder.
        if self._outer is not None:
            self._outer._clear("summary.json", True, moves)
        # Names that go before names that come, in case two differ only in letter case.
        names = sorted(
            {*self._written, *new} - self._kept, key=lambda n: (n != "summary.json", n in new, n)
        )
        stay = [name for name in names if not self._clear(name, name in new, moves)]
        for name in sorted(new, key=lambda name: name == "summary.json"):
            moves.make(self._staging / name, self.path / name)
        return stay

    def _clear(self, name: str, replaced: bool, moves: "_Moves") -> bool:
        """Whether the name is now free."""
        path = self.path / name
        if not path.is_file():
            return True
        try:
            is_ours = file_digest(path) in self._written.get(name, [])
        except PermissionError as error:
            raise in_use(path) from error
        if is_ours:
            moves.discard(path)
        elif replaced:
            moves.make(path, kept := spare_name(path))
            history = (
                "was changed after BrainNorm wrote it" if name in self._written else "is yours"
            )
            moves.notes.append(f"{path} {history}, so it is kept as {kept.name}, and not used.")
        else:
            moves.notes.append(
                f"{path} is from an earlier run. It was changed since, so it is not removed."
            )
        return is_ours or replaced

    def _write_manifest(self, files: dict[str, list[str]]) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "files": files,
            "subjects": self._subjects,
        }
        with atomic_path(self.path / _MANIFEST) as partial:
            partial.write_text(json.dumps(manifest, indent=1), encoding="utf-8")


class _Moves:
    """Renames that can be taken back, and what to tell the user if they are not."""

    def __init__(self, discarded: Path) -> None:
        remove_tree(discarded)  # Of a run that was killed.
        self.discarded = discarded
        self.notes: list[str] = []
        self._made: list[tuple[Path, Path]] = []

    def make(self, source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        self._made.append((source, target))  # First, since Ctrl-C may come at any moment.
        move(source, target, blamed=source)

    def discard(self, path: Path) -> None:
        self.make(path, self.discarded / uuid.uuid4().hex)

    def undo(self) -> bool:
        """Whether all went back. If not, the summary has not, and so marks no complete folder."""
        try:
            for source, target in reversed(self._made):
                if not source.exists():
                    move(target, source, blamed=target)
        except OSError:
            return False
        remove_tree(self.discarded)
        return True


def _open_tables(folder: Path) -> list[Path]:
    """Our tables in the folder and its parts that Windows would not let us replace just now."""
    found = []
    for manifest in (*folder.glob(_MANIFEST), *folder.glob(f"*/{_MANIFEST}")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            for name in json.loads(manifest.read_text(encoding="utf-8"))["files"]:
                if Path(name).suffix == ".csv" and Path(name).name == name:
                    table = manifest.parents[1] / name
                    try:
                        with suppress(FileNotFoundError):
                            table.rename(table)
                    except PermissionError:
                        found.append(table)
    return found
