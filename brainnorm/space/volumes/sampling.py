"""Trilinear interpolation of float32 volumes, several times faster than scipy's.

Volumes are C-contiguous with two or more voxels along each axis, and their edge values continue
outwards. Positions are float32 voxel coordinates of shape (3, ...).
"""

import numpy as np

from brainnorm.space.image import Array


def sample(volume: Array, voxels: Array) -> Array:
    """Values at the positions. A volume of shape (c, i, j, k) gives c of them at each."""
    index, fractions = _cells(volume.shape[-3:], voxels)
    if volume.ndim == 3:
        return _blend(_corners(volume, index), fractions)
    return np.stack([_blend(_corners(channel, index), fractions) for channel in volume])


def sample_with_gradient(volume: Array, voxels: Array) -> tuple[Array, Array]:
    """As `sample`, and the derivatives along the three voxel axes as a new first axis."""
    index, fractions = _cells(volume.shape[-3:], voxels)
    if volume.ndim == 3:
        return _blend_with_gradient(_corners(volume, index), fractions)
    channels = [_blend_with_gradient(_corners(channel, index), fractions) for channel in volume]
    values, gradients = zip(*channels, strict=True)
    return np.stack(values), np.stack(gradients, axis=1)


def inside(shape: tuple[int, ...], voxels: Array) -> Array:
    """1 up to the outermost voxel centres, falling to 0 at the faces of the field of view."""
    half = _per_axis((np.array(shape) - 1) / 2, voxels)
    depth = (half - np.abs(voxels - half)).min(axis=0)
    return np.clip(2 * depth + 1, 0, 1)


def _per_axis(values: Array, voxels: Array) -> Array:
    return values.astype(np.float32).reshape(3, *[1] * (voxels.ndim - 1))


def _cells(shape: tuple[int, ...], voxels: Array) -> tuple[Array, list[Array]]:
    """The flat index of each position's first corner, and its place within the cell."""
    fractions = np.empty(voxels.shape, np.float32)
    for axis, size in enumerate(shape):
        last = np.nextafter(np.float32(size - 1), np.float32(0))
        voxels[axis].clip(np.float32(0), last, out=fractions[axis])
    whole = np.floor(fractions)
    fractions -= whole
    i, j, k = whole.astype(np.int32)
    i *= shape[1]
    i += j
    i *= shape[2]
    i += k
    return i.astype(np.intp), list(fractions)


def _corners(volume: Array, index: Array) -> list[Array]:
    flat, row, plane = volume.reshape(-1), volume.shape[2], volume.shape[1] * volume.shape[2]
    offsets = [i + j + k for i in (0, plane) for j in (0, row) for k in (0, 1)]
    # Indices are in range. Of the modes, 'wrap' spends least on checking that.
    return [flat[offset:].take(index, mode="wrap") for offset in offsets]


def _blend(corners: list[Array], fractions: list[Array]) -> Array:
    """Interpolate along one axis after another, overwriting the corners."""
    for fraction in reversed(fractions):
        for low, high in zip(corners[::2], corners[1::2], strict=True):
            high -= low
            high *= fraction
            low += high
        corners = corners[::2]
    return corners[0]


def _blend_with_gradient(corners: list[Array], fractions: list[Array]) -> tuple[Array, Array]:
    i, j, k = fractions
    along_k = [high - low for low, high in zip(corners[::2], corners[1::2], strict=True)]
    edges = [low + step * k for low, step in zip(corners[::2], along_k, strict=True)]
    along_j = [edges[1] - edges[0], edges[3] - edges[2]]
    near, far = edges[0] + along_j[0] * j, edges[2] + along_j[1] * j
    along_i = far - near
    gradient = np.stack([along_i, _blend(along_j, [i]), _blend(along_k, [i, j])])
    return near + along_i * i, gradient
