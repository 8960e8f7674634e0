"""The cohort's maps in scratch files, from which any run of voxels is read for all subjects."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.digests import file_digest, fingerprint
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch
from brainnorm.batch.steps import Work, step
from brainnorm.io.atomic import atomic_path
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.lifespan.maps import GivenMaps, Grid, MapSource, with_white_matter_at_one
from brainnorm.lifespan.mars import slices
from brainnorm.problems import InputError
from brainnorm.space.image import Array

# Values from −4 to 4 in two bytes. The lowest number marks a missing voxel.
STEP = 2.0**-13
_STORED = np.dtype("<i2")
_MISSING, _LARGEST = -(2**15), 2**15 - 1
# Blocks depend on the cohort alone, never on the workers, so that results do not either.
_VALUES_A_BLOCK = 1 << 25
_MOST_VOXELS_A_BLOCK = 1 << 16


@dataclass(frozen=True)
class Store:
    """One file for each subject, with the maps `names` end to end."""

    folder: Path = field(metadata={"fingerprint": False})
    grid: Grid
    names: tuple[str, ...]
    subjects: tuple[str, ...] = ()
    digest: str = ""
    """Of the files' contents."""

    def path(self, subject: str) -> Path:
        return self.folder / f"{file_name_for(subject)}.maps"

    def of(self, subjects: Sequence[int]) -> "Store":
        """The same files, for these subjects only."""
        return replace(self, subjects=tuple(self.subjects[n] for n in subjects))

    def blocks(self) -> list[slice]:
        voxels = min(_VALUES_A_BLOCK // len(self.subjects), _MOST_VOXELS_A_BLOCK)
        return slices(self.grid.size, voxels)

    def read(self, name: str, block: slice) -> Array:
        """(subjects, voxels) in `STEP`s. A missing value becomes its voxel's mean."""
        stored = np.empty((len(self.subjects), block.stop - block.start), _STORED)
        start = self.names.index(name) * self.grid.size + block.start
        for subject, row in zip(self.subjects, stored, strict=True):
            with self.path(subject).open("rb") as file:
                file.seek(start * _STORED.itemsize)
                if file.readinto(row.data) < row.nbytes:
                    raise InputError(f"The scratch file {file.name} was cut short.")
        if stored.min() == _MISSING:
            known = stored != _MISSING
            mean = stored.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
            np.copyto(stored, np.rint(mean).astype(_STORED), where=~known)
        return stored

    def each(
        self,
        runner: Runner,
        stage: str,
        work: Callable[..., Arrays],
        name: str,
        given: Mapping[int, tuple[Any, ...]],
    ) -> Iterator[Arrays]:
        """Yield `work(values, *given[n])` for the nth block of a map. Finished blocks are kept."""
        blocks = self.blocks()
        tasks = {str(n): (self, stage, blocks[n], work, name, own) for n, own in given.items()}
        for outcome in runner.map(stage, _on_block, tasks):
            if outcome.value is None:
                # Not an InputError, so that the finished blocks stay.
                raise OSError(f"{stage} failed: {(outcome.failure or '').rstrip('.')}")
            yield outcome.value


@contextmanager
def scratch_folder(runner: Runner) -> Iterator[Path]:
    """Removed at the end, unless the run was cut short and can resume from it."""
    if (kept := runner.checkpoints.folder) is None:
        scratch = Scratch()
        try:
            yield scratch.path
        finally:
            scratch.remove()
        return
    folder, resumable = kept / "lifespan", False
    try:
        yield folder
    except BaseException as error:
        resumable = not isinstance(error, InputError)
        raise
    finally:
        if not resumable:
            shutil.rmtree(folder, ignore_errors=True)
            if kept.is_dir() and not any(kept.iterdir()):
                kept.rmdir()


def gather(
    source: MapSource, subjects: Sequence[Subject], folder: Path, runner: Runner, ledger: Ledger
) -> tuple[Store, dict[str, Arrays]]:
    """Store the subjects' maps. Each who did not fail has measurements, and the maps' `digest`."""
    store = Store(folder, source.grid, source.names)
    tasks = {subject.id: (source, subject, store) for subject in subjects}
    found = dict(ledger.successes(runner.map(title_of(source), _store_subject, tasks)))
    return replace(store, subjects=tuple(found), digest=fingerprint(found)), found


def title_of(source: MapSource) -> str:
    return "Reading maps" if isinstance(source, GivenMaps) else "Segmenting and normalizing"


def _store_subject(source: MapSource, subject: Subject, store: Store) -> Arrays:
    return _write_maps(Work(subject, Checkpoints(store.folder)), source, store)[1]


@step("maps")
def _write_maps(work: Work, source: MapSource, store: Store) -> tuple[Path, Arrays]:
    path, maps = store.path(work.subject.id), with_white_matter_at_one(source.maps(work.subject))
    with atomic_path(path, synced=False) as partial, partial.open("wb") as file:
        for name in store.names:
            steps = np.multiply(maps[name].ravel(order="F"), 1 / STEP, dtype=np.float32)
            np.clip(np.rint(steps, out=steps), -_LARGEST, _LARGEST, out=steps)
            file.write(np.fmax(steps, _MISSING, out=steps).astype(_STORED).data)
    measured = {key: value for key, value in maps.items() if key not in store.names}
    return path, measured | {"digest": np.array(file_digest(path))}


def _on_block(store: Store, stage: str, block: slice, *task: Any) -> Arrays:
    return _block(
        Work(Subject(str(block.start)), Checkpoints(store.folder)), stage, store, block, *task
    )


@step(lambda stage, *_: stage)
def _block(
    _: Work,
    stage: str,
    store: Store,
    block: slice,
    compute: Callable[..., Arrays],
    name: str,
    given: tuple[Any, ...],
) -> Arrays:
    return compute(store.read(name, block), *given)
