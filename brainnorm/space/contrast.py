"""A quick look at what an image shows, to choose among files whose names and headers do not say.

It needs no fit to the reference, and so is less sure than the check that every study then makes.
"""

import numpy as np

from brainnorm.space.image import Image
from brainnorm.space.segmentation import looks_labelled

T1, LABELS, OTHER = "T1", "labels", "other"

# An ellipsoid of these radii, this far below the top of the head, lies within any brain.
_RADII_MM, _DEPTH_MM, _SKULLCAP_MM = (45, 55, 32), 62, 90
_SHADING_MM = 15
_FEWEST_VOXELS = 2000
_AIR_HOUNSFIELD = -500
# The T1s that were tried measure 1.04 to 1.12, and the T2s and FLAIRs 1.22 to 1.72.
_MOST_IN_T1, _LEAST_IN_OTHER = 1.14, 1.18


def contrast_of(image: Image) -> str | None:
    """T1, LABELS or OTHER, or None if it is in doubt."""
    if image.data.ndim == 4:
        return OTHER
    data = np.nan_to_num(image.data)
    if looks_labelled(data):
        return LABELS
    if data.min() < _AIR_HOUNSFIELD and np.mean(data < _AIR_HOUNSFIELD) > 0.1:
        return OTHER
    ratio = _brightest_over_white_matter(image.with_data(data))
    return T1 if ratio <= _MOST_IN_T1 else OTHER if ratio >= _LEAST_IN_OTHER else None


def _brightest_over_white_matter(image: Image) -> float:
    """Only in a T1 is white matter, which is the most even tissue, also the brightest."""
    from scipy.ndimage import gaussian_filter

    i, j, k = step = np.maximum(np.rint(2 / image.spacing_mm), 1).astype(int)
    spacing_mm, axes_mm = image.spacing_mm * step, image.voxel_to_world[:3, :3] * step
    data = gaussian_filter(image.data[::i, ::j, ::k].astype(np.float32), 1 / spacing_mm)
    is_head = data > 0.15 * np.quantile(data, 0.99)
    if min(data.shape) < 2 or np.count_nonzero(is_head) < _FEWEST_VOXELS:
        return np.nan
    points_mm = np.moveaxis(np.indices(data.shape, np.float32), 0, -1) @ axes_mm.T
    head_mm = points_mm[is_head]
    top_mm = np.quantile(head_mm[:, 2], 0.998)
    x, y, _ = head_mm[head_mm[:, 2] > top_mm - _SKULLCAP_MM].mean(axis=0)
    inside = np.linalg.norm((points_mm - (x, y, top_mm - _DEPTH_MM)) / _RADII_MM, axis=-1) < 1
    inside &= data > 0
    if np.count_nonzero(inside) < _FEWEST_VOXELS:
        return np.nan

    total, weight = (
        gaussian_filter(np.where(inside, part, np.float32(0)), _SHADING_MM / spacing_mm)[inside]
        for part in (data, np.float32(1))
    )
    unshaded = data[inside] * weight / total
    slope = np.linalg.norm(np.gradient(data, *spacing_mm), axis=0)
    unevenness = gaussian_filter(slope, 2 / spacing_mm)[inside] / data[inside]
    white = np.median(unshaded[unevenness <= np.quantile(unevenness, 0.1)])
    return float(np.quantile(unshaded, 0.9) / white)
