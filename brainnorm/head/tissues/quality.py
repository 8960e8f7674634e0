"""How good a scan is, and how it ranks in its cohort (Wilke 2017, Quality Control)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array


@dataclass(frozen=True)
class Quality:
    resolution_mm: float
    """The root mean square of the voxel's sides."""
    contrast_to_noise: float
    """White less grey matter, over the SD of the noise in white matter."""
    inhomogeneity: float
    """The SD of the bias field over the brain, as a fraction of its mean."""


def quality_z(measures: Sequence[Quality]) -> Array:
    """The sum of the three measures' z-scores, each signed so that higher is better."""
    merits = np.array([(-q.resolution_mm, q.contrast_to_noise, -q.inhomogeneity) for q in measures])
    mean, sd = merits.mean(axis=0), merits.std(axis=0)
    # Rounding in the headers must not be blown up into a difference of resolution.
    varies = sd > 1e-3 * np.abs(mean)
    return ((merits - mean)[:, varies] / sd[varies]).sum(axis=1)
