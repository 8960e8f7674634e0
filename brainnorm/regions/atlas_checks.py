"""Whether an atlas lies on the brain of the space that it is taken to be in."""

import re
from collections.abc import Mapping

import numpy as np

from brainnorm.io.labels.sides import side_of
from brainnorm.normalization.targets import Target
from brainnorm.problems import InputError, listing, warn
from brainnorm.reference.structures import GROUPS, LEFT, PAIRS, RIGHT
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import Voxels, inside

_MOST_POINTS = 200_000
_MARGIN_MM = 3.0
# FSL's own brain mask has 3% outside.
_MOST_OUTSIDE, _HOPELESS = 0.04, 0.5
_WHOLE_BRAIN_ML = 500
_MOST_GAP_MM = 8.0
_MOST_SHIFT_MM = 6.0
_NUCLEI = ("hippocampus", "amygdala", "thalamus", "caudate", "putamen", "pallidum")
_REMEDY = (
    "Check its header and its space, which --atlas-space states, and look at its picture in the "
    "report. Labels that were drawn on one person's scan are no atlas."
)


def check_fit(atlas: Image, names: Mapping[int, str], target: Target) -> None:
    """Refuse an atlas that misses the brain, and warn of one that fits it badly or is mirrored."""
    points_mm, labels = _labelled_points(atlas)
    anatomy = target.anatomy
    steps_mm = _MARGIN_MM * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    near = [_values_at(anatomy.intracranial_mask, points_mm + step) for step in steps_mm]
    outside = 1 - float(np.any(near, axis=0).mean())
    misfit = f"The atlas does not fit {target.description}"
    if outside > _HOPELESS:
        raise InputError(
            f"{misfit}: {outside:.0%} of it lies outside the brain. Check its header, and state "
            "its space with --atlas-space."
        )
    brain_mm, structures = _labelled_points(anatomy.labels)
    is_whole = np.count_nonzero(atlas.data) * atlas.voxel_volume_mm3 > 1000 * _WHOLE_BRAIN_ML
    gap_mm = _gap_mm(points_mm, brain_mm[np.isin(structures, [*GROUPS["Brain"]])]) * is_whole
    shift_mm = _shift_mm(points_mm, labels, names, brain_mm, structures)
    faults = {
        f"{outside:.0%} of it lies outside the cranium": outside > _MOST_OUTSIDE,
        f"its edge is up to {gap_mm:.0f} mm from the brain's": gap_mm > _MOST_GAP_MM,
        f"its deep nuclei are {shift_mm:.0f} mm from their place": shift_mm > _MOST_SHIFT_MM,
    }
    if found := [fault for fault, is_so in faults.items() if is_so]:
        warn(f"{misfit}: {', and '.join(found)}. {_REMEDY}")
    _check_sides(labels, names, _values_at(anatomy.labels, points_mm))


def _labelled_points(image: Image) -> tuple[Array, Array]:
    """Some of its labelled voxels, in millimetres, and their labels."""
    voxels = np.argwhere(image.data)
    voxels = voxels[:: len(voxels) // _MOST_POINTS + 1]
    return map_points(image.voxel_to_world, voxels), image.data[tuple(voxels.T)]


def _values_at(image: Image, points_mm: Array) -> Array:
    voxels = map_points(image.world_to_voxel, points_mm).T
    return Voxels(image.data).nearest(voxels) * inside(image.shape, voxels)


def _gap_mm(atlas_mm: Array, brain_mm: Array) -> float:
    """Between their sides, fronts, backs and tops. An atlas may lack the cerebellum, or a side."""
    own, brain = (np.percentile(points, (0.1, 99.9), axis=0) for points in (atlas_mm, brain_mm))
    gaps = np.abs(own - brain)
    gaps[0, 2] = 0
    if np.ptp(own[:, 0]) < 0.65 * np.ptp(brain[:, 0]):
        gaps[gaps[:, 0].argmax(), 0] = 0
    return float(gaps.max())


def _shift_mm(
    points_mm: Array, labels: Array, names: Mapping[int, str], brain_mm: Array, structures: Array
) -> float:
    """The median distance between the centres of the nuclei that it names and the target's."""
    shifts = []
    for nucleus in _NUCLEI:
        pattern = rf"[\W_]*((left|right|[lr]h?)[\W_]+)?{nucleus}([\W_]+(left|right|[lr]h?))?\W*"
        ours = [brain_mm[structures == n].mean(axis=0) for n in PAIRS[nucleus] if n in structures]
        for label, name in names.items():
            if ours and side_of(name) and re.fullmatch(pattern, name, re.I) and label in labels:
                centre_mm = points_mm[labels == label].mean(axis=0)
                shifts.append(np.linalg.norm(centre_mm - ours, axis=1).min())
    return float(np.median(shifts)) if shifts else 0.0


def _check_sides(labels: Array, names: Mapping[int, str], under: Array) -> None:
    """`under` has the target's structure at each of the atlas's points."""
    present, places = np.unique(labels, return_inverse=True)
    left, right = (np.bincount(places, np.isin(under, [*side])) for side in (LEFT, RIGHT))
    lies = {
        label: "left" if on_left > on_right else "right"
        for label, on_left, on_right in zip(present.tolist(), left, right, strict=True)
        if max(on_left, on_right) > 4 * min(on_left, on_right)
    }
    sided = {label: side for label in lies if (side := side_of(names[label]))}
    wrong = [names[label] for label, side in sided.items() if side != lies[label]]
    if 2 * len(wrong) > len(sided):
        warn(
            f"The atlas's left and right are exchanged: {len(wrong)} of its {len(sided)} regions "
            f"that name a side lie on the other, such as {wrong[0]}. So does every result under "
            "those names. Correct its header, or its table of names."
        )
    elif wrong:
        warn(
            f"Some of the atlas's regions lie on the other side than their names say: "
            f"{listing(wrong)}. Check its table of names."
        )
