"""A spread that a few outliers do not change."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_SD_PER_MAD = 1.4826


def robust_sd(deviations: ArrayLike, axis: int | None = None) -> Any:
    """The SD of a normal distribution about zero with the same median size. NaN is left out."""
    median = np.nanmedian(np.abs(deviations), axis=axis)
    return _SD_PER_MAD * (float(median) if axis is None else median)
