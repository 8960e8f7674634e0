"""Population mean, variance and anatomical blur (Evans et al. 1993)."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from brainnorm.batch.digests import Digested
from brainnorm.batch.image_files import read_on_grid
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import Work
from brainnorm.io.cohort import CohortSource, read_cohort
from brainnorm.io.labels.names import NamesSource, names_for
from brainnorm.io.tables import Table
from brainnorm.problems import collect_warnings, warn
from brainnorm.space.image import Image
from brainnorm.template import checks, members, rounds
from brainnorm.template.averaging import AVERAGED, average
from brainnorm.template.cost import cost
from brainnorm.template.frame import Target, TargetSource
from brainnorm.template.result import OnDemand, Result
from brainnorm.template.scans import stage_one
from brainnorm.template.settings import Settings
from brainnorm.template.sums import LabelVotes


@with_keywords(Settings)
def build(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = None,
    names: NamesSource = None,
    runner: Runner | None = None,
) -> Result:
    """Average a cohort's scans, at its own mean size and shape in AC-PC orientation.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`.
    settings : Settings, optional
    target : image, path or 'mni', optional
        Gives a stereotaxic template instead.
    names : mapping, table or path, optional
        The names of the cohort's labels.
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result
        A subject that cannot be used is left out, and named in `subjects`.

    Examples
    --------
    >>> brainnorm.template.build("scans", transform="affine").mean
    """
    settings, runner = settings or Settings(), runner or Runner()
    workspace = Workspace(runner.checkpoints)
    checkpoints = workspace.checkpoints
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort)
        cohort.require("image")
        known_names = names_for(cohort.source, names)[0].names if "labels" in cohort.columns else {}
        aim = Target.of(target)
        if aim.stereotaxic and not settings.is_linear:
            warn(
                "The scans were warped to their own mean, so this template’s coordinates are not "
                "the target’s. They can differ by over a centimetre. For the target’s "
                "coordinates, use `brainnorm normalize`."
            )
        ledger = Ledger(cohort)

        # In order of id, so that the order of the cohort's rows does not matter.
        usable = sorted(ledger.usable(cohort), key=lambda subject: subject.id)
        expect(runner, cost(settings), usable)
        own_target = Digested(None if aim.grid is None else aim.reference)
        work = {s.id: (s, own_target, settings, checkpoints) for s in usable}
        scans = {
            subject: replace(scan, files=workspace.hold_all(scan.files))
            for subject, scan in ledger.successes(
                runner.map("Template: placing the scans", stage_one, work)
            )
        }
        ledger.require_survivors()

        labels = {s.id: s.values.get("labels") for s in usable if s.id in scans}
        whole = Work(None, checkpoints, threads=runner.jobs)
        found = average(whole, list(scans.values()), labels, known_names, aim, settings, runner)
        for subject, verdict in found.verdicts.items():
            ledger.note(subject, verdict)

    files = workspace.hold_all(found.files)
    images = read_on_grid(files, found.plan.grid, runner.jobs)
    brain = images["brain_mask"].with_data(images["brain_mask"].data > 0)
    subjects, kernel = ledger.table(), found.kernel
    by_id = {row["subject"]: row for row in found.fits}
    fits = Table(found.fits.columns, [by_id[s] for s in cohort.ids if s in by_id])
    placements = workspace.hold_all(found.placements)
    plan = replace(found.plan, checkpoints=checkpoints)
    sources = members.Sources(plan, scans, placements, found.scalings, images["rf_field"])
    return Result(
        mean=images["mean"],
        variance=images["variance"],
        sd=images["sd"],
        count=images["count"],
        brain_mask=brain,
        rf_field=images["rf_field"],
        positional_sd_mm=images.get("positional_sd_mm"),
        sharpened=images.get("sharpened"),
        blurred_individual=images.get("blurred_individual"),
        labels=brain.with_data(found.votes.most_likely()) if len(found.votes) else None,
        probabilities=OnDemand(found.votes, partial(_probability, found.votes, brain)),
        transforms=OnDemand(fits["subject"], partial(members.transform_in, placements)),
        members=OnDemand(fits["subject"], sources.member),
        fits=with_statuses(fits, subjects),
        convergence=Table(
            ("round", "transform", "shape_change_mm", "intensity_change"), found.rounds
        ),
        structures=found.structures,
        subjects=subjects,
        blur_sigmas_mm=None if kernel.sigmas_mm is None else tuple(kernel.sigmas_mm.tolist()),
        blur_fwhm_mm=kernel.fwhm_mm,
        most_like_sharpened=checks.most_like_sharpened(fits),
        warnings=(*warnings, *checks.convergence_warnings(found.rounds, settings, brain)),
        settings=settings,
        cohort=cohort,
        target=_named(target),
        _rf=found.field,
        _kernel=kernel,
        _mean_spectrum=found.mean_spectrum,
        _sources=sources,
        image_files=files,
    )


def _named(target: TargetSource) -> str | None:
    if target is None:
        return None
    return str(target) if isinstance(target, str | Path) else "an image"


def _probability(votes: LabelVotes, grid: Image, label: int) -> Image:
    return grid.with_data(votes.probability(label))


def remove_working_files(result: Result, *, keep_result: bool = False) -> None:
    """Give back the space of all but the small checkpoints. Transforms and members go with it.

    With `keep_result`, they stay, and a run in which nothing has changed costs no work.
    """
    # Without the rounds' state, the next run tries a failed subject again.
    sources = result._sources
    is_whole = len(sources.placements) == len(sources.scans)
    checkpoints = sources.plan.checkpoints
    checkpoints.remove(rounds.PLACED, members.MEMBERS)
    if not (is_whole and result.settings.is_linear) or keep_result:
        checkpoints.remove(rounds.FITTED, rounds.STATE)
    if not (keep_result and is_whole):
        checkpoints.remove(AVERAGED)
    for file in () if keep_result else (*sources.placements.values(), *result.image_files.values()):
        with suppress(OSError):
            file.unlink()
