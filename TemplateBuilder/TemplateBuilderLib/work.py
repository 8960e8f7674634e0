"""What runs in the background process, which has no scene."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm import lifespan, registration, template, tissue
from brainnorm.batch.runner import Runner
from brainnorm.io.cohort import CohortSource, read_cohort
from brainnorm.io.tables import Table
from brainnorm.lifespan.maps import read_maps_or_scans
from brainnorm.normalization.targets import load_target
from brainnorm.problems import InputError, collect_warnings
from brainnorm.registration.landmarks import LandmarkFit, fit_landmarks
from brainnorm.registration.landmarks import align_acpc as acpc_fit
from brainnorm.space.image import Image
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Transform
from brainnorm.template.study import remove_working_files

# Every node slows Slicer's lists down, and a warp or a segmentation takes tens of megabytes.
_MOST_LINEAR_NODES, _MOST_LARGE_NODES = 200, 24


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


def _require_room(cohort: CohortSource, saved: bool, most: int, what: str) -> None:
    """Refuse at once a cohort whose results would be neither in the scene nor `saved`."""
    with collect_warnings():  # The study reads it again, and reports them.
        count = len(read_cohort(cohort))
    if not saved and count > most:
        raise InputError(
            f"The scene takes up to {most} {what}, and the cohort has {count} subjects. "
            "Choose an output folder."
        )


def build(
    cohort: CohortSource, settings: template.Settings, saved: bool, **options: Any
) -> template.Result:
    _require_room(cohort, saved, _most_nodes(settings), f"{settings.transform} transforms")
    return template.build(cohort, settings, **options)


def fields_of(result: Any, kind: type) -> dict[str, Any]:
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    return {name: value for name, value in values.items() if isinstance(value, kind)}


def keep_template(result: template.Result) -> Built:
    fit_the_scene = len(result.transforms) <= _most_nodes(result.settings)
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


def _most_nodes(settings: template.Settings) -> int:
    return _MOST_LINEAR_NODES if settings.is_linear else _MOST_LARGE_NODES


def register(
    images: Mapping[str, Image],
    target: str | Path | None,
    landmarks: tuple[Points, Points] | None,
    settings: registration.Settings,
    refine: bool,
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
        initial = None
        if landmarks:
            check_placement(landmarks[0], fixed, "The fixed point list")
            check_placement(landmarks[1], images["moving"], "The moving point list")
            # A few landmarks place a head well, but say little about its shape.
            start = "rigid" if settings.transform == "rigid" else "similarity"
            result = fit_landmarks(*landmarks, start if refine else settings.transform)
            initial = result.fixed_to_moving
        if refine or not landmarks:
            given: dict[str, Any] = {**images, "settings": settings, "initial": initial}
            result = named.register(**given) if named else registration.register(**given)
    said = tuple(dict.fromkeys([*warnings, *result.warnings]))
    return Registered(replace(result, warnings=said), fixed if named else None, said)


def export_registered(found: Registered) -> tuple[Any, dict[str, Image]]:
    return found.result, {"fixed": found.target} if found.target else {}


def align_acpc(image: Image, landmarks: Points, runner: Runner) -> LandmarkFit:
    with collect_warnings() as warnings:
        check_placement(landmarks, image, "The point list")
        result = acpc_fit(landmarks)
    return replace(result, warnings=tuple(warnings))


def segment(cohort: CohortSource, saved: bool, runner: Runner) -> tissue.Result:
    _require_room(cohort, saved, _MOST_LARGE_NODES, "segmentations")
    return tissue.segment(cohort, runner=runner)


def keep_tissues(result: tissue.Result) -> Segmented:
    done = result.tissues["subject"]
    headline = f"Segmented {len(done)} of {len(result.subjects)} scans."
    if len(done) > _MOST_LARGE_NODES:
        headline += " The first is in the scene, and all are in the output folder."
    classes, shares = {}, {}
    for subject in done if len(done) <= _MOST_LARGE_NODES else done[:1]:
        maps = result.probabilities(subject)
        likeliest = (maps.data.argmax(axis=3) + 1) % len(tissue.CLASSES)
        classes[subject] = maps.with_data(likeliest.astype(np.uint8))
        if len(done) == 1:
            shares = {c: maps.with_data(maps.data[..., n]) for n, c in enumerate(tissue.CLASSES)}
    tables = {"tissues": result.tissues, "subjects": result.subjects}
    return Segmented(classes, shares, tables, headline, result.warnings)


def fit(
    cohort: CohortSource,
    settings: lifespan.Settings | None,
    covariates: str | Path | None,
    runner: Runner,
) -> lifespan.Result:
    if not covariates:
        return lifespan.fit(cohort, settings, runner=runner)
    with collect_warnings() as warnings:
        cohort = read_maps_or_scans(cohort).join(covariates)
    result = lifespan.fit(cohort, settings, runner=runner)
    return replace(result, warnings=(*warnings, *result.warnings))


def generate(
    people: CohortSource, model: Any, median: bool, outside: str, runner: Runner
) -> lifespan.Priors:
    runner.progress("Generating", 0, 0)
    return lifespan.generate(people, model, median=median, outside=outside)
