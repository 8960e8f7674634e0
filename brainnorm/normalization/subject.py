"""One subject's normalization, in steps that are each kept until what they read changes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested, fingerprint
from brainnorm.batch.steps import remembered, step
from brainnorm.head import Analysis
from brainnorm.head.alignment import with_placing
from brainnorm.head.companions import image_columns
from brainnorm.head.corrections import LESION
from brainnorm.io.cohort import Subject
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.labels import write_segmentation
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.transforms import write_transform
from brainnorm.normalization import companions, points, quality
from brainnorm.normalization.grids import OutputGrid
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.targets import Target
from brainnorm.normalization.tissue_maps import MAPS, smoothed, tissue_maps
from brainnorm.problems import InputError, warn
from brainnorm.registration import Registration
from brainnorm.space.image import Image, map_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.resample import resample
from brainnorm.space.rounding import rounded
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import chain

_LEAST_SEEN = 0.97
_ROUNDING = 1 / 16
"""The largest step of a large image, over the SD of its brain."""

Files = dict[str, Path]
Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Warping:
    """Where every subject goes, and by what kind of transform."""

    target: Digested[Target]
    kind: str
    output_grid: OutputGrid

    @property
    def grid(self) -> Image:
        return self.output_grid.as_image(self.target.value.space)


@dataclass(frozen=True)
class Aligned:
    """Which image a further one follows, how well that fits the T1, and its transform's file."""

    follows: str
    quality: float | None
    file: Path


@dataclass(frozen=True, eq=False)
class Normalized:
    """`files` are named as in `Result.files`."""

    files: Files
    figures: Figures
    points: list[dict[str, Any]]
    alignments: dict[str, Aligned]
    """By column."""


def digested(target: Target) -> Digested[Target]:
    """A built-in target is known by its name, and any other by its contents."""
    identity = (
        target.name if target.is_built_in else replace(target, name="", description="", file=None)
    )
    return Digested(target, fingerprint(identity))


def normalize_subject(
    subject: Subject, warping: Warping, settings: Settings, checkpoints: Checkpoints
) -> Normalized:
    """Only the T1 must succeed. Whatever else fails is left out, with a warning."""
    head = Analysis(with_placing(subject, settings.already_aligned, settings.follows), checkpoints)
    head.check_kind()
    transforms, of_warp = _transforms(head, warping)
    image, of_image = _image(head, warping)
    files = {**transforms, "image": image}
    if settings.tissues:
        with _optional("Its tissue maps could not be made."):
            files |= (maps := _tissues(head, warping))
            if fwhm_mm := settings.smooth_fwhm_mm:
                files |= _smoothed(head, maps, fwhm_mm, warping.grid.space)
    alignments = {}
    for column in image_columns(head):
        with _optional(f"Its `{column}` was not moved."):
            files[f"moved/{column}"], alignments[column] = _volume(head, column, warping)
    if LESION not in subject.values and head.lesion is not None:
        files[f"moved/{LESION}"] = _found_lesion(head, warping)
    for name, surface in companions.surfaces_of(subject).items():
        with _optional(f"Its surface `{name}` was not moved."):
            files[f"moved/{name}"] = _surface(head, name, surface, warping)
    return Normalized(files, of_warp | of_image, _points(head, warping), alignments)


@contextmanager
def _optional(consequence: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(f"{consequence} {error}")


@remembered
def _fit(head: Analysis, warping: Warping) -> Registration:
    return fit_to_target(head, warping.target.value, warping.kind)


def fit_to_target(head: Analysis, target: Target, kind: str) -> Registration:
    """The target is fixed. The study of the head has found the pose already."""
    start = None
    if target.to_reference is not None:
        start = chain(target.to_reference, head.fit("affine", judged=False).linear)
    return head.fit(kind, target=target.anatomy, initial=start, target_to_atlas=target.to_atlas)


@step("normalize-transform")
def _transforms(head: Analysis, warping: Warping) -> tuple[Files, Figures]:
    fit, scan, grid = _fit(head, warping), head.image, warping.grid
    files = {name: head.new_file(f"normalize-{name}", ".h5") for name in ("transform", "inverse")}
    write_transform(fit.fixed_to_moving, files["transform"], grid, scan)
    write_transform(fit.moving_to_fixed, files["inverse"], scan, grid)
    return files, {
        "roughness": quality.roughness_of(fit, warping.target.value),
        "linear_quality": fit.quality,
        "linear_volume_factor": float(np.linalg.det(fit.linear.matrix)),
        "flagged": bool(fit.flagged),
        "stripped": head.stripped,
    }


@step("normalize-image")
def _image(head: Analysis, warping: Warping) -> tuple[Path, Figures]:
    scan, target_to_scan = head.image, _fit(head, warping).fixed_to_moving
    moved = resample(scan, warping.grid, target_to_scan, threads=1)
    match, level, sd, seen = quality.match(scan, warping.target.value, target_to_scan, head.healthy)
    moved = moved.with_data(moved.data.astype(np.float32, copy=False))
    path = _written(head, "image", rounded(moved, _ROUNDING * sd))
    if seen < _LEAST_SEEN:
        warn(
            f"{1 - seen:.0%} of the target’s brain lies outside its field of view, and is "
            "zero in its images. Leave that part out of any comparison."
        )
    return path, {"match": match, "level": level}


@step("normalize-tissues")
def _tissues(head: Analysis, warping: Warping) -> Files:
    maps = tissue_maps(head.brain_tissues, warping.grid, _fit(head, warping).fixed_to_moving)
    return {name: _written(head, name, image) for name, image in zip(MAPS, maps, strict=True)}


@step("normalize-smoothed")
def _smoothed(head: Analysis, maps: Mapping[str, Path], fwhm_mm: float, space: str) -> Files:
    files = {}
    for name, path in maps.items():
        image = smoothed(replace(read_voxels(path), space=space), fwhm_mm)
        files[f"{name}_smoothed"] = _written(head, f"{name}_smoothed", image)
    return files


@step(lambda column, _: f"normalize-moved-{column}")
def _volume(head: Analysis, column: str, warping: Warping) -> tuple[Path, Aligned]:
    source, to_scan = head.subject.values[column], _fit(head, warping).fixed_to_moving
    moved, found, own_grid = companions.moved_volume(head, column, warping.grid, to_scan)
    has_names = isinstance(source, Segmentation) or ".seg." in getattr(source, "name", "")
    if isinstance(moved, Segmentation) and has_names:
        write_segmentation(moved, path := head.new_file(f"normalize-moved/{column}", ".seg.nrrd"))
    else:
        image = moved if isinstance(moved, Image) else moved.layers[0]
        path = _written(head, f"moved/{column}", image)
    transform = head.new_file(f"normalize-alignments/{column}", ".h5")
    write_transform(found.t1_to_image, transform, head.image, own_grid)
    return path, Aligned(found.follows, found.quality, transform)


@step("normalize-found-lesion")
def _found_lesion(head: Analysis, warping: Warping) -> Path:
    assert head.lesion is not None
    mask = head.lesion.with_data(head.lesion.data.view(np.uint8))
    moved = resample(mask, warping.grid, _fit(head, warping).fixed_to_moving, "labels", threads=1)
    return _written(head, "found-lesion", moved)


@step(lambda name, *_: f"normalize-moved-{name}")
def _surface(head: Analysis, name: str, source: Mesh | Path, warping: Warping) -> Path:
    moved = companions.moved_surface(source, head.image, _fit(head, warping).fixed_to_moving, name)
    write_mesh(moved, path := head.new_file(f"normalize-moved/{name}", ".gii"), warping.grid)
    return path


def _written(head: Analysis, name: str, image: Image) -> Path:
    write_image(image, path := head.new_file(f"normalize-{name}", ".nii.gz"))
    return path


def _points(head: Analysis, warping: Warping) -> list[dict[str, Any]]:
    """Always read afresh, since a list's meaning may depend on the files beside it."""
    if not (lists := points.lists_of(head.subject)):
        return []
    own_labels, rows = None, []
    with _optional("Its points have only the target’s names, as `target_structure`."):
        own_labels = head.structures.labels
    target_to_scan = _fit(head, warping).fixed_to_moving
    labels = own_labels, warping.target.value.anatomy.labels
    for name, source in lists.items():
        with _optional(f"Its `{name}` were not moved."):
            rows += points.moved_rows(name, source, head.image, target_to_scan, *labels)
    if (lesion := head.lesion) is not None:
        for row in rows:
            if row.get("label") == 0 and _lies_in(lesion, [row[f"native_{n}"] for n in "xyz"]):
                row["structure"] = "Lesion"
    return rows


def _lies_in(mask: Image, point_mm: list[float]) -> bool:
    at = np.rint(map_points(mask.world_to_voxel, np.array(point_mm))).astype(int)
    return bool(((at >= 0) & (at < mask.shape)).all() and mask.data[tuple(at)])
