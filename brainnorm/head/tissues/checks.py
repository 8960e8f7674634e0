"""Reasons to refuse or to doubt a segmentation."""

import numpy as np

from brainnorm.head.tissues.quality import Quality
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.segmentation import is_cut
from brainnorm.space.volumes.volume import Volume

_FEWEST_VOXELS = 2000
_BRAIN_ML = (600, 2200)
_GM_SHARE = (0.4, 0.75)
_LOWEST_CONTRAST_TO_NOISE = 2.5
_LARGEST_VOXEL_MM = 3.0


def check_extent(brain: Volume, stripped: bool) -> None:
    """`brain` is the mask."""
    if brain.data.sum() < _FEWEST_VOXELS:
        raise InputError(
            f"The brain covers only {brain.data.sum():.0f} voxels. Check that the scan is a T1 of "
            "a head, and that its mask, if it has one, lies on it."
        )
    # A whole head's missing part is measured against the reference instead.
    if stripped and is_cut(Image(brain.data, brain.grid.voxel_to_world), share_of_next=0):
        warn("The brain is cut by the edge of the field of view, so the volumes are too small.")


def check_contrast(corrected: Volume, brain: Array) -> None:
    """In a T1 the brain is brighter below its cortex than in it. In a T2 or FLAIR it is darker."""
    # Padding, because blurring continues a brain that touches the edge.
    first, shape = np.full(3, -8), np.array(brain.shape) + 16
    padded = Volume(np.pad(brain, 8).astype(np.float32), corrected.grid.box(first, shape))
    depth = padded.blurred(6).data[8:-8, 8:-8, 8:-8][brain]
    outer, inner = np.quantile(depth, (0.25, 0.5))
    values = corrected.data[brain]
    if np.quantile(values[depth <= outer], 0.7) > np.quantile(values[depth >= inner], 0.7):
        raise InputError(
            "The brain is brighter at its surface than within, as in a T2, a FLAIR or a newborn's "
            "T1. Segmentation needs a T1 in which white matter is the brightest tissue."
        )


def check_result(gm_ml: float, wm_ml: float, quality: Quality, spacing_mm: Array) -> None:
    brain_ml = gm_ml + wm_ml
    if not _BRAIN_ML[0] <= brain_ml <= _BRAIN_ML[1]:
        warn(
            f"Grey and white matter make {brain_ml:,.0f} ml, which is unlike a whole human brain. "
            "Check the overlay and the voxel sizes in the header."
        )
    if not _GM_SHARE[0] <= gm_ml / brain_ml <= _GM_SHARE[1]:
        warn(f"Grey matter is {gm_ml / brain_ml:.0%} of the brain, which is unusual. Check it.")
    if quality.contrast_to_noise < _LOWEST_CONTRAST_TO_NOISE:
        warn(
            f"Grey and white matter differ by only {quality.contrast_to_noise:.1f} times the "
            "noise, so their boundary is uncertain."
        )
    if spacing_mm.max() > _LARGEST_VOXEL_MM + 0.01:
        warn(
            f"Voxels of {spacing_mm.max():.1f} mm are thicker than the cortex, so the volumes are "
            "rough and cannot be compared with those of finer scans."
        )
