"""A command's progress: one bar in a terminal, a few plain lines in a log, or JSON."""

import json
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from brainnorm.batch.progress import Stage, duration, share_done
from brainnorm.batch.runner import Progress

_BETWEEN_LINES_S = 60


@contextmanager
def progress_display(style: str) -> Iterator[Progress]:
    """`style` is a choice of `--progress`."""
    if style == "none":
        yield lambda stage, done, total: None
        return
    display = _Json() if style == "json" else _Bar() if sys.stderr.isatty() else _Lines()

    def show(name: str, done: int, total: int) -> None:
        stage = Stage.of(name)
        if stage.note:
            print(stage.note, file=sys.stderr)
        display.show(stage, done, total)

    try:
        yield show
    finally:
        display.close()


def _in_words(stage: Stage, done: int, total: int) -> str:
    count = f", {done} of {total}" if total else ""
    left = f"; {duration(stage.seconds_left)} left" if stage.seconds_left else ""
    return f"{stage}{count}{left}"


class _Json:
    def show(self, stage: Stage, done: int, total: int) -> None:
        whole = {"fraction": stage.fraction, "seconds_left": stage.seconds_left}
        rounded = {name: value and round(value, 3) for name, value in whole.items()}
        print(json.dumps({"stage": stage, "done": done, "total": total, **rounded}), flush=True)

    def close(self) -> None:
        pass


class _Lines:
    """A line as each step starts, and then one a minute at most."""

    def __init__(self) -> None:
        self._stage, self._shown_at = "", monotonic()

    def show(self, stage: Stage, done: int, total: int) -> None:
        if stage != self._stage or monotonic() - self._shown_at >= _BETWEEN_LINES_S:
            self._stage, self._shown_at = stage, monotonic()
            share = "" if stage.fraction is None else f"{stage.fraction:4.0%} "
            print(share + _in_words(stage, done, total), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


def _columns() -> int:
    return shutil.get_terminal_size().columns - 1


class _Bar:
    """It is cleared at the end, so that the warnings and the report's path stand alone."""

    def __init__(self) -> None:
        self._bar: Any = None

    def show(self, stage: Stage, done: int, total: int) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:6}| {desc}"
            # tqdm would draw nothing in a terminal that gives its size as 0, as a container's may.
            self._bar = tqdm(total=1, bar_format=layout, leave=False, ncols=_columns(), nrows=24)
        self._bar.ncols = _columns()
        self._bar.n = share_done(stage, done, total)
        self._bar.set_description_str(_in_words(stage, done, total))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
