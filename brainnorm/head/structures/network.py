"""Runs the network of training/structures/model.py on numpy. Volumes have channels first."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

from brainnorm.reference import FOLDER
from brainnorm.space.image import Array

NETWORK_FILE = FOLDER / "structure_network.npz"
SIDE_MULTIPLE = 4
"""Of the voxels along each axis, since the network halves them twice."""
LEAST_CHANCE = 0.01
# Voxels at a time, so that the work stays in the processor's cache.
_CHUNK = 1024


@functools.cache
def load_weights(path: Path = NETWORK_FILE) -> Mapping[str, Array]:
    with np.load(path) as stored:
        return dict(stored)


def convolve(volume: Array, kernel: Array, bias: Array) -> Array:
    """Correlate with a kernel of shape (out, in, 3, 3, 3), taking zeros beyond the volume.

    In the padded and flattened volume each neighbour lies a fixed step away. One matrix product
    takes the nine within a slice, and gives what that slice adds to itself and to those beside it.
    """
    padded = np.pad(volume, ((0, 0), (0, 1), (1, 1), (1, 1)))
    row, plane, count = padded.shape[3], padded[0, 0].size, len(kernel)
    flat, total = padded.reshape(len(volume), -1), volume.shape[1] * plane
    matrix = kernel.transpose(2, 0, 3, 4, 1).reshape(3 * count, -1)
    result = np.empty((count, total + 2 * plane), np.float32)
    result[:] = bias[:, None]
    channel, item = flat.strides
    shifted = np.lib.stride_tricks.as_strided(
        flat, (3, 3, len(flat), total), (row * item, item, channel, item), writeable=False
    )
    for start in range(0, total, _CHUNK):
        stop = min(start + _CHUNK, total)
        parts = (matrix @ shifted[..., start:stop].reshape(-1, stop - start)).reshape(3, count, -1)
        for part, step in zip(parts, (2 * plane, plane, 0), strict=True):
            result[:, start + step : stop + step] += part
    return result.reshape(count, -1, *padded.shape[2:])[:, 1:-1, :-2, :-2]


def halve(volume: Array, kernel: Array, bias: Array) -> Array:
    channels, i, j, k = volume.shape
    blocks = volume.reshape(channels, i // 2, 2, j // 2, 2, k // 2, 2)
    return np.tensordot(kernel, blocks, ((1, 2, 3, 4), (0, 2, 4, 6))) + bias[:, None, None, None]


def add_doubled(volume: Array, half: Array, kernel: Array, bias: Array) -> None:
    volume += bias[:, None, None, None]
    for i, j, k in np.ndindex(2, 2, 2):
        volume[:, i::2, j::2, k::2] += np.tensordot(kernel[:, :, i, j, k], half, (0, 0))


def classify(
    scan: Array, chances: sparse.csr_array, side: Array, chosen: Array, weights: Mapping[str, Array]
) -> tuple[sparse.csr_array, Array]:
    """At the `chosen` voxels of the flattened scan: the chance of each class, and of the right.

    `chances` and `side` are the atlas's, with a row for each voxel. Tiny chances are left out.
    """
    fine, middle = _features(scan, chances, side, weights)
    i, j, k = np.unravel_index(chosen, scan.shape)
    parents = np.ravel_multi_index((i // 2, j // 2, k // 2), middle.shape[1:])
    fine, middle = fine.reshape(len(fine), -1), middle.reshape(len(middle), -1)
    logs = chances[chosen]
    logs.data = np.log1p(logs.data / np.float32(LEAST_CHANCE))
    found, sides = [], []
    for start in range(0, len(chosen), 2 * _CHUNK):
        part = slice(start, start + 2 * _CHUNK)
        prior = logs[part].toarray("F").T
        given = np.vstack([fine.take(chosen[part], 1), middle.take(parents[part], 1), prior / 4])
        hidden = np.maximum(weights["hidden.weight"] @ given + weights["hidden.bias"][:, None], 0)
        scores = weights["scores.weight"] @ hidden + weights["scores.bias"][:, None]
        sides.append(scores[-1] + 6 * side[chosen[part]])
        odds = scores[:-1] + 1.5 * prior
        best = odds.max(axis=0)
        likely = np.flatnonzero(odds > best + np.float32(np.log(LEAST_CHANCE)))
        columns, rows = np.divmod(likely, len(best))
        kept = np.exp(odds.take(likely) - best[rows])
        kept /= np.bincount(rows, kept)[rows]
        found.append((kept, rows + start, columns))
    kept, rows, columns = (np.concatenate(parts) for parts in zip(*found, strict=True))
    classes = sparse.csr_array((kept, (rows, columns)), (len(chosen), chances.shape[1]))
    return classes, 0.5 + 0.5 * np.tanh(np.concatenate(sides) / 2)


def _features(
    scan: Array, chances: sparse.csr_array, side: Array, weights: Mapping[str, Array]
) -> tuple[Array, Array]:
    """The U-Net's last layers at 2 and 4 mm."""

    def layer(name: str) -> tuple[Array, Array]:
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    def through(name: str, features: Array) -> Array:
        for n in range(sum(key.startswith(f"{name}.") for key in weights) // 2):
            change = convolve(features, *layer(f"{name}.{n}"))
            features += np.maximum(change, 0, out=change)
        return features

    given = np.vstack([4 * (scan.ravel().clip(0, 1.6) - 0.7), side], dtype=np.float32)
    fine = convolve(given.reshape(-1, *scan.shape), *layer("stem"))
    fine = np.maximum(fine + (chances @ weights["embed_fine"]).T.reshape(fine.shape), 0)
    fine = through("fine_in", fine)
    middle = halve(fine, *layer("to_middle"))
    every_other = np.arange(scan.size).reshape(scan.shape)[::2, ::2, ::2].ravel()
    middle += (chances[every_other] @ weights["embed_middle"]).T.reshape(middle.shape)
    middle = through("middle_in", middle)
    coarse = through("coarse", halve(middle, *layer("to_coarse")))
    add_doubled(middle, coarse, *layer("from_coarse"))
    middle = through("middle_out", middle)
    add_doubled(fine, middle, *layer("from_middle"))
    return through("fine_out", fine), middle
