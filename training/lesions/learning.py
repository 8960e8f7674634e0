"""The batches and the loss."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from brainnorm.head.lesions.network import halves, inputs_of
from brainnorm.space.image import Array
from training.lesions.examples import draw
from training.lesions.heads import Head
from training.lesions.model import Model
from training.optimizer import optimize

STEPS = 4000
SLABS = ((64, 40, 40), (64, 48, 32), (64, 32, 48))
SLABS_A_BATCH = 2
WHOLE, WHOLE_SHARE = (64, 80, 72), 0.06
"""Some steps take one whole head, so that the network does not come to rely on a slab's faces."""


def loss_of(model: Model, heads: Sequence[Head], priors: Array, rng: np.random.Generator) -> Tensor:
    """Cross-entropy, and each slab's soft Dice. Without a lesion, that counts the false nodes."""
    shapes = [SLABS[rng.integers(len(SLABS))]] * SLABS_A_BATCH
    examples = []
    for shape in [WHOLE] if rng.random() < WHOLE_SHARE else shapes:
        view, expected, share = draw(heads[rng.integers(len(heads))], shape, priors, rng)
        examples.append((*inputs_of(view, expected), halves(share, 0)))
    scan, expected, truth = (
        torch.from_numpy(np.concatenate(part, dtype=np.float32))
        for part in zip(*examples, strict=True)
    )
    given = (part.contiguous(memory_format=torch.channels_last_3d) for part in (scan, expected))
    scores, truth = model(*given).reshape(len(examples), -1), truth.view(len(examples), -1)
    truth = (2 * truth - 0.5).clamp(0, 1)
    chances = scores.sigmoid()
    dice = (2 * (chances * truth).sum(1) + 150) / (chances.sum(1) + truth.sum(1) + 150)
    return 12 * functional.binary_cross_entropy_with_logits(scores, truth) + (1 - dice).mean()


def train(heads: Sequence[Head], priors: Array, checkpoint: Path) -> Model:
    return optimize(Model, lambda model, rng: loss_of(model, heads, priors, rng), STEPS, checkpoint)
