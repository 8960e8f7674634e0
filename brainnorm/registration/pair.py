"""Two scans, seen from the one whose brain is sampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainnorm.registration.lesions import NEARLY_ALL
from brainnorm.registration.patches import Patches, cubes, scatter
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.volumes.volume import Volume


@dataclass(frozen=True, eq=False)
class Pair:
    """Patches are cut from `source` and laid on `target`. `swapped` says the source is moving."""

    source: Scan
    target: Scan
    swapped: bool

    @staticmethod
    def of(fixed: Scan, moving: Scan) -> "Pair":
        """Sample the fixed scan, unless only the moving one says exactly where to look."""
        only_moving_masked = fixed.mask is None and moving.mask is not None
        only_moving_stripped = fixed.mask is None and moving.stripped and not fixed.stripped
        pair = Pair(fixed, moving, swapped=False)
        return pair.reversed() if only_moving_masked or only_moving_stripped else pair

    def reversed(self) -> "Pair":
        return Pair(self.target, self.source, not self.swapped)

    def directed(self, matrix: Array) -> Array:
        """Turn fixed-to-moving into source-to-target, or back."""
        return np.linalg.inv(matrix) if self.swapped else matrix

    @cached_property
    def region(self) -> Volume:
        """Where patches lie: in the mask, or else the brain."""
        mask = self.source.mask
        if mask is None or mask.data.mean() > NEARLY_ALL:
            return self.source.brain
        return mask.with_data(mask.data > mask.data.max() / 20)

    def patches(self, region: Volume, spacing_mm: float, count: int, side: int) -> Patches:
        """About `count` cubes of side³ points, from the level of this spacing."""
        points_mm = cubes(scatter(region, count, self.source.is_symmetric), side, spacing_mm)
        weights = self.source.known_at(points_mm)
        if self.source.stripped and not self.target.stripped:
            weights *= self.source.brain.at(points_mm)
        values = self.source.level(spacing_mm).at(points_mm)
        return Patches(points_mm, values, weights, self.target.level(spacing_mm))
