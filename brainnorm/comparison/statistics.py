"""Means, spreads and simple tests. Arrays have a row for each subject, and NaN is missing."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.robust import robust_sd

ALPHA = 0.05


def ratio(top: Array, bottom: Array) -> Array:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)


def count(values: Array) -> Array:
    return np.isfinite(values).sum(axis=0)


def by_subjects_known(values: Array) -> Iterator[tuple[Array, Array]]:
    """Each set of subjects, with the columns that exactly they have. Those can share one fit."""
    alike = defaultdict(list)
    for column, known in enumerate(np.isfinite(values).T):
        alike[known.tobytes()].append(column)
    for pattern, columns in alike.items():
        yield np.frombuffer(pattern, bool), np.array(columns)


def mean(values: Array) -> Array:
    return ratio(np.nansum(values, axis=0), count(values))


def sd(values: Array) -> Array:
    """The sample standard deviation. Rounding noise about a constant counts as zero."""
    centre = mean(values)
    spread = np.sqrt(ratio(np.nansum((values - centre) ** 2, axis=0), count(values) - 1))
    return np.where(spread < 1e-12 * np.abs(centre), 0.0, spread)


def cv(values: Array) -> Array:
    return ratio(sd(values), mean(values))


def correlations(first: Array, second: Array) -> Array:
    """Pearson's r of every column of one with every column of the other, over shared subjects."""
    has_a, has_b = np.isfinite(first).astype(float), np.isfinite(second).astype(float)
    a, b = (np.nan_to_num(ratio(v - mean(v), sd(v))) for v in (first, second))
    n = has_a.T @ has_b
    sum_a, sum_b = a.T @ has_b, has_a.T @ b
    spread = (n * ((a * a).T @ has_b) - sum_a**2) * (n * (has_a.T @ (b * b)) - sum_b**2)
    defined = (n >= 3) & (spread > 1e-9)
    return ratio(n * (a.T @ b) - sum_a * sum_b, np.sqrt(np.where(defined, spread, 0))).clip(-1, 1)


@dataclass(frozen=True, eq=False)
class Difference:
    """Between two groups, for each column."""

    cohens_d: Array
    p: Array
    """Two-sided, from Welch's t-test."""
    q: Array
    """The p-values adjusted for false discoveries over columns (Benjamini-Hochberg)."""


def difference(first: Array, second: Array) -> Difference:
    n1, n2, v1, v2 = count(first), count(second), sd(first) ** 2, sd(second) ** 2
    gap = mean(second) - mean(first)
    pooled = np.sqrt(ratio((n1 - 1) * v1 + (n2 - 1) * v2, n1 + n2 - 2))
    e1, e2 = ratio(v1, n1), ratio(v2, n2)
    freedom = ratio((e1 + e2) ** 2, ratio(e1**2, n1 - 1) + ratio(e2**2, n2 - 1))
    p = two_sided_p(ratio(gap, np.sqrt(e1 + e2)), freedom)
    return Difference(ratio(gap, pooled), p, false_discovery_rates(p))


def two_sided_p(t: Array, freedom: Array) -> Array:
    # scipy.stats has these tests, but importing it takes as long as measuring thirty brains.
    from scipy.special import stdtr

    return 2 * stdtr(freedom, -np.abs(t))


def fisher_p(a: int, of_first: int, b: int, of_second: int) -> float:
    """Fisher's exact test of two shares, two-sided."""
    both = a + b
    possible = range(max(0, both - of_second), min(both, of_first) + 1)
    ways = {k: math.comb(of_first, k) * math.comb(of_second, both - k) for k in possible}
    return sum(count for count in ways.values() if count <= ways[a]) / sum(ways.values())


def false_discovery_rates(p: Array) -> Array:
    """Benjamini and Hochberg's q, over the values that are not NaN."""
    tested = np.argsort(p)[: np.isfinite(p).sum()][::-1]
    q = np.full_like(p, np.nan)
    q[tested] = np.minimum.accumulate(p[tested] * len(tested) / np.arange(len(tested), 0, -1))
    return q


def chance_correlation(subjects: int) -> float:
    """The size of r that unrelated values exceed in 1 of 20 samples of this many subjects."""
    from scipy.special import stdtrit

    t = stdtrit(subjects - 2, 0.975)
    return float(t / np.sqrt(t**2 + subjects - 2))


def robust_z(values: Array, fewest: int = 8) -> Array:
    """Distance of each log size from its column's median, in robust standard deviations."""
    z = np.full(values.shape, np.nan)
    enough = count(values) >= fewest
    if enough.any():
        offsets = np.log(values[:, enough])
        offsets -= np.nanmedian(offsets, axis=0)
        # The floor keeps a structure that scaling made nearly constant from flagging everyone.
        z[:, enough] = offsets / np.maximum(robust_sd(offsets, axis=0), 0.02)
    return z
