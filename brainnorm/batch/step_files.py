"""Files that steps write. Each is written once, and lasts for as long as a result refers to it."""

import shutil
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch

if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # Before Python 3.12, Path itself cannot be extended.

# For each version's folder, what the files that are in use hold on to.
_IN_USE: "weakref.WeakValueDictionary[str, _Lease]" = weakref.WeakValueDictionary()
# So that each study of a run keeps the run's temporary folder alive.
_SCRATCHES: "weakref.WeakValueDictionary[Path | None, Scratch]" = weakref.WeakValueDictionary()


class _Lease:
    def __init__(self, scratch: Scratch | None) -> None:
        self.scratch = scratch


class StepFile(_Path):
    """A file whose contents are known, so that a later step's key need not read it again."""

    _digest: str | None = None
    _lease: _Lease | None = None

    def __reduce__(self) -> Any:
        return step_file, (str(self), self._digest)


def step_file(path: str | Path, digest: str | None) -> StepFile:
    file = StepFile(path)
    file._digest = digest
    return file


def newest(file: Path, scratch: Scratch | None = None) -> Path:
    """Put a file from `Checkpoints.new_file` into use, and remove its unused versions.

    Neither it nor the `scratch` that it lies in is removed while the returned path exists.
    """
    held = step_file(file, getattr(file, "_digest", None))
    held._lease = _IN_USE.setdefault(str(file.parent), _Lease(scratch))
    with suppress(OSError):
        for version in list(file.parents[1].iterdir()):
            if str(version) not in _IN_USE:
                shutil.rmtree(version, ignore_errors=True)
    return held


class Workspace:
    """Where a result's files wait: in the given checkpoints, or else in temporary ones."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        if checkpoints.folder is None:
            scratch = Scratch()
            _SCRATCHES[scratch.path] = scratch
            checkpoints = Checkpoints(scratch.path)
        self.checkpoints = checkpoints
        self._scratch = _SCRATCHES.get(checkpoints.folder)

    @contextmanager
    def runner_like(self, runner: Runner) -> Iterator[Runner]:
        """One that keeps its checkpoints here, so that several studies can share them."""
        if runner.checkpoints == self.checkpoints:
            yield runner
            return
        options: dict[str, Any] = {"scheduler": runner.scheduler, "progress": runner.progress}
        with Runner(runner.jobs, checkpoints=self.checkpoints.folder, **options) as keeping:
            yield keeping

    def hold(self, file: Path) -> Path:
        """The same path. While it exists, no later call changes or removes its file."""
        return newest(file, self._scratch)

    def hold_all(self, files: Mapping[str, Path]) -> dict[str, Path]:
        return {name: self.hold(file) for name, file in files.items()}
