"""How often each structure lay at each place of the template, in the training heads.

A left structure and its right twin are one class, so that a mirrored head is as good as any other.
The atlas is symmetric, and its file holds the right half.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from brainnorm.head.structures.template import whole
from brainnorm.reference import FOLDER
from brainnorm.space.image import Array, Image

ATLAS_FILE = FOLDER / "structure_atlas.npz"
_CORNERS = np.array(list(np.ndindex(2, 2, 2)))


@dataclass(frozen=True, eq=False)
class Atlas:
    numbers: Array
    """For each class, its label on the left and on the right. Class 0 is the background."""
    chances: sparse.csr_array
    """A row for each voxel of `side`, and a column for each class."""
    side: Image
    """From -1 on the left to 1 on the right."""

    def at(self, voxels: Array) -> tuple[sparse.csr_array, Array]:
        """The chance of each class, and the side, at positions of shape (3, n) in `side`."""
        weights = linear_weights(self.side.shape, voxels)
        return weights @ self.chances, weights @ self.side.data.ravel()

    def among(self, labels: Iterable[int]) -> Array:
        """For each class, 1 if it has one of these labels and else 0."""
        return np.asarray(np.isin(self.numbers, list(labels)).any(axis=1), np.float32)


def linear_weights(shape: tuple[int, ...], voxels: Array) -> sparse.csr_array:
    """The matrix that interpolates a flattened volume at positions of shape (3, n)."""
    count, last = voxels.shape[1], np.array(shape, np.float32)[:, None] - 1
    voxels = np.clip(voxels.astype(np.float32), 0, last)
    first = np.minimum(np.floor(voxels), last - 1)
    x, y, z = (np.stack([1 - part, part]) for part in voxels - first)
    weights = (x[:, None, None] * y[:, None] * z).reshape(8, count).T
    steps = np.array([shape[1] * shape[2], shape[2], 1], np.int32)
    index = (steps[:, None] * first.astype(np.int32)).sum(axis=0, dtype=np.int32)
    columns = index[:, None] + (_CORNERS @ steps).astype(np.int32)
    starts = np.arange(0, 8 * count + 1, 8, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (count, np.prod(shape)))


@functools.cache
def load_atlas(path: Path = ATLAS_FILE) -> Atlas:
    with np.load(path) as stored:
        counts, classes, numbers = stored["counts"], stored["classes"], stored["numbers"]
        right = stored["side"] / np.float32(127)
        side = Image(whole(right, -right), stored["voxel_to_world"])
    rows = whole(np.arange(right.size).reshape(right.shape)).ravel()
    counts, classes = counts.T[rows], classes.T[rows]
    seen = counts > 0
    shares = counts / counts.sum(axis=1, keepdims=True, dtype=np.float32)
    starts = np.append(0, seen.sum(axis=1).cumsum()).astype(np.int32)
    entries = (shares[seen], classes[seen].astype(np.int32), starts)
    return Atlas(numbers, sparse.csr_array(entries, (len(counts), len(numbers))), side)
