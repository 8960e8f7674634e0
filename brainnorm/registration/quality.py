"""How well a fit matches, how rough a warp is, and the reasons to doubt a fit."""

from dataclasses import dataclass

import numpy as np

from brainnorm.registration.pair import Pair
from brainnorm.registration.patches import Match, Patches, scatter
from brainnorm.space.image import Array
from brainnorm.space.transform import Warp
from brainnorm.space.volumes.fields import LEAST_DETERMINANT, Field
from brainnorm.space.volumes.volume import Volume

# Correlations. Wrong poses of real heads score 0.25 to 0.4, and right ones mostly 0.5 to 0.7.
SURE_ABOVE = 0.48
POOR_BELOW = 0.4
USUAL_QUALITY = (0.5, 0.7)
USUAL_ROUGHNESS = {"diffeomorphic": (0.25, 0.5), "smooth": (0.05, 0.2)}
"""Between two adults, or an adult and a template."""
_DETAIL_SD_MM = 4
_LEAST_OVERLAP = 0.2
_LARGEST_SCALE = 1.7
_LARGEST_STRETCH = 1.45


@dataclass(frozen=True)
class Quality:
    """RMS correlation of detail in 16 mm patches, and the part of the brain in both scans."""

    correlation: float
    overlap: float

    @property
    def merit(self) -> float:
        """For choosing between poses: a good match of a sliver counts for little."""
        return self.correlation * min(1, self.overlap / _LEAST_OVERLAP)


def measure(pair: Pair, fixed_to_moving: Array) -> Quality:
    matrices = pair.directed(fixed_to_moving)[None]
    patches = pair.patches(pair.source.brain, 4.0, count=400, side=4)
    source, target = (_detail(scan.level(4)) for scan in (pair.source, pair.target))
    patches = Patches(patches.points_mm, source.at(patches.points_mm), patches.weights, target)
    shared = patches.weighted(pair.target.known_at(patches.landing_mm(matrices)))
    mass = shared.weights.sum() + 1e-6
    score = Match(shared).score(matrices)[0][0]
    return Quality(float(np.sqrt(score / mass)), float(mass / (patches.weights.sum() + 1e-6)))


def roughness(warp: Warp, brain: Volume) -> float:
    """The SD of the logarithm of the warp's Jacobian determinant, over the fixed brain."""
    field = Field.of(warp)
    determinants = Volume(field.determinants(), field.grid).at(scatter(brain, 50_000))
    return float(np.log(np.maximum(determinants, LEAST_DETERMINANT)).std(dtype=float))


def _detail(level: Volume) -> Volume:
    """Without its slopes, which would match those of any outline."""
    return level.with_data(level.data - level.blurred(_DETAIL_SD_MM).data)


def doubts(quality: Quality, fixed_to_moving: Array) -> list[str]:
    """A message for each sign of a bad fit."""
    scales = np.linalg.svd(fixed_to_moving[:3, :3], compute_uv=False)
    size = np.cbrt(scales.prod())
    found = []
    if quality.overlap < _LEAST_OVERLAP:
        found.append(
            f"The registered scans share only {quality.overlap:.0%} of the brain. "
            "Check the outlines, and that both scans show the same part of the head."
        )
    if quality.correlation < POOR_BELOW:
        found.append(
            f"The registration matches poorly (quality {quality.correlation:.2f}; a good fit has "
            f"at least {POOR_BELOW}). Check the outlines, and that both images show a brain. "
            "A mask or a starting transform may help."
        )
    if max(size, 1 / size) > _LARGEST_SCALE or scales[0] / scales[2] > _LARGEST_STRETCH:
        found.append(
            f"The registration scales by {scales[2]:.2f} to {scales[0]:.2f}, which is unlikely "
            "between two brains. Check the outlines, and the voxel sizes in both headers."
        )
    return found
