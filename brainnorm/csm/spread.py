"""Distances between the sites of different subjects (Smith 2005, section III)."""

import numpy as np
from scipy.spatial.distance import cdist

from brainnorm.space.image import Array


def pair_distances(points: Array, subject: Array) -> Array:
    """Equations 1 and 2 for every pair of subjects, who are numbered from 0. The diagonal is 0."""
    counts = np.bincount(subject)
    sums = [
        np.bincount(subject, cdist(points[subject == n], points).sum(axis=0))
        for n in range(len(counts))
    ]
    distances = np.array(sums) / np.outer(counts, counts)
    np.fill_diagonal(distances, 0)
    return distances


def mean_over_pairs(distances: Array, draws: Array) -> Array:
    """For each row of `draws`, which says how often each subject is taken.

    A subject drawn twice is no pair with itself. A draw of one subject alone gives NaN.
    """
    pairs = draws.sum(axis=1) ** 2 - (draws**2).sum(axis=1)
    return ((draws @ distances) * draws).sum(axis=1) / np.where(pairs > 0, pairs, np.nan)
