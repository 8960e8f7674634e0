"""The subjects' pictures, which the workers draw."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner

T = TypeVar("T")


def draw_each(
    draw: Callable[..., T],
    work: Mapping[str, tuple[Any, ...]],
    ledger: Ledger,
    runner: Runner | None,
) -> dict[str, T]:
    """By subject. One that cannot be drawn keeps its results, and gets a warning."""
    pictures = {}
    for outcome in (runner or Runner()).map("Drawing", draw, work):
        if outcome.value is None:
            ledger.warn(outcome.subject, f"It has no picture. {outcome.failure}")
        else:
            pictures[outcome.subject] = outcome.value
    return pictures
