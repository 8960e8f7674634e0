"""The optimizer and the loop that train the networks: Muon for matrices, and Adam for the rest."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor, nn

M = TypeVar("M", bound=nn.Module)

MATRIX_RATE, OTHER_RATE, MOMENTUM, DECAY = 0.012, 0.004, 0.9, 0.02


def optimize(
    new_model: Callable[[], M],
    loss_at: Callable[[M, np.random.Generator], Tensor],
    steps: int,
    checkpoint: Path,
    greatest_pace: float = 1.0,
) -> M:
    """Goes on from `checkpoint`, if it exists. Returns a running mean of the last steps.

    `loss_at` draws a batch from a generator that is seeded with the step's number.
    """
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    model, mean = (new_model().to(memory_format=torch.channels_last_3d) for _ in range(2))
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

    for step in range(first + 1, steps + 1):
        model.zero_grad()
        loss = loss_at(model, np.random.default_rng(step))
        loss.backward()
        losses.append(loss.item())
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        pace = greatest_pace * min(step / 30, 1, 0.02 + (1 - step / steps) / 0.8)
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
        if step % 100 == 0 or step == steps:
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({**state, "step": step, "momenta": momenta}, checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            recent = np.mean(losses[-100:])
            print(f"step {step}, {time.process_time():.0f} CPU-s, loss {recent:.4f}", flush=True)
    return mean


def _orthogonal(matrix: Tensor) -> Tensor:
    """Newton-Schulz iterations that bring the singular values near 1, as in the Muon optimizer."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix
