"""The warps' measure: squared correlation in Gaussian windows, and which way it rises.

Images are at a level's full resolution. The windows' sums and the field lie on a coarser grid,
so only interpolation and a few products are done for every voxel.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from brainnorm.registration.patches import NOISE_VARIANCE
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.threads import each, slabs
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.sampling import sample
from brainnorm.space.volumes.volume import Volume, move, turn

# In voxels of a level: the windows' SD, and their spacing.
WINDOW_SD = 1.5
WINDOW_STEP = 2
# A window scores −log(1 − s·ρ²)/s. At s = 1 that is mutual information, and near 0 it is ρ².
_SHARPNESS = 0.8
_MARGIN_MM = 6
_FEWEST_MASKED_VOXELS = 5000


@dataclass(frozen=True, eq=False)
class Forces:
    """The score, its gradient by a small step at each node of the field, and its curvature there.

    The step is taken before the field, and measured in the field's voxels.
    """

    score: float
    gradient: Array
    stiffness: Array


def domain(fixed: Scan, spacing_mm: float, *, masked: bool = False) -> Volume:
    """A level of the fixed scan without the empty space round the head, or round its mask."""
    level, coarse = fixed.level(spacing_mm), fixed.level(4)
    occupied = coarse.data > (0 if fixed.stripped else 0.1)
    points_mm = coarse.points_mm()
    if masked and fixed.mask is not None:
        counted = occupied & (fixed.mask.weight_at(points_mm) > 0)
        # Parts of a small mask may fall between the coarse voxels.
        occupied = counted if counted.sum() > _FEWEST_MASKED_VOXELS else occupied
    voxels = move(level.grid.world_to_voxel, points_mm[:, occupied])
    margin = (0 if fixed.stripped and fixed.mask is None else _MARGIN_MM) / level.grid.spacing_mm
    first = np.maximum(np.floor(voxels.min(axis=1) - margin), 0).astype(int)
    stop = np.minimum(np.ceil(voxels.max(axis=1) + margin) + 1, level.grid.shape).astype(int)
    data = np.ascontiguousarray(level.data[tuple(map(slice, first, stop))])
    return Volume(data, level.grid.box(first, stop - first))


class LocalCorrelation:
    """One level of two scans, for fields on the grid of `start` that are followed by `linear`.

    The forces are blurred by `force_sd_mm` as they are summed onto the field's nodes.
    """

    def __init__(
        self,
        fixed: Scan,
        moving: Scan,
        linear: Array,
        spacing_mm: float,
        start: Field,
        window_sd_mm: float | None = None,
        force_sd_mm: float = 0.0,
    ) -> None:
        self._fixed = domain(fixed, spacing_mm, masked=True)
        self._moving = moving.level(spacing_mm)
        self._linear = linear
        grid = self._fixed.grid
        self._slabs = slabs(grid.shape)
        windows = grid.respaced(WINDOW_STEP * spacing_mm)
        self._to_windows = Filter.between(grid, windows, window_sd_mm or WINDOW_SD * spacing_mm)
        self._from_windows = self._to_windows.transposed()
        self._from_field = Filter.between(start.grid, grid)
        self._to_field = Filter.between(start.grid, grid, force_sd_mm).transposed()
        self._step_in_voxels = (start.grid.spacing_mm / grid.spacing_mm).astype(np.float32)
        self._warped = np.empty(grid.shape, np.float32)
        self._weights = self._frozen_weights(fixed, moving, start)

        values, weights = self._fixed.data, self._weights
        self._mass = self._to_windows(weights) + np.float32(1e-4)
        self._fixed_mean = self._to_windows(weights * values) / self._mass
        squares = self._to_windows(weights * values * values) / self._mass
        self._fixed_variance = squares - self._fixed_mean**2 + NOISE_VARIANCE

    def forces(self, field: Field) -> Forces:
        mean, squares, products = self._window_sums(field) / self._mass
        variance = squares - mean * mean + NOISE_VARIANCE
        covariance = products - mean * self._fixed_mean
        slope = covariance / (variance * self._fixed_variance)
        unexplained = 1 - _SHARPNESS * np.minimum(slope * covariance, 1)
        score = -(self._mass * np.log(unexplained)).sum(dtype=float) / _SHARPNESS
        # The score's derivative by a warped voxel is a·fixed − b·warped + c, summed over windows.
        a = 2 * slope / unexplained
        b = a * covariance / variance
        c = b * mean - a * self._fixed_mean
        sums = self._gather(self._from_windows.across_slices(np.stack([a, b, c])))
        gradient = sums[:3] * self._step_in_voxels[:, None, None, None]
        stiffness = sums[3] * self._step_in_voxels.mean() ** 2
        return Forces(float(score), gradient, stiffness)

    def _landing(self, field: Field, world_to_target: Array) -> Callable[[slice], Array]:
        """A function that gives where a slab of the fixed voxels lands in the moving scan."""
        to_target = world_to_target @ self._linear @ field.grid.voxel_to_world
        nodes = turn(to_target, field.shifts)
        nodes += field.grid.coordinates(to_target)
        slices = self._from_field.across_slices(nodes)
        return lambda slab: self._from_field.within_slices(slices[:, slab])

    def _frozen_weights(self, fixed: Scan, moving: Scan, start: Field) -> Array:
        """Set once for the level, so that nothing is gained by pushing tissue out of sight."""
        grid, landing = self._fixed.grid, self._landing(start, np.eye(4))
        weights = np.empty(grid.shape, np.float32)

        def fill(slab: slice) -> None:
            here_mm, there_mm = grid.coordinates(grid.voxel_to_world, slab), landing(slab)
            weights[slab] = fixed.usable_at(here_mm) * moving.usable_at(there_mm)
            if fixed.stripped != moving.stripped:
                brain = fixed.brain.at(here_mm) if fixed.stripped else moving.brain.at(there_mm)
                weights[slab] *= brain

        each(fill, self._slabs)
        return weights

    def _window_sums(self, field: Field) -> Array:
        """Warp the moving scan, and sum it, its square and its product with the fixed scan."""
        landing = self._landing(field, self._moving.grid.world_to_voxel)
        sums = np.empty((3, len(self._warped), *self._mass.shape[1:]), np.float32)

        def fill(slab: slice) -> None:
            warped = self._warped[slab] = sample(self._moving.data, landing(slab))
            terms = np.empty((3, *warped.shape), np.float32)
            np.multiply(warped, self._weights[slab], out=terms[0])
            np.multiply(terms[0], warped, out=terms[1])
            np.multiply(terms[0], self._fixed.data[slab], out=terms[2])
            sums[:, slab] = self._to_windows.within_slices(terms)

        each(fill, self._slabs)
        return self._to_windows.across_slices(sums)

    def _gather(self, coefficients: Array) -> Array:
        """Sum the voxels' three forces and their stiffness onto the field's nodes."""
        nodes = [len(matrix) for matrix in self._to_field.matrices]
        sums = np.empty((4, len(self._warped), *nodes[1:]), np.float32)

        def fill(slab: slice) -> None:
            pull, b, c = self._from_windows.within_slices(coefficients[:, slab])
            pull *= self._fixed.data[slab]
            pull += c
            pull -= np.multiply(b, self._warped[slab], out=c)
            pull *= self._weights[slab]
            terms = np.empty((4, *pull.shape), np.float32)
            _differences(self._warped, slab, terms[:3])
            np.einsum("a...,a...->...", terms[:3], terms[:3], out=terms[3])
            b *= self._weights[slab]
            terms[3] *= b
            terms[:3] *= pull
            sums[:, slab] = self._to_field.within_slices(terms)

        each(fill, self._slabs)
        # The differences span two voxels.
        halves = np.array([0.5, 0.5, 0.5, 0.25], np.float32)[:, None, None, None]
        return self._to_field.across_slices(sums) * halves


def _differences(volume: Array, slab: slice, out: Array) -> None:
    """Next voxel minus previous along each axis, and zero on the volume's faces."""
    flat, plane = volume.reshape(-1), volume[0].size
    first, stop = slab.start * plane, slab.stop * plane
    for axis, stride in enumerate((plane, volume.shape[2], 1)):
        low, high = max(first, stride), min(stop, flat.size - stride)
        target = out[axis].reshape(-1)
        target[: low - first] = target[high - first :] = 0
        ahead, behind = flat[low + stride : high + stride], flat[low - stride : high - stride]
        np.subtract(ahead, behind, out=target[low - first : high - first])
    out[1, :, 0] = out[1, :, -1] = out[2, :, :, 0] = out[2, :, :, -1] = 0
