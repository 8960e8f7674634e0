"""The batches and the loss."""

import copy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from brainnorm.head.structures.atlas import Atlas
from brainnorm.space.image import Array
from training.optimizer import optimize
from training.structures.atrophy import before_and_after
from training.structures.examples import AMYGDALAE, DEEP, HIPPOCAMPI, NUCLEI, Example, Head, draw
from training.structures.model import Model

STEPS, PATCH_VOXELS = 16_000, 36
REFINING_STEPS, REFINING_PATCH_VOXELS, REFINING_PACE = 1_700, 32, 0.15
_SHRINKING = (*HIPPOCAMPI * 10, *AMYGDALAE * 2, *np.ravel(NUCLEI))
"""The structures that are given a loss, each as often as it is listed."""
_WEIGHT_OF_A_LOSS = 12
# Sharper chances sum to nearly the volume of the labels.
_SHARPENING = 2


def batch_of(heads: Sequence[Head], atlas: Atlas, rng: np.random.Generator) -> Example:
    """Patches of two heads. The first is mostly round the deep structures."""
    return _joined(
        [
            draw(heads[rng.integers(len(heads))], atlas, PATCH_VOXELS, deep, rng)
            for deep in (rng.random() < 0.75, False)
        ]
    )


def batch_with_a_pair(
    heads: Sequence[Head], atlas: Atlas, number: int, rng: np.random.Generator
) -> tuple[Example, float]:
    """One patch before and after structure `number` shrinks, and a patch of another head.

    Also gives the change of its log volume.
    """
    one, other = (heads[n] for n in rng.integers(len(heads), size=2))
    size, seed = REFINING_PATCH_VOXELS, rng.integers(2**32)
    *states, change = before_and_after(one.labels, number, rng)
    pair = [draw(one, atlas, size, True, np.random.default_rng(seed), loss) for loss in states]
    return _joined([*pair, draw(other, atlas, size, rng.random() < 0.15, rng)]), float(change)


def _joined(patches: Sequence[Example]) -> Example:
    return Example(
        np.stack([patch.scan for patch in patches]),
        sparse.vstack([patch.chances for patch in patches], "csr"),
        np.concatenate([patch.side for patch in patches]),
        np.concatenate([patch.true_class for patch in patches]),
        np.concatenate([patch.true_side for patch in patches]),
    )


def loss_of(model: Model, example: Example, atlas: Atlas, rng: np.random.Generator) -> Tensor:
    chosen = np.flatnonzero(rng.random(len(example.side)) < _wanted(example, atlas))
    scores = model(example.scan, example.chances, example.side, chosen)
    return _loss_of_labels(scores, example, chosen, atlas)


def loss_with_a_pair(
    model: Model,
    example: Example,
    number: int,
    change: float,
    atlas: Atlas,
    rng: np.random.Generator,
) -> Tensor:
    """Adds how far the structure's change between the first two patches is from `change`."""
    own, patch = atlas.among([number]), np.arange(len(example.side)) // example.scan[0].size
    is_own = own[example.true_class] > 0
    near = (is_own | (example.chances @ own > 0.002)).reshape(len(example.scan), -1)
    near = np.concatenate([near[0] | near[1]] * 2 + [np.zeros_like(near[2])])
    # The pair shows one head twice, so it counts as one patch.
    drawn = rng.random(len(patch)) < _wanted(example, atlas) * np.where(patch < 2, 0.5, 1)
    chosen = np.flatnonzero(drawn | near)
    scores = model(example.scan, example.chances, example.side, chosen)
    of_labels = _loss_of_labels(scores[drawn[chosen]], example, np.flatnonzero(drawn), atlas)

    chances = functional.softmax(_SHARPENING * scores[near[chosen], : len(own)], dim=1)
    before, after = (chances @ torch.from_numpy(own)).view(2, -1).sum(dim=1) + 1
    error = torch.log(after / before) - change
    return of_labels + _WEIGHT_OF_A_LOSS * 2 * functional.huber_loss(
        error, torch.zeros(()), delta=0.05
    )


def _wanted(example: Example, atlas: Atlas) -> Array:
    """Each voxel's chance of being drawn. It follows from the atlas alone, to bias no volume."""
    deep = example.chances @ atlas.among(DEEP)
    doubt = 1 - example.chances.power(2).sum(axis=1)
    brain = example.chances @ (1 - atlas.among((0, 1)))
    return 0.03 + 0.4 * doubt * np.minimum(0.3 + 5 * brain, 1) + np.minimum(6 * deep, 0.5)


def _loss_of_labels(scores: Tensor, example: Example, chosen: Array, atlas: Atlas) -> Tensor:
    """Cross-entropy and soft Dice."""
    scores, side_scores = scores.split(len(atlas.numbers), dim=1)
    truth = torch.from_numpy(example.true_class[chosen]).long()
    side = torch.from_numpy(example.true_side[chosen]).float()

    logs = functional.log_softmax(scores, dim=1)
    of_truth = logs.gather(1, truth[:, None])[:, 0]
    sizes = torch.bincount(truth, minlength=logs.shape[1])
    shared = torch.zeros(len(sizes)).index_add(0, truth, of_truth.exp())
    dice = 2 * shared / (logs.exp().sum(dim=0) + sizes + 1)
    weights = sizes / (sizes + 50) * torch.from_numpy(1 + 2 * atlas.among(DEEP))
    sided = (functional.softplus(-side * side_scores[:, 0]) * side.abs()).mean()
    return sided - of_truth.mean() + (weights * (1 - dice)).sum() / weights.sum()


def train(heads: Sequence[Head], atlas: Atlas, checkpoint: Path) -> Model:
    def loss_at(model: Model, rng: np.random.Generator) -> Tensor:
        return loss_of(model, batch_of(heads, atlas, rng), atlas, rng)

    return optimize(lambda: Model(len(atlas.numbers)), loss_at, STEPS, checkpoint)


def refine(trained: Model, heads: Sequence[Head], atlas: Atlas, checkpoint: Path) -> Model:
    """Go on at a slower pace, with pairs of patches that differ by a known loss."""

    def loss_at(model: Model, rng: np.random.Generator) -> Tensor:
        number = int(rng.choice(_SHRINKING))
        batch, change = batch_with_a_pair(heads, atlas, number, rng)
        return loss_with_a_pair(model, batch, number, change, atlas, rng)

    return optimize(
        lambda: copy.deepcopy(trained), loss_at, REFINING_STEPS, checkpoint, REFINING_PACE
    )
