"""The one way to run a function over subjects."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.cost import Cost, steps_due
from brainnorm.batch.disk import is_failed_write
from brainnorm.batch.progress import Whole
from brainnorm.batch.room import require_room
from brainnorm.batch.workers import DaskWorkers, LocalWorkers, Task, WorkerDied, one_blas_thread
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings

T = TypeVar("T")

Progress = Callable[[str, int, int], None]
"""Told a `Stage`, which is the step's name, and how many of its subjects are done and in all."""


@dataclass(eq=False)
class _Call:
    is_planned: bool = False


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def study_call() -> Iterator[None]:
    """Within it, a study and those that it calls are one run, with one plan."""
    token = _call.set(_call.get() or _Call())
    try:
        yield
    finally:
        _call.reset(token)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What became of one subject: a value and warnings, or the reason that it failed."""

    subject: str
    value: T | None = None
    warnings: tuple[str, ...] = ()
    failure: str | None = None


class Runner:
    """Run a study's work for each subject: here, in several processes, or on a Dask cluster.

    Use a `with` block to end the workers promptly.

    Parameters
    ----------
    jobs : int
        How many subjects to process at once.
    scheduler : str, optional
        The address of a Dask scheduler.
    progress : callable, optional
        Called as ``progress(stage, done, total)``: the step's name, and how many of its subjects
        are done and in all. Of the whole run, `stage.fraction` is the share that is done and
        `stage.seconds_left` the time left; each is None while unknown. `stage.note` may hold a
        sentence to show, such as the disk space that the run needs.
    checkpoints : path, optional
        A folder that keeps finished work, which is reused while its inputs are unchanged.

    Examples
    --------
    >>> with brainnorm.Runner(jobs=2, checkpoints="work") as runner:
    ...     result = brainnorm.run("scans", runner=runner)
    """

    # Results never depend on the runner, so every one has the same part in a step's key.
    _digest = "a runner"

    def __init__(
        self,
        jobs: int = 1,
        *,
        scheduler: str | None = None,
        progress: Progress | None = None,
        checkpoints: str | Path | None = None,
    ) -> None:
        if jobs < 1:
            raise InputError(f"The number of jobs must be at least 1, not {jobs}.")
        self.jobs = jobs
        self.scheduler = scheduler
        self.progress: Progress = progress or (lambda stage, done, total: None)
        self.checkpoints = Checkpoints(Path(checkpoints).absolute() if checkpoints else None)
        self._workers: LocalWorkers | DaskWorkers | None = None
        self._whole, self._whole_of = Whole(), _call.get()

    def map(
        self, stage: str, work: Callable[..., T], arguments: Mapping[str, Sequence[Any]]
    ) -> Iterator[Outcome[T]]:
        """Call `work(*arguments[subject])` for each subject, and yield outcomes in that order.

        `work` must be a module-level function. Only a few results wait at a time, so memory does
        not grow with the cohort, and a sum over them is the same whatever the number of workers.
        An object that all the subjects' arguments hold goes to each worker once, and `work` must
        not change it.
        """
        if _call.get() not in (None, self._whole_of):  # The plan is that of an earlier study.
            self._whole, self._whole_of = Whole(), _call.get()
        at_once = self._workers.count() if self._workers else self.jobs
        stages = self._whole.follow(stage, arguments, max(1, at_once))
        self.progress(next(stages), 0, len(arguments))
        for done, outcome in enumerate(self._outcomes(work, arguments), start=1):
            self.progress(next(stages), done, len(arguments))
            yield outcome

    def _outcomes(
        self, work: Callable[..., T], arguments: Mapping[str, Sequence[Any]]
    ) -> Iterator[Outcome[T]]:
        if not arguments or (not self.scheduler and min(self.jobs, len(arguments)) == 1):
            as_in_a_worker = one_blas_thread()
            for subject, given in arguments.items():
                with as_in_a_worker():
                    outcome = _attempt(subject, work, given)
                yield outcome
            return
        if self._workers is None:
            self._workers = (
                DaskWorkers(self.scheduler) if self.scheduler else LocalWorkers(self.jobs)
            )
        workers = self._workers
        waiting: deque[tuple[str, Any]] = deque()

        def oldest() -> Outcome[T]:
            subject, future = waiting.popleft()
            try:
                return workers.result(future)
            except WorkerDied:
                return Outcome(
                    subject,
                    failure="Its worker process kept dying, most likely for lack of memory. "
                    "Try fewer jobs.",
                )

        def task(subject: str) -> Task:
            return _attempt, (subject, work, arguments[subject])

        try:
            subjects = list(arguments)
            first = task(subjects[0])
            submit = workers.stage(first, task(subjects[-1]) if subjects[1:] else first)
            for subject in subjects:
                waiting.append((subject, submit(task(subject))))
                if len(waiting) > 3 * workers.count():
                    yield oldest()
            while waiting:
                yield oldest()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """End the workers. The next `map` starts new ones."""
        if self._workers is not None:
            self._workers.close()
            self._workers = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def expect(runner: Runner, cost: Cost, subjects: Iterable[Subject]) -> None:
    """Plan a study's progress, and refuse it if the disk has no room.

    A study calls this before its first `map`. Within another study's plan, it does nothing.
    """
    call = _call.get() or _Call()
    if call.is_planned:
        return
    call.is_planned, subjects = True, list(subjects)
    steps = [*cost.computing, *(cost.writing if runner.checkpoints.output_folder else ())]
    due = list(steps_due(steps, [subject.id for subject in subjects], runner.checkpoints))
    runner._whole = Whole(due, require_room(due, subjects, runner.checkpoints))
    runner._whole_of = call


def _attempt(subject: str, work: Callable[..., T], given: Sequence[Any]) -> Outcome[T]:
    with collect_warnings() as warnings:
        try:
            return Outcome(subject, work(*given), tuple(warnings))
        except InputError as error:
            failure = str(error)
        except MemoryError:
            failure = "There was not enough memory. Try fewer jobs."
        except Exception as error:
            # A full disk or a missing package is no fault of this subject, and stops the run.
            if is_failed_write(error) or isinstance(error, ImportError):
                raise
            failure = f"Unexpected {type(error).__name__}: {error}"
    return Outcome(subject, None, tuple(warnings), failure)


def default_jobs() -> int:
    """The cores that this process may use, up to where a laptop would run out of memory."""
    # A cluster job may be given fewer than the machine has.
    allowed = getattr(os, "sched_getaffinity", None)
    return min(len(allowed(0)) if allowed else os.cpu_count() or 1, 8)
