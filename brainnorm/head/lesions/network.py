"""Runs the network of training/lesions/model.py on numpy. Volumes have channels first.

Each half of the brain is read as a right one, and is shown the other half's features at the same
place. A mirrored scan therefore gives the mirrored result.
"""

from collections.abc import Mapping

import numpy as np

from brainnorm.head.lesions.view import View
from brainnorm.head.structures.network import add_doubled, convolve, halve
from brainnorm.reference import FOLDER
from brainnorm.space.image import Array

NETWORK_FILE = FOLDER / "lesion_network.npz"
OVERLAP = 8
"""How many nodes each half reaches beyond the midline."""


def halves(volume: Array, overlap: int = OVERLAP) -> Array:
    """The right half and the mirrored left one, from a volume whose last three axes are space."""
    first = volume.shape[-3] // 2 - overlap
    return np.stack([volume[..., first:, :, :], np.flip(volume, -3)[..., first:, :, :]])


def inputs_of(view: View, priors: Array) -> tuple[Array, Array]:
    """For each half: the scan's channels, and at twice their spacing the priors'."""
    scan = np.stack([3 * (view.levels.clip(0, 1.6) - 0.6), view.cover], dtype=np.float32)
    return halves(scan), halves(2 * priors.astype(np.float32), OVERLAP // 2)


def chances_of_lesion(view: View, priors: Array, weights: Mapping[str, Array]) -> Array:
    """At each node of the view."""

    def layer(name: str) -> tuple[Array, Array]:
        return weights[f"{name}.weight"], weights[f"{name}.bias"]

    def through(name: str, features: Array) -> Array:
        for n in range(sum(key.startswith(f"{name}.") for key in weights) // 2):
            change = convolve(features, *layer(f"{name}.{n}"))
            features += np.maximum(change, 0, out=change)
        return features

    def mixed(name: str, features: Array) -> Array:
        kernel, bias = layer(name)
        return np.tensordot(kernel[:, :, 0, 0, 0], features, 1) + bias[:, None, None, None]

    def compared(name: str, both: list[Array]) -> list[Array]:
        pairs = zip(both, both[::-1], strict=True)
        return [own + np.maximum(mixed(name, np.vstack([own, twin])), 0) for own, twin in pairs]

    fine = [
        through("fine_in", halve(scan, *layer("stem")) + mixed("embed", expected))
        for scan, expected in zip(*inputs_of(view, priors), strict=True)
    ]
    middle = [through("middle_in", halve(each, *layer("to_middle"))) for each in fine]
    middle = compared("middle_twin", middle)
    coarse = [through("coarse_in", halve(each, *layer("to_coarse"))) for each in middle]
    coarse = compared("coarse_twin", coarse)
    scores = np.zeros((2, 1, *2 * np.array(fine[0].shape[1:])), np.float32)
    for side in range(2):
        add_doubled(middle[side], through("coarse_out", coarse[side]), *layer("from_coarse"))
        add_doubled(fine[side], through("middle_out", middle[side]), *layer("from_middle"))
        add_doubled(scores[side], through("fine_out", fine[side]), *layer("scores"))
    right, left = scores[:, 0, OVERLAP:]
    return 0.5 + 0.5 * np.tanh(np.concatenate([left[::-1], right]) / 2)
