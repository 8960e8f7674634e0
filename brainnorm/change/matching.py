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
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.volume import Volume, move

LEAST_LIKENESS = 0.6
_DETAIL_SD_MM, _DEEP_SD_MM = 3.0, 4.0
_POINTS = 20_000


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


def _fits_from(first: int, heads: Sequence[Callable[[], Analysis]]) -> dict[int, Fit]:
    fixed, fits = heads[first](), {first: Fit(np.eye(4), 1.0)}
    scan = _within_cranium(fixed)
    assert scan.mask is not None
    deep = scan.mask.coarsened(4).blurred(_DEEP_SD_MM)
    points_mm = scatter(deep.with_data(deep.data > 0.95), _POINTS)
    detail = _detail(scan).at(points_mm)
    for n in (n for n in range(len(heads)) if n != first):
        moving = heads[n]()
        other = _within_cranium(moving)
        start = moving.affine.linear.matrix @ fixed.affine.linear.inverse().matrix
        # The mean of both directions, so that neither visit is favoured.
        forth, back = _fit(scan, other, start), _fit(other, scan, np.linalg.inv(start))
        matrix = (forth + np.linalg.inv(back)) / 2
        landed_mm = move(matrix, points_mm)
        seen = (other.usable_at(landed_mm) > 0.99) & (other.level(2).at(landed_mm) > 0)
        theirs = _detail(other).at(landed_mm)
        likeness = np.corrcoef(detail[seen], theirs[seen])[0, 1] if seen.mean() > 0.1 else 0
        fits[n] = Fit(matrix, float(np.nan_to_num(likeness)))
    return fits


def _within_cranium(head: Analysis) -> Scan:
    within, lesion = head.intracranial, head.lesion
    within = within if lesion is None else within.with_data(within.data & ~lesion.data)
    return head.scan.masked(within, "visit’s")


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
