"""The subjects' pictures, which the workers draw."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject

T = TypeVar("T")


def draw_each(
    draw: Callable[..., T],
    work: Mapping[str, tuple[Any, ...]],
    ledger: Ledger,
    runner: Runner | None,
    checkpoints: Checkpoints | None = None,
) -> dict[str, T]:
    """Each tuple starts with a `Subject`, in whose place `draw` is given its `Analysis`.

    The studies have given its warnings already. One that cannot be drawn keeps its results, and
    gets a warning for that.
    """
    runner, pictures = runner or Runner(), {}
    tasks = {s: (draw, checkpoints or runner.checkpoints, *own) for s, own in work.items()}
    for outcome in runner.map("Drawing pictures", _draw, tasks):
        if outcome.value is None:
            ledger.warn(outcome.subject, f"It has no picture. {outcome.failure}")
        else:
            pictures[outcome.subject] = outcome.value
    return pictures


def _draw(draw: Callable[..., T], checkpoints: Checkpoints, subject: Subject, *further: Any) -> T:
    return draw(Analysis(subject, checkpoints), *further)
