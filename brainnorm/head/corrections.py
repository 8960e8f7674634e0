"""What a user has drawn or corrected. `Analysis` lays it over what is found automatically."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from brainnorm.head import companions
from brainnorm.head.alignment import t1_to
from brainnorm.head.voxels import box_round
from brainnorm.io.cohort import Subject
from brainnorm.io.labels import as_mask, read_labels
from brainnorm.problems import InputError, listing, warn
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation, as_label_map

if TYPE_CHECKING:
    from brainnorm.head.analysis import Analysis

COLUMNS = {
    "brain": "brain_mask",
    "icv": "icv_mask",
    "icv_t2": "icv_t2_mask",
    "labels": "corrected_labels",
}
"""The cohort column that holds each thing once a user has corrected it."""
LESION = "lesion_mask"
_OUTER_CSF = 1
_LEAST_OVERLAP = 0.6
# The overlap above which an outline's place is beyond doubt, though the user may have edited it.
_SURE_OVERLAP = 0.9
_MOST_FOREIGN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class CorrectedMask:
    mask: Image
    """Boolean, on the scan's grid."""
    volume_ml: float
    """On the grid that it was drawn on."""


def corrected_among(subject: Subject, *names: str) -> str:
    """Those of the keys of COLUMNS that the subject has, as a column `corrected` lists them."""
    return " ".join(name for name in names if COLUMNS[name] in subject.values)


def volume_ml(mask: Image) -> float:
    return np.count_nonzero(mask.data) * mask.voxel_volume_mm3 / 1000


def read_mask(
    subject: Subject, name: str, grid: Image, found: Image, is_its_own: bool = True
) -> CorrectedMask:
    """`found` is the automatic mask, or, unless `is_its_own`, another that lies much like it."""
    column = COLUMNS[name]
    given = subject.mask(column)
    mask = grid.with_data(resample(given, grid, interpolation="nearest", threads=1).data > 0)
    if found.shape == mask.shape:
        dice = 2 * np.sum(mask.data & found.data) / (mask.data.sum() + found.data.sum())
        if dice < _LEAST_OVERLAP:
            raise InputError(
                f"Its `{column}` does not lie on its head (Dice {dice:.2f}). "
                "Give a mask that was drawn on this scan."
            )
        if dice < _SURE_OVERLAP and is_its_own:
            warn(
                f"Its `{column}` differs much from the mask that was found (Dice {dice:.2f}). "
                "Check that it is this subject's."
            )
    return CorrectedMask(mask, volume_ml(given))


def read_lesion(head: "Analysis") -> Image | None:
    """Boolean, on the T1's grid. An empty mask, as a control may have, is no lesion."""
    thing = companions.read(head, LESION)
    if isinstance(thing, Segmentation) and not any(layer.data.any() for layer in thing.layers):
        return None
    t1, to_mask = head.image, t1_to(head, LESION, thing)
    within = resample(as_mask(thing, f"Its `{LESION}`"), t1, to_mask, threads=1).data > 0
    if not within.any():
        raise InputError(f"Its `{LESION}` lies outside its T1. Check that it is this subject’s.")
    if within.mean() > 0.5:
        raise InputError(
            f"Its `{LESION}` covers most of the scan. Give 1 in the lesion and 0 elsewhere."
        )
    return t1.with_data(within)


def read_label_map(subject: Subject, found: Image) -> Image:
    """The subject's corrected label map, as bytes on the grid of the one that was `found`."""
    column = COLUMNS["labels"]
    given = subject.require(column)
    if isinstance(given, Image):
        given = Segmentation((as_label_map(given, f"Its `{column}`"),))
    given = given if isinstance(given, Segmentation) else read_labels(given)
    # Slicer numbers segments as it pleases, so names count before numbers.
    by_name = {name: number for number, name in NAMES.items()}
    labels, foreign, foreign_voxels = np.zeros(found.shape, np.uint8, "F"), [], 0
    for layer in given.layers:
        own = resample(layer, found, interpolation="nearest", threads=1).data
        values, places = np.unique(own[own != 0], return_inverse=True)
        names = [given.names.get(n, str(n)).replace("_", " ") for n in values.tolist()]
        numbers = np.array([by_name.get(name, _number_in(name)) for name in names], np.uint8)
        labels[own != 0] = numbers[places]
        foreign += [name for name, number in zip(names, numbers, strict=True) if not number]
        foreign_voxels += int(np.count_nonzero(numbers[places] == 0))
    if foreign_voxels > _MOST_FOREIGN_SHARE * (np.count_nonzero(labels) + foreign_voxels):
        raise InputError(
            f"Its corrected label map has another tool's labels, such as {listing(foreign, 3)}. "
            "Edit the map that `brainnorm label` wrote, and keep its numbers."
        )
    in_brain = found.data > _OUTER_CSF
    unchanged = float(np.mean(labels[in_brain] == found.data[in_brain]))
    if unchanged < _LEAST_OVERLAP:
        raise InputError(
            f"Its corrected label map does not lie on its head: only {unchanged:.0%} of the brain "
            "has the label that was found. Give a map that was drawn on this scan."
        )
    if unchanged < _SURE_OVERLAP:
        warn(
            f"Its corrected label map differs from the one that was found in {1 - unchanged:.0%} "
            "of the brain. Check that it is this subject's."
        )
    if foreign:
        warn(
            "Its corrected label map has labels that BrainNorm does not know, and that count as "
            f"no structure: {listing(foreign)}. To measure them, use `brainnorm axes`."
        )
    return found.with_data(labels)


def _number_in(name: str) -> int:
    """Of a label that has no name, or only one such as 'Segment 48'. 0 if it is not ours."""
    digits = name.removeprefix("Segment ").removeprefix("Label ")
    return int(digits) if digits.isdecimal() and int(digits) in NAMES else 0


def within_brain(labels: Image, found: Image, corrected: Image) -> Image:
    """What the user took out of the brain's mask becomes CSF."""
    removed = _taken_out(found, corrected) & np.isin(labels.data, list(GROUPS["Brain"]))
    return labels.with_data(np.where(removed, np.uint8(_OUTER_CSF), labels.data))


def within_cavity(labels: Image, found: Image, corrected: Image) -> Image:
    """What the user took out of the intracranial mask has no label, and what they added is CSF."""
    data = np.where(_taken_out(found, corrected), np.uint8(0), labels.data)
    data[corrected.data & ~found.data & (data == 0)] = _OUTER_CSF
    return labels.with_data(data)


def without_taken_out(labels: Image, found: Image, corrected: Image) -> Image:
    return labels.with_data(labels.data * ~_taken_out(found, corrected))


def _taken_out(found: Image, corrected: Image) -> Array:
    """The voxels that the user removed, and those beyond them.

    Labels and masks draw their edges a little differently. Cutting the labels to the whole mask
    would therefore shrink the cortex everywhere, and only in subjects that were corrected.
    """
    removed, beyond = found.data & ~corrected.data, np.zeros(found.shape, bool)
    if removed.any():
        box = box_round(removed, margin=int(np.ceil(10 / found.spacing_mm.min())))
        nearest = ndimage.distance_transform_edt(
            ~found.data[box], found.spacing_mm, return_distances=False, return_indices=True
        )
        beyond[box] = removed[box][tuple(nearest)] & ~corrected.data[box]
    return beyond
