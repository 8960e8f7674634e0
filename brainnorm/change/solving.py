"""Conjugate gradients, with a fixed number of steps and without BLAS's threads."""

from collections.abc import Callable

import numpy as np

from brainnorm.space.image import Array


def solve(apply: Callable[[Array], Array], forces: Array, scaling: Array, steps: int) -> Array:
    """x, such that `apply(x)` is `forces`. `scaling` is about the inverse of its diagonal."""
    left = forces.copy()
    found, way = np.zeros_like(left), left * scaling
    size = first = _dot(left, way)
    for _ in range(steps):
        if size <= 1e-10 * first or size < 1e-25:
            break
        pushed = apply(way)
        length = np.float32(size / _dot(way, pushed))
        found += length * way
        left -= length * pushed
        scaled = left * scaling
        earlier, size = size, _dot(left, scaled)
        way *= np.float32(size / earlier)
        way += scaled
    return found


def _dot(a: Array, b: Array) -> float:
    rows = (-1, a.shape[-1])
    return float(np.einsum("ij,ij->i", a.reshape(rows), b.reshape(rows)).sum(dtype=float))
