"""The batches and the loss."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from brainnorm.head.structures.atlas import Atlas
from training.optimizer import optimize
from training.structures.examples import DEEP, Example, Head, draw
from training.structures.model import Model

STEPS = 16_000
PATCH_VOXELS = 36


def batch_of(heads: Sequence[Head], atlas: Atlas, rng: np.random.Generator) -> Example:
    """Patches of two heads. The first is mostly round the deep structures."""
    patches = [
        draw(heads[rng.integers(len(heads))], atlas, PATCH_VOXELS, deep, rng)
        for deep in (rng.random() < 0.75, False)
    ]
    return Example(
        np.stack([patch.scan for patch in patches]),
        sparse.vstack([patch.chances for patch in patches], "csr"),
        np.concatenate([patch.side for patch in patches]),
        np.concatenate([patch.true_class for patch in patches]),
        np.concatenate([patch.true_side for patch in patches]),
    )


def loss_of(model: Model, example: Example, atlas: Atlas, rng: np.random.Generator) -> Tensor:
    """Cross-entropy and soft Dice, over voxels drawn by the atlas alone so as to bias no volume."""
    deep = example.chances @ atlas.among(DEEP)
    doubt = 1 - example.chances.power(2).sum(axis=1)
    brain = example.chances @ (1 - atlas.among((0, 1)))
    wanted = 0.03 + 0.4 * doubt * np.minimum(0.3 + 5 * brain, 1) + np.minimum(6 * deep, 0.5)
    chosen = np.flatnonzero(rng.random(len(wanted)) < wanted)
    scores = model(example.scan, example.chances, example.side, chosen)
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
