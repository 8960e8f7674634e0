"""The brain and intracranial masks of a T1."""

import numpy as np

from brainnorm.head.extraction.rays import Rays
from brainnorm.head.voxels import filled, is_blank
from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image

TIGHTNESS = 0.5


def check_tightness(tightness: float) -> None:
    if not 0 <= tightness <= 1:
        raise InputError(f"The tightness must be from 0 to 1, not {tightness}.")


def left_by_stripping(image: Image, rays: Rays) -> Array:
    """What is not blank, but for any spinal cord or stray tissue far from the brain."""
    near, _ = rays.enclosed(np.full(len(rays.vault.normals), 8.0), image)
    return filled(near & ~is_blank(image.data))
