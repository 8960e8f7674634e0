"""The three tissues of a brain whose outline is known."""

from dataclasses import dataclass

import numpy as np

from brainnorm.head import voxels
from brainnorm.head.tissues.bias import fit_bias
from brainnorm.head.tissues.border import with_even_border
from brainnorm.head.tissues.denoise import noise_sd, non_local_means
from brainnorm.head.tissues.intensities import Intensities, pure_intensities, refined, steepness
from brainnorm.head.tissues.mixture import tissue_fractions
from brainnorm.head.tissues.quality import Quality
from brainnorm.space.image import Array
from brainnorm.space.volumes.volume import Volume

_FLAT_SHARE = 0.4
_BEST_CONTRAST_TO_NOISE = 1000


@dataclass(frozen=True, eq=False)
class Brain:
    fractions: Array
    """CSF, GM and WM of the voxels in the mask, with shape (3, n)."""
    bias: Array
    pure: Intensities
    """After division by the bias."""
    quality: Quality


def classify_brain(scan: Volume, mask: Array, around: Array | None = None) -> Brain:
    """Correct, denoise and classify the voxels of `mask`. `around` marks the CSF outside it."""
    # The scanner's noise is even before the correction, not after it.
    denoised = scan.with_data(non_local_means(scan.data, noise_sd(scan.data, _calm(scan, mask))))
    flat = _flat_voxels(denoised, mask)
    bias = fit_bias(denoised, flat)
    corrected = denoised.data / bias
    deep = scan.with_data(mask).blurred(8).data > 0.95
    fluid = np.zeros(0) if around is None else corrected[around]
    first = pure_intensities(corrected[flat])
    pure = refined(first, corrected[mask], corrected[flat & deep], fluid)
    noise = noise_sd(scan.data, _inner_white(scan.with_data(corrected), pure) & flat)
    spacing_mm, contrast = scan.grid.spacing_mm, float(pure.means[2] - pure.means[1])
    quality = Quality(
        resolution_mm=float(np.sqrt(np.mean(spacing_mm**2))),
        contrast_to_noise=contrast / max(noise, contrast / _BEST_CONTRAST_TO_NOISE),
        inhomogeneity=float(bias[mask].std() / bias[mask].mean()),
    )
    evened = with_even_border(scan.with_data(corrected), mask, pure)
    return Brain(tissue_fractions(evened, mask, pure, spacing_mm), bias, pure, quality)


def cropped(scan: Volume, mask: Array) -> tuple[Volume, voxels.Box]:
    """The part of the scan that holds the mask and a margin, and where it lies."""
    box = voxels.box_round(mask, 3)
    return voxels.cropped(scan, box), box


def _calm(scan: Volume, mask: Array) -> Array:
    """The tenth of the brain that has the fewest edges round it."""
    edges = scan.with_data(steepness(scan)).blurred(3).data
    return mask & (edges <= np.quantile(edges[mask], 0.1))


def _flat_voxels(scan: Volume, mask: Array) -> Array:
    """Those least likely to hold two tissues."""
    # Relative to the surroundings, or the choice would favour where the bias is dark.
    total, weight = (scan.with_data(part).blurred(10).data for part in (scan.data * mask, mask))
    slopes = steepness(scan)[mask] * weight[mask] / total[mask]
    flat = mask.copy()
    flat[mask] = slopes <= np.quantile(slopes, _FLAT_SHARE)
    return flat


def _inner_white(corrected: Volume, pure: Intensities) -> Array:
    from scipy import ndimage

    white = corrected.blurred(0.8).data > pure.means[1:].mean()
    inner = ndimage.binary_erosion(white)
    return inner if inner.sum() > white.sum() / 50 else white
