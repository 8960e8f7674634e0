"""Sulcal-depth differences between groups, and between the cohort and the atlas."""

import itertools

from brainnorm.space.image import Array

_MOST_GROUPS = 4


class DepthSums:
    """Running sums at the atlas's vertices, so that memory does not grow with the cohort."""

    def __init__(self) -> None:
        self._sums: dict[str | None, tuple[Array, int]] = {}

    def add(self, depth_mm: Array, group: str | None) -> None:
        for key in {None, group}:
            total, count = self._sums.get(key, (0.0, 0))
            self._sums[key] = total + depth_mm.astype(float), count + 1

    def differences(self, atlas_depth_mm: Array) -> dict[str, Array]:
        """Between each two groups, or with many groups, between each and the cohort."""
        if not self._sums:
            return {}
        means = {key: total / count for key, (total, count) in self._sums.items()}
        found = {"cohort minus atlas": means[None] - atlas_depth_mm}
        groups = sorted(key for key in means if key is not None)
        if len(groups) > _MOST_GROUPS:
            return found | {f"{group} minus cohort": means[group] - means[None] for group in groups}
        pairs = itertools.combinations(groups, 2)
        return found | {f"{one} minus {other}": means[one] - means[other] for one, other in pairs}
