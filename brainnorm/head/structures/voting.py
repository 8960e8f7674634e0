"""From the network's chances at 2 mm to a label for each voxel of the scan.

The eight nodes round a voxel vote for it. A node counts for more the nearer it is, and the more
alike in brightness, so borders follow the scan's own edges: joint bilateral upsampling.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brainnorm.head.structures.atlas import linear_weights
from brainnorm.space.image import Array
from brainnorm.space.interpolation import Voxels
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.volume import move

# On the levelled scale, where cortex and white matter are 0.3 apart.
ALIKE_SD = 0.08
_LEAST_LIKENESS = 0.01
_SURE = 0.9


@dataclass(frozen=True, eq=False)
class Reading:
    """One pass of the network, with a row for each node of its lattice."""

    lattice: Grid
    levels: Array
    chances: sparse.csr_array
    """A column for each label number."""

    @functools.cached_property
    def winners(self) -> tuple[Array, Array]:
        """The likeliest label at each node, and its chance."""
        labels, chances = _largest(self.chances)
        return labels.reshape(self.lattice.shape), chances.reshape(self.lattice.shape)

    @functools.cached_property
    def settled(self) -> Array:
        """For each cell between eight nodes: the label that all are sure of, or else -1."""
        labels, chances = self.winners
        cells = np.where(chances > _SURE, labels, -1)
        for _ in range(3):
            cells = np.moveaxis(np.where(cells[1:] == cells[:-1], cells[1:], -1), 0, 2)
        return cells


def vote(readings: Sequence[Reading], points_mm: Array, levels: Array) -> Array:
    """The label at each of the points, of shape (3, n). The first reading covers them all."""
    first = readings[0]
    labels = Voxels(first.settled).nearest(move(first.lattice.world_to_voxel, points_mm) - 0.5)
    open_ = np.flatnonzero(labels < 0)
    points_mm, levels = points_mm.take(open_, axis=1), levels[open_]
    cast = [votes for each in readings if (votes := _votes(each, points_mm, levels)) is not None]
    labels[open_] = _largest(functools.reduce(operator.add, cast))[0] if cast else 0
    return labels


def _votes(reading: Reading, points_mm: Array, levels: Array) -> sparse.csr_array | None:
    """A row for each point, and a column for each label."""
    nodes = move(reading.lattice.world_to_voxel, points_mm)
    half = (np.array(reading.lattice.shape, np.float32)[:, None] - 1) / 2
    # Near its lattice's faces the network has seen too little.
    trust = ((half - np.abs(nodes - half)).min(axis=0) / 3).clip(0, 1)
    if not (within := np.flatnonzero(trust)).size:
        return None
    weights = linear_weights(reading.lattice.shape, nodes.take(within, axis=1))
    apart = reading.levels.take(weights.indices).reshape(-1, 8) - levels[within, None]
    likeness = np.exp(-0.5 / ALIKE_SD**2 * np.minimum(apart**2, 0.5)) + _LEAST_LIKENESS
    weights.data *= (likeness * trust[within, None]).ravel()
    cast = weights @ reading.chances
    starts = cast.indptr[np.append(0, np.cumsum(trust > 0))]
    return sparse.csr_array((cast.data, cast.indices, starts), (len(levels), cast.shape[1]))


def _largest(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """The column and value of each row's largest entry. An empty row gives 0 and 0."""
    counts = np.diff(matrix.indptr)
    columns, values = np.zeros(len(counts), np.int16), np.zeros(len(counts), matrix.dtype)
    values[counts > 0] = np.maximum.reduceat(matrix.data, matrix.indptr[:-1][counts > 0])
    rows = np.repeat(np.arange(len(counts)), counts)
    best = np.flatnonzero(matrix.data == values[rows])
    columns[rows[best]] = matrix.indices[best]
    return columns, values
