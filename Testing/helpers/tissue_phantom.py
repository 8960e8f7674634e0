"""A simulated stripped brain whose share of each tissue in each voxel is known."""

import functools

import numpy as np

from brainnorm.space.image import Image

T1 = {"gm": 620.0, "wm": 1000.0, "csf": 220.0}
SHAPE = (76, 88, 70)
VOXEL_MM = 2.0
VOXEL_TO_WORLD = np.array([[2.0, 0, 0, -75], [0, 2, 0, -87], [0, 0, 2, -69], [0, 0, 0, 1]])


def _coordinates_mm(split):
    axes = [(np.arange(n * split) - (n * split - 1) / 2) * VOXEL_MM / split for n in SHAPE]
    return np.meshgrid(*(axis.astype(np.float32) for axis in axes), indexing="ij", sparse=True)


@functools.cache
def shares(ventricle=1.0):
    """A folded cortex round white matter and a ventricle, drawn at twice the resolution."""
    x, y, z = _coordinates_mm(2)
    radius = np.sqrt((x / 68) ** 2 + (y / 80) ** 2 + (z / 62) ** 2)
    white = radius < 0.77 + 0.12 * np.sin(x / 6) * np.sin(y / 6) * np.sin(z / 6)
    centre = (x / 14) ** 2 + (y / 30) ** 2 + (z / 12) ** 2
    csf, nuclei = centre < ventricle, centre < 1.8 * ventricle
    fine = {"gm": (radius < 1) & (~white | nuclei) & ~csf, "wm": white & ~nuclei, "csf": csf}
    blocks = (SHAPE[0], 2, SHAPE[1], 2, SHAPE[2], 2)
    return {name: mask.reshape(blocks).mean(axis=(1, 3, 5)) for name, mask in fine.items()}


def true_ml(name):
    return shares()[name].sum() * VOXEL_MM**3 / 1000


def bias_field(strength):
    x, y, z = _coordinates_mm(1)
    return np.exp(strength * (z / 62 + 0.5 * np.cos(x / 45) * np.sin(y / 50)))


def brain(noise=20.0, bias=0.0, levels=T1, seed=0, ventricle=1.0):
    """CSF fills what the cortex leaves of the outermost voxels."""
    parts = shares(ventricle)
    inside = sum(parts.values()) > 0
    clean = levels["csf"] + sum(parts[n] * (levels[n] - levels["csf"]) for n in ("gm", "wm"))
    noisy = clean * bias_field(bias) + np.random.default_rng(seed).normal(0, noise, SHAPE)
    return Image((np.abs(noisy) * inside).astype(np.float32), VOXEL_TO_WORLD)
