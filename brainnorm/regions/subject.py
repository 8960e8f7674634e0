"""One subject's regions and values, in steps that are each kept until what they read changes."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested
from brainnorm.batch.steps import step
from brainnorm.head import Analysis, companions, corrections
from brainnorm.head.alignment import T1, Alignment, alignment, warn_of_doubt, with_placing
from brainnorm.io.cohort import Subject
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.labels import as_mask
from brainnorm.normalization import quality
from brainnorm.normalization.subject import fit_to_target
from brainnorm.normalization.targets import Target
from brainnorm.problems import InputError, warn
from brainnorm.reference.mni import MNI, mni6_to_mni
from brainnorm.regions.settings import Settings
from brainnorm.regions.values import Values, mean_volume, values_in
from brainnorm.regions.zeros import padding
from brainnorm.registration.inversion import invert
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.lattices import Kinship, kinship
from brainnorm.space.names import mni_family
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Affine, Transform, chain

WARP = "diffeomorphic"
_LEAST_SEEN = 0.97
_PRECISION_MM = 1.0

Members = Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class Placing:
    """An atlas, and the target that each T1 is warped to."""

    labels: Digested[Image]
    target: Digested[Target]
    space: str
    """The atlas's. If it is not the target's, the two are the built-in generations of MNI152."""


@dataclass(frozen=True, eq=False)
class Outlined:
    """`files` has the 'labels' on the T1's grid, and any 'lesion'."""

    files: Mapping[str, Path]
    volumes_mm3: Mapping[int, float]
    lesioned_mm3: Mapping[int, float]
    figures: Mapping[str, float]
    corrected: str


@dataclass(frozen=True, eq=False)
class Measured:
    values: Values
    alignment: Alignment
    is_padded: bool
    has_true_zeros: bool


@dataclass(frozen=True, eq=False)
class Found:
    outlined: Outlined
    images: Mapping[str, Measured]
    failures: Mapping[str, str]
    """Why each other image was not measured."""


def measure_subject(
    subject: Subject,
    placing: Placing | None,
    regions: Digested[Members],
    settings: Settings,
    checkpoints: Checkpoints,
) -> Found:
    """Only the T1 must succeed."""
    subject = with_placing(subject, settings.already_aligned, settings.follows)
    head = Analysis(_with_intensities(subject, settings.images), checkpoints)
    outlined = _outline(head, placing)
    images, failures = {}, {}
    for column in settings.images:
        try:
            if column not in subject.values:
                raise InputError("The cohort gives none for it.")
            images[column] = _values(
                head, column, outlined.files["labels"], regions, settings.zeros
            )
        except InputError as error:
            failures[column] = str(error)
    return Found(outlined, images, failures)


def _with_intensities(subject: Subject, columns: Sequence[str]) -> Subject:
    """So that an image of a few whole numbers is not taken for a label map."""
    marks = {column + companions.HOLDS_VALUES: "yes" for column in columns}
    return replace(subject, values={**subject.values, **marks})


@step("regions-labels")
def _outline(head: Analysis, placing: Placing | None) -> Outlined:
    return _atlas_regions(head, placing) if placing else _structures(head)


def _structures(head: Analysis) -> Outlined:
    structures = head.structures
    lesioned = head.structures_in_lesion
    figures = {"doubt": structures.quality.doubt}
    return _outlined(head, structures.labels, lesioned, figures, ("brain", "icv", "labels"))


def _atlas_regions(head: Analysis, placing: Placing) -> Outlined:
    head.check_kind()
    target = placing.target.value
    fit = fit_to_target(head, target, WARP)
    match, *_, seen = quality.match(head.image, target, fit.fixed_to_moving, head.healthy)
    if seen < _LEAST_SEEN:
        warn(
            f"{1 - seen:.0%} of the brain lies outside its T1's field of view, so the regions "
            "there are too small. Leave them out of any comparison."
        )
    t1_to_atlas = chain(fit.moving_to_fixed, _between(target.space, placing.space))
    labels = resample(placing.labels.value, head.image, t1_to_atlas, "nearest", threads=1)
    labels = head.within_corrected_masks(labels)
    lesioned = np.empty(0, int)
    if (lesion := head.lesion) is not None:
        lesioned = labels.data[lesion.data]
        labels = labels.with_data(labels.data * ~lesion.data)
    figures = {"match": match, "roughness": quality.roughness_of(fit, target)}
    return _outlined(head, labels, lesioned, figures, ("brain", "icv"))


@functools.cache
def _between(target: str, atlas: str) -> Transform:
    if target == atlas:
        return chain()
    return mni6_to_mni() if atlas == MNI else invert(mni6_to_mni())


def _outlined(
    head: Analysis, labels: Image, lesioned: Array, figures: dict[str, float], used: Sequence[str]
) -> Outlined:
    """`lesioned` has the label that each voxel of the lesion would have had."""

    def volumes_mm3(voxels: Array) -> dict[int, float]:
        present, counts = np.unique(voxels[voxels != 0], return_counts=True)
        return dict(zip(present.tolist(), (counts * labels.voxel_volume_mm3).tolist(), strict=True))

    files = {}
    for name, image in {"labels": labels, "lesion": head.lesion}.items():
        if image is not None:
            files[name] = head.new_file(f"regions-{name}", ".nii.gz")
            write_image(image, files[name])
    of_head = {
        "stripped": int(head.stripped),
        "icv_ml": corrections.volume_ml(head.intracranial) + head.beyond_view_ml,
        "lesion_ml": head.lesion_ml,
    }
    corrected = corrections.corrected_among(head.subject, *used)
    return Outlined(
        files, volumes_mm3(labels.data), volumes_mm3(lesioned), figures | of_head, corrected
    )


@step(lambda column, *_: f"regions-values-{column}")
def _values(
    head: Analysis, column: str, labels: Path, regions: Digested[Members], zeros: str
) -> Measured:
    head.subject.require(column)
    if column == T1:
        thing: Image | Segmentation = head.image
        placed = Alignment(Affine(np.eye(4)), T1)
    else:
        placed = alignment(head, column, thing := companions.read(head, column))
        if placed.follows == T1:
            warn_of_doubt(head, column, thing)
        elif isinstance(thing, Image) and _is_in_place(head, thing, placed):
            placed = Alignment(Affine(np.eye(4)), T1, placed.quality)
    # The mean of a mask is the share of a region that it covers.
    image = thing if isinstance(thing, Image) else as_mask(thing)
    if mni_family(image.space) and placed.follows != T1 and not mni_family(head.image.space):
        warn(
            f"Its `{column}` says that it is in {image.space} space, and its T1 does not. An image "
            "that was warped to a template no longer fits the head: give the original."
        )
    mean = mean_volume(image)
    known, blank = np.isfinite(mean.data), None
    is_map = isinstance(thing, Segmentation) or column in companions.MADE_FROM_THE_T1
    if zeros == "missing":
        known &= mean.data != 0
    elif zeros == "auto" and not is_map:
        blank = padding(mean, head.intracranial, placed.t1_to_image)
        known &= True if blank is None else ~blank
    values = values_in(image, known, read_voxels(labels), placed.t1_to_image, regions.value)
    if np.isnan(values.mean).all():
        raise InputError("It has no value in any region. Check that it is this subject’s.")
    return Measured(values, placed, blank is not None, is_map or zeros == "values")


def _is_in_place(head: Analysis, image: Image, placed: Alignment) -> bool:
    """Whether it was put on the T1's voxels, and our fit moves it by less than its error."""
    if kinship(image, head.image) < Kinship.LATTICE:
        return False
    cranium = head.intracranial
    points_mm = map_points(cranium.voxel_to_world, 4 * np.argwhere(cranium.data[::4, ::4, ::4]))
    moved_mm = np.linalg.norm(placed.t1_to_image(points_mm) - points_mm, axis=1).mean()
    return bool(moved_mm < max(_PRECISION_MM, cranium.spacing_mm.min() / 2))
