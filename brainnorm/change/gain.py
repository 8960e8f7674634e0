"""A smooth field through scattered, weighted values."""

import itertools

import numpy as np

from brainnorm.change.solving import solve
from brainnorm.space.image import Array
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.sampling import sample
from brainnorm.space.volumes.volume import move

_NODE_MM = 3.0
_WIDE_SD_MM = 20.0
_RESTRAINT = 1e-4
_STEPS = 40


class Smoother:
    """Fits a sum of Gaussians by least squares.

    A local mean would lag where a field steepens towards the brain's edge, as coils make it do.
    """

    def __init__(self, voxels: Array, grid: Grid) -> None:
        """`voxels`, of shape (3, n), are where in the grid the values will lie."""
        self._nodes = nodes = grid.respaced(_NODE_MM, _NODE_MM)
        self.on_grid = Filter.between(nodes, grid)
        self._places = move(nodes.world_to_voxel @ grid.voxel_to_world, voxels)
        first = np.floor(self._places)
        self._cells = np.ravel_multi_index(tuple(first.astype(int)), nodes.shape)
        self._shares = [(1 - part, part) for part in self._places - first]

    def at_voxels(self, field: Array) -> Array:
        return sample(field, self._places)

    def fit(self, values: Array, weights: Array, sd_mm: float) -> Array:
        """A field at the nodes for each row of `values`. `sd_mm` is that of the Gaussians."""
        nodes, density = self._nodes, self._summed(weights)
        wide = Filter.between(nodes, nodes, _WIDE_SD_MM)
        gather = Filter.between(nodes, nodes.respaced(1.2 * sd_mm), sd_mm)
        scatter = gather.transposed()
        diagonal = gather(density * scatter(np.ones(gather(density).shape, np.float32)))
        ridge = np.float32(_RESTRAINT * diagonal.max())
        scaling = 1 / (diagonal + 30 * ridge)
        found = []
        for own in values:
            sums = self._summed(own * weights)
            # The wide part spans fluid and lesions.
            rough = wide(sums) / (wide(density) + 1e-6 * density.max())
            heights = solve(
                lambda heights: gather(density * scatter(heights)) + ridge * heights,
                gather(sums - density * rough),
                scaling,
                _STEPS,
            )
            found.append(rough + scatter(heights))
        return np.array(found)

    def _summed(self, values: Array) -> Array:
        """Shared among the nodes as they are interpolated."""
        shape = self._nodes.shape
        total = np.zeros(np.prod(shape), np.float32)
        x, y, z = self._shares
        for i, j in itertools.product((0, 1), repeat=2):
            part, at = values * x[i] * y[j], self._cells + (i * shape[1] + j) * shape[2]
            for k in (0, 1):
                total += np.bincount(at + k, part * z[k], total.size)
        return total.reshape(shape)
