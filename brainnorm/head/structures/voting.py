"""From the network's chances at 2 mm to a label for each voxel of the scan.

The eight nodes round a voxel vote for it. A node counts for more the nearer it is, and the more
alike in brightness, so borders follow the scan's own edges: joint bilateral upsampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brainnorm.head.structures.atlas import linear_weights
from brainnorm.space.image import Array
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.volume import move

# On the levelled scale, where cortex and white matter are 0.3 apart.
ALIKE_SD = 0.12
_LEAST_LIKENESS = 0.01


@dataclass(frozen=True, eq=False)
class Reading:
    """One pass of the network, with a row for each node of its lattice."""

    lattice: Grid
    levels: Array
    chances: sparse.csr_array
    """A column for each label number."""


def vote(readings: Sequence[Reading], points_mm: Array, levels: Array) -> tuple[Array, Array]:
    """The label at each of the points, of shape (3, n), and its share of the votes."""
    votes = np.zeros((len(levels), readings[0].chances.shape[1]), np.float32)
    total = np.full(len(levels), 1e-9, np.float32)
    for reading in readings:
        nodes = move(reading.lattice.world_to_voxel, points_mm)
        half = (np.array(reading.lattice.shape, np.float32)[:, None] - 1) / 2
        # Near its lattice's faces the network has seen too little.
        trust = ((half - np.abs(nodes - half)).min(axis=0) / 3).clip(0, 1)
        if not (within := np.flatnonzero(trust)).size:
            continue
        weights = linear_weights(reading.lattice.shape, nodes[:, within])
        apart = reading.levels[weights.indices].reshape(-1, 8) - levels[within, None]
        likeness = np.exp(-0.5 / ALIKE_SD**2 * np.minimum(apart**2, 0.5)) + _LEAST_LIKENESS
        weights.data *= (likeness * trust[within, None]).ravel()
        total[within] += weights.data.reshape(-1, 8) @ np.ones(8, np.float32)
        cast = weights @ reading.chances
        cells = np.repeat(within * votes.shape[1], np.diff(cast.indptr)) + cast.indices
        votes.ravel()[cells] += cast.data
    labels = votes.argmax(axis=1)
    return labels, votes[np.arange(len(labels)), labels] / total
