"""Tells noise and the ghosts of motion from the dark white matter of old age.

Disease darkens patches, and leaves the rest smooth. Motion and noise put a fine grain everywhere.
"""

import numpy as np

from brainnorm.head.structures.contrast import CORTEX_LEVEL
from brainnorm.head.voxels import box_round
from brainnorm.reference.structures import GROUPS, both_sides
from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Grid, blur

_WHITE = list(GROUPS["Cerebral white matter"] | both_sides("cerebellar white matter"))
_CONTRAST = 1 - CORTEX_LEVEL
# SDs of Gaussians, in nodes. The grain is the difference between the first two.
_FINE_SD, _COARSE_SD, _PATCH_SD, _REGION_SD = 0.6, 1.5, 1.2, 3
_PASSED = 0.315
"""The share of white noise's SD that is left in the grain."""


def noise_and_dark_share(levels: Array, labels: Array, contrast: float) -> tuple[float, float]:
    """The `noise` and `dark_white_matter` of a Quality. `contrast` is the scan's own."""
    white = ~spread(~np.isin(labels, _WHITE))
    if not white.any():
        return 0.0, 0.0
    box = box_round(white)
    levels, white = levels[box], white[box]
    grid = Grid(white.shape, np.eye(4))

    def smoothed(values: Array, within: Array, sd_nodes: float) -> Array:
        return blur(values * within, grid, sd_nodes) / (blur(within, grid, sd_nodes) + 1e-6)

    patches = smoothed(levels, white, _PATCH_SD)
    dark = white & (patches < np.quantile(patches[white], 0.8) - _CONTRAST / 3)
    if not (sound := white & ~spread(dark)).any():
        sound = white
    grain = smoothed(levels, sound, _FINE_SD) - smoothed(levels, sound, _COARSE_SD)
    calm = np.sqrt(np.quantile(smoothed(grain**2, sound, _REGION_SD)[sound], 0.25)) / _PASSED
    # Contrast fades with age, which must not count as noise.
    noise = calm / _CONTRAST * min(contrast / _CONTRAST, 1)
    return float(noise), float(dark.sum() / white.sum())
