"""Brings any T1 to one scale: shading removed, air at 0, cortex at 0.7 and white matter at 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from brainnorm.head.structures.atlas import Atlas
from brainnorm.space.image import Array

CORTEX_LEVEL = 0.7
WHITE_MATTER = (35, 40, *range(81, 89), 91, 93, 95)
CORTEX = range(100, 208)
_POWERS = np.array([powers for powers in np.ndindex(4, 4, 4) if sum(powers) <= 3])
# Of the log of white matter's brightness: what lies further from the fit is another tissue.
_SPREADS = (0.3, 0.15, 0.1, 0.07, 0.07)
_LEAST_CONTRAST = 0.08


@dataclass(frozen=True)
class Contrast:
    shading: Array
    """The log of white matter's brightness, as a cubic in the position."""
    cortex: float
    """The cortex's brightness over white matter's."""

    def ratios(self, values: Array, places: Array) -> Array:
        """Over white matter's brightness. `places`, of shape (3, ...), run from -1 to 1."""
        x, y, z = ([1, a, a * a, a * a * a] for a in np.clip(places, -1, 1))
        logs = np.zeros(places.shape[1:], np.float32)
        for weight, (i, j, k) in zip(self.shading.tolist(), _POWERS.tolist(), strict=True):
            logs += weight * x[i] * y[j] * z[k]
        return values / np.exp(logs)

    def level(self, values: Array, places: Array) -> Array:
        return levelled(self.ratios(values, places), self.cortex)


def levelled(ratios: Array, cortex: float) -> Array:
    """Linear on each side of the cortex. One line would put fluid far apart on two scanners."""
    cortex = min(cortex, 1 - _LEAST_CONTRAST)
    below, above = CORTEX_LEVEL / cortex, (1 - CORTEX_LEVEL) / (1 - cortex)
    slopes = np.where(ratios < cortex, np.float32(below), np.float32(above))
    return (CORTEX_LEVEL + (ratios - cortex) * slopes).astype(np.float32)


def measure_contrast(
    values: Array, places: Array, chances: sparse.csr_array, atlas: Atlas
) -> Contrast:
    """From a sample of voxels, with the atlas's chances at each. Air must be near 0."""
    white, cortex = (chances @ atlas.among(labels) for labels in (WHITE_MATTER, CORTEX))
    return contrast_of(values, places, white, cortex)


def contrast_of(
    values: Array, places: Array, white: Array, cortex: Array, degree: int = 3
) -> Contrast:
    """`white` and `cortex` are their chances at each voxel, and `degree` is the shading's."""
    in_white, in_cortex = (white > 0.6) & (values > 0), (cortex > 0.6) & (values > 0)
    if min(in_white.sum(), in_cortex.sum()) < len(_POWERS):
        return Contrast(np.zeros(len(_POWERS)), 1.0)

    def terms(chosen: Array) -> Array:
        x, y, z = (np.vander(a, 4, increasing=True) for a in np.clip(places[:, chosen], -1, 1))
        i, j, k = _POWERS.T
        return x[:, i] * y[:, j] * z[:, k] * (i + j + k <= degree).astype(float)

    basis, logs = terms(in_white), np.log(values[in_white])
    typical = np.median(logs)
    shading = np.zeros(len(_POWERS))
    for width in _SPREADS:
        misfit = (logs - typical - basis @ shading) / width
        weighted = basis.T * (white[in_white] ** 4 / (1 + misfit**2) ** 2)
        ridge = 1e-4 * weighted[0].sum() * np.eye(len(_POWERS))
        shading = np.linalg.solve(weighted @ basis + ridge, weighted @ (logs - typical))
    shading[0] += typical
    ratios = values[in_cortex] / np.exp(terms(in_cortex) @ shading)
    return Contrast(shading, float(np.median(ratios)))


def places_in(shape: tuple[int, ...], voxels: Array) -> Array:
    """Positions of shape (3, n) in a grid round the brain, from -1 to 1."""
    return voxels / (np.array(shape, np.float32)[:, None] / 2) - 1
