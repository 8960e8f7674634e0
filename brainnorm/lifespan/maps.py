"""Where each subject's maps come from, and the grid that they share."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference import load_reference
from brainnorm.space.image import Array, Image, Placed
from brainnorm.space.names import ALIGNED
from brainnorm.tissue import CLASSES

BRAIN_CLASSES = CLASSES[:3]
T1 = "t1"

_VOTERS = 5
# Interpolation and noise take probabilities a little beyond 0 and 1.
_OVERSHOOT = 0.5


@dataclass(frozen=True, eq=False)
class Grid(Placed):
    shape: tuple[int, int, int]
    voxel_to_world: Array
    space: str = ALIGNED

    @staticmethod
    def of(image: Image) -> "Grid":
        """Maps that share a grid are aligned, even if their files name no space."""
        return Grid(image.shape, image.voxel_to_world, image.space or ALIGNED)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def image(self, flat: Array) -> Image:
        """Voxels are numbered as in a NIfTI file, with the first axis fastest."""
        return Image(flat.reshape(self.shape, order="F"), self.voxel_to_world, self.space)

    def voxels_of(self, image: Image) -> Array | None:
        """The image's data in this grid's voxel order, or None if its voxels lie elsewhere."""
        to_image = (image.world_to_voxel @ self.voxel_to_world)[:3]
        axes = np.abs(to_image[:, :3]).argmax(axis=0)
        if sorted(axes) != [0, 1, 2] or tuple(image.shape[a] for a in axes) != self.shape:
            return None
        flipped = to_image[axes, range(3)] < 0
        exact = np.zeros((3, 4))
        exact[axes, range(3)] = np.where(flipped, -1, 1)
        exact[axes, 3] = flipped * (np.array(self.shape) - 1)
        if (np.abs(to_image - exact) @ (*self.shape, 1)).max() > 0.05:
            return None
        return np.flip(image.data.transpose(axes), tuple(np.flatnonzero(flipped)))


def reference_grid() -> Grid:
    t1 = load_reference().t1
    return Grid(t1.shape, t1.voxel_to_world, t1.space or "MNI152")


class MapSource(Protocol):
    """Gives each subject's maps on one grid. It is sent to the workers."""

    @property
    def grid(self) -> Grid: ...

    @property
    def names(self) -> tuple[str, ...]:
        """Some of `CLASSES` in their order, then perhaps `T1`, then any for analyses alone."""

    def maps(self, subject: Subject) -> dict[str, Array]:
        """An array of the grid's shape for each name. The T1 may be on any intensity scale.

        Any other entries are small measurements, which `gather` passes on.
        """


@dataclass(frozen=True)
class GivenMaps:
    """The maps that a cohort's columns name. Its `image` is the T1."""

    grid: Grid
    names: tuple[str, ...]

    @staticmethod
    def of(cohort: Cohort, subjects: Sequence[Subject]) -> "GivenMaps":
        """The first few subjects vote on the grid, so that one odd file cannot fail the rest."""
        voters = list(itertools.islice(_readable(subjects, "gm"), _VOTERS))
        if not voters:
            voters = [subjects[0].image("gm")]
        grids = [Grid.of(voter) for voter in voters]
        grid = max(grids, key=lambda g: sum(g.voxels_of(voter) is not None for voter in voters))
        names = [name for name in CLASSES if name in cohort.columns]
        if "image" in cohort.columns:
            scans = itertools.islice(_readable(subjects, "image"), _VOTERS)
            placed = [grid.voxels_of(scan) is not None for scan in scans]
            if 2 * sum(placed) > len(placed):
                names.append(T1)
            else:
                warn("No T1 template is fitted, since `image` is not on the grid of the maps.")
        return GivenMaps(grid, tuple(names))

    def maps(self, subject: Subject) -> dict[str, Array]:
        return {name: self._map(subject, _column(name)) for name in self.names}

    def _map(self, subject: Subject, column: str) -> Array:
        given = subject.require(column)
        if not isinstance(given, str | Path | Image):
            raise InputError(f"Its `{column}` is {given}. Give the path of a probability map.")
        where = f"Its `{column}`" if isinstance(given, Image) else str(given)
        image = subject.image(column)
        data = self.grid.voxels_of(image) if image.data.ndim == 3 else None
        if data is None:
            raise InputError(
                f"{where} is not on the grid of the other maps: it has {image.data.shape} voxels "
                f"from {image.voxel_to_world[:3, 3].round(2)} mm, and they have {self.grid.shape} "
                f"from {self.grid.voxel_to_world[:3, 3].round(2)} mm. Normalize all to one grid."
            )
        if column != "image":
            _check_probabilities(data, where)
        return data


def read_maps_or_scans(source: CohortSource) -> Cohort:
    """Files that no table gives a column to are `gm` maps, unless their values are a scan's."""
    cohort = read_cohort(source, files_are="gm")
    if cohort is not source and not (cohort.source and cohort.source.is_file()):
        first = next(_readable(cohort.subjects, "gm"), None)
        if first is not None and np.nanmax(first.data) > 1 + _OVERSHOOT:
            cohort = read_cohort(source, files_are="image")
    return cohort


def with_white_matter_at_one(maps: dict[str, Array]) -> dict[str, Array]:
    """Scanners' units differ, so the T1 is divided by its mean in white matter, or else in grey."""
    if T1 not in maps:
        return maps
    tissue = "wm" if "wm" in maps else "gm"
    inside = maps[T1][(maps[tissue] > np.nanmax(maps[tissue]) / 2) & np.isfinite(maps[T1])]
    level = inside.mean(dtype=float) if inside.size else 0.0
    if level <= 0:
        raise InputError(f"Its T1 has no signal where its `{tissue}` is. Check that they match.")
    return {**maps, T1: maps[T1] / level}


def _column(name: str) -> str:
    return "image" if name == T1 else name


def _readable(subjects: Sequence[Subject], column: str) -> Iterator[Image]:
    """Faults are passed over here, and reported when each subject is read in earnest."""
    for subject in subjects:
        image = None
        if isinstance(subject.values.get(column), str | Path | Image):
            with suppress(InputError), collect_warnings():
                image = subject.image(column)
        if image is not None:
            yield image


def _check_probabilities(data: Array, where: str) -> None:
    low, high = float(np.fmin.reduce(data, axis=None)), float(np.fmax.reduce(data, axis=None))
    remedy = "Give unmodulated probabilities from 0 to 1, such as CAT12's wp1 and not its mwp1."
    if not -_OVERSHOOT <= low <= high <= 1 + _OVERSHOOT:
        raise InputError(f"{where} has values from {low:.3g} to {high:.3g}. {remedy}")
    if high > 1.1 and np.count_nonzero(data > 1.1) > 0.02 * np.count_nonzero(data > 0.5):
        warn(f"{where} has many values above 1, up to {high:.3g}. {remedy}")
