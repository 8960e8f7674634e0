"""Rounding away the last bits of large results, which are noise and take most of their files.

The values stay 32-bit floats. A small image is left exact, since there is little to gain.
"""

import numpy as np

from brainnorm.space.image import Array, Image

LARGE_VOXELS = 2_000_000
"""A head has fewer at 2 mm, and more at 1.5 mm."""
STEP_AT_100 = 1 / 2
"""For the averages of a cohort, whose brain has a mean intensity of 100."""


def is_large(image: Image) -> bool:
    return int(np.prod(image.shape)) > LARGE_VOXELS


def in_steps(values: Array, at_most: float) -> Array:
    """Rounded to the largest power of two that is `at_most` this, as float32."""
    step = np.float32(2.0 ** np.floor(np.log2(at_most)))
    steps = np.rint(np.multiply(values, 1 / step, dtype=np.float32))
    steps *= step
    steps += 0  # A negative zero has other bits.
    return steps


def rounded(image: Image, at_most: float) -> Image:
    """As `in_steps`, if the image is large."""
    is_of_use = is_large(image) and np.isfinite(at_most) and at_most > 0
    return image.with_data(in_steps(image.data, at_most)) if is_of_use else image
