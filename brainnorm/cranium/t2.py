"""The intracranial surface of a T2: the outer edge of the bright CSF."""

from dataclasses import dataclass, replace

import numpy as np

from brainnorm.cranium.skull import summits_mm
from brainnorm.head import Analysis
from brainnorm.head.extraction.rays import Rays, along
from brainnorm.head.extraction.surface import Wall
from brainnorm.head.kind import kind_of
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.registration import Settings
from brainnorm.registration.engine import register_scans
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine

_STEP_MM = 0.5
_SEARCHED_MM = np.arange(-7, 7.1, _STEP_MM)
_TOLERANCE_MM = 2.5
_STIFFNESSES = (3, 0.3)


@dataclass(frozen=True, eq=False)
class InT2:
    mask: Image
    beyond_view_ml: float
    t1_to_t2: Affine


def intracranial_in_t2(t2: Image, head: Analysis, wall: Wall) -> InT2:
    """Register the T2 to the T1, and move the T1's surface to the T2's edge.

    Each ray takes the steepest fall into dark bone near the T1's surface. One smooth surface joins
    them, so it cannot run along the optic nerves into the eyes as a threshold does.
    """
    scan = Scan(t2, None, "T2")
    if scan.stripped:
        raise InputError("It is skull-stripped. Give the whole head.")
    t1 = head.scan.masked(head.intracranial, "T1")
    with collect_warnings() as doubts:
        fit = register_scans(t1, scan, Settings("rigid"), threads=1)
    if doubts:
        warn(f"Its T2 fits its T1 badly, so check that they are of one person. {doubts[0]}")
    rays = Rays(wall.rays.vault, Affine(fit.linear.matrix @ head.affine.linear.matrix))
    if kind_of(scan, replace(fit, linear=rays.reference_to_scan)) not in ("T2", "PD"):
        raise InputError("Its CSF is dark, as in a T1 or FLAIR. Give a T2-weighted scan.")

    samples_mm, searched_mm = rays.samples_mm(), wall.depths_mm[:, None] + _SEARCHED_MM
    profiles = along(scan.level(1).at(samples_mm), searched_mm)
    in_view = along(scan.known_at(samples_mm), searched_mm + 2) > 0.99
    shifts_mm = _outer_edge_mm(profiles, in_view, rays)
    mask, beyond_ml = rays.enclosed(wall.depths_mm + shifts_mm, t2)
    return InT2(t2.with_data(mask), beyond_ml, fit.linear)


def _outer_edge_mm(profiles: Array, in_view: Array, rays: Rays) -> Array:
    falls = np.maximum(-np.gradient(profiles, _STEP_MM, axis=1), 0)
    # Bone is black: a fall that ends in something grey is one from CSF to a vein or a nerve.
    beyond = np.column_stack([profiles[:, 4:], *[profiles[:, -1]] * 4])
    strengths = in_view * falls * np.clip(1 - beyond / (profiles + 1e-3), 0, 1)
    near_mm = np.zeros(len(profiles))
    for stiffness in _STIFFNESSES:
        scores = strengths * np.exp(-0.5 * ((_SEARCHED_MM - near_mm[:, None]) / _TOLERANCE_MM) ** 2)
        best = scores.max(axis=1)
        weights = np.minimum(best / (np.percentile(best, 75) + 1e-6), 1) * in_view.all(axis=1)
        edges_mm = summits_mm(falls, scores.argmax(axis=1), _SEARCHED_MM)
        near_mm = rays.fitted(edges_mm, weights, stiffness)
    return near_mm
