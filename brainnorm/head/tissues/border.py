"""The border of white matter, set by what lies beside it in each part of the brain.

One level of grey matter does not suit a whole brain. The cerebellum, the motor cortex and the deep
nuclei are brighter than the rest, and tissue amid wide sulci shares its voxels with CSF.
"""

import numpy as np

from brainnorm.head.tissues.intensities import Intensities, grey_range
from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume

_AROUND_MM, _GRID_MM = 8.0, 4.0
# The cortex's deep layers, which meet white matter, hold more myelin than its median does.
_DEEP_QUANTILE = 0.62
_WEIGHT_OF_FLUID = 1.45
# Grey voxels are chosen between fixed limits, so their mean shows only part of a local difference.
_WEIGHT_OF_GREY = 1.5
_LEAST_GREY = 0.01
_BORDER_RANGE = (0.15, 0.85)


def with_even_border(corrected: Volume, mask: Array, pure: Intensities) -> Array:
    """The intensities, bent so that every part of the border lies midway between GM and WM.

    Only those between the two pure levels change.
    """
    csf, gm, wm = pure.means.astype(np.float32)
    data = corrected.data
    darkest, brightest = grey_range(csf, gm, wm)
    grey = mask & ~spread(data < (csf + gm) / 2) & (data > darkest) & (data < brightest)
    if not grey.any():
        return data
    coarse = corrected.grid.respaced(_GRID_MM)
    around = Filter.between(corrected.grid, coarse, _AROUND_MM)
    levels, weights = data[grey], grey.astype(np.float32)
    local = around((data - levels.mean()) * weights) / (around(weights) + _LEAST_GREY)
    darkening = around((gm - data).clip(0, gm - csf) * mask)
    beside = _WEIGHT_OF_GREY * local - _WEIGHT_OF_FLUID * darkening
    beside += np.quantile(levels, _DEEP_QUANTILE)
    borders = (((beside + wm) / 2 - gm) / (wm - gm)).clip(*_BORDER_RANGE).astype(np.float32)

    mixed = mask & (data > gm) & (data < wm)
    share, border = (data[mixed] - gm) / (wm - gm), Filter.between(coarse, corrected.grid)(borders)
    border = border[mixed]
    bent = np.where(share < border, share / border, 2 - (1 - share) / (1 - border)) / 2
    evened = data.copy()
    evened[mixed] = gm + bent * (wm - gm)
    return evened
