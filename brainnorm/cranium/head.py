"""Everything that is measured of one subject."""

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.steps import step
from brainnorm.cranium import checks
from brainnorm.cranium.result import MASKS, MEASURES
from brainnorm.cranium.skull import find_skull, fit_skull, unevenness_mm
from brainnorm.cranium.t2 import InT2, intracranial_in_t2
from brainnorm.head import Analysis
from brainnorm.head.corrections import COLUMNS, CorrectedMask, read_mask, volume_ml
from brainnorm.head.extraction.surface import Wall
from brainnorm.head.fit import MOST_BEYOND_VIEW_ML
from brainnorm.head.packing import packed_mask
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, warn
from brainnorm.reference import load_reference
from brainnorm.reference.skull import load_skull
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine

_OF_SKULL = ("coverage", "unevenness_mm", "distance_mm")


def measure_head(subject: Subject, tightness: float, checkpoints: Checkpoints) -> dict[str, Array]:
    """The arrays of a `Head`, with the subject's MEASURES under 'measures'."""
    return _measure(Analysis(subject, checkpoints), tightness)


@step("cranium")
def _measure(head: Analysis, tightness: float) -> dict[str, Array]:
    head.check_kind()
    masks = {"brain": head.brain(tightness)}
    beyond_ml = {"brain": 0.0, "icv": head.beyond_view_ml, "icv_t2": 0.0}
    measures = {"registration_quality": head.affine.quality}
    doubts = [2.0 * (head.kind != "T1" or head.affine.flagged)]
    skull_mm, subject_to_reference = np.zeros((0, 3)), head.affine.linear.inverse()
    t1_to_t2 = Affine(np.eye(4))

    if (wall := head.wall) is None:
        warn("It is skull-stripped, so it has no head size. Give the scan from before stripping.")
        doubts.append(2.0)
    else:
        masks["icv"] = head.intracranial
        skull_mm, subject_to_reference, of_skull = _scale_by_skull(wall)
        measures |= {**of_skull, "icv_beyond_view_ml": head.beyond_view_ml}
        doubts += [
            checks.field_of_view(wall, head.beyond_view_ml),
            checks.edge(wall),
            checks.skull_fit(*(measures[f"skull_{name}"] for name in _OF_SKULL)),
        ]
        if in_t2 := _from_t2(head, wall):
            masks["icv_t2"], beyond_ml["icv_t2"] = in_t2.mask, in_t2.beyond_view_ml
            t1_to_t2 = in_t2.t1_to_t2

    volumes_ml = {name: volume_ml(mask) for name, mask in masks.items()}
    for name in MASKS:
        if corrected := _corrected(head, name, masks):
            masks[name], volumes_ml[name] = corrected.mask, corrected.volume_ml
    measures |= {f"{name}_ml": ml + beyond_ml[name] for name, ml in volumes_ml.items()}
    measures["normalized_brain_ml"] = measures["brain_ml"] * measures.get("v_scaling", np.nan)
    measures["brain_fraction"] = measures["brain_ml"] / measures.get("icv_ml", np.nan)
    measures["doubt"] = max(*doubts, *_size_doubts(measures))
    return {
        "measures": np.array([measures.get(name, np.nan) for name in MEASURES]),
        "skull_mm": skull_mm.astype(np.float32),
        "subject_to_reference": subject_to_reference.matrix,
        "t1_to_t2": t1_to_t2.matrix,
        **{k: array for name in masks for k, array in packed_mask(name, masks[name]).items()},
    }


def _scale_by_skull(wall: Wall) -> tuple[Array, Affine, dict[str, float]]:
    skull = load_skull()
    points = find_skull(wall, skull.thickness_mm)
    used = points.found & skull.usable
    if used.sum() < 0.1 * skull.usable.sum():
        raise InputError(
            "Too little of the skull was found. Check that it is a T1 of a whole head."
        )
    subject_to_reference, distances_mm = fit_skull(wall.rays, points, skull)
    v_scaling = float(np.linalg.det(subject_to_reference.matrix))
    measures = {
        "v_scaling": v_scaling,
        "cranium_scaling": 1 / v_scaling,
        "skull_coverage": used.sum() / skull.usable.sum(),
        "skull_distance_mm": np.abs(distances_mm[used]).mean(),
        "skull_unevenness_mm": unevenness_mm(points.thickness_mm[used], skull.thickness_mm[used]),
    }
    return points.points_mm[used], subject_to_reference, measures


def _from_t2(head: Analysis, wall: Wall) -> InT2 | None:
    """A T2 that cannot be used costs the subject only that one number."""
    if "t2" not in head.subject.values:
        return None
    try:
        in_t2 = intracranial_in_t2(head.subject.image("t2"), head, wall)
    except InputError as error:
        warn(f"Its T2 gives no volume. {error}")
        return None
    if (beyond_ml := in_t2.beyond_view_ml) > MOST_BEYOND_VIEW_ML:
        warn(
            f"Its T2 is cut off, so about {beyond_ml:.0f} ml of `icv_t2_ml` is estimated. "
            "The T1's numbers are not affected: prefer them."
        )
    return in_t2


def _corrected(head: Analysis, name: str, masks: dict[str, Image]) -> CorrectedMask | None:
    if name != "icv_t2":
        return head.corrected_mask(name)
    if COLUMNS[name] not in head.subject.values:
        return None
    found = masks.get(name, masks["brain"])
    return read_mask(head.subject, name, head.subject.image("t2"), found, name in masks)


def _size_doubts(measures: dict[str, float]) -> list[float]:
    if "icv_ml" not in measures:
        return []
    icv_ml = measures["icv_ml"]
    doubts = [checks.size(icv_ml)]
    if measures["brain_ml"] > icv_ml:
        warn("Its brain is larger than its intracranial volume. Check the corrected masks.")
    if "cranium_scaling" in measures:
        implied_ml = measures["cranium_scaling"] * volume_ml(load_reference().intracranial_mask)
        doubts.append(checks.against_skull(icv_ml, implied_ml))
    if "icv_t2_ml" in measures:
        doubts.append(checks.against_t2(icv_ml, measures["icv_t2_ml"]))
    return doubts
