"""Transform files laid out as SPM and FSL write them."""

import nibabel
import numpy as np
from scipy.io import savemat

from brainnorm.space.transform import Affine, affine_of


def nodes_mm(grid):
    voxels = np.moveaxis(np.indices(grid.shape), 0, -1)
    return nibabel.affines.apply_affine(grid.voxel_to_world, voxels)


def to_fsl(image):
    """From RAS to FSL's scaled voxels, by nitransforms."""
    from nitransforms.io.fsl import _fsl_aff_adapt

    swap, scale = _fsl_aff_adapt(nibabel.Nifti1Image(image.data, image.voxel_to_world))
    return Affine(swap @ scale @ image.world_to_voxel)


def field_file(path, grid, values, axes=(1, 3), extension=None, **fields):
    image = nibabel.Nifti1Image(np.float32(values).reshape(*grid.shape, *axes), grid.voxel_to_world)
    for name, value in fields.items():
        image.header[name] = value
    if extension:
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension(extension, b"<x_delta/>"))
    image.to_filename(path)
    return path


def fnirt_coefficients(path, fixed, coefficients, flirt_matrix, knot_voxels=5):
    image = nibabel.Nifti1Image(np.float32(coefficients), None)
    header = image.header
    header.set_sform(flirt_matrix, 1)
    header.set_qform(affine_of(knot_voxels * np.eye(3), fixed.shape).matrix, 1)
    header["intent_code"] = 2007
    header["intent_p1"], header["intent_p2"], header["intent_p3"] = fixed.spacing_mm
    image.to_filename(path)
    return path


def spm_sn(path, template, scan, weights, packed=False):
    """Returns what it saved."""
    from_one = affine_of(np.eye(3), -np.ones(3)).matrix
    held = {
        name: {"dim": np.array(grid.shape, float), "mat": grid.voxel_to_world @ from_one}
        for name, grid in (("VG", template), ("VF", scan))
    }
    held["Affine"] = affine_of([[0.1, 1.5, 0], [1.6, 0, 0.2], [0, 0.1, 1.7]], [3, -4, 5]).matrix
    savemat(path, held | {"Tr": weights if weights.size else []}, do_compression=packed)
    return held
