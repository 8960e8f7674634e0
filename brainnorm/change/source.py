"""One visit's own voxels, from which every resampling starts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm.head.voxels import box_round, cropped
from brainnorm.space.grids import box_corners
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.threads import each
from brainnorm.space.volumes.grid import Grid, blur
from brainnorm.space.volumes.sampling import sample
from brainnorm.space.volumes.volume import Volume, move

_POINTS_AT_ONCE = 65_536
_LESION_MARGIN_MM = 2.0
# A scan that was resampled after it was stripped fades to nothing at its edge.
_FADED_LEVEL, _FADED_SHARE, _FADED_VOXELS = 0.05, 0.005, 5


@dataclass(frozen=True, eq=False)
class Source:
    volume: Volume
    """With air at 0, and continued smoothly into what is not known."""
    known: Array
    """False where the scan is missing, was stripped away or has a lesion."""

    @staticmethod
    def of(image: Image, stripped: bool, lesion: Image | None, around_mm: Array) -> "Source":
        """The part of the scan that holds the points `around_mm`, of shape (n, 3)."""
        whole = Volume.of(image)
        at = map_points(whole.grid.world_to_voxel, around_mm)
        ends = np.clip([at.min(axis=0) - 2, at.max(axis=0) + 3], 0, whole.grid.shape).astype(int)
        box = tuple(map(slice, *ends))
        low, background = _air_and_background(whole.data, stripped)
        volume = cropped(whole, box)
        is_blank = volume.data == background
        # A few zeros are dark fluid or bone. A block of them was never scanned.
        is_blank = is_blank if stripped else grown(shrunk(is_blank, 2), 2)
        known = np.isfinite(volume.data) & ~is_blank
        volume = volume.with_data(np.where(known, volume.data - low, 0))
        if stripped:
            known = _without_faded_edge(volume.data, known)
        if lesion is not None:
            margins = np.ceil(_LESION_MARGIN_MM / volume.grid.spacing_mm - 0.01).astype(int)
            known &= ~grown(Volume.of(lesion).data[box] > 0, margins)
        return Source(volume, known)

    def around(self, grid: Grid, to_visit: Array) -> "Source":
        """Cropped to what a grid covers."""
        corners = box_corners(np.zeros(3), np.array(grid.shape))
        at = map_points(self.volume.grid.world_to_voxel @ to_visit @ grid.voxel_to_world, corners)
        ends = np.clip([at.min(axis=0), at.max(axis=0)], 0, self.known.shape).astype(int)
        box = tuple(map(slice, *ends))
        part = Source(cropped(self.volume, box), self.known[box])
        box = box_round(part.known, 4)
        return Source(cropped(part.volume, box), part.known[box])

    def known_at(self, points_mm: Array) -> Array:
        """From 0 to 1, and 0 beyond the field of view."""
        known, to_voxels = np.pad(self.known, 1).astype(np.float32), self.volume.grid.world_to_voxel
        return in_parts(lambda part: sample(known, move(to_voxels, part) + 1), points_mm)

    def filled(self) -> Volume:
        """So that blurring and interpolating find no edge where the known part ends."""
        if self.known.all():
            return self.volume
        grid, weights = self.volume.grid, self.known.astype(np.float32)
        step_mm = float(grid.spacing_mm.min())
        total, share = (
            blur(part, grid, 0.7 * step_mm) + 1e-3 * blur(part, grid, 2.5 * step_mm)
            for part in (self.volume.data * weights, weights)
        )
        nearby = total / np.maximum(share, 1e-12)
        return self.volume.with_data(np.where(self.known, self.volume.data, nearby))


class Spline:
    """Samples a volume by quadratic splines, which blur it about equally at any point."""

    def __init__(self, volume: Volume) -> None:
        self._spline = ndimage.spline_filter(volume.data, 2, output=np.float32, mode="mirror")
        self._world_to_voxel = volume.grid.world_to_voxel

    def at(self, points_mm: Array) -> Array:
        """Values at points of shape (3, n)."""

        def values(part_mm: Array) -> Array:
            voxels = move(self._world_to_voxel, part_mm)
            return ndimage.map_coordinates(
                self._spline, voxels, order=2, mode="mirror", prefilter=False
            )

        return in_parts(values, points_mm)


def in_parts(work: Callable[[Array], Array], points: Array) -> Array:
    """`work` of points of shape (3, n, ...), a few at a time."""
    starts = range(0, max(points.shape[1], 1), _POINTS_AT_ONCE)
    return np.concatenate(each(lambda n: work(points[:, n : n + _POINTS_AT_ONCE]), starts))


def grown(mask: Array, voxels: Array | int) -> Array:
    """Dilated by a box."""
    mask = mask.copy()
    for axis, count in enumerate(np.broadcast_to(voxels, 3)):
        along = np.moveaxis(mask, axis, 0)
        for _ in range(count):
            along[1:] |= along[:-1]
            along[:-1] |= along[1:]
    return mask


def shrunk(mask: Array, voxels: Array | int) -> Array:
    return ~grown(~mask, voxels)


def _air_and_background(data: Array, stripped: bool) -> tuple[float, float]:
    """The value that stands for no signal, and that of voxels which were blanked."""
    some = data[::4, ::4, ::4]
    is_finite = np.isfinite(some)
    some = some[is_finite]
    if not stripped:
        return float(np.percentile(some, 1)), 0.0
    if is_finite.mean() < 0.85:
        return min(0.0, float(np.percentile(some, 0.1))), np.nan
    values, counts = np.unique(some, return_counts=True)
    background = float(values[counts.argmax()])
    # A z-scored brain has its background among its tissues.
    darkest, dark = np.percentile(some[some != background], (0.1, 20))
    return (background if dark > background else float(darkest)), background


def _without_faded_edge(data: Array, known: Array) -> Array:
    bright = np.percentile(data[::2, ::2, ::2][known[::2, ::2, ::2]], 90)
    is_faint, edge = data < _FADED_LEVEL * bright, known & ~shrunk(known, 1)
    if np.count_nonzero(is_faint & edge) <= _FADED_SHARE * np.count_nonzero(edge):
        return known
    outside = ~known
    for _ in range(_FADED_VOXELS):
        outside |= grown(outside, 1) & is_faint
    return ~grown(outside, 1)
