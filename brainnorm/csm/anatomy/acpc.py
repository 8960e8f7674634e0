"""Automatic AC-PC alignment, by carrying the reference's landmarks to the patient."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from brainnorm.csm.anatomy.packing import reference_cortex
from brainnorm.problems import warn
from brainnorm.reference import load_reference
from brainnorm.registration.landmarks import acpc_alignment
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine, Transform, affine_of
from brainnorm.surface import Hemisphere
from brainnorm.surface.geometry import best_rotation

_POINTS = 3000
_CROWN_MM = 2.0
_PITCHES_DEGREES = (0, -30, 30, -60, 60)
_STEPS = 40
_POOR_FIT_MM = 6.0


def acpc_by(reference_to_patient: Transform) -> Affine:
    """The rigid map from the patient's coordinates to AC-PC space."""
    return acpc_alignment(*reference_to_patient(load_reference().ac_pc_midline_mm))


def fit_reference_to(cortex: Hemisphere) -> Affine:
    """Match the two cortices' crowns by rotation, shift and one scale, when there is no scan."""
    source, target = _crowns(reference_cortex(cortex.side)), _crowns(cortex)
    turns = Rotation.from_rotvec(np.outer(_PITCHES_DEGREES, (1, 0, 0)), degrees=True).as_matrix()
    fits = [_closest_points_fit(source, target, turn) for turn in turns]
    left_mm, fit = min(fits, key=lambda found: found[0])
    if left_mm > _POOR_FIT_MM:
        warn(f"{cortex.name} could not be aligned to AC-PC well. Give `landmarks` or an `image`.")
    return fit


def _crowns(cortex: Hemisphere) -> Array:
    points = cortex.surface.vertices_mm[cortex.depth_mm < _CROWN_MM]
    return np.random.default_rng(0).permutation(points)[:_POINTS]


def _closest_points_fit(source: Array, target: Array, turn: Array) -> tuple[float, Affine]:
    """Pairs are sought both ways, or the source would shrink into the target."""
    fit = affine_of(turn, target.mean(axis=0) - turn @ source.mean(axis=0))
    targets = KDTree(target)
    for _ in range(_STEPS):
        moved = fit(source)
        apart_mm, forwards = targets.query(moved)
        one = np.vstack([source, source[KDTree(moved).query(target)[1]]])
        other = np.vstack([target[forwards], target])
        centred = one - one.mean(axis=0), other - other.mean(axis=0)
        scale = np.linalg.norm(centred[1]) / np.linalg.norm(centred[0])
        linear = scale * best_rotation(*centred, np.ones(len(one)))
        fit = affine_of(linear, other.mean(axis=0) - linear @ one.mean(axis=0))
    return float(apart_mm.mean()), fit
