"""The one way to run a function over subjects."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.disk import is_failed_write
from brainnorm.batch.workers import DaskWorkers, LocalWorkers, Task, WorkerDied, one_blas_thread
from brainnorm.problems import InputError, collect_warnings

T = TypeVar("T")

Progress = Callable[[str, int, int], None]
"""Told the stage's name, how many subjects are done, and how many there are."""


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
        Called as ``progress(stage, done, total)``.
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

    def map(
        self, stage: str, work: Callable[..., T], arguments: Mapping[str, Sequence[Any]]
    ) -> Iterator[Outcome[T]]:
        """Call `work(*arguments[subject])` for each subject, and yield outcomes in that order.

        `work` must be a module-level function. Only a few results wait at a time, so memory does
        not grow with the cohort, and a sum over them is the same whatever the number of workers.
        An object that all the subjects' arguments hold goes to each worker once, and `work` must
        not change it.
        """
        self.progress(stage, 0, len(arguments))
        for done, outcome in enumerate(self._outcomes(work, arguments), start=1):
            self.progress(stage, done, len(arguments))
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
