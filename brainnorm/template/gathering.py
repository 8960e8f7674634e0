"""Summing the final members as they arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.io.labels.matching import SegmentNumbers
from brainnorm.io.tables import Table
from brainnorm.space.image import Array, Image
from brainnorm.template import blur
from brainnorm.template.members import Member, member
from brainnorm.template.rounds import Plan, State
from brainnorm.template.scans import Scan
from brainnorm.template.sums import LabelVotes, RunningMoments


@dataclass
class Gathered:
    intensities: RunningMoments
    votes: LabelVotes
    squared_shifts_mm2: RunningMoments | None = None
    power_sum: Array | float = 0.0
    power_count: int = 0
    segments: SegmentNumbers = field(default_factory=SegmentNumbers)
    scalings: dict[str, float] = field(default_factory=dict)
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def names(self) -> dict[int, str]:
        return self.segments.names

    def add(self, subject: str, found: Member) -> None:
        self.intensities.add(found.values)
        self.scalings[subject] = found.scaling
        self.rows[subject] = {
            "volume_ratio": float(np.linalg.det(found.linear)),
            "coverage": found.coverage,
        }
        if found.squared_shifts_mm2 is not None:
            self.squared_shifts_mm2 = self.squared_shifts_mm2 or RunningMoments(found.values.shape)
            self.squared_shifts_mm2.add(found.squared_shifts_mm2)
        if found.power is not None and found.spectrum is not None:
            self.power_sum = self.power_sum + found.power
            self.power_count += 1
            widths = zip("xyz", found.spectrum.widths_per_mm, strict=True)
            self.rows[subject] |= {f"spectral_width_{axis}_per_mm": w for axis, w in widths}
        if found.layers is not None and found.voting is not None:
            layers = self._renumbered(found.layers, found.names)
            self.votes.add(layers, found.voting)

    def _renumbered(self, layers: Array, names: Mapping[int, str]) -> Array:
        """Segments that come with names are matched by name, whatever their numbers."""
        if not names:
            return layers
        renumbered = layers.astype(np.int64)
        for own, label in self.segments.match(names).items():
            if label != own:
                renumbered[layers == own] = label
        return renumbered

    def kernel(self, mean: Array, band: blur.Band, window: Array) -> blur.Kernel:
        if band.is_empty:
            return blur.no_kernel(band)
        mean_power = band.power(mean, window)
        subject_power = np.divide(self.power_sum, max(self.power_count, 1))
        return blur.fit_kernel(band, mean_power, subject_power, self.power_count)

    def positional_sd_mm(self, grid: Image) -> Image | None:
        """The warps average to nothing, so this is their spread about their mean."""
        if (squares := self.squared_shifts_mm2) is None:
            return None
        variance = np.where(squares.count > 1, squares.total / np.maximum(squares.count - 1, 1), 0)
        return grid.with_data(np.sqrt(variance).astype(np.float32))

    def structures(self, names: Mapping[int, str], voxel_mm3: float) -> Table:
        rows = []
        for label in self.votes:
            shares = self.votes.shares(label)
            agreement = float(np.sum(shares**2) / np.sum(shares))
            volume_mm3 = float(shares.sum()) * voxel_mm3
            rows.append((label, names.get(label, str(label)), volume_mm3, agreement))
        return Table.from_rows(("label", "name", "mean_volume_mm3", "agreement"), rows)


def gather(
    scans: Sequence[Scan],
    labels: Mapping[str, Any],
    plan: Plan,
    state: State,
    brain: Array,
    window: Array,
    band: blur.Band,
    runner: Runner,
    ledger: Ledger,
    names: Mapping[int, str],
) -> Gathered:
    """Resample every original scan once, with cubic interpolation, and sum the results."""
    found = Gathered(
        RunningMoments(plan.grid.shape), LabelVotes(plan.grid.shape), segments=SegmentNumbers(names)
    )
    shared = (plan, replace(state, record={}), brain, window, band)
    work = {scan.subject.id: (scan, labels.get(scan.subject.id), *shared) for scan in scans}
    for subject, own in ledger.successes(runner.map("Template: final average", member, work)):
        with ledger.recording(subject):
            found.add(subject, own)
    ledger.require_survivors()
    return found
