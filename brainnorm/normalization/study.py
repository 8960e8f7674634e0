"""Warp every subject to one target, judge each warp, and average the results."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints, fingerprint
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import on_disk
from brainnorm.io.cohort import Cohort, CohortSource, read_cohort
from brainnorm.io.images import read_voxels
from brainnorm.io.tables import Table
from brainnorm.normalization import points, quality
from brainnorm.normalization.result import Result
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.subject import Normalized, Plan, normalize_subject
from brainnorm.normalization.targets import TargetSource, load_target
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.image import Array, Image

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
    checkpoints, scratch = on_disk(runner.checkpoints)
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        _check_columns(cohort, settings)
        chosen = load_target(target, checkpoints)
        key = chosen.name if chosen.is_built_in else chosen.anatomy.t1
        plan = Plan(chosen, fingerprint(key), settings, checkpoints)
        grid = chosen.grid(settings.voxel_size_mm)

        ledger = Ledger(cohort.ids)
        tasks = {subject.id: (subject, plan) for subject in cohort}
        found = dict(ledger.successes(runner.map("Normalizing", normalize_subject, tasks)))
        ledger.require_survivors()
        fits = _judged(found, plan, ledger)
        mean, sd = _average(found, grid, checkpoints, runner)
    moved = points.table_of({subject: own.points for subject, own in found.items()})
    said = tuple(warnings)
    return Result(fits, moved, ledger.table(), mean, sd, cohort, said, plan, found, scratch)


def _check_columns(cohort: Cohort, settings: Settings) -> None:
    cohort.require("image")
    if unknown := [column for column in settings.already_aligned if column not in cohort.columns]:
        raise InputError(
            f"The cohort has no column {listing(unknown)} to leave unaligned. "
            f"It has: {listing(cohort.columns, 12)}."
        )


def _judged(found: Mapping[str, Normalized], plan: Plan, ledger: Ledger) -> Table:
    figures = [own.figures for own in found.values()]
    matches, roughnesses = ([own[name] for own in figures] for name in _FIGURES[:2])
    verdicts = quality.judge(matches, roughnesses, plan.settings.transform, plan.target)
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


def _average(
    found: Mapping[str, Normalized], grid: Image, checkpoints: Checkpoints, runner: Runner
) -> tuple[Image, Image | None]:
    def compute() -> Arrays:
        tasks = {s: (own.files["image"], own.figures["level"]) for s, own in found.items()}
        mean, squares = (np.zeros(grid.shape, np.float32, "F") for _ in range(2))
        for count, outcome in enumerate(runner.map("Averaging", _scaled, tasks), start=1):
            if outcome.value is None:
                raise InputError(f"{outcome.subject}: {outcome.failure}")
            # Welford's update, which single precision is enough for.
            gap = outcome.value - mean
            mean += gap / count
            squares += gap * (outcome.value - mean)
        return {"mean": mean, "sd": np.sqrt(np.maximum(squares, 0) / max(len(found) - 1, 1))}

    keys = [own.key for own in found.values()]
    kept = checkpoints.cached("normalize-average", "", keys, compute)
    return grid.with_data(kept["mean"]), grid.with_data(kept["sd"]) if len(found) > 1 else None


def _scaled(path: Path, level: float) -> Array:
    return np.nan_to_num(read_voxels(path).data) * np.float32(100 / (abs(level) or 1))
