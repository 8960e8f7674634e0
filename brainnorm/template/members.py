"""The last passes over the subjects: resampling each once, then comparing it with the result."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.labels import read_labels
from brainnorm.problems import InputError, warn
from brainnorm.registration.placement import Placement
from brainnorm.space.image import Array, Image, voxels_in
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation, as_label_map
from brainnorm.space.transform import Affine, Chain
from brainnorm.template import rounds
from brainnorm.template.blur import Band, SpectralFit
from brainnorm.template.rounds import Plan, State
from brainnorm.template.scans import Scan, require

MEMBERS = "members"
_WHOLE_BRAIN = 0.97
# Labels that are this much outside the brain belong to another scan or space.
_LEAST_LABELS_INSIDE = 0.5


@dataclass(frozen=True, eq=False)
class Member:
    """One subject on the template's grid. What it cannot give is None."""

    values: Array
    scaling: float
    """The factor on its intensities."""
    linear: Array
    coverage: float
    power: Array | None
    spectrum: SpectralFit | None
    squared_shifts_mm2: Array | None
    layers: Array | None
    voting: Array | None
    """Where its labels count: all that its scan shows."""
    names: dict[int, str]


def member(
    scan: Scan, labels: Any, plan: Plan, state: State, brain: Array, window: Array, band: Band
) -> Member:
    """`labels` are the subject's, as its cohort gives them, or None."""
    placement = rounds.place(scan, plan, state.passes, state.new_to_old)
    values = rounds.resampled(scan, placement, plan, "cubic")
    assert state.mean is not None
    scaling = rounds.scaling(voxels_in(brain, values), voxels_in(brain, state.mean))
    values *= scaling
    in_brain = voxels_in(brain, values)
    plan.checkpoints.store(MEMBERS, scan.subject.id, plan.key, {"in_brain": in_brain})
    coverage = float(np.isfinite(in_brain).mean())

    power = spectrum = squared_shifts = None
    if not band.is_empty and (coverage >= _WHOLE_BRAIN or (plan.mixed and scan.stripped)):
        power = band.power(np.where(np.isnan(values), state.mean, values), window)
        spectrum = SpectralFit.of(power, band)
    if placement.warp is not None:
        shifts = resample(placement.warp.displacement_mm, plan.grid, threads=1).data
        squared_shifts = np.where(np.isnan(values), np.nan, np.square(shifts).sum(axis=3))
    layers, names = _labels(labels, placement, plan.grid, brain)
    voting = None if layers is None else np.isfinite(values) | (plan.mixed and scan.stripped)
    measures = coverage, power, spectrum, squared_shifts
    return Member(values, scaling, placement.linear, *measures, layers, voting, names)


def _labels(
    source: Any, placement: Placement, grid: Image, brain: Array
) -> tuple[Array | None, dict[int, str]]:
    """Faulty labels cost the subject its vote, not its place in the mean."""
    if source is None:
        return None, {}
    try:
        if isinstance(source, Image):
            source = Segmentation((as_label_map(source),))
        labels = source if isinstance(source, Segmentation) else read_labels(source)
    except InputError as error:
        warn(f"Its labels are left out. {error}")
        return None, {}
    # Nearest neighbours keep volumes, where a vote among them would erode thin structures.
    to_subject = placement.fixed_to_moving
    layers = np.stack(
        [resample(a, grid, to_subject, "nearest", threads=1).data for a in labels.layers]
    )
    labelled = layers.any(axis=0)
    inside = np.count_nonzero(labelled & brain)
    if inside <= _LEAST_LABELS_INSIDE * min(np.count_nonzero(labelled), np.count_nonzero(brain)):
        warn("Its labels lie mostly outside its brain, so they are left out. Check their space.")
        return None, {}
    return layers, dict(labels.names)


@dataclass(frozen=True, eq=False)
class Sources:
    """What a finished template's members are made from."""

    plan: Plan
    scans: Mapping[str, Scan]
    placements: Mapping[str, Path]
    scalings: Mapping[str, float]
    rf_field: Image

    def member(self, subject: str) -> Image:
        """A subject's scan as it entered the mean. It is resampled again."""
        placement = _placement_in(self.placements[subject])
        values = rounds.resampled(self.scans[subject], placement, self.plan, "cubic")
        values *= self.scalings[subject]
        return self.rf_field.with_data(values / self.rf_field.data)

    def scaled(self, subject: str) -> Image:
        """With a member's brightness, but on the scan's own grid: enough to draw a few slices."""
        image = self.scans[subject].load()
        return image.with_data(image.data * np.float32(self.scalings[subject]))


def transform_in(placements: Mapping[str, Path], subject: str) -> Affine | Chain:
    """Template to subject."""
    return _placement_in(placements[subject]).fixed_to_moving


def _placement_in(file: Path) -> Placement:
    with np.load(file) as arrays:
        return Placement.from_arrays(arrays)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The template's voxels inside the brain, as flat arrays."""

    total: Array
    count: Array
    rf_field: Array
    sharpened: Array | None


def likeness(subject: str, plan: Plan, against: Comparison) -> tuple[float, float]:
    """Correlation in the brain with the mean of all the others, and with the sharpened mean."""
    values = require(plan.checkpoints, MEMBERS, subject, plan.key)["in_brain"]
    others = (against.total - values) / np.where(against.count > 1, against.count - 1, np.nan)
    values = values / against.rf_field
    sharp = np.nan if against.sharpened is None else _correlation(values, against.sharpened)
    return _correlation(values, others / against.rf_field), sharp


def _correlation(first: Array, second: Array) -> float:
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3:
        return np.nan
    a, b = (v[both] - v[both].mean(dtype=float) for v in (first, second))
    return float(np.sum(a * b) / np.sqrt(np.sum(a * a) * np.sum(b * b)))
