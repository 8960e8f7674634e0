"""Noise: how much there is, and its removal by non-local means (Coupé 2008)."""

import itertools

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.robust import robust_sd
from brainnorm.space.threads import each

_MARGIN = 2
_RUN_VOXELS = 131_072


def noise_sd(data: Array, uniform: Array) -> float:
    """From how `uniform` voxels differ from the mean of their six neighbours (Gasser 1986)."""
    inner = np.zeros(data.shape, bool)
    inner[1:-1, 1:-1, 1:-1] = uniform[1:-1, 1:-1, 1:-1]
    at, values = np.flatnonzero(inner), data.ravel()
    around = sum(values[at - step] + values[at + step] for step in flat_steps(data.shape))
    return robust_sd(values[at] - around / 6) * (6 / 7) ** 0.5


def flat_steps(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """How far a step along each axis moves in the flattened array."""
    return shape[1] * shape[2], shape[2], 1


def non_local_means(data: Array, sd: float) -> Array:
    """Average each voxel with those of its 26 neighbours whose 3³ patches look like its own."""
    if sd <= 0:
        return data
    padded = np.pad(data / np.float32(sd), _MARGIN, mode="edge")
    steps = flat_steps(padded.shape)
    halo = _MARGIN * sum(steps)
    values, result = padded.ravel(), np.zeros(padded.size, np.float32)

    def fill(first: int) -> None:
        last = min(first + _RUN_VOXELS, len(values) - halo)
        result[first:last] = _denoised_run(values[first - halo : last + halo], steps)

    each(fill, range(halo, len(values) - halo, _RUN_VOXELS))
    inner = (slice(_MARGIN, -_MARGIN),) * 3
    return result.reshape(padded.shape)[inner] * np.float32(sd)


def _denoised_run(values: Array, steps: tuple[int, int, int]) -> Array:
    """A run of the flattened volume in units of the noise's SD, which loses its halo."""
    reach = sum(steps)
    count = len(values) - 4 * reach
    total, weight = values[2 * reach :][:count].copy(), np.ones(count, np.float32)
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=3))) @ steps
    for offset in offsets[offsets > 0]:
        distance = np.square(values[offset:] - values[:-offset])
        for step in steps:
            distance = distance[: -2 * step] + distance[step:-step] + distance[2 * step :]
        # Patches that differ by noise alone are a mean square of 2 apart.
        likeness = np.exp(np.clip(2 - distance / 27, -30, 0))
        for pair, other in ((reach, offset), (reach - offset, -offset)):
            share = likeness[pair:][:count]
            total += share * values[2 * reach + other :][:count]
            weight += share
    return total / weight
