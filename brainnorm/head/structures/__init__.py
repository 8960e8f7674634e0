"""Labels every structure of the reference in a T1 scan.

A warp lays an atlas over the scan, and a small network corrects it by what the scan shows.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import ndimage, sparse

from brainnorm.batch.checkpoints import Arrays
from brainnorm.head import packing
from brainnorm.head.structures.atlas import load_atlas
from brainnorm.head.structures.checks import Quality, asymmetries, check_contrast, check_scan
from brainnorm.head.structures.contrast import Contrast, measure_contrast, places_in
from brainnorm.head.structures.lattice import Source, lattice_frame, lattice_round
from brainnorm.head.structures.network import classify, load_weights
from brainnorm.head.structures.noise import noise_and_dark_share
from brainnorm.head.structures.template import load_template, right_half
from brainnorm.head.structures.voting import Reading, vote
from brainnorm.reference.structures import GROUPS, NAMES, both_sides
from brainnorm.registration import Registration, Settings
from brainnorm.registration.inversion import invert
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.resample import resample
from brainnorm.space.threads import each
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.sampling import sample
from brainnorm.space.volumes.volume import move

WARP = Settings("diffeomorphic", finest_mm=2)
"""The fit to the template that the network was trained with."""
# Each pass's shift in nodes. Every other one is mirrored. The deep structures get further passes.
WHOLE_SHIFTS = ((0.0, 0.0, 0.0), (0.5, 0.5, 0.5))
DEEP_SHIFTS = ((0.5, 0.0, 0.5), (0.0, 0.5, 0.0))
_NUCLEI = both_sides("hippocampus", "amygdala", "caudate", "putamen", "thalamus")
_VENTRICLES = list(GROUPS["Ventricles"])
_LEVELS = (0, 1.1)
_VOXELS_AT_ONCE = 32768
_ATLAS_WITHIN_MM = 0.3


@dataclass(frozen=True, eq=False)
class Structures:
    labels: Image
    """Bytes on the scan's grid, in the numbers of `brainnorm.reference.structures`."""
    quality: Quality
    is_cut: bool = False
    """Whether the scan misses part of the brain."""

    @property
    def volumes_mm3(self) -> dict[int, float]:
        """Of each structure that was found."""
        return _volumes_mm3(self.labels)

    def with_labels(self, labels: Image) -> "Structures":
        """With a corrected label map, and the asymmetry that follows from it."""
        if labels is self.labels:
            return self
        quality = replace(self.quality, asymmetry=_asymmetry(labels))
        return replace(self, labels=labels, quality=quality)

    def packed(self) -> Arrays:
        return {
            "labels": packing.deflated(self.labels.data),
            "shape": np.array(self.labels.shape),
            "grid": self.labels.voxel_to_world,
            "space": np.array(self.labels.space),
            "quality": np.array(astuple(self.quality)),
            "is_cut": np.array(self.is_cut),
        }

    @staticmethod
    def unpacked(arrays: Arrays) -> "Structures":
        data = packing.inflated(arrays["labels"], np.uint8).reshape(arrays["shape"], order="F")
        labels = Image(data, arrays["grid"], str(arrays["space"]))
        return Structures(labels, Quality(*arrays["quality"].tolist()), bool(arrays["is_cut"]))


def find_structures(image: Image, warp: Registration, stripped: bool) -> Structures:
    """`warp` is a fit of the kind WARP, with the template fixed. Doubts are raised as warnings."""
    source, reference = Source.of(image, stripped), load_template().labels
    voxels = np.argwhere(right_half(reference.data))[::7]
    voxels = np.concatenate([voxels, voxels * (-1, 1, 1) + (len(reference.data) - 1, 0, 0)])
    expected = reference.data[tuple(voxels.T)]
    expected_mm = warp.fixed_to_moving(map_points(reference.voxel_to_world, voxels))

    frame, own_voxels = lattice_frame(source.volume.grid, warp.linear)
    regions = [(expected_mm, WHOLE_SHIFTS)]
    if not own_voxels:
        regions.append((expected_mm[np.isin(expected, list(_NUCLEI))], DEEP_SHIFTS))
    lattices = [
        lattice_round(points_mm, frame, np.array(shift) * (not own_voxels), mirrored=bool(n % 2))
        for points_mm, shifts in regions
        for n, shift in enumerate(shifts)
    ]
    reader = _Reader(source, warp, lattices[0])
    check_contrast(reader.contrast.cortex)
    readings = each(reader.read, lattices)
    labels = reader.label(readings)
    if stripped:
        labels[source.blank & ~np.isin(np.arange(256), _VENTRICLES)[labels]] = 0

    grid = source.volume.grid
    at = map_points(grid.world_to_voxel, expected_mm).T
    seen = inside(grid.shape, at)
    nearest = tuple(np.rint(at[:, seen]).astype(int).clip(0, np.array(grid.shape)[:, None] - 1))
    agreement = float(np.mean((labels[nearest] == expected[seen])[expected[seen] > 1]))
    if not stripped:
        seen[seen] = ~source.unscanned(nearest) | np.isin(expected[seen], _VENTRICLES)
    found = resample(Image(labels, grid.voxel_to_world), image, interpolation="nearest", threads=1)
    winners, chances = readings[0].winners
    confidence = float(chances[winners > 1].sum() / max(np.count_nonzero(winners > 1), 1))
    contrast = 1 - reader.contrast.cortex
    of_white = noise_and_dark_share(readings[0].levels.reshape(winners.shape), winners, contrast)
    quality = Quality(confidence, agreement, contrast, _asymmetry(found), *of_white)
    return Structures(found, quality, check_scan(quality, image.spacing_mm, expected, seen))


def _asymmetry(labels: Image) -> float:
    return max(asymmetries(_volumes_mm3(labels)).values(), default=1.0)


def _volumes_mm3(labels: Image) -> dict[int, float]:
    data = labels.data.ravel("K")
    counts = np.bincount(data[data > 0], minlength=256).tolist()
    return {n: counts[n] * labels.voxel_volume_mm3 for n in NAMES if counts[n]}


class _Reader:
    """Levels a scan's brightness once, and runs the network over it on any lattice."""

    def __init__(self, source: Source, warp: Registration, whole: Grid) -> None:
        self._source, self._whole, self._atlas = source, whole, load_atlas()
        assert warp.warp is not None
        self._undo_linear = warp.linear.inverse().matrix
        self._undo_warp = Field.of(invert(warp.warp, _ATLAS_WITHIN_MM))
        some = whole.box(np.zeros(3), np.array(whole.shape) // 2, 2)
        points_mm = _nodes_mm(some)
        grid = source.volume.grid
        seen = inside(grid.shape, move(grid.world_to_voxel, points_mm))
        chances, _ = self._atlas_at(points_mm)
        values = source.on(some, whole.spacing_mm.mean()) * seen
        self.contrast: Contrast = measure_contrast(
            values, self._places(points_mm), chances, self._atlas
        )

    def read(self, lattice: Grid) -> Reading:
        points_mm = _nodes_mm(lattice)
        values = self._source.on(lattice, lattice.spacing_mm.mean())
        levels = self.contrast.level(values, self._places(points_mm))
        chances, side = self._atlas_at(points_mm)
        mirrored = np.linalg.det(lattice.voxel_to_world) < 0
        in_head = chances @ (1 - self._atlas.among([0])) > 0
        chosen, outside = np.flatnonzero(in_head), np.flatnonzero(~in_head)
        classes, right = classify(
            levels.reshape(lattice.shape),
            chances,
            -side if mirrored else side,
            chosen,
            load_weights(),
        )
        found = classes.tocoo()
        on_right = (right > 0.5) != mirrored
        numbers = self._atlas.numbers[found.col, on_right[found.row].astype(int)]
        rows = np.concatenate([chosen[found.row], outside])
        entries = np.pad(found.data, (0, len(outside)), constant_values=1)
        columns = np.pad(numbers, (0, len(outside)))
        by_label = sparse.csr_array((entries, (rows, columns)), (len(levels), max(NAMES) + 1))
        return Reading(lattice, levels.clip(*_LEVELS), by_label)

    def label(self, readings: list[Reading]) -> Array:
        """On the source's grid."""
        volume = self._source.volume
        in_head = readings[0].winners[0] > 0
        near = Image(
            ndimage.maximum_filter(in_head, 3).astype(np.uint8), self._whole.voxel_to_world
        )
        like = Image(volume.data, volume.grid.voxel_to_world)
        wanted = np.flatnonzero(resample(near, like, interpolation="nearest", threads=1).data.T)
        labels = np.zeros(like.shape, np.uint8, "F")

        def fill(part: Array) -> None:
            voxels = np.unravel_index(part, like.shape, order="F")
            points_mm = move(like.voxel_to_world, np.array(voxels, np.float32))
            levels = self.contrast.level(volume.data[voxels], self._places(points_mm))
            labels[voxels] = vote(readings, points_mm, levels.clip(*_LEVELS))

        each(fill, np.array_split(wanted, 1 + len(wanted) // _VOXELS_AT_ONCE))
        return labels

    def _places(self, points_mm: Array) -> Array:
        return places_in(self._whole.shape, move(self._whole.world_to_voxel, points_mm))

    def _atlas_at(self, points_mm: Array) -> tuple[sparse.csr_array, Array]:
        field = self._undo_warp
        nodes = move(field.grid.world_to_voxel @ self._undo_linear, points_mm)
        for first in range(0, nodes.shape[1], _VOXELS_AT_ONCE):
            part = nodes[:, first : first + _VOXELS_AT_ONCE]
            part += sample(field.shifts, part)
        return self._atlas.at(
            move(self._atlas.side.world_to_voxel @ field.grid.voxel_to_world, nodes)
        )


def _nodes_mm(lattice: Grid) -> Array:
    return lattice.coordinates(lattice.voxel_to_world).reshape(3, -1)
