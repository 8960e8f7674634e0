"""The loss, the optimizer and the loop."""

import itertools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from brainnorm.head.structures.atlas import Atlas
from training.structures.examples import DEEP, Example, Head, draw
from training.structures.model import Model

STEPS = 16_000
PATCH_VOXELS = 36
BATCHES_AHEAD = 4
MATRIX_RATE, OTHER_RATE, MOMENTUM, DECAY = 0.012, 0.004, 0.9, 0.02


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


def batches(
    heads: Sequence[Head], atlas: Atlas, first: int
) -> Iterator[tuple[Example, np.random.Generator]]:
    """From step `first` on. A second thread draws the next ones while the network learns."""

    def drawn(step: int) -> tuple[Example, np.random.Generator]:
        rng = np.random.default_rng(step)
        return batch_of(heads, atlas, rng), rng

    with ThreadPoolExecutor(1) as pool:
        coming = [pool.submit(drawn, step) for step in range(first, first + BATCHES_AHEAD)]
        for step in itertools.count(first + BATCHES_AHEAD):
            coming.append(pool.submit(drawn, step))
            yield coming.pop(0).result()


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


def _orthogonal(matrix: Tensor) -> Tensor:
    """Newton-Schulz iterations that bring the singular values near 1, as in the Muon optimizer."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def train(heads: Sequence[Head], atlas: Atlas, checkpoint: Path) -> Model:
    """Goes on from `checkpoint`, if it exists. Returns a running mean of the last steps."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    model, mean = (Model(len(atlas.numbers)).to(memory_format=torch.channels_last_3d) for _ in "ab")
    named = dict(model.named_parameters())
    matrices = [name for name, p in named.items() if p.ndim == 5 or name == "hidden.weight"]
    adam = torch.optim.Adam([p for n, p in named.items() if n not in matrices], betas=(0.9, 0.99))
    momenta = {name: torch.zeros_like(named[name]) for name in matrices}
    parts, first, losses = {"model": model, "mean": mean, "adam": adam}, 0, []
    if checkpoint.exists():
        saved = torch.load(checkpoint)
        first, momenta = saved["step"], saved["momenta"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])

    steps = range(first + 1, STEPS + 1)
    for step, (batch, rng) in zip(steps, batches(heads, atlas, first + 1), strict=False):
        model.zero_grad()
        loss = loss_of(model, batch, atlas, rng)
        loss.backward()
        losses.append(loss.item())
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        pace = min(step / 30, 1, 0.02 + (1 - step / STEPS) / 0.8)
        adam.param_groups[0]["lr"] = pace * OTHER_RATE
        adam.step()
        with torch.no_grad():
            for name, momentum in momenta.items():
                weights = named[name]
                momentum.lerp_(weights.grad, 1 - MOMENTUM)
                change = _orthogonal(weights.grad.lerp(momentum, MOMENTUM).flatten(1))
                weights -= pace * MATRIX_RATE * (change.view(weights.shape) + DECAY * weights)
            for average, weights in zip(mean.parameters(), model.parameters(), strict=True):
                average.lerp_(weights, max(0.01, 1 / step, 10 / (step + 9)))
        if step % 100 == 0 or step == STEPS:
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({**state, "step": step, "momenta": momenta}, checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            recent = np.mean(losses[-100:])
            print(f"step {step}, {time.process_time():.0f} CPU-s, loss {recent:.4f}", flush=True)
    return mean
