"""How far a whole run has come, and how long the rest will take."""

from collections.abc import Collection, Iterator, Sequence
from time import monotonic
from typing import Self

from brainnorm.batch.cost import Due

# What it costs to check and load finished work, as a share of doing it.
_REUSED = 0.02
# The tables and the report come after the last step.
_CLOSING_S = 2.0


class Stage(str):
    """A step's name in plain words, which also tells of the run as a whole.

    Attributes
    ----------
    fraction : float or None
        The share of the whole that is done. None if only this step is known.
    seconds_left : float or None
        For the whole. None until the pace is known.
    note : str
        What to tell the user once, such as the disk space that the run needs.
    """

    fraction: float | None
    seconds_left: float | None
    note: str

    def __new__(
        cls,
        name: str,
        fraction: float | None = None,
        seconds_left: float | None = None,
        note: str = "",
    ) -> Self:
        stage = super().__new__(cls, name)
        stage.fraction, stage.seconds_left, stage.note = fraction, seconds_left, note
        return stage

    @classmethod
    def of(cls, name: str) -> "Stage":
        """Whoever calls a progress callback may give it plain text."""
        return name if isinstance(name, Stage) else cls(name)


class Whole:
    """Follows a run through the steps that it is expected to take.

    Work is counted in the seconds that the steps declare, and a pace turns those into this
    machine's. A step that does not come is dropped, and one that was not expected adds its time.
    """

    def __init__(self, steps: Sequence[Due] = (), note: str = "") -> None:
        self._later, self._note = list(steps), note
        self._total = self._work_after() if steps else None
        self._fraction = 0.0
        self._pace: float | None = None
        # Only work that was not reused sets the pace of the later steps.
        self._timed_s = self._timed_work = 0.0

    def follow(self, title: str, subjects: Collection[str], at_once: int) -> Iterator[Stage]:
        """A stage for the step's start, and then one as each subject ends, in their order."""
        due = self._take(title)
        reused = due.reused if due else frozenset()
        # Some steps go through blocks of voxels, and not through subjects.
        each = due.step.seconds * due.count / max(1, len(subjects)) if due else 1.0
        works = [each * (_REUSED if subject in reused else 1) for subject in subjects]
        later = self._work_after() + (due.step.cohort_seconds if due and due.fresh else 0)
        fresh = sum(subject not in reused for subject in subjects)
        at_once = min(at_once, fresh or len(subjects))
        left, done, counted = sum(works), 0.0, 0
        began = last = monotonic()
        yield self._stage(title, left if due else None, later, None)
        for subject, work in zip(subjects, works, strict=True):
            now, left, done = monotonic(), max(0.0, left - work), done + work
            if due and fresh:
                self._timed_s += now - last
                self._timed_work += work
            last = now
            # A step that was to be all reused is timed too, since a change may have made it stale.
            counted += subject not in reused or not fresh
            own_s = None
            if counted >= at_once:  # The workers' first results come together.
                own_s = left * (now - began) / done
                self._pace = self._timed_s / self._timed_work if self._timed_work else 1 / at_once
            yield self._stage(title, left if due else None, later, own_s)

    def _take(self, title: str) -> Due | None:
        for place, due in enumerate(self._later):
            if due.step.title == title:
                del self._later[: place + 1]
                return due
        return None

    def _work_after(self) -> float:
        return sum(map(_work_of, self._later)) + _CLOSING_S

    def _stage(self, title: str, left: float | None, later: float, own_s: float | None) -> Stage:
        """`left` is the work of an expected step, and `own_s` any step's time, once it is known."""
        if self._total is None:
            return Stage(title, None, own_s)
        if left is not None:
            self._fraction = max(self._fraction, 1 - (left + later) / self._total)
        note, self._note = self._note, ""
        if self._pace is None:
            return Stage(title, self._fraction, None, note)
        own_s = (left or 0) * self._pace if own_s is None else own_s
        return Stage(title, self._fraction, own_s + later * self._pace, note)


def _work_of(due: Due) -> float:
    subjects = due.fresh + _REUSED * (due.count - due.fresh)
    return due.step.seconds * subjects + (due.step.cohort_seconds if due.fresh else 0)


def share_done(stage: Stage, done: int, total: int) -> float:
    """Of the whole if that is known, and else of the step."""
    return done / max(1, total) if stage.fraction is None else stage.fraction


def duration(seconds: float) -> str:
    """As in '40 s', '12 min' or '3 h 20 min'."""
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"
