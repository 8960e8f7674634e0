"""The two ways of telling a user that something is wrong: an error and a warning."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Refuse an input that cannot be used. The message names the file, the cause and the remedy.

    Examples
    --------
    >>> pytest.raises(brainnorm.InputError, brainnorm.read_image, "missing.nii")
    """


class BrainNormWarning(UserWarning):
    """Say that a result exists, but that the user should check it.

    A cohort study puts these in its result's `warnings` and `subjects` instead.

    Examples
    --------
    >>> warnings.simplefilter("error", brainnorm.BrainNormWarning)
    """


# The standard library's catch_warnings is global, so threads would take each other's messages.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Hand a message to the innermost `collect_warnings`, or else issue a BrainNormWarning."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, BrainNormWarning, stacklevel=2)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is told inside the block, each message once."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def listing(items: Sequence[object], most: int = 6) -> str:
    """Name a few items for a message: 'a, b, c and 9 more'."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
