"""The share of CSF, GM and WM in each voxel, from its intensity and its neighbours.

A voxel is one of three pure tissues or of two mixtures, CSF with GM and GM with WM (Tohka 2004).
A Markov random field, solved by mean-field steps, favours neighbours of the same or an adjoining
class. No map says where a tissue should be.
"""

import numpy as np
from scipy import sparse

from brainnorm.head.tissues.denoise import flat_steps
from brainnorm.head.tissues.intensities import Intensities
from brainnorm.space.image import Array

_BINS = 2048
_STEPS = 3
_AT_ONCE = 16_384
_STRENGTH = 0.15
# Classes from dark to bright: CSF, CSF with GM, GM, GM with WM, WM.
_AFFINITY = np.maximum(2 - np.abs(np.arange(5)[:, None] - np.arange(5)), 0).astype(np.float32)


def tissue_fractions(data: Array, mask: Array, pure: Intensities, spacing_mm: Array) -> Array:
    """CSF, GM and WM of the voxels in `mask`, with shape (3, n). Each column sums to 1."""
    levels = np.linspace(pure.means[0] - pure.sds[0], pure.means[2] + pure.sds[2], _BINS)
    position = (data[mask] - np.float32(levels[0])) / np.float32(levels[1] - levels[0])
    bins = np.rint(position.clip(0, _BINS - 1)).astype(np.intp)
    densities, brighter = _class_tables(levels, pure)
    densities *= _proportions(densities, np.bincount(bins, minlength=_BINS))[:, None]
    classes = mean_field(densities.astype(np.float32).take(bins, axis=1), mask, spacing_mm)
    to_gm, to_wm = classes[1::2] * brighter.astype(np.float32).take(bins, axis=1)
    csf, wm = classes[0] + classes[1] - to_gm, classes[4] + to_wm
    return np.stack([csf, 1 - csf - wm, wm]).clip(0, 1)


def _class_tables(levels: Array, pure: Intensities) -> tuple[Array, Array]:
    """At each level, the five densities, and the brighter tissue's share in the two mixtures."""
    shares = (np.arange(64)[:, None] + 0.5) / 64

    def normal(mean: Array, sd: Array) -> Array:
        return np.exp(-0.5 * ((levels - mean) / sd) ** 2) / sd + 1e-12 / pure.means[2]

    densities, brighter = np.empty((5, len(levels))), np.empty((2, len(levels)))
    densities[::2] = normal(pure.means[:, None], pure.sds[:, None])
    for darker in range(2):
        low, high = pure.means[darker : darker + 2]
        mixed = normal(low + shares * (high - low), pure.sds.min())
        densities[2 * darker + 1] = mixed.mean(axis=0)
        full = high if darker else pure.outer_gm
        brighter[darker] = np.clip((levels - low) / (full - low), 0, 1)
    return densities, brighter


def _proportions(densities: Array, counts: Array) -> Array:
    """How common each class is, by expectation maximization on the histogram."""
    proportions = np.full(len(densities), 1 / len(densities))
    for _ in range(30):
        joint = densities * proportions[:, None]
        proportions = (joint / joint.sum(axis=0)) @ counts / counts.sum() + 1e-3
    return proportions


def mean_field(likelihoods: Array, mask: Array, spacing_mm: Array) -> Array:
    """Class probabilities, of shape (5, n), given the six neighbours of each voxel in `mask`."""
    padded, count = np.pad(mask, 1), likelihoods.shape[1]
    at = np.flatnonzero(padded)
    # Voxels outside the mask share a last row of zeros.
    number = np.full(padded.size, count, np.int32)
    number[at] = np.arange(count)
    steps = np.outer(flat_steps(padded.shape), (-1, 1)).ravel()
    closeness = np.repeat(_STRENGTH / np.maximum(spacing_mm, 1), 2).astype(np.float32)
    runs = [slice(first, min(first + _AT_ONCE, count)) for first in range(0, count, _AT_ONCE)]

    def neighbours_of(run: slice) -> sparse.csr_array:
        columns = number.take(at[run, None] + steps)
        starts = np.arange(0, columns.size + 1, len(steps), dtype=np.int32)
        entries = np.tile(closeness, len(columns)), columns.ravel(), starts
        return sparse.csr_array(entries, (len(columns), count + 1))

    neighbours = [neighbours_of(run) for run in runs]
    beliefs = np.zeros((count + 1, len(likelihoods)), np.float32)
    for run in runs:
        beliefs[run] = (likelihoods[:, run] / likelihoods[:, run].sum(axis=0)).T
    found = np.empty(likelihoods.shape, np.float32)
    for _ in range(_STEPS):
        for run, around in zip(runs, neighbours, strict=True):
            joint = np.exp(_AFFINITY @ (around @ beliefs).T)
            joint *= likelihoods[:, run]
            np.divide(joint, joint.sum(axis=0), out=found[:, run])
        for run in runs:
            beliefs[run] = found[:, run].T
    return found
