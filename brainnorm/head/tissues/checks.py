"""Reasons to refuse or to doubt a segmentation."""

import numpy as np

from brainnorm.head.doubt import doubt
from brainnorm.head.tissues.quality import POOR, Quality
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.segmentation import is_cut
from brainnorm.space.volumes.volume import Volume

_FEWEST_VOXELS = 2000
BRAIN_ML = (600, 2200)
GM_SHARE = (0.4, 0.75)


def check_extent(brain: Volume, stripped: bool) -> None:
    """`brain` is the mask."""
    if brain.data.sum() < _FEWEST_VOXELS:
        raise InputError(
            f"The brain covers only {brain.data.sum():.0f} voxels. Check that the scan is a T1 of "
            "a head, and that its mask, if it has one, lies on it."
        )
    # A whole head's missing part is measured against the reference instead.
    if stripped and is_cut(Image(brain.data, brain.grid.voxel_to_world), share_of_next=0):
        warn(
            "The brain is cut by the edge of the field of view, so the volumes are too small. "
            "Use a scan that covers it, or leave the subject out."
        )


def check_result(gm_ml: float, wm_ml: float, quality: Quality, spacing_mm: Array) -> float:
    """Warn of what is past its limit. Returns the doubt: the worst check, with 1 at the limit."""
    brain_ml, thickest_mm = gm_ml + wm_ml, float(spacing_mm.max())
    share = gm_ml / brain_ml
    return max(
        doubt(
            _from_middle(np.log(brain_ml), np.log(BRAIN_ML)),
            f"Grey and white matter make {brain_ml:,.0f} ml, which is unlike a whole human brain. "
            "Check the outlines, and the voxel sizes in the header.",
        ),
        doubt(
            _from_middle(share, np.array(GM_SHARE)),
            f"Grey matter is {share:.0%} of the brain, which is unusual. Check the outlines, and "
            "leave the subject out if they miss the edge of the white matter.",
        ),
        doubt(
            POOR.contrast_to_noise / quality.contrast_to_noise,
            f"Grey and white matter differ by only {quality.contrast_to_noise:.1f} times the "
            "noise, so their boundary is uncertain. Use their sum, or a better scan.",
        ),
        doubt(
            (thickest_mm / (POOR.resolution_mm + 0.01)) ** 4,
            f"Voxels of {thickest_mm:.1f} mm are thicker than the cortex, so the volumes are "
            "rough. Compare them only with those of scans like it.",
        ),
    )


def _from_middle(value: float, limits: Array) -> float:
    return float((2 * (value - limits.mean()) / np.ptp(limits)) ** 2)
