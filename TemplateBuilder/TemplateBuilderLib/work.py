"""What runs in the background process, which has no scene."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import lifespan, registration, template, tissue
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import CohortSource
from brainnorm.io.tables import Table
from brainnorm.normalization.targets import load_target
from brainnorm.problems import collect_warnings
from brainnorm.registration.landmarks import LandmarkFit, fit_landmarks
from brainnorm.registration.landmarks import align_acpc as acpc_fit
from brainnorm.space.image import Image
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Transform
from brainnorm.template.study import remove_working_files

# Every node slows Slicer's lists down, and a warp or a segmentation takes tens of megabytes.
_MOST_LINEAR_NODES, MOST_LARGE_NODES = 200, 24


@dataclass(frozen=True, eq=False)
class Built:
    """The part of a template's result that goes into the scene."""

    images: Mapping[str, Image]
    tables: Mapping[str, Table]
    transforms: Mapping[str, Transform]
    """Template to subject. Empty if there are too many for the scene."""
    files: Mapping[str, Path]
    """The scans that came from files."""
    headline: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Segmented:
    classes: Mapping[str, Image]
    """Each subject's most likely class, counted from 1, with 0 for the background."""
    probabilities: Mapping[str, Image]
    """By class, if there is only one subject."""
    tables: Mapping[str, Table]
    headline: str
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Registered:
    result: registration.Registration | LandmarkFit
    target: Image | None
    """The fixed image, if it was given by name."""
    warnings: tuple[str, ...]


def fields_of(result: Any, kind: type) -> dict[str, Any]:
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    return {name: value for name, value in values.items() if isinstance(value, kind)}


def keep_template(result: template.Result) -> Built:
    fit_the_scene = len(result.transforms) <= most_transforms(result.settings)
    transforms = dict(result.transforms) if fit_the_scene else {}
    remove_working_files(result)
    headline = (
        f"Averaged {len(result.fits)} of {len(result.subjects)} scans "
        f"({result.settings.transform}), on voxels of {result.mean.spacing_mm.mean():.2g} mm."
    )
    if result.blur_fwhm_mm is not None:
        headline += f" The anatomical blur is {result.blur_fwhm_mm:.1f} mm FWHM."
    scans = {subject.id: subject.values.get("image") for subject in result.cohort}
    files = {subject: scan for subject, scan in scans.items() if isinstance(scan, Path)}
    images, tables = fields_of(result, Image), fields_of(result, Table)
    return Built(images, tables, transforms, files, headline, result.warnings)


def most_transforms(settings: template.Settings) -> int:
    return _MOST_LINEAR_NODES if settings.is_linear else MOST_LARGE_NODES


def register(
    images: Mapping[str, Image],
    target: str | Path | None,
    landmarks: tuple[Points, Points] | None,
    settings: registration.Settings,
    refine: bool,
    start: Transform | Path | None,
    threads: int | None,
    runner: Runner,
) -> Registered:
    """`images` are `registration.register`'s, and `landmarks` the fixed and the moving ones.

    A `target`, as `brainnorm normalize` takes it, stands in for the fixed image.
    """
    runner.progress("Registering", 0, 0)
    result: registration.Registration | LandmarkFit
    with collect_warnings() as warnings:
        named = load_target(target) if target else None
        fixed = named.anatomy.t1 if named else images["fixed"]
        is_file = isinstance(start, Path)
        initial: Any = _read(start, fixed, images["moving"]) if is_file else start
        if landmarks:
            check_placement(landmarks[0], fixed, "The fixed point list")
            check_placement(landmarks[1], images["moving"], "The moving point list")
            # A few landmarks place a head well, but say little about its shape.
            rough = "rigid" if settings.transform == "rigid" else "similarity"
            result = fit_landmarks(*landmarks, rough if refine else settings.transform)
            initial = result.fixed_to_moving
        if refine or not landmarks:
            given: dict[str, Any] = {**images, "settings": settings, "initial": initial}
            given["threads"] = threads
            result = named.register(**given) if named else registration.register(**given)
    said = tuple(dict.fromkeys([*warnings, *result.warnings]))
    return Registered(replace(result, warnings=said), fixed if named else None, said)


def _read(file: Any, fixed: Image, moving: Image) -> Transform:
    from brainnorm.io.transforms import read_transform

    return read_transform(file, fixed, moving)


def export_registered(found: Registered) -> tuple[Any, dict[str, Image]]:
    return found.result, {"fixed": found.target} if found.target else {}


def align_acpc(image: Image, landmarks: Points, midline: str | None, runner: Runner) -> LandmarkFit:
    with collect_warnings() as warnings:
        check_placement(landmarks, image, "The point list")
        result = acpc_fit(landmarks, midline)
    return replace(result, warnings=tuple(warnings))


def keep_tissues(result: tissue.Result) -> Segmented:
    done = result.tissues["subject"]
    headline = f"Segmented {len(done)} of {len(result.subjects)} scans."
    if len(done) > MOST_LARGE_NODES:
        headline += " The first is in the scene, and all are in the output folder."
    classes, shares = {}, {}
    for subject in done if len(done) <= MOST_LARGE_NODES else done[:1]:
        maps = result.probabilities(subject)
        likeliest = (maps.data.argmax(axis=3) + 1) % len(tissue.CLASSES)
        classes[subject] = maps.with_data(likeliest.astype(np.uint8))
        if len(done) == 1:
            shares = {c: maps.with_data(maps.data[..., n]) for n, c in enumerate(tissue.CLASSES)}
    tables = {"tissues": result.tissues, "subjects": result.subjects}
    return Segmented(classes, shares, tables, headline, result.warnings)


def generate(
    people: CohortSource, model: Any, median: bool, outside: str, runner: Runner
) -> lifespan.Priors:
    runner.progress("Generating", 0, 0)
    return lifespan.generate(people, model, median=median, outside=outside)
