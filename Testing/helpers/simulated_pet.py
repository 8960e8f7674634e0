"""Simulated PET images, painted on a subject's structures and scanned in another pose."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm import Image
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.transform import affine_of

MOVE = affine_of(Rotation.from_rotvec([9, -5, 7], degrees=True).as_matrix(), np.array([11, -17, 8]))
"""From the T1's points to the PET's."""


def uptake():
    """By label, as of FDG: grey matter near 8, white matter near 3, and fluid near 1."""
    random, values = np.random.default_rng(0), np.zeros(256, np.float32)
    fluid, white = GROUPS["Ventricles"] | {1, 46}, GROUPS["Cerebral white matter"] | {40, 41, 69}
    for label in NAMES:
        values[label] = (1 if label in fluid else 3 if label in white else 8) * random.uniform(
            0.85, 1.15
        )
    return values


def painted(labels, t1, fwhm_mm=0):
    """On the T1's grid, with a faint scalp."""
    scalp = 0.8 * (t1.data > np.percentile(t1.data[labels.data > 1], 20))
    data = np.where(labels.data > 0, uptake()[labels.data], scalp + 0.1).astype(np.float32)
    return labels.with_data(ndimage.gaussian_filter(data, fwhm_mm / 2.355 / labels.spacing_mm))


def scanned(image, labels, spacing_mm, order=3, noise=0.3):
    """Moved by MOVE, and sampled by scipy on a grid of its own around the brain.

    Linear interpolation would blur it further, and so change the values that are to be known.
    """
    middle = labels.voxel_to_world @ [*np.argwhere(labels.data).mean(axis=0), 1]
    shape = np.ceil(np.array([200, 230, 190]) / spacing_mm).astype(int)
    matrix = affine_of(np.diag(spacing_mm), MOVE(middle[:3]) - shape * spacing_mm / 2).matrix
    to_voxels = image.world_to_voxel @ MOVE.inverse().matrix @ matrix
    data = ndimage.affine_transform(
        image.data, to_voxels, output_shape=tuple(shape), order=order, cval=0.1
    )
    return Image(data + np.random.default_rng(1).normal(0, noise, shape).astype(np.float32), matrix)
