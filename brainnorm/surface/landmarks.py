"""Landmark curves as pairs of points on two spheres."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.surface.geometry import length, unit
from brainnorm.surface.hemisphere import Hemisphere

_SAMPLES = 20
_FARTHEST_MM = 5.0


@dataclass(frozen=True, eq=False)
class CurvePairs:
    """`fixed` and `moving` are (curves, samples, 3) unit vectors, evenly spaced on each curve."""

    names: tuple[str, ...]
    fixed: Array
    moving: Array

    @staticmethod
    def of(
        fixed: Hemisphere,
        moving: Hemisphere,
        fixed_curves: Mapping[str, Array],
        moving_curves: Mapping[str, Array],
    ) -> "CurvePairs":
        names = tuple(sorted(set(fixed_curves) & set(moving_curves)))
        if lone := sorted(set(fixed_curves) ^ set(moving_curves)):
            message = f"Landmarks are paired by name, and only one cortex has {listing(lone)}."
            if not names:
                raise InputError(f"{message} Give both the same curves.")
            warn(f"{message} These are not used.")
        one, other = (
            np.reshape(
                [_on_sphere(cortex, name, curves[name]) for name in names], (-1, _SAMPLES, 3)
            )
            for cortex, curves in ((fixed, fixed_curves), (moving, moving_curves))
        )
        return CurvePairs(names, one, other)

    def running_alike(self, rotation: Array) -> "CurvePairs":
        """With each moving curve reversed if it was drawn from the other end."""
        turned = self.moving @ rotation.T
        forwards, backwards = (length(turned[:, ::step] - self.fixed).sum(1) for step in (1, -1))
        moving = np.where((backwards < forwards)[:, None, None], self.moving[:, ::-1], self.moving)
        return CurvePairs(self.names, self.fixed, moving)


def _on_sphere(hemisphere: Hemisphere, name: str, points_mm: Array) -> Array:
    if not np.size(points_mm) or not np.isfinite(points_mm).all():
        raise InputError(f"The landmark '{name}' has missing points. Place or remove them.")
    snapped = hemisphere.snap(points_mm)
    if (distance := np.median(snapped.moved_mm)) > _FARTHEST_MM:
        raise InputError(
            f"The landmark '{name}' lies {distance:.0f} mm from {hemisphere.name}. Check that it "
            "was drawn on this cortex, and its coordinate system (RAS or LPS)."
        )
    curve = snapped.positions.interpolate(hemisphere.spherical.vertices_mm)
    travelled = np.r_[0, np.cumsum(length(np.diff(curve, axis=0)))]
    stops = np.linspace(0, travelled[-1], _SAMPLES)
    return unit(np.column_stack([np.interp(stops, travelled, part) for part in curve.T]))
