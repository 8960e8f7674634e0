"""An array's values between its voxels. Positions are in voxels, with shape (3, ...)."""

import itertools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from brainnorm.space.image import Array

Sampler: TypeAlias = Callable[[Array], Array]


def inside(shape: tuple[int, ...], voxels: Array) -> Array:
    """Whether each position is within the outer faces of the grid's voxels, as in ITK."""
    found = np.ones(voxels.shape[1:], bool)
    for along, size in zip(voxels, shape, strict=False):
        found &= (along >= -0.5) & (along < size - 0.5)
    return found


class Voxels:
    """Samples a 3D array, or each component of a 4D one. Beyond the grid, its edge continues."""

    def __init__(self, data: Array) -> None:
        # An array that is dense in any order of its axes is used where it lies.
        order = np.argsort([-abs(stride) for stride in data.strides], kind="stable")
        dense = np.ascontiguousarray(data.transpose(order))
        steps = (np.array(dense.strides) // dense.itemsize)[np.argsort(order)]
        self._flat = dense.ravel()
        self._shape = data.shape[:3]
        self._steps = [int(step) * (n > 1) for step, n in zip(steps, self._shape, strict=False)]
        self._components = np.arange(data.shape[3]) * steps[3] if data.ndim == 4 else None
        self._float = np.promote_types(data.dtype, np.float32)

    def nearest(self, voxels: Array) -> Array:
        index = sum(
            np.clip(along + 0.5, 0, size - 1).astype(np.intp) * step
            for along, size, step in zip(voxels, self._shape, self._steps, strict=True)
        )
        if self._components is not None:
            index = np.add.outer(self._components, index)
        return self._take(index, 0)

    def linear(self, voxels: Array) -> Array:
        """Components come first in the result."""
        index, fractions = self._cells(voxels)
        if self._components is None:
            return self._blend(index, fractions, 0)
        return np.stack([self._blend(index, fractions, offset) for offset in self._components])

    def commonest(self, voxels: Array) -> Array:
        """The value among the eight neighbours that has the most linear weight."""
        index, fractions = self._cells(voxels)
        ends = list(itertools.product((0, 1), repeat=3))
        corners = np.stack([self._take(index, int(np.dot(end, self._steps))) for end in ends])
        found = corners[0].copy()
        mixed = (corners != found).any(axis=0)
        corners = corners[:, mixed]
        x, y, z = ((1 - fraction[mixed], fraction[mixed]) for fraction in fractions)
        weights = np.stack([x[i] * y[j] * z[k] for i, j, k in ends])
        votes = np.stack([(weights * (corners == corner)).sum(axis=0) for corner in corners])
        found[mixed] = np.take_along_axis(corners, votes.argmax(axis=0)[None], axis=0)[0]
        return found

    def _blend(self, index: Array, fractions: list[Array], offset: int) -> Array:
        """Along as many axes as there are fractions."""
        if not fractions:
            return self._take(index, offset).astype(self._float, copy=False)
        *inner, fraction = fractions
        low = self._blend(index, inner, offset)
        high = self._blend(index, inner, offset + self._steps[len(inner)])
        high -= low
        high *= fraction
        high += low
        return high

    def _take(self, index: Array, offset: int) -> Array:
        return self._flat[offset:].take(index, mode="clip")

    def _cells(self, voxels: Array) -> tuple[Array, list[Array]]:
        """The index of each cell's first corner, and how far into the cell the position is."""
        whole = np.int32 if len(self._flat) < 2**31 else np.intp
        index, fractions = np.zeros(voxels.shape[1:], whole), []
        for along, size, step in zip(voxels, self._shape, self._steps, strict=True):
            along = np.clip(along, 0, size - 1)
            first = np.floor(along)
            np.minimum(first, max(size - 2, 0), out=first)
            along -= first
            fractions.append(along.astype(self._float, copy=False))
            with np.errstate(invalid="ignore"):  # A position of NaN gives NaN, from any voxel.
                index += first.astype(whole) * whole(step)
        return index.astype(np.intp), fractions


def sampler(data: Array, interpolation: str) -> Sampler:
    """Interpolate a 3D array. A result is missing only where the nearest voxel is."""
    if interpolation == "nearest":
        return Voxels(data).nearest
    if data.dtype.kind != "f" or not (missing := np.isnan(data)).any():
        return _complete_sampler(data, interpolation)

    is_missing = Voxels(missing).nearest
    if interpolation == "linear":
        total, weight = Voxels(np.where(missing, 0, data)).linear, Voxels(~missing).linear
        return lambda at: total(at) / np.where(is_missing(at), np.nan, weight(at))

    from scipy import ndimage

    known = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    filled = _complete_sampler(data[tuple(known)], interpolation)
    return lambda at: np.where(is_missing(at), np.nan, filled(at))


def _complete_sampler(data: Array, interpolation: str) -> Sampler:
    if interpolation == "linear":
        return Voxels(data).linear
    if interpolation == "labels":
        return Voxels(data).commonest

    from scipy import ndimage

    kind = np.promote_types(data.dtype, np.float32)
    # Transposed, because positions arrive with the first axis changing fastest.
    spline = ndimage.spline_filter(data.T.astype(kind, order="C"), output=kind, mode="mirror")
    return lambda at: ndimage.map_coordinates(spline, at[::-1], mode="mirror", prefilter=False)
