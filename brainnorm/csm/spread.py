"""Distances between the sites of different subjects (Smith 2005, section III)."""

import numpy as np
from scipy.spatial.distance import cdist

from brainnorm.space.image import Array

_SITES_AT_ONCE = 64


def pair_distances(points: Array, subject: Array) -> Array:
    """Equations 1 and 2 for every pair of subjects, who are numbered from 0. The diagonal is 0."""
    counts = np.bincount(subject)
    ends = np.cumsum(counts)
    starts, points = ends - counts, points[np.argsort(subject, kind="stable")]
    sums = np.zeros((len(counts), len(counts)))
    for n, (start, end) in enumerate(zip(starts[:-1], ends, strict=False)):
        # Each pair is met once, and a few sites at a time, so that memory stays small.
        parts = np.array_split(points[start:end], 1 + (end - start) // _SITES_AT_ONCE)
        to_later = sum(cdist(part, points[end:]).sum(axis=0) for part in parts)
        sums[n, n + 1 :] = np.add.reduceat(to_later, starts[n + 1 :] - end)
    return (sums + sums.T) / np.outer(counts, counts)


def mean_over_pairs(distances: Array, draws: Array) -> Array:
    """For each row of `draws`, which says how often each subject is taken.

    A subject drawn twice is no pair with itself. A draw of one subject alone gives NaN.
    """
    pairs = draws.sum(axis=1) ** 2 - (draws**2).sum(axis=1)
    return ((draws @ distances) * draws).sum(axis=1) / np.where(pairs > 0, pairs, np.nan)
