"""Other programs' dense fields, which hold their matrix and their warp in one array."""

import numpy as np

from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.transform import Affine, Transform, Warp, chain, fit_affine

_NODES_ALONG_AXIS = 12


def trend(field: Image) -> Affine:
    """The matrix that best gives a voxel's three values from its position.

    It is fitted to the middle of the grid, since programs fill the edges in many ways.
    """
    indices = [
        np.unique(np.linspace(size // 6, size - 1 - size // 6, _NODES_ALONG_AXIS).astype(int))
        for size in field.shape
    ]
    voxels = np.stack(np.meshgrid(*indices, indexing="ij"), axis=-1).reshape(-1, 3)
    values = field.data[tuple(voxels.T)].astype(float)
    if not (known := np.isfinite(values).all(axis=1)).any():
        return Affine(np.diag([0.0, 0, 0, 1]))
    return fit_affine(map_points(field.voxel_to_world, voxels[known]), values[known])


def distortion(linear: Array) -> float:
    """How far a 3 × 3 matrix is from a rotation: the sum of its stretches' absolute logarithms."""
    return float(np.abs(np.log(np.linalg.svdvals(linear).clip(1e-9))).sum())


def as_matrix_and_warp(field: Image, *, relative: bool) -> Transform:
    """The same map as a warp followed by a matrix, so that the matrix goes on beyond the grid.

    The field holds where each voxel lands, or if `relative` how far it moves. A voxel that holds
    NaN takes the warp of the nearest one that does not.
    """
    own = np.diag([1.0, 1, 1, 0]) * relative
    linear = Affine(trend(field).matrix + own)
    undo = linear.inverse().matrix
    # The warp is undo(value + own · position) − position, whose second part is linear in ijk.
    ramp = (undo @ (own + np.diag([0.0, 0, 0, 1])) - np.eye(4)) @ field.voxel_to_world
    i, j, k = (np.arange(size, dtype=np.float32) for size in field.shape)
    shifts = np.empty((*field.shape, 3), np.float32, "F")
    for axis, (weights, slopes) in enumerate(zip(undo.tolist()[:3], ramp.tolist(), strict=False)):
        shift = shifts[..., axis]
        shift[...] = (slopes[0] * i[:, None] + slopes[1] * j + slopes[3])[..., None]
        shift += slopes[2] * k
        for component in range(3):
            shift += weights[component] * field.data[..., component]
    if (missing := ~np.isfinite(shifts).all(axis=3)).any():
        from scipy import ndimage

        known = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
        shifts[missing] = shifts[tuple(known[:, missing])]
    return chain(Warp(field.with_data(shifts)), linear)
