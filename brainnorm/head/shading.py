"""A quick, rough estimate of the smooth gain that multiplies a scan."""

import itertools

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume

_DEGREE = 3
_WINDOW_MM = 28.0


def envelope(scan: Volume, within: Array) -> Array:
    """The brightness of the brightest tissue near each voxel, as a smooth field.

    White matter lies near every part of a brain, so this needs no classification, which could
    take the dark cortex at the rim for shading. The voxels should be of about 2 mm or more.
    """
    steps = np.maximum(np.round(4 / scan.grid.spacing_mm), 1).astype(int)
    every = tuple(slice(None, None, step) for step in steps)
    values, used = spread(scan.data * within)[every], within[every]
    used = used & (values > 0)
    if used.sum() < 100:
        return np.ones_like(scan.data)
    grid = scan.grid.box(np.zeros(3), np.array(values.shape), steps)
    window = 2 * (_WINDOW_MM / grid.spacing_mm / 2 + 0.01).astype(int) + 1
    x, y, z = np.ix_(*(np.linspace(-1, 1, size) for size in values.shape))
    powers = [p for p in itertools.product(range(_DEGREE + 1), repeat=3) if sum(p) <= _DEGREE]
    terms = np.array([x**i * y**j * z**k for i, j, k in powers])
    design = terms[:, used]
    solver = np.linalg.pinv(design @ design.T) @ design
    logs = np.zeros(values.shape)
    for _ in range(4):
        brightest = ndimage.maximum_filter(values * np.exp(-logs), window)[used]
        logs = np.tensordot(solver @ (logs[used] + np.log(brightest)), terms, 1)
    logs = logs.clip(logs[used].min() - 0.1, logs[used].max() + 0.1)
    return Filter.between(grid, scan.grid)(np.exp(logs).astype(np.float32))
