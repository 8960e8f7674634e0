"""Warp every subject to one target, judge each warp, and average the results."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.batch.image_files import read_on_grid, write_images
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import Work, step
from brainnorm.batch.unlike_scans import warn_if_stripped_unlike
from brainnorm.head.alignment import FOLLOWS
from brainnorm.io.cohort import Cohort, CohortSource, read_cohort
from brainnorm.io.cohort.headings import meaning
from brainnorm.io.images import read_voxels
from brainnorm.io.tables import Table, column_key
from brainnorm.normalization import points, quality
from brainnorm.normalization.cost import cost
from brainnorm.normalization.grids import output_grid
from brainnorm.normalization.result import ALIGNMENT_COLUMNS, Result
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.subject import Normalized, Warping, digested, normalize_subject
from brainnorm.normalization.targets import TargetSource, load_target
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from brainnorm.space.rounding import STEP_AT_100, rounded

_FIGURES = ("match", "roughness", "linear_quality", "linear_volume_factor")
COLUMNS = ("subject", *_FIGURES, "stripped", "doubt")
_FLAGGED_DOUBT = 2.0


@with_keywords(Settings)
def normalize(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = "mni",
    runner: Runner | None = None,
) -> Result:
    """Warp each subject's T1 to a target, and move whatever else the cohort holds.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`.
    settings : Settings, optional
    target : str, path or image
        'mni', 'mni6', an image, the output folder of a template or of age-matched priors, or a
        TemplateFlow name.
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.normalization.normalize("scans", voxel_size_mm=2).mean
    """
    settings, runner = settings or Settings(), runner or Runner()
    workspace = Workspace(runner.checkpoints)
    checkpoints = workspace.checkpoints
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        settings = checked_columns(cohort, settings)
        chosen = load_target(target, checkpoints)
        grid = output_grid(chosen, settings.grid, settings.voxel_size_mm)
        warping = Warping(digested(chosen), settings.transform, grid)

        ledger = Ledger(cohort)
        expect(runner, cost(settings), ledger.usable(cohort))
        tasks = {s.id: (s, warping, settings, checkpoints) for s in ledger.usable(cohort)}
        found = {
            subject: _held(own, workspace)
            for subject, own in ledger.successes(
                runner.map("Warping to the target", normalize_subject, tasks)
            )
        }
        ledger.require_survivors()
        fits = _judged(found, warping, ledger)
        images = {s: (own.files["image"], own.figures["level"]) for s, own in found.items()}
        whole = Work(None, checkpoints, threads=runner.jobs)
        averages = _average(whole, images, warping, runner)
        shared = workspace.hold_all(averages | _target_files(whole, warping))
        averaged = read_on_grid(
            {name: shared[name] for name in averages}, warping.grid, runner.jobs
        )
    subjects = ledger.table()
    return Result(
        fits=with_statuses(fits, subjects),
        points=points.table_of({subject: own.points for subject, own in found.items()}),
        subjects=subjects,
        mean=averaged["mean"],
        sd=averaged.get("sd"),
        cohort=cohort,
        warnings=tuple(warnings),
        settings=settings,
        target=chosen,
        shared_files=shared,
        _found=found,
        alignments=Table.from_rows(
            ALIGNMENT_COLUMNS,
            (
                (subject, column, one.follows, one.quality)
                for subject, own in found.items()
                for column, one in sorted(own.alignments.items())
            ),
        ),
    )


def _held(own: Normalized, workspace: Workspace) -> Normalized:
    """With files that no later call changes."""
    files = workspace.hold_all({column: one.file for column, one in own.alignments.items()})
    alignments = {c: replace(one, file=files[c]) for c, one in own.alignments.items()}
    return replace(own, files=workspace.hold_all(own.files), alignments=alignments)


def checked_columns(cohort: Cohort, settings: Settings) -> Settings:
    """The settings, with each column that they name as the cohort has it: `T2w` is `t2`."""
    cohort.require("image")
    columns = cohort.columns

    def found(name: str, purpose: str) -> str:
        for column in (column_key(name), meaning(name)):
            if column in columns:
                return column
        raise InputError(
            f"The cohort has no column {name} {purpose}. It has: {listing(columns, 12)}."
        )

    for column in columns:
        if column.endswith(FOLLOWS) and column.removesuffix(FOLLOWS) not in columns:
            warn(
                f"The column `{column}` is not used: there is no `{column.removesuffix(FOLLOWS)}`."
            )
    in_place = tuple(found(name, "to leave unaligned") for name in settings.already_aligned)
    follows = {
        found(name, "that could follow another"): found(leader, "to follow")
        for name, leader in settings.follows.items()
    }
    return replace(settings, already_aligned=in_place, follows=follows)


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
    warn_if_stripped_unlike(
        (own["stripped"] for own in figures),
        "Their warps differ a little at the brain’s edge. Before you compare groups, check that "
        "they were stripped alike.",
    )
    return Table.from_rows(COLUMNS, rows)


@step("normalize-average")
def _average(
    work: Work, images: Mapping[str, tuple[Path, float]], warping: Warping, runner: Runner
) -> dict[str, Path]:
    """The files of the mean and SD of the images, each of which comes with its level."""
    grid = warping.grid
    mean, squares = (np.zeros(grid.shape, np.float32, "F") for _ in range(2))
    for count, outcome in enumerate(
        runner.map("Averaging the warped scans", _scaled, images), start=1
    ):
        if outcome.value is None:
            raise InputError(f"{outcome.subject}: {outcome.failure}")
        # Welford's update, which single precision is enough for.
        gap = outcome.value - mean
        gap /= count
        mean += gap
        gap *= gap
        gap *= count * (count - 1)
        squares += gap
    found = {"mean": grid.with_data(mean)}
    if len(images) > 1:
        found["sd"] = grid.with_data(np.sqrt(squares / (len(images) - 1)))
    found = {name: rounded(image, STEP_AT_100) for name, image in found.items()}
    return write_images(work, "normalize", found)


@step("normalize-target")
def _target_files(work: Work, warping: Warping) -> dict[str, Path]:
    anatomy, grid = warping.target.value.anatomy, warping.grid
    images = {
        "target/t1": rounded(resample(anatomy.t1, grid), float(anatomy.t1.data.max()) / 128),
        "target/brain_mask": resample(anatomy.brain_mask, grid, None, "nearest"),
        "target/labels": resample(anatomy.labels, grid, None, "nearest"),
    }
    return write_images(work, "normalize", images)


def _scaled(path: Path, level: float) -> Array:
    values = read_voxels(path).data * np.float32(100 / (abs(level) or 1))
    return values if np.isfinite(values).all() else np.nan_to_num(values)
