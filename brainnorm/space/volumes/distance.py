"""Distances from a mask, as far as a limit. That is several times quicker than scipy's."""

import numpy as np

from brainnorm.space.image import Array

_STEPS = 10_000


def distances_mm(mask: Array, spacing_mm: Array, most_mm: float) -> Array:
    """From each voxel to the nearest of the mask, and `most_mm` for those that are farther."""
    step_mm2 = most_mm**2 / _STEPS
    squares = np.where(mask, np.int16(0), np.int16(_STEPS))
    for mm in spacing_mm:
        nearest = squares.copy()
        for shift in range(1, int(most_mm / mm) + 1):
            further = squares + np.int16(round((shift * mm) ** 2 / step_mm2))
            np.minimum(nearest[shift:], further[:-shift], out=nearest[shift:])
            np.minimum(nearest[:-shift], further[shift:], out=nearest[:-shift])
        squares = np.ascontiguousarray(np.moveaxis(nearest, 0, -1))
    return np.sqrt(squares * np.float32(step_mm2))
