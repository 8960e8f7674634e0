"""The outer skull as points, and the scaling that fits them to the reference's (Fein 2004)."""

from dataclasses import dataclass

import numpy as np

from brainnorm.head.extraction.rays import Rays, along
from brainnorm.head.extraction.surface import Wall
from brainnorm.reference.skull import Skull, Vault
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine, affine_of, rotation_of

_STEP_MM = 0.5
_SEARCHED_MM = np.arange(0, 24, _STEP_MM)
_STIFFNESSES = (30, 10, 5)
_RESTRAINT = 20
_LEAST_RISE = 0.02
_TOLERANCES_MM = (4.0, 2.5, 2.5)


@dataclass(frozen=True, eq=False)
class SkullPoints:
    """One point in the scan for each ray, of which only the `found` ones count."""

    points_mm: Array
    thickness_mm: Array
    found: Array


def find_skull(wall: Wall, expected_mm: Array) -> SkullPoints:
    """Search outwards from the brain for where the dark skull rises to the bright scalp.

    Marrow gives such a rise too, and so does fat beyond a muscle. Each ray takes the steepest one
    near the thickness that is `expected_mm`, and then near that which its neighbours found.
    """
    depths_mm = wall.depths_mm[:, None] + _SEARCHED_MM
    profiles = wall.rays.averaged(along(wall.profiles, depths_mm), 1)
    darkest = np.minimum.accumulate(profiles, axis=1)
    slopes = np.gradient(profiles, _STEP_MM, axis=1)
    slopes[:, 1:-1] = (slopes[:, :-2] + slopes[:, 1:-1] + slopes[:, 2:]) / 3
    peaks = (slopes >= np.roll(slopes, 1, axis=1)) & (slopes > np.roll(slopes, -1, axis=1))
    peaks[:, [0, -1]] = False
    peaks &= (slopes > _LEAST_RISE) & (along(wall.known, depths_mm + 2) > 0.99)
    # A rise out of the darkest place so far counts for more than one out of muscle.
    strengths = peaks * slopes / (1 + profiles - darkest)

    near_mm = expected_mm
    for stiffness, tolerance_mm in zip(_STIFFNESSES, _TOLERANCES_MM, strict=True):
        scores = strengths * np.exp(-0.5 * ((_SEARCHED_MM - near_mm[:, None]) / tolerance_mm) ** 2)
        thickness_mm = summits_mm(slopes, scores.argmax(axis=1), _SEARCHED_MM)
        found = (
            wall.seen & (scores.max(axis=1) > 0) & (abs(thickness_mm - near_mm) < 2 * tolerance_mm)
        )
        near_mm = expected_mm + wall.rays.fitted(thickness_mm - expected_mm, found, stiffness)
    return SkullPoints(wall.rays.points_mm(wall.depths_mm + thickness_mm), thickness_mm, found)


def unevenness_mm(thickness_mm: Array, usual_mm: Array) -> float:
    """How far the thickness strays from the usual pattern, scaled to this skull's thickness."""
    return float(np.abs(thickness_mm - np.median(thickness_mm / usual_mm) * usual_mm).mean())


def summits_mm(slopes: Array, places: Array, steps_mm: Array) -> Array:
    """Where a parabola through each place and its two neighbours is highest."""
    places = places.clip(1, len(steps_mm) - 2)
    before, at, after = np.take_along_axis(slopes, places[:, None] + [-1, 0, 1], axis=1).T
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-9)
    return steps_mm[places] + (steps_mm[1] - steps_mm[0]) * shift.clip(-0.5, 0.5)


@dataclass(frozen=True, eq=False)
class Posed:
    """Points after the brain's rotation and translation, ready to be scaled and skewed.

    The six scales and skews are the entries of a symmetric matrix about the brain's centre.
    `design @ entries` is each point's distance from that centre along the reference's normal,
    so that a fit lets points slide over the surface.
    """

    design: Array
    rotation: Array
    scan_centre_mm: Array
    vault: Vault

    @staticmethod
    def of(points_mm: Array, rays: Rays) -> "Posed":
        centre_mm = rays.reference_to_scan(rays.vault.centre_mm)
        rotation = rotation_of(rays.reference_to_scan.inverse().matrix[:3, :3])
        offsets_mm = (points_mm - centre_mm) @ rotation.T
        design = np.einsum("ri,bij,rj->rb", rays.vault.normals, _symmetric(np.eye(6)), offsets_mm)
        return Posed(design, rotation, centre_mm, rays.vault)

    def heights_mm(self, reference_points_mm: Array) -> Array:
        """What `design @ entries` should be."""
        return np.vecdot(reference_points_mm - self.vault.centre_mm, self.vault.normals)

    def scan_to_reference(self, entries: Array) -> Affine:
        linear = _symmetric(entries) @ self.rotation
        return affine_of(linear, self.vault.centre_mm - linear @ self.scan_centre_mm)


def trust_of(thickness_mm: Array) -> Array:
    """One over a point's expected error in mm, which grows with the skull's usual thickness."""
    return 2 / thickness_mm


def fit_skull(rays: Rays, points: SkullPoints, skull: Skull) -> tuple[Affine, Array]:
    """The map from the scan to the reference, and each point's distance from the reference's skull.

    Rotation and translation are the brain's. Scale and skew come from the skull points alone, by
    robust least squares. The skull's usual variations are fitted alongside and then dropped, or a
    thick or bulging skull would pass for a large one.
    """
    posed = Posed.of(points.points_mm, rays)
    wanted_mm = posed.heights_mm(skull.points_mm)
    design = np.hstack([posed.design, skull.variations_mm])
    prior = np.diag([0] * 6 + [_RESTRAINT] * skull.variations_mm.shape[1])
    weights = trust = (points.found & skull.usable) * trust_of(skull.thickness_mm)
    for _ in range(5):
        weighted = design.T * weights**2
        entries = np.linalg.solve(weighted @ design + prior, weighted @ wanted_mm)
        weights = trust / np.sqrt(1 + ((design @ entries - wanted_mm) * trust / 2) ** 2)
    return posed.scan_to_reference(entries[:6]), posed.design @ entries[:6] - wanted_mm


def _symmetric(entries: Array) -> Array:
    return entries[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
