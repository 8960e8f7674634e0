"""Small images and transforms with known answers, and their SimpleITK twins."""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm.space.image import Image
from brainnorm.space.transform import Chain, Warp, affine_of

FLIP = np.array([-1.0, -1.0, 1.0])
POINTS = np.random.default_rng(0).uniform(-18, 18, (40, 3))


def turn(*degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()


def centred(data, axes):
    return Image(data, affine_of(axes, -axes @ (np.array(data.shape[:3]) - 1) / 2).matrix)


def texture(shape=(30, 34, 28), axes=None, seed=0):
    data = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    axes = turn(10, -5, 20) * [-2.0, 1.8, 2.2] if axes is None else axes
    return centred((100 + 20 * data / data.std()).astype(np.float32), axes)


AFFINE = affine_of(turn(8, -12, 15) @ [[1.1, 0.05, 0], [0, 0.9, 0], [0, 0, 1.05]], [3.1, -2.2, 4.3])


def wavy(axes=None, size_mm=3.0):
    """A smooth warp that comes to rest at the edges of its grid."""
    i, j, k = np.meshgrid(*(np.linspace(0, np.pi, n) for n in (41, 45, 43)), indexing="ij")
    rest = np.sin(i) * np.sin(j) * np.sin(k)
    shifts = np.stack([np.sin(3 * j), np.cos(4 * k), np.sin(2 * i + j)], -1) * rest[..., None]
    axes = turn(5, 10, -15) * [2.0, -2.1, 2.2] if axes is None else axes
    return Warp(centred((size_mm * shifts).astype(np.float32), axes))


NONLINEAR = Chain((wavy(), AFFINE))


def to_itk(image):
    made = sitk.GetImageFromArray(np.swapaxes(image.data, 0, 2), isVector=image.data.ndim == 4)
    lps = image.voxel_to_world[:3] * FLIP[:, None]
    made.SetSpacing(image.spacing_mm.tolist())
    made.SetOrigin(lps[:, 3].tolist())
    made.SetDirection((lps[:, :3] / image.spacing_mm).ravel().tolist())
    return made


def itk_points(transform, points=POINTS):
    return np.array([transform.TransformPoint(p) for p in (points * FLIP).tolist()]) * FLIP
