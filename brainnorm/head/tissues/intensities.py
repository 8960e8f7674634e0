"""The intensities of pure CSF, grey matter and white matter in a T1 scan.

Most of the cortex shares its voxels with another tissue, which biases a plain mixture's means. So,
as in Tohka 2004, they are estimated robustly from voxels that lie away from boundaries.
"""

from dataclasses import dataclass

import numpy as np

from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.robust import robust_sd
from brainnorm.space.volumes.volume import Volume

_FEWEST_VOXELS = 30
# Most dark voxels are mixed, above all in a young brain with narrow ventricles.
_CSF_QUANTILE = 0.1
_OUTER_QUANTILE = 0.3
# As a share of the way to white matter. Without a limit, a blurred scan's two tissues would merge.
_MOST_RISE = 0.3


@dataclass(frozen=True, eq=False)
class Intensities:
    """Three values each, from dark to bright: CSF, GM, WM."""

    means: Array
    sds: Array
    outer_gm: float
    """The cortex where it meets CSF. Its outer layers hold less myelin, and are darker."""


def steepness(scan: Volume) -> Array:
    """The size of the gradient, per mm, with noise smoothed away."""
    slopes = np.gradient(scan.blurred(0.8).data, *scan.grid.spacing_mm.tolist())
    return np.sqrt(sum(slope * slope for slope in slopes))


def pure_intensities(flat_values: Array) -> Intensities:
    """From the intensities of voxels where the image is flat."""
    values = np.sort(flat_values)
    white = values[int(0.85 * len(values))]
    means = np.array([values[len(values) // 200], 0.65 * white, white])
    means[1] = max(means[1], 0.4 * means[0] + 0.6 * white)
    for _ in range(20):
        csf, gm, wm = np.split(values, np.searchsorted(values, (means[1:] + means[:-1]) / 2))
        if min(len(gm), len(wm)) < _FEWEST_VOXELS:
            raise InputError(
                "The brain shows no contrast between grey and white matter. Give a T1-weighted "
                "scan, not a T2, a mask or a label map."
            )
        darkest = csf[int(_CSF_QUANTILE * len(csf))] if len(csf) else means[0]
        means = np.array([darkest, gm[len(gm) // 2], wm[len(wm) // 2]], float)
    gm_sd = robust_sd(gm - means[1])
    # Mixed voxels lie on the dark side of white matter only.
    wm_sd = robust_sd(wm[len(wm) // 2 :] - means[2])
    return Intensities(means, np.maximum([wm_sd, gm_sd, wm_sd], 0.005 * means[2]), means[1])


def grey_range(csf: float, gm: float, wm: float) -> tuple[float, float]:
    """The intensities that tell grey matter's level. They reach no further below it than above.

    In a scan of low contrast, all that is nearer to GM than to CSF would hold so many mixed voxels
    that the level would fall, and white matter would grow.
    """
    return gm - min(gm - csf, wm - gm) / 2, (gm + wm) / 2


def refined(pure: Intensities, brain: Array, deep_flat: Array, around: Array) -> Intensities:
    """Better levels of CSF and GM, once the bias is gone.

    The arrays hold the intensities of the brain, of its flat voxels far from the surface, and of
    the rest of the cranial cavity.
    """
    csf, gm, wm = pure.means
    # Near the surface, bone and dura may be darker than CSF.
    dark = deep_flat[deep_flat < (csf + gm) / 2]
    if len(dark) >= _FEWEST_VOXELS:
        csf = np.quantile(dark, _CSF_QUANTILE)
    # The flat voxels are a poor sample of GM: mostly deep nuclei in one scan, and dura in another.
    values, brightest = np.sort(brain), gm + _MOST_RISE * (wm - gm)
    for _ in range(12):
        first, last = np.searchsorted(values, grey_range(csf, gm, wm))
        gm = min(values[(first + last) // 2], brightest)
    first = np.searchsorted(values, (csf + gm) / 2)
    outer_gm = min(values[first + int(_OUTER_QUANTILE * (last - first))], gm)
    # Vessels and membranes can make the CSF round the brain brighter than that in the ventricles.
    dark = around[around < (csf + gm) / 2]
    if len(dark) >= _FEWEST_VOXELS:
        csf = max(csf, np.quantile(dark, _OUTER_QUANTILE))
    # A wider class would swallow the mixtures, and move the boundary with WM off the midpoint.
    gm_sd = min(pure.sds[1], max(pure.sds[2], (wm - gm) / 4))
    sds = np.array([pure.sds[0], gm_sd, pure.sds[2]])
    return Intensities(np.array([csf, gm, wm]), sds, float(outer_gm))
