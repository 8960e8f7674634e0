"""The spaces of SPM's deformations, and the `_sn.mat` files of SPM2 to SPM8."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.limits import check_image_size
from brainnorm.io.transforms.matrices import checked
from brainnorm.io.transforms.stored import StoredTransform
from brainnorm.problems import InputError
from brainnorm.space.grids import empty_grid, lattice_mm
from brainnorm.space.image import Image
from brainnorm.space.names import TEMPLATE
from brainnorm.space.transform import Affine, Warp, affine_of, chain

# The corners of SPM's templates, of its default output now and before SPM12, and of CAT12's.
_MNI_BOXES_MM = np.array(
    [
        [[-90, -126, -72], [90, 90, 108]],
        [[-78, -112, -70], [78, 76, 85]],
        [[-78, -112, -50], [78, 76, 85]],
        [[-84, -120, -72], [84, 84, 96]],
    ]
)
# MATLAB counts voxels from 1.
_TO_MATLAB_VOXELS = affine_of(np.eye(3), np.ones(3)).matrix


def with_spaces(stored: StoredTransform, path: Path, description: str) -> StoredTransform:
    """A y_ file lies in MNI space and an iy_ file leads there, though both say 'aligned'."""
    assert stored.fixed_grid is not None
    if description == "inverse deformation" or path.name.startswith("iy_"):
        return replace(stored, moving_space="MNI152")
    if "templ." in description:
        return replace(stored, fixed_space=TEMPLATE)
    if description == "deformation" or _is_mni_box(stored.fixed_grid):
        return replace(stored, fixed_space="MNI152")
    return stored


def _is_mni_box(grid: Image) -> bool:
    corners = lattice_mm(grid, 2)
    misses_mm = np.abs(_MNI_BOXES_MM - [corners.min(axis=0), corners.max(axis=0)]).max(axis=(1, 2))
    return bool(misses_mm.min() <= max(grid.spacing_mm.max(), 2))


def from_matlab(held: Mapping[str, Any], path: Path) -> StoredTransform:
    """Cosines shift the template's voxels, and a matrix takes those to the scan's voxels."""
    if "Twarp" in held:
        raise InputError(
            f"{path} holds the parameters of SPM's Segment. Give the y_ file, which Segment "
            "writes if its option 'Deformation Fields' is 'Forward'."
        )
    if not {"Affine", "Tr", "VF", "VG"} <= set(held):
        raise InputError(
            f"{path} is a MATLAB file, but neither a transform of ITK nor an _sn.mat of SPM. "
            "Check that it is the file you meant."
        )
    fixed, moving = (_grid(held[key].flat[0], path) for key in ("VG", "VF"))
    to_moving_voxels = np.linalg.inv(_TO_MATLAB_VOXELS) @ checked(held["Affine"], path).matrix
    linear = moving.voxel_to_world @ to_moving_voxels @ _TO_MATLAB_VOXELS @ fixed.world_to_voxel
    warps = [_cosine_warp(held["Tr"], fixed)] if held["Tr"].size else []
    fixed_space, moving_space = ("MNI152" if _is_mni_box(g) else "" for g in (fixed, moving))
    return StoredTransform(chain(*warps, Affine(linear)), fixed, moving, fixed_space, moving_space)


def _grid(volume: Any, path: Path) -> Image:
    shape = volume["dim"].ravel()[:3]
    check_image_size(path, shape)
    return empty_grid(shape, checked(volume["mat"], path).matrix @ _TO_MATLAB_VOXELS)


def _cosine_warp(weights: np.ndarray, grid: Image) -> Warp:
    if weights.shape[3:] != (3,) or not np.isfinite(weights).all():
        raise ValueError("no usable weights")
    shifts = (weights @ grid.voxel_to_world[:3, :3].T).astype(np.float32)
    for size, count in zip(grid.shape, weights.shape, strict=False):
        basis = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(count)) / size)
        basis *= np.sqrt(np.where(np.arange(count), 2, 1) / size)
        shifts = np.tensordot(shifts, basis.astype(np.float32), (0, 1))
    return Warp(grid.with_data(np.moveaxis(shifts, 0, -1)))
