"""How good a scan is, and how it ranks in its cohort (Wilke 2017, Quality Control)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array


@dataclass(frozen=True)
class Quality:
    """Hold the measures of a scan's quality.

    Attributes
    ----------
    resolution_mm : float
        The root mean square of the voxel's sides.
    contrast_to_noise : float
        White less grey matter, over the SD of the noise in white matter.
    inhomogeneity : float
        The SD of the bias field over the brain, as a fraction of its mean.

    Examples
    --------
    >>> brainnorm.tissue.segment_image("t1.nii.gz").quality.contrast_to_noise
    """

    resolution_mm: float
    contrast_to_noise: float
    inhomogeneity: float

    @property
    def rating(self) -> float:
        """From 0 to 100, on a fixed scale, so that one scan can be judged alone.

        Each measure gets a mark of 90 at its GOOD value and of 50 at its POOR one. The marks'
        shortfalls are combined so that the worst counts most, and the rating never exceeds it.
        """
        own, good, poor = (
            np.array([np.log(q.resolution_mm), np.log(q.contrast_to_noise), q.inhomogeneity])
            for q in (self, GOOD, POOR)
        )
        shortfalls = np.maximum(10 + 40 * (own - good) / (poor - good), 0)
        return max(100 - float(np.linalg.norm(shortfalls, 4)), 0)


GOOD = Quality(resolution_mm=1.0, contrast_to_noise=20.0, inhomogeneity=0.1)
POOR = Quality(resolution_mm=3.0, contrast_to_noise=2.5, inhomogeneity=0.4)


def quality_z(measures: Sequence[Quality]) -> Array:
    """The sum of the three measures' z-scores, each signed so that higher is better."""
    merits = np.array([(-q.resolution_mm, q.contrast_to_noise, -q.inhomogeneity) for q in measures])
    mean, sd = merits.mean(axis=0), merits.std(axis=0)
    # Rounding in the headers must not be blown up into a difference of resolution.
    varies = sd > 1e-3 * np.abs(mean)
    return ((merits - mean)[:, varies] / sd[varies]).sum(axis=1)
