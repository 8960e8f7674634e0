"""The outer skull as points, and the scaling that fits them to the reference's (Fein 2004)."""

from dataclasses import dataclass

import numpy as np

from brainnorm.reference.skull import Skull
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine, affine_of
from brainnorm.tissue.extraction_rays import along
from brainnorm.tissue.extraction_surface import Wall

_STEP_MM = 0.5
_SEARCHED_MM = np.arange(0, 24, _STEP_MM)
_STIFFNESSES = (30, 10, 5)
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


def summits_mm(slopes: Array, places: Array, steps_mm: Array) -> Array:
    """Where a parabola through each place and its two neighbours is highest."""
    places = places.clip(1, len(steps_mm) - 2)
    before, at, after = np.take_along_axis(slopes, places[:, None] + [-1, 0, 1], axis=1).T
    shift = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-9)
    return steps_mm[places] + (steps_mm[1] - steps_mm[0]) * shift.clip(-0.5, 0.5)


def fit_skull(wall: Wall, points: SkullPoints, skull: Skull) -> tuple[Affine, Array]:
    """The map from the scan to the reference, and each point's distance from the reference's skull.

    Rotation and translation are those of the brain's registration. The six scales and skews, which
    form a symmetric matrix about the brain's centre, are fitted to the skull points alone.
    """
    vault, reference_to_scan = wall.rays.vault, wall.rays.reference_to_scan
    centre_mm = vault.vertices_mm.mean(axis=0, dtype=float)
    scan_centre_mm = reference_to_scan(centre_mm)
    left, _, right = np.linalg.svd(reference_to_scan.inverse().matrix[:3, :3])
    rotation = left @ right
    offsets_mm = (points.points_mm - scan_centre_mm) @ rotation.T

    rows, columns = np.triu_indices(3)
    bases = np.zeros((6, 3, 3))
    bases[range(6), rows, columns] = bases[range(6), columns, rows] = 1
    # The reference's skull is matched along its normals, so that points may slide over it.
    wanted_mm = np.vecdot(skull.points_mm - centre_mm, vault.normals)
    design = np.einsum("ri,bij,rj->rb", vault.normals, bases, offsets_mm)
    # People differ most where the skull is thickest, so those points say least about the cavity.
    trust = 2 * (points.found & skull.usable) / skull.thickness_mm
    weights = trust
    for _ in range(8):
        entries = np.linalg.lstsq(design * weights[:, None], wanted_mm * weights)[0]
        distances_mm = design @ entries - wanted_mm
        weights = trust / np.sqrt(1 + (distances_mm * trust / 2) ** 2)
    linear = np.tensordot(entries, bases, 1) @ rotation
    return affine_of(linear, centre_mm - linear @ scan_centre_mm), distances_mm
