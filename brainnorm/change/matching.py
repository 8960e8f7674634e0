"""Fit a person's visits to each other, and find any that shows someone else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.head import Analysis
from brainnorm.problems import InputError, collect_warnings
from brainnorm.registration import Settings
from brainnorm.registration.engine import register_scans
from brainnorm.registration.patches import scatter
from brainnorm.registration.scan import Scan
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array
from brainnorm.space.threads import each
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.volume import Volume, move

LEAST_LIKENESS = 0.6
_DETAIL_SD_MM, _DEEP_SD_MM = 3.0, 4.0
_POINTS, _LEAST_SHARED = 20_000, 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    first_to_visit: Array
    likeness: float
    """The correlation of the two brains' fine detail, which is mostly their folds."""


def fit_visits(
    heads: Sequence[Callable[[], Analysis]], names: Sequence[str]
) -> tuple[dict[int, Fit], dict[int, float]]:
    """The fits of the visits that show one person, and the likeness to them of any other.

    Most of the visits must show that person. Each of `heads` makes a visit's analysis.
    """
    worst = (1.0, 0, 0)
    for first in range((len(heads) + 1) // 2):
        fits = _fits_from(first, heads)
        same = {n: fit for n, fit in fits.items() if fit.likeness >= LEAST_LIKENESS}
        if 2 * len(same) > len(heads):
            others = {n: fit.likeness for n, fit in fits.items() if n not in same}
            best = max(fit.likeness for n, fit in same.items() if n != first)
            return same | {first: Fit(np.eye(4), best)}, others
        worst = min(worst, *((fit.likeness, first, n) for n, fit in fits.items()))
    likeness, *pair = worst
    one, other = sorted(names[n] for n in pair)
    raise InputError(not_the_same(one, other, likeness))


def not_the_same(one: str, other: str, likeness: float) -> str:
    return (
        f"{one} and {other} are not scans of the same person: their brains' folds do not match "
        f"(likeness {likeness:.2f}, and one person's is above {LEAST_LIKENESS}). Check whose each "
        "scan is, and that neither is mirrored."
    )


@dataclass(frozen=True, eq=False)
class _Prepared:
    scan: Scan
    """Only its cranium counts, without any lesion."""
    detail: Volume
    reference_to_scan: Array

    @staticmethod
    def of(head: Analysis) -> "_Prepared":
        with collect_warnings():  # Each visit has been told its own.
            within, lesion = head.intracranial, head.lesion
            step = np.maximum(np.rint(2 / within.spacing_mm), 1).astype(int)
            some = tuple(slice(None, None, along) for along in step)
            mask = within.data[some] if lesion is None else within.data[some] & ~lesion.data[some]
            coarse = regrid(within, np.zeros(3), mask.shape, step).with_data(mask)
            scan = head.scan.masked(coarse, "visit’s")
            return _Prepared(scan, _detail(scan), head.affine.linear.matrix)


def _fits_from(first: int, heads: Sequence[Callable[[], Analysis]]) -> dict[int, Fit]:
    others = [n for n in range(len(heads)) if n != first]
    fixed, moving = each(_Prepared.of, [heads[first](), heads[others[0]]()])
    fits = {first: Fit(np.eye(4), 1.0), others[0]: _fit_pair(fixed, moving)}
    return fits | {n: _fit_pair(fixed, _Prepared.of(heads[n]())) for n in others[1:]}


def _fit_pair(fixed: _Prepared, moving: _Prepared) -> Fit:
    """The mean of both directions, so that neither visit is favoured."""
    start = moving.reference_to_scan @ np.linalg.inv(fixed.reference_to_scan)
    back = _fit(moving.scan, fixed.scan, np.linalg.inv(start))
    matrix = (_fit(fixed.scan, moving.scan, start) + np.linalg.inv(back)) / 2

    assert fixed.scan.mask is not None
    deep = fixed.scan.mask.coarsened(4).blurred(_DEEP_SD_MM)
    points_mm = scatter(deep.with_data(deep.data > 0.95), _POINTS)
    landed_mm = move(matrix, points_mm)
    seen = _shows(fixed.scan, points_mm) & _shows(moving.scan, landed_mm)
    if seen.mean() < _LEAST_SHARED:
        raise InputError("The visits show too little of the brain in common. Give whole brains.")
    details = fixed.detail.at(points_mm[:, seen]), moving.detail.at(landed_mm[:, seen])
    return Fit(matrix, float(np.nan_to_num(np.corrcoef(details)[0, 1])))


def _shows(scan: Scan, points_mm: Array) -> Array:
    return (scan.usable_at(points_mm) > 0.99) & (scan.level(2).at(points_mm) > 0)


def _fit(fixed: Scan, moving: Scan, start: Array) -> Array:
    with collect_warnings():  # The likeness judges it.
        fit = register_scans(fixed, moving, Settings("affine"), initial=Affine(start), threads=1)
    return fit.linear.matrix


def _detail(scan: Scan) -> Volume:
    level = scan.level(2)
    near = level.blurred(_DETAIL_SD_MM).data
    return level.with_data(
        np.clip(level.blurred(1.0).data / np.maximum(near, 0.05) - 1, -0.15, 0.15)
    )
