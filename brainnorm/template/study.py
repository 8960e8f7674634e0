"""Population mean, variance and anatomical blur (Evans et al. 1993)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm.batch.checkpoints import Checkpoints, fingerprint
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import on_disk
from brainnorm.io.cohort import CohortSource, read_cohort
from brainnorm.io.labels.names import NamesSource, names_for
from brainnorm.io.tables import Table
from brainnorm.problems import collect_warnings, listing, warn
from brainnorm.registration.placement import Placement
from brainnorm.space.image import Array, Image
from brainnorm.space.names import TEMPLATE
from brainnorm.space.transform import Affine, Chain
from brainnorm.template import blur, checks, frame, members, rf, rounds
from brainnorm.template.frame import Target, TargetSource
from brainnorm.template.gathering import gather
from brainnorm.template.result import OnDemand, Result
from brainnorm.template.rounds import Plan, Rounds
from brainnorm.template.scans import Scan, require, stage_one
from brainnorm.template.settings import Settings
from brainnorm.template.sums import LabelVotes


def build(
    cohort: CohortSource,
    settings: Settings | None = None,
    *,
    target: TargetSource = None,
    names: NamesSource = None,
    runner: Runner | None = None,
) -> Result:
    """Average a cohort's scans, at its own mean size and shape in AC-PC orientation.

    `target`, an image or 'mni', gives a stereotaxic template instead. `names` names the cohort's
    labels. A subject that cannot be used is left out and named in `subjects`.
    """
    settings, runner = settings or Settings(), runner or Runner()
    checkpoints, scratch = on_disk(runner.checkpoints)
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
        ledger = Ledger(cohort.ids)

        # In order of id, so that the order of the cohort's rows does not matter.
        target_key = fingerprint(aim.reference)
        own_target = None if aim.grid is None else aim.reference
        work = {
            s.id: (s, own_target, target_key, settings, checkpoints)
            for s in sorted(cohort, key=lambda s: s.id)
        }
        scans = [scan for _, scan in ledger.successes(runner.map("Stage one", stage_one, work))]
        ledger.require_survivors()

        reference_to_template, plan = _plan(scans, aim, settings, checkpoints)
        state = Rounds(scans, aim, plan, runner).run(reference_to_template)
        ledger.failures.update(state.record["failures"])
        for subject, doubt in state.record["doubts"].items():
            ledger.warn(subject, doubt)
        scans = [scan for scan in scans if scan.subject.id not in ledger.failures]

        brain = state.mask(aim.reference.brain_mask, plan.grid)
        window = ndimage.gaussian_filter(brain.data.astype(np.float32), 3 / brain.spacing_mm)
        band = blur.Band(
            brain.shape, brain.spacing_mm, _resolution_mm(scans, reference_to_template, brain)
        )
        found = gather(scans, plan, state, brain.data, window, band, runner, ledger, known_names)
        raw_mean, raw_variance = found.intensities.mean(), found.intensities.variance()

        to_acpc = frame.to_acpc(aim.reference, state.reference_to_template)
        field = rf.RFField("RF correction was switched off.")
        if settings.rf_correction:
            to_acpc = frame.on_own_midline(brain.with_data(raw_mean), brain, to_acpc)
            noise = raw_variance / np.maximum(found.intensities.count, 1)
            field = rf.fit(
                brain.with_data(raw_mean), noise, brain.data, to_acpc, settings.rf_angle_degrees
            )
        gain = field.on(brain, to_acpc)
        mean = brain.with_data(np.nan_to_num(raw_mean / gain))
        variance = np.nan_to_num(raw_variance / gain**2)

        kernel = found.kernel(band, window)
        sharpened = None if kernel.sigmas_mm is None else kernel.sharpen(mean)
        against = members.Comparison(
            brain.data,
            found.intensities.total[brain.data],
            found.intensities.count[brain.data],
            gain[brain.data],
            None if sharpened is None else sharpened.data[brain.data],
        )
        comparing = {subject: (subject, plan, against) for subject in found.rows}
        likeness = dict(ledger.successes(runner.map("Comparing", members.likeness, comparing)))
        fits = checks.fits_table(cohort.ids, found.rows, state.record["quality"], likeness, ledger)

    used = fits["subject"]
    normalized = OnDemand(used, partial(member_of, plan, brain.with_data(gain)), scratch)
    ideal = checks.most_like_sharpened(fits)
    # The rounds interpolate linearly, which adds a variance of a sixth of a scan's voxel squared.
    sharper_voxels = band.resolution_mm / brain.spacing_mm / np.sqrt(6)
    record = rounds.with_change(state.record, state.mean, raw_mean, brain.data, sharper_voxels)
    return Result(
        mean=mean,
        variance=brain.with_data(variance),
        sd=brain.with_data(np.sqrt(variance)),
        count=brain.with_data(found.intensities.count),
        brain_mask=brain,
        rf_field=brain.with_data(gain),
        positional_sd_mm=found.positional_sd_mm(brain),
        sharpened=sharpened,
        blurred_individual=kernel.blur(normalized[ideal]) if ideal is not None else None,
        labels=brain.with_data(found.votes.most_likely()) if len(found.votes) else None,
        probabilities=OnDemand(found.votes, partial(_probability, found.votes, brain)),
        transforms=OnDemand(used, partial(transform_of, plan), scratch),
        members=normalized,
        fits=fits,
        convergence=Table(
            ("round", "transform", "shape_change_mm", "intensity_change"), record["rounds"]
        ),
        structures=found.structures({**found.names, **known_names}, brain.voxel_volume_mm3),
        subjects=ledger.table(),
        blur_sigmas_mm=None if kernel.sigmas_mm is None else tuple(kernel.sigmas_mm.tolist()),
        blur_fwhm_mm=kernel.fwhm_mm,
        most_like_sharpened=ideal,
        warnings=(*warnings, *checks.convergence_warnings(record["rounds"], settings, brain)),
        settings=settings,
        cohort=cohort,
        _target=_named(target),
        _rf=field,
        _kernel=kernel,
        _mean_spectrum=None
        if kernel.mean_power is None
        else blur.SpectralFit.of(kernel.mean_power, band),
        _plan=plan,
    )


def _named(target: TargetSource) -> str | None:
    if target is None:
        return None
    return str(target) if isinstance(target, str | Path) else "an image"


def _probability(votes: LabelVotes, grid: Image, label: int) -> Image:
    return grid.with_data(votes.probability(label))


def member_of(plan: Plan, rf_field: Image, subject: str) -> Image:
    """A subject's scan as it entered the mean, from the working files."""
    return rf_field.with_data(members.stored_values(plan, subject) / rf_field.data)


def transform_of(plan: Plan, subject: str) -> Affine | Chain:
    """Template to subject, from the working files."""
    key = plan.key_of(2 * len(plan.settings.schedule()))
    return Placement.from_arrays(
        require(plan.checkpoints, rounds.PLACED, subject, key)
    ).fixed_to_moving


def remove_working_files(result: Result) -> None:
    """Give back the space of all but the small checkpoints. Transforms and members go with it."""
    # Without the rounds' state, the next run tries a failed subject again.
    keep_rounds = result.settings.is_linear and len(result.fits) == len(result.subjects)
    steps = () if keep_rounds else (rounds.FITTED, rounds.STATE)
    result._plan.checkpoints.remove(members.MEMBERS, rounds.PLACED, *steps)


def _plan(
    scans: Sequence[Scan], target: Target, settings: Settings, checkpoints: Checkpoints
) -> tuple[Array, Plan]:
    """The template's first frame and its grid, from stage one's fits."""
    trusted = [scan for scan in scans if not scan.doubted] or scans
    reference_to_template = np.eye(4)
    if not target.stereotaxic:
        fits = [scan.reference_to_subject for scan in trusted]
        reference_to_template = frame.own_frame(fits, target.reference.ac_pc_midline_mm)
    typical_mm = np.median([np.cbrt(abs(np.linalg.det(scan.voxel_axes_mm))) for scan in trusted])
    usual_mm = float(np.clip(np.round(2 * typical_mm) / 2, 1, 4))
    grid = frame.grid_for(target, reference_to_template, settings.voxel_size_mm, usual_mm)
    grid = replace(grid, space=target.space if settings.is_linear else TEMPLATE)

    stripped = [scan.subject.id for scan in trusted if scan.stripped]
    if mixed := 0 < len(stripped) < len(trusted):
        warn(
            f"{listing(stripped)} are skull-stripped and the rest are not. The stripped scans "
            "count only inside their brains."
        )
    center_mm = Affine(reference_to_template)(frame.center_of(target.reference.brain_mask))
    key = rounds.plan_key(scans, settings, target, grid)
    return reference_to_template, Plan(key, settings, grid, center_mm, mixed, checkpoints)


def _resolution_mm(scans: Sequence[Scan], reference_to_template: Array, grid: Image) -> Array:
    """Along each of the grid's axes, its spacing or the usual scan's, whichever is coarser."""
    axes = grid.voxel_to_world[:3, :3] / grid.spacing_mm
    widths = []
    for scan in scans:
        subject_to_template = reference_to_template @ np.linalg.inv(scan.reference_to_subject)
        widths.append(
            np.linalg.norm(axes.T @ subject_to_template[:3, :3] @ scan.voxel_axes_mm, axis=1)
        )
    return np.maximum(np.median(widths, axis=0), grid.spacing_mm)
