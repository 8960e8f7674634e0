"""Distances between the sites of different subjects (Smith 2005, section III)."""

import numpy as np
from scipy.spatial.distance import cdist

from brainnorm.space.image import Array

_SITES_AT_ONCE = 64


def pair_distances(points: Array, subject: Array, side: Array | None = None) -> Array:
    """Equations 1 and 2 for every pair of subjects, who are numbered from 0.

    Only sites on the same `side` are compared. The diagonal is NaN, as is a pair with none such.
    """
    count = subject.max() + 1
    side = np.zeros(len(subject)) if side is None else side
    sums, pairs = np.zeros((2, count, count))
    for own in (side == name for name in np.unique(side)):
        present, number = np.unique(subject[own], return_inverse=True)
        sums[np.ix_(present, present)] += _summed_distances(points[own], number)
        counts = np.bincount(subject[own], minlength=count)
        pairs += np.outer(counts, counts)
    np.fill_diagonal(pairs, 0)
    return sums / np.where(pairs > 0, pairs, np.nan)


def _summed_distances(points: Array, subject: Array) -> Array:
    counts = np.bincount(subject)
    ends = np.cumsum(counts)
    starts, points = ends - counts, points[np.argsort(subject, kind="stable")]
    sums = np.zeros((len(counts), len(counts)))
    for n, (start, end) in enumerate(zip(starts[:-1], ends, strict=False)):
        # Each pair is met once, and a few sites at a time, so that memory stays small.
        parts = np.array_split(points[start:end], 1 + (end - start) // _SITES_AT_ONCE)
        to_later = sum(cdist(part, points[end:]).sum(axis=0) for part in parts)
        sums[n, n + 1 :] = np.add.reduceat(to_later, starts[n + 1 :] - end)
    return sums + sums.T


def mean_over_pairs(distances: Array, draws: Array) -> Array:
    """For each row of `draws`, which says how often each subject is taken.

    A subject drawn twice is no pair with itself. A draw without a pair gives NaN.
    """
    known = np.isfinite(distances)
    if known.sum() == len(known) * (len(known) - 1):
        pairs = draws.sum(axis=1) ** 2 - (draws**2).sum(axis=1)
    else:
        pairs = ((draws @ known) * draws).sum(axis=1)
    totals = ((draws @ np.nan_to_num(distances)) * draws).sum(axis=1)
    return totals / np.where(pairs > 0, pairs, np.nan)
