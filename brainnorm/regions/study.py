"""Outline the regions in every head, measure each image in them, and compare the groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested
from brainnorm.batch.edits import with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.comparison.values import Plan
from brainnorm.io.cohort import Cohort, CohortSource
from brainnorm.normalization import quality
from brainnorm.normalization.subject import digested
from brainnorm.normalization.targets import load_target
from brainnorm.problems import collect_warnings
from brainnorm.reference.mni import MNI6
from brainnorm.regions import columns, earlier, groups
from brainnorm.regions.atlas import Atlas, load_atlas
from brainnorm.regions.catalogue import Regions, regions_of
from brainnorm.regions.checks import check_values
from brainnorm.regions.cost import STEP, cost
from brainnorm.regions.result import Result
from brainnorm.regions.settings import Settings
from brainnorm.regions.subject import WARP, Found, Placing, measure_subject
from brainnorm.regions.tables import Tables


@with_keywords(Settings)
def measure(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    reuse: str | Path | Any = None,
    runner: Runner | None = None,
) -> Result:
    """Measure each region's volume, and each further image's values in it, in each subject's head.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`, and a column for each image to measure. The output
        folder of `run` stands for the cohort that it was given, and is reused.
    settings : Settings, optional
    reuse : path or result of `run`, optional
        An earlier output folder. Its finished work, corrections and verdicts are taken over, and
        nothing in it is changed.
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.regions.measure("cohort.csv", images=["pet"]).regions.to_pandas()
    """
    runner = runner or Runner()
    workspace = Workspace(runner.checkpoints)
    with collect_warnings() as warnings:
        cohort, folder = earlier.read_scans(cohort), None
        if hasattr(reuse, "workspace"):
            earlier.borrow(reuse.workspace.checkpoints.folder, workspace.checkpoints, cohort.ids)
        elif folder := earlier.folder_to_reuse(reuse, cohort, runner.checkpoints):
            cohort = earlier.taken_over(cohort, folder, workspace.checkpoints)
        cohort = with_edits(cohort, runner.checkpoints)
    result = measure_as_given(
        cohort, settings or Settings(), runner, workspace, earlier.target_of(folder)
    )
    return replace(result, warnings=(*warnings, *result.warnings), _reused=folder)


@dataclass(frozen=True, eq=False)
class Request:
    """All that can be read and checked before any head is analysed."""

    cohort: Cohort
    settings: Settings
    plan: Plan
    atlas: Atlas | None
    regions: Regions


def checked(
    cohort: Cohort, settings: Settings, ledger: Ledger, checkpoints: Checkpoints
) -> Request:
    cohort, settings = columns.checked(cohort, settings)
    plan = Plan.of(cohort, settings.group_by, settings.covariates, ledger)
    atlas = None if settings.atlas is None else load_atlas(settings, checkpoints)
    return Request(cohort, settings, plan, atlas, regions_of(atlas, settings))


def measure_as_given(
    cohort: Cohort, settings: Settings, runner: Runner, workspace: Workspace, warped_to: str | None
) -> Result:
    """`warped_to` is the space to which the checkpoints may hold each T1's warp already."""
    ledger, checkpoints = Ledger(cohort), workspace.checkpoints
    with collect_warnings() as warnings:
        request = checked(cohort, settings, ledger, checkpoints)
        cohort, settings, regions = request.cohort, request.settings, request.regions
        expect(runner, cost(settings), ledger.usable(cohort))
        placing = _placing(request.atlas, warped_to) if request.atlas else None
        # The workers need no second copy of an atlas in memory.
        plain = replace(settings, atlas=None, atlas_names=None, atlas_space=None)
        shared = placing, Digested(regions.members), plain, checkpoints
        tasks = {subject.id: (subject, *shared) for subject in ledger.usable(cohort)}
        outcomes = runner.map(STEP, measure_subject, tasks)
        found = {subject: _held(own, workspace) for subject, own in ledger.successes(outcomes)}
        ledger.require_survivors()
        doubts = _doubts(found, placing, ledger)
        check_values(found, regions, settings, ledger)
        tables = Tables(found, regions, settings)
        compared = groups.compare(tables, request.plan, ledger)
    subjects = ledger.table()
    return Result(
        regions=tables.long(),
        measures=with_statuses(tables.wide(), subjects),
        means=tables.means(),
        comparisons=compared.table,
        quality=with_statuses(tables.quality(doubts), subjects),
        subjects=subjects,
        space=request.atlas.target.space if request.atlas else None,
        settings=settings,
        cohort=cohort,
        warnings=tuple(warnings),
        _found=found,
        _regions=regions,
        _atlas=request.atlas,
        _makeup=compared.makeup,
        _held_equal=compared.held_equal,
    )


def _placing(atlas: Atlas, warped_to: str | None) -> Placing:
    """One warp of a T1 serves both generations of MNI152, since the warp between those is known."""
    target = atlas.target
    if target.is_built_in:
        target = load_target("mni6" if warped_to == MNI6 else "mni")
    return Placing(Digested(atlas.labels), digested(target), atlas.target.space)


def _held(own: Found, workspace: Workspace) -> Found:
    """With files that no later call changes."""
    files = workspace.hold_all(own.outlined.files)
    return replace(own, outlined=replace(own.outlined, files=files))


def _doubts(
    found: Mapping[str, Found], placing: Placing | None, ledger: Ledger
) -> dict[str, float]:
    """Of each subject's labels, or of its warp as `normalize` judges it. Above 1 is a warning."""
    figures = {subject: own.outlined.figures for subject, own in found.items()}
    if placing is None:
        return {subject: own["doubt"] for subject, own in figures.items()}
    matches, roughnesses = ([own[n] for own in figures.values()] for n in ("match", "roughness"))
    verdicts = quality.judge(matches, roughnesses, WARP, placing.target.value)
    for subject, (_, said) in zip(found, verdicts, strict=True):
        for message in said:
            ledger.warn(subject, message)
    return {subject: doubt for subject, (doubt, _) in zip(found, verdicts, strict=True)}
