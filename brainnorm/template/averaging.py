"""All that depends on the whole cohort, as one step: the rounds, the final mean and its models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import fingerprint
from brainnorm.batch.image_files import write_images
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import Work, step
from brainnorm.batch.unlike_scans import warn_if_stripped_unlike
from brainnorm.io.arrays import write_arrays
from brainnorm.io.cohort.verdicts import Verdict
from brainnorm.io.tables import Table
from brainnorm.problems import listing
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image, voxels_in
from brainnorm.space.names import TEMPLATE
from brainnorm.space.rounding import STEP_AT_100, is_large, rounded
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.template import blur, checks, frame, members, rf, rounds
from brainnorm.template.frame import Target
from brainnorm.template.gathering import Gathered, gather
from brainnorm.template.rounds import Plan, Rounds
from brainnorm.template.scans import Scan, require
from brainnorm.template.settings import Settings
from brainnorm.template.sums import LabelVotes

AVERAGED = "template"
_RF_STEP = 1 / 1024


@dataclass(frozen=True, eq=False)
class Averaged:
    plan: Plan
    files: Mapping[str, Path]
    """Of its images, by their names in `Result`."""
    scalings: Mapping[str, float]
    votes: LabelVotes
    field: rf.RFField
    kernel: blur.Kernel
    mean_spectrum: blur.SpectralFit | None
    placements: Mapping[str, Path]
    fits: Table
    structures: Table
    rounds: Sequence[Mapping[str, Any]]
    verdicts: Mapping[str, Verdict]


@step(AVERAGED)
def average(
    work: Work,
    scans: Sequence[Scan],
    labels: Mapping[str, Any],
    names: Mapping[int, str],
    target: Target,
    settings: Settings,
    runner: Runner,
) -> Averaged:
    """`labels` has the label maps of those subjects who have one, and `names` their names."""
    ledger = Ledger([scan.subject.id for scan in scans])
    reference_to_template, plan = _plan(scans, target, settings, work.checkpoints)
    state = Rounds(scans, target, plan, runner).run(reference_to_template)
    ledger.failures.update(state.record["failures"])
    for subject, doubt in state.record["doubts"].items():
        ledger.warn(subject, doubt)
    scans = [scan for scan in scans if scan.subject.id not in ledger.failures]

    brain = state.mask(target.reference.brain_mask, plan.grid)
    turned = Grid(brain.shape[::-1], brain.voxel_to_world[:, [2, 1, 0, 3]])
    window = Filter.between(turned, turned, 3)(brain.data.T.astype(np.float32)).T
    band = blur.Band(
        brain.shape, brain.spacing_mm, _resolution_mm(scans, reference_to_template, brain)
    )
    found = gather(scans, labels, plan, state, brain.data, window, band, runner, ledger, names)
    raw_mean, raw_variance = found.intensities.mean(), found.intensities.variance()

    to_acpc = frame.to_acpc(target.reference, state.reference_to_template)
    field = rf.RFField("RF correction was switched off.")
    if settings.rf_correction:
        field, to_acpc = _rf_field(raw_mean, raw_variance, found, brain, to_acpc, settings)
    gain = rounded(brain.with_data(field.on(brain, to_acpc)), _RF_STEP).data
    mean = brain.with_data(np.where(np.isnan(raw_mean), 0, raw_mean / gain))

    kernel = found.kernel(raw_mean, band, window)
    sharpened = None if kernel.sigmas_mm is None else kernel.sharpen(mean)
    whole = found.intensities.total, found.intensities.count, gain
    total, count, gains = (voxels_in(brain.data, values) for values in whole)
    against = members.Comparison(
        total,
        count,
        gains,
        None if sharpened is None else voxels_in(brain.data, sharpened.data),
    )
    comparing = {subject: (subject, plan, against) for subject in found.rows}
    likeness = dict(
        ledger.successes(runner.map("Template: comparing the scans", members.likeness, comparing))
    )
    fits = checks.fits_table(
        list(found.rows), found.rows, state.record["quality"], likeness, ledger
    )

    placements = {subject: _saved_placement(plan, subject) for subject in fits["subject"]}
    blurred_individual = None
    if (ideal := checks.most_like_sharpened(fits)) is not None:
        by_id = {scan.subject.id: scan for scan in scans}
        sources = members.Sources(plan, by_id, placements, found.scalings, brain.with_data(gain))
        blurred_individual = kernel.blur(sources.member(ideal))
    variance = np.where(np.isnan(raw_variance), 0, raw_variance / gain**2)
    intensities = {"mean": mean, "sharpened": sharpened, "blurred_individual": blurred_individual}
    sd = rounded(brain.with_data(np.sqrt(variance)), STEP_AT_100 / 4)
    images = {
        **{name: image and rounded(image, STEP_AT_100) for name, image in intensities.items()},
        "variance": sd.with_data(np.square(sd.data) if is_large(sd) else variance),
        "sd": sd,
        "count": brain.with_data(found.intensities.count),
        "brain_mask": brain,
        "rf_field": brain.with_data(gain),
        "positional_sd_mm": found.positional_sd_mm(brain),
    }
    # The rounds interpolate linearly, which adds a variance of a sixth of a scan's voxel squared.
    sharper_voxels = band.resolution_mm / brain.spacing_mm / np.sqrt(6)
    record = rounds.with_change(state.record, state.mean, raw_mean, brain.data, sharper_voxels)
    power = kernel.mean_power
    return Averaged(
        plan=replace(plan, checkpoints=Checkpoints(None)),
        files=write_images(work, "template", {n: image for n, image in images.items() if image}),
        scalings=found.scalings,
        votes=found.votes,
        field=field,
        kernel=kernel,
        mean_spectrum=None if power is None else blur.SpectralFit.of(power, band),
        placements=placements,
        fits=fits,
        structures=found.structures({**found.names, **names}, brain.voxel_volume_mm3),
        rounds=record["rounds"],
        verdicts=ledger.table().found,
    )


def _rf_field(
    mean: Array, variance: Array, found: Gathered, brain: Image, to_acpc: Affine, settings: Settings
) -> tuple[rf.RFField, Affine]:
    """Also the frame that it lies in. So smooth a field needs only a voxel every 2 mm."""
    step = np.maximum(np.floor(2.01 / brain.spacing_mm), 1).astype(int)
    some = tuple(slice(None, None, every) for every in step)
    grid = regrid(brain, np.zeros(3), mean[some].shape, step)
    coarse, within = grid.with_data(mean[some]), grid.with_data(brain.data[some])
    to_acpc = frame.on_own_midline(coarse, within, to_acpc)
    noise = variance[some] / np.maximum(found.intensities.count[some], 1)
    return rf.fit(coarse, noise, within.data, to_acpc, settings.rf_angle_degrees), to_acpc


def _saved_placement(plan: Plan, subject: str) -> Path:
    """The rounds write over their own files, and a result must not change with them."""
    key = plan.key_of(2 * len(plan.settings.schedule()))
    file = plan.checkpoints.new_file("template-placement", subject, ".npz")
    write_arrays(require(plan.checkpoints, rounds.PLACED, subject, key), file)
    return file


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
    mixed = warn_if_stripped_unlike(
        (scan.stripped for scan in trusted),
        f"The stripped scans count only inside their brains: {listing(stripped)}.",
    )
    center_mm = Affine(reference_to_template)(frame.center_of(target.reference.brain_mask))
    settings = replace(settings, rf_correction=True, rf_angle_degrees=None)  # They come later.
    key = fingerprint((scans, target, settings))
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
