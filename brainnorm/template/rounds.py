"""Stage two: average, register every scan to the average, and undo the average's own bias."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from brainnorm import registration
from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.problems import InputError, collect_warnings
from brainnorm.registration.placement import STILL, Placement
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image, voxels_in
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Warp
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.template import frame
from brainnorm.template.scans import Scan, require
from brainnorm.template.settings import Settings
from brainnorm.template.sums import RunningMoments

BRAIN_MEAN = 100.0
# Each subject has one file from the latest averaging and one from the latest registration.
PLACED, FITTED, STATE = "placed", "fitted", "state"
# Where fewer scans than this share reach, the mean is too ragged to register to.
_LEAST_COVERAGE = 0.25
_FIELD_SPACING_MM, _FIELD_MARGIN_MM = 2.0, 20.0


@dataclass(frozen=True, eq=False)
class Plan:
    """What stays the same in every pass over the subjects."""

    key: str
    settings: Settings
    grid: Image
    center_mm: Array
    mixed: bool
    """Some scans are stripped and some are not, so a stripped scan's blank is missing."""
    checkpoints: Checkpoints

    def key_of(self, passes: int) -> str:
        return f"{self.key} {passes}"


@dataclass(frozen=True, eq=False)
class State:
    """All that is needed to go on after `passes` passes, averaging and registering by turns."""

    passes: int
    reference_to_template: Array
    new_to_old: Placement
    """How the template has moved since the subjects were last registered."""
    mean: Array | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    """`failures`, `doubts` and `quality` by subject, and the `rounds` so far."""

    def to_arrays(self) -> Arrays:
        return {
            "passes": np.array(self.passes),
            "reference_to_template": self.reference_to_template,
            "record": np.array(json.dumps(self.record)),
            **({} if self.mean is None else {"mean": self.mean}),
            **self.new_to_old.to_arrays(),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "State":
        return cls(
            int(arrays["passes"]),
            arrays["reference_to_template"],
            Placement.from_arrays(arrays),
            arrays.get("mean"),
            json.loads(str(arrays["record"])),
        )

    def mask(self, mask: Image, grid: Image) -> Image:
        """One of the reference's masks on the template's grid."""
        shares = mask.with_data(mask.data.astype(np.float32))
        moved = resample(shares, grid, Affine(self.reference_to_template).inverse())
        return grid.with_data(moved.data > 0.5)


def place(scan: Scan, plan: Plan, passes: int, new_to_old: Placement) -> Placement:
    """The subject's latest fit, carried to where the template now is, and stored."""
    if passes == 0:
        matrix = scan.reference_to_subject @ new_to_old.linear
        placement = Placement(
            frame.nearest_of_kind(matrix, plan.settings.transform, plan.center_mm)
        )
    else:
        fitted = require(plan.checkpoints, FITTED, scan.subject.id, plan.key_of(passes - 1))
        placement = Placement.from_arrays(fitted).after(new_to_old)
    plan.checkpoints.store(PLACED, scan.subject.id, plan.key_of(passes), placement.to_arrays())
    return placement


def resampled(scan: Scan, placement: Placement, plan: Plan, interpolation: str) -> Array:
    """The original scan on the template's grid, with NaN where it shows nothing."""
    image = scan.load()
    image = image.with_data(image.data.astype(np.float32, copy=False))
    to_subject = placement.fixed_to_moving
    values = resample(image, plan.grid, to_subject, interpolation, fill=np.nan, threads=1).data
    if interpolation == "cubic":  # It rings below zero beside bright edges.
        np.maximum(values, np.nanmin(image.data), out=values)
    if plan.mixed and scan.stripped:
        kept = image.with_data((image.data != 0).astype(np.float32))
        values[resample(kept, plan.grid, to_subject, threads=1).data < 0.99] = np.nan
    return values


def scaling(in_brain: Array, mean_in_brain: Array | None) -> float:
    """The factor that brings a scan's brain to BRAIN_MEAN. The arrays are from `voxels_in`."""
    covered = np.isfinite(in_brain)
    level = in_brain[covered].mean(dtype=float) if covered.any() else np.nan
    if not level > 0.2 * (in_brain[covered].std(dtype=float) if covered.any() else 0):
        raise InputError(
            "Its brain's mean intensity is not clearly above zero, as in a z-scored image, so it "
            "cannot be scaled. Give the scan with its original intensities."
        )
    if mean_in_brain is not None and (known := covered & np.isfinite(mean_in_brain)).any():
        # A part of the brain need not be as bright as the whole.
        level *= np.nanmean(mean_in_brain, dtype=float) / mean_in_brain[known].mean(dtype=float)
    return float(BRAIN_MEAN / level)


def _average_one(scan: Scan, plan: Plan, state: State, brain: Array, wanted: bool) -> Array | None:
    placement = place(scan, plan, state.passes, state.new_to_old)
    if not wanted:
        return None
    values = resampled(scan, placement, plan, "linear")
    mean_in_brain = None if state.mean is None else voxels_in(brain, state.mean)
    values *= scaling(voxels_in(brain, values), mean_in_brain)
    return values


def _register_one(
    scan: Scan, plan: Plan, passes: int, settings: registration.Settings, mean: Image, region: Image
) -> Arrays:
    """The fit's numbers, with its displacements on the grid that they are averaged on."""
    subject, key = scan.subject.id, plan.key_of(passes)
    is_linear = settings.transform in registration.LINEAR_KINDS
    if (found := plan.checkpoints.load(FITTED, subject, key)) is None:
        start = Placement.from_arrays(
            require(plan.checkpoints, PLACED, subject, plan.key_of(passes - 1))
        )
        start = start if is_linear else replace(start, warp=start.warp or STILL)
        image, mask = scan.load(), scan.subject.weights()
        if plan.mixed and scan.stripped:
            mean = mean.with_data(np.where(region.data, mean.data, 0))

        def attempt(initial: Any) -> registration.Registration:
            with collect_warnings():
                return registration.register(
                    mean,
                    image,
                    settings,
                    fixed_mask=region if is_linear and not scan.stripped else None,
                    moving_mask=mask,
                    initial=initial,
                    threads=1,
                )

        fit = attempt(start.fixed_to_moving)
        if is_linear and fit.flagged:
            fit = max(fit, attempt(None), key=lambda tried: (not tried.flagged, tried.quality))
        found = Placement.of(fit).to_arrays()
        found |= {"quality": np.array(fit.quality), "doubts": np.array(" ".join(fit.warnings))}
        plan.checkpoints.store(FITTED, subject, key, found)
    told = {name: found[name] for name in ("linear", "quality", "doubts")}
    if (warp := Placement.from_arrays(found).warp) is not None:
        told["shifts"] = resample(warp.displacement_mm, _field_grid(plan.grid), threads=1).data
    return told


def _field_grid(grid: Image) -> Image:
    """As coarse as a warp's own, and wider than the template, so the mean comes to rest in it."""
    step = np.maximum(_FIELD_SPACING_MM / grid.spacing_mm, 2)
    margin = np.ceil(_FIELD_MARGIN_MM / (step * grid.spacing_mm))
    return regrid(grid, -margin * step, np.ceil(grid.shape / step) + 2 * margin, step)


def _undoing(mean_shifts_mm: Image) -> Warp:
    """The mean warp's inverse. It is small and smooth, so a few fixed-point steps find it."""
    forward = Field.of(Warp(mean_shifts_mm))
    back = -forward.shifts
    for _ in range(4):
        back -= 0.8 * forward.after(back).shifts
    return Field(back, forward.grid).as_warp()


class Rounds:
    """Runs the passes, and keeps the state after each so that a killed run goes on from there."""

    def __init__(
        self, scans: Sequence[Scan], target: frame.Target, plan: Plan, runner: Runner
    ) -> None:
        self._scans, self._target, self._plan, self._runner = scans, target, plan, runner

    def run(self, reference_to_template: Array) -> State:
        schedule = self._plan.settings.schedule()
        state = self._resumed() or self._first(reference_to_template)
        while state.passes < 2 * len(schedule):
            number = state.passes // 2
            title = f"Template, round {number + 1} of {len(schedule)}"
            if state.passes % 2 == 0:
                state = self._average(state, f"{title}: averaging")
            else:
                state = self._register(state, schedule[number], f"{title}: registering")
            self._plan.checkpoints.store(STATE, STATE, self._plan.key, state.to_arrays())
        return state

    def _resumed(self) -> State | None:
        plan = self._plan
        if (stored := plan.checkpoints.load(STATE, STATE, plan.key)) is None:
            return None
        state = State.from_arrays(stored)
        step, key = (PLACED if state.passes % 2 else FITTED), plan.key_of(state.passes - 1)
        kept = (plan.checkpoints.load(step, scan.subject.id, key) for scan in self._used(state))
        return state if all(kept) else None

    def _first(self, reference_to_template: Array) -> State:
        doubted = [scan.subject.id for scan in self._scans if scan.doubted]
        record = {"failures": {}, "doubts": dict.fromkeys(doubted, ""), "quality": {}, "rounds": []}
        template_to_reference = Placement(np.linalg.inv(reference_to_template))
        return State(0, reference_to_template, template_to_reference, None, record)

    def _used(self, state: State) -> list[Scan]:
        return [scan for scan in self._scans if scan.subject.id not in state.record["failures"]]

    def _ledger(self, state: State) -> Ledger:
        ledger = Ledger([scan.subject.id for scan in self._scans])
        ledger.failures.update(state.record["failures"])
        return ledger

    def _average(self, state: State, title: str) -> State:
        plan, ledger, used = self._plan, self._ledger(state), self._used(state)
        brain = state.mask(self._target.reference.brain_mask, plan.grid).data
        skipped = outvoted(state.record["doubts"], len(used))
        shared = (plan, replace(state, record={}), brain)
        work = {s.subject.id: (s, *shared, s.subject.id not in skipped) for s in used}
        sums, count = RunningMoments(plan.grid.shape), 0
        for _, values in ledger.successes(self._runner.map(title, _average_one, work)):
            if values is not None:
                sums.add(values)
                count += 1
        ledger.require_survivors()
        mean = sums.mean(fewest=_LEAST_COVERAGE * count)
        record = {**state.record, "failures": ledger.failures}
        return replace(
            state,
            passes=state.passes + 1,
            mean=mean,
            record=with_change(record, state.mean, mean, brain),
        )

    def _register(self, state: State, settings: registration.Settings, title: str) -> State:
        assert state.mean is not None
        plan, ledger, reference = self._plan, self._ledger(state), self._target.reference
        mean = plan.grid.with_data(state.mean)
        region = state.mask(reference.intracranial_mask, plan.grid)
        work = {
            s.subject.id: (s, plan, state.passes, settings, mean, region) for s in self._used(state)
        }
        grid = _field_grid(plan.grid)
        fits, shifts = {}, None
        for subject, fit in ledger.successes(self._runner.map(title, _register_one, work)):
            if "shifts" in fit:
                shifts = shifts or RunningMoments((*grid.shape, 3))
                shifts.add(fit.pop("shifts"))
            fits[subject] = fit

        doubts = state.record["doubts"]
        if shifts is None:
            doubts = {
                subject: str(fit["doubts"]) for subject, fit in fits.items() if str(fit["doubts"])
            }
            for subject in outvoted(doubts, len(fits)):
                ledger.fail(
                    subject, f"It could not be fitted to the cohort's mean. {doubts.pop(subject)}"
                )
                del fits[subject]
        ledger.require_survivors()

        stretch, warp = np.eye(4), None
        inside = state.mask(reference.brain_mask, grid)
        if shifts is not None:
            mean_shifts_mm = shifts.mean()
            warp, moves_mm = _undoing(grid.with_data(mean_shifts_mm)), mean_shifts_mm[inside.data]
        else:
            stretch = self._restoring(
                {s: fit["linear"] for s, fit in fits.items()}, settings.transform
            )
            points_mm = Affine(grid.voxel_to_world)(np.argwhere(inside.data))
            moves_mm = Affine(stretch)(points_mm) - points_mm

        quality = {subject: float(fit["quality"]) for subject, fit in fits.items()}
        row = {
            "round": len(state.record["rounds"]) + 1,
            "transform": settings.transform,
            "shape_change_mm": float(
                np.sqrt(np.mean(np.sum(np.square(moves_mm, dtype=float), axis=1)))
            ),
        }
        return State(
            state.passes + 1,
            np.eye(4) if self._target.stereotaxic else stretch @ state.reference_to_template,
            Placement(np.linalg.inv(stretch), warp),
            state.mean,
            {
                "failures": ledger.failures,
                "doubts": doubts,
                "quality": quality,
                "rounds": [*state.record["rounds"], row],
            },
        )

    def _restoring(self, fits: Mapping[str, Array], kind: str) -> Array:
        """The map that gives the template the cohort's own size again, or else the target's.

        Fits to a blurred mean share a small error of scale, which would otherwise stay in it.
        """
        if not self._target.stereotaxic:
            return frame.mean_stretch(list(fits.values()), kind)
        fitted = [scan for scan in self._scans if scan.subject.id in fits]
        center_mm = self._plan.center_mm
        drifts = [
            np.linalg.inv(frame.nearest_of_kind(scan.reference_to_subject, kind, center_mm))
            @ fits[scan.subject.id]
            for scan in [scan for scan in fitted if not scan.doubted] or fitted
        ]
        stretch = frame.mean_stretch(drifts, kind)
        landed_mm = np.mean([Affine(drift)(center_mm) for drift in drifts], axis=0)
        stretch[:3, 3] = landed_mm - stretch[:3, :3] @ center_mm
        return stretch


def outvoted(doubted: Mapping[str, str], count: int) -> list[str]:
    """The doubted subjects, unless they are so many that the doubt falls on the target instead."""
    return list(doubted) if 2 * len(doubted) < count else []


def with_change(
    record: Mapping[str, Any],
    old: Array | None,
    new: Array,
    brain: Array,
    sharper_voxels: Array | float = 0.0,
) -> dict[str, Any]:
    """The record, with what the latest round did to the mean.

    `sharper_voxels` is the SD of the blur that `old` has only from its interpolation.
    """
    if old is None:
        return dict(record)
    known, grid = np.isfinite(old + new), Grid(old.shape[::-1], np.eye(4))
    before, after = (
        Filter.between(grid, grid, np.hypot(1, extra))(np.where(known, mean, 0).T)[brain.T]
        for mean, extra in ((old, 0.0), (new, np.flip(sharper_voxels)))
    )
    # A blur lowers the brain's mean, to which each image was scaled.
    difference = after * (before.mean(dtype=float) / after.mean(dtype=float)) - before
    change = float(np.sqrt(np.mean(np.square(difference)))) / BRAIN_MEAN
    *earlier, last = record["rounds"]
    return {**record, "rounds": [*earlier, {**last, "intensity_change": change}]}
