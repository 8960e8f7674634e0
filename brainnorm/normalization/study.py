"""Warp every subject to one target, judge each warp, and average the results."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import Work, step
from brainnorm.io.cohort import Cohort, CohortSource, read_cohort
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.tables import Table
from brainnorm.normalization import points, quality
from brainnorm.normalization.result import Result
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.subject import Normalized, Warping, digested, normalize_subject
from brainnorm.normalization.targets import TargetSource, load_target
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample

_FIGURES = ("match", "roughness", "linear_quality", "linear_volume_factor")
COLUMNS = ("subject", *_FIGURES, "stripped", "doubt")
_FLAGGED_DOUBT = 2.0


def normalize(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = "mni",
    runner: Runner | None = None,
) -> Result:
    """Warp each subject's `image` to the target, and move whatever else the cohort holds.

    `target` is 'mni', 'mni6', an image, the output folder of a template or of age-matched priors,
    or a TemplateFlow name.
    """
    settings, runner = settings or Settings(), runner or Runner()
    workspace = Workspace(runner.checkpoints)
    checkpoints = workspace.checkpoints
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        _check_columns(cohort, settings)
        chosen = load_target(target, checkpoints)
        warping = Warping(digested(chosen), settings.transform, settings.voxel_size_mm)

        ledger = Ledger(cohort)
        tasks = {s.id: (s, warping, settings, checkpoints) for s in ledger.usable(cohort)}
        found = {
            subject: replace(own, files=workspace.hold_all(own.files))
            for subject, own in ledger.successes(
                runner.map("Normalizing", normalize_subject, tasks)
            )
        }
        ledger.require_survivors()
        fits = _judged(found, warping, ledger)
        images = {s: (own.files["image"], own.figures["level"]) for s, own in found.items()}
        whole = Work(None, checkpoints)
        mean, sd, averages = _average(whole, images, warping, runner)
        shared = workspace.hold_all(averages | _target_files(whole, warping))
    subjects = ledger.table()
    return Result(
        fits=with_statuses(fits, subjects),
        points=points.table_of({subject: own.points for subject, own in found.items()}),
        subjects=subjects,
        mean=mean,
        sd=sd,
        cohort=cohort,
        warnings=tuple(warnings),
        settings=settings,
        target=chosen,
        shared_files=shared,
        _found=found,
    )


def _check_columns(cohort: Cohort, settings: Settings) -> None:
    cohort.require("image")
    if unknown := [column for column in settings.already_aligned if column not in cohort.columns]:
        raise InputError(
            f"The cohort has no column {listing(unknown)} to leave unaligned. "
            f"It has: {listing(cohort.columns, 12)}."
        )


def _judged(found: Mapping[str, Normalized], warping: Warping, ledger: Ledger) -> Table:
    figures = [own.figures for own in found.values()]
    matches, roughnesses = ([own[name] for own in figures] for name in _FIGURES[:2])
    verdicts = quality.judge(matches, roughnesses, warping.kind, warping.target.value)
    rows = []
    for subject, own, (doubt, said) in zip(found, figures, verdicts, strict=True):
        for message in said:
            ledger.warn(subject, message)
        doubt = max(doubt, _FLAGGED_DOUBT * own["flagged"])
        rows.append((subject, *(own[name] for name in _FIGURES), int(own["stripped"]), doubt))
    if len({own["stripped"] for own in figures}) > 1:
        warn(
            "Some scans are skull-stripped and some are not, and their warps differ a little at "
            "the brain’s edge. Before you compare groups, check that they were stripped alike."
        )
    return Table.from_rows(COLUMNS, rows)


@step("normalize-average")
def _average(
    work: Work, images: Mapping[str, tuple[Path, float]], warping: Warping, runner: Runner
) -> tuple[Image, Image | None, dict[str, Path]]:
    """The mean and SD of the images, each of which comes with its level, and their files."""
    grid = warping.grid
    mean, squares = (np.zeros(grid.shape, np.float32, "F") for _ in range(2))
    for count, outcome in enumerate(runner.map("Averaging", _scaled, images), start=1):
        if outcome.value is None:
            raise InputError(f"{outcome.subject}: {outcome.failure}")
        # Welford's update, which single precision is enough for.
        gap = outcome.value - mean
        mean += gap / count
        squares += gap * (outcome.value - mean)
    found = {"mean": grid.with_data(mean)}
    if len(images) > 1:
        found["sd"] = grid.with_data(np.sqrt(np.maximum(squares, 0) / (len(images) - 1)))
    return found["mean"], found.get("sd"), _written(work, found)


@step("normalize-target")
def _target_files(work: Work, warping: Warping) -> dict[str, Path]:
    anatomy, grid = warping.target.value.anatomy, warping.grid
    images = {
        "target/t1": resample(anatomy.t1, grid),
        "target/brain_mask": resample(anatomy.brain_mask, grid, None, "nearest"),
        "target/labels": resample(anatomy.labels, grid, None, "nearest"),
    }
    return _written(work, images)


def _written(work: Work, images: Mapping[str, Image]) -> dict[str, Path]:
    files = {name: work.new_file(f"normalize-{name}", "cohort.nii.gz") for name in images}
    for name, image in images.items():
        write_image(image, files[name])
    return files


def _scaled(path: Path, level: float) -> Array:
    return np.nan_to_num(read_voxels(path).data) * np.float32(100 / (abs(level) or 1))
