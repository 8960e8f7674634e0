"""Limited-memory BFGS, started from a good guess of the curvature."""

from collections.abc import Callable

import numpy as np

from brainnorm.space.image import Array


def maximize(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    precondition: Callable[[Array], Array],
    *,
    longest_step: float,
    tolerance: float,
    evaluations: int,
) -> Array:
    """Climb `objective`, which gives a value and its gradient, until a step is under `tolerance`.

    `precondition` turns a gradient into a step. Steps are measured by their largest element.
    """
    position = start
    value, gradient = objective(position)
    history: list[tuple[Array, Array]] = []
    step = precondition(gradient)
    for _ in range(evaluations):
        length = np.abs(step).max()
        if length < tolerance:
            break
        step = step * min(1, longest_step / length)
        new_value, new_gradient = objective(position + step)
        if not new_value >= value:
            step = step / 3
            continue
        change = gradient - new_gradient
        if inner(step, change) > 0:
            history.append((step, change))
        position, value, gradient = position + step, new_value, new_gradient
        step = quasi_newton_step(gradient, history, precondition)
    return position


def quasi_newton_step(
    gradient: Array, history: list[tuple[Array, Array]], precondition: Callable[[Array], Array]
) -> Array:
    """The two-loop recursion of Nocedal 1980."""
    shares = []
    for step, change in reversed(history):
        shares.append(inner(step, gradient) / inner(step, change))
        gradient = gradient - shares[-1] * change
    result = precondition(gradient)
    if history:
        step, change = history[-1]
        result *= inner(step, change) / inner(change, precondition(change))
    for (step, change), share in zip(history, reversed(shares), strict=True):
        result += step * (share - inner(change, result) / inner(step, change))
    return result


def inner(a: Array, b: Array) -> float:
    """Without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i", a.ravel(), b.ravel()))
