"""Processes on this machine, or a Dask cluster, behind the same four methods."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

from brainnorm.problems import InputError

_ATTEMPTS = 2
# Each worker has one core, so its libraries must not start threads for all of them.
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
        "VTK_SMP_MAX_THREADS",
    ),
    "1",
)


def one_blas_thread() -> Callable[[], AbstractContextManager[Any]]:
    """Makes blocks in which this process rounds as a worker does: BLAS splits sums by thread."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # Slicer does not bundle it, and only the last digits depend on it.
        return nullcontext
    return partial(ThreadpoolController().limit, limits=1, user_api="blas")


class WorkerDied(Exception):
    """Every attempt at one task ended its process."""


class LocalWorkers:
    """Each thread feeds a process of its own, so a death is traced to the task that caused it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._threads = ThreadPoolExecutor(count)
        self._processes: dict[int, tuple[Any, Any]] = {}
        self._starting = threading.Lock()
        self._closed = False

    def count(self) -> int:
        return self._count

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._threads.submit(self._run, work, arguments)

    def result(self, future: Future[Any]) -> Any:
        while not future.done():  # On Windows, Ctrl-C cannot end a wait that has no limit.
            wait([future], timeout=0.5)
        return future.result()

    def _run(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        thread = threading.get_ident()
        for _ in range(_ATTEMPTS):
            process, pipe = self._process_for(thread)
            try:
                pipe.send((work, arguments))
                value, error = pipe.recv()
            except (EOFError, OSError):
                with self._starting:
                    del self._processes[thread]
                process.terminate()
                continue
            if error is not None:
                raise error
            return value
        raise WorkerDied

    def _process_for(self, thread: int) -> tuple[Any, Any]:
        """The process and our end of its pipe.

        Not a ProcessPoolExecutor: that keeps the other end open too, and so waits for ever for the
        rest of an answer from a process that was killed while it gave it.
        """
        with self._starting:
            if self._closed:
                raise WorkerDied
            if thread not in self._processes:
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                with theirs, _clean_start(), _interrupts_held():
                    process.start()
                self._processes[thread] = process, ours
            return self._processes[thread]

    def close(self) -> None:
        with self._starting:
            self._closed = True
            started = list(self._processes.values())
        for process, _ in started:
            process.terminate()
        self._threads.shutdown(cancel_futures=True)
        for process, pipe in started:
            process.join()
            pipe.close()


@contextmanager
def _clean_start() -> Iterator[None]:
    """Start processes single-threaded, and without running the user's script again in each."""
    main, saved = sys.modules["__main__"], {name: os.environ.get(name) for name in _ONE_THREAD}
    sys.modules["__main__"] = types.ModuleType("__main__")
    os.environ.update(_ONE_THREAD)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name, value in saved.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process inherits this, so that Ctrl-C cannot reach it before `_serve` ignores it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Its start would let the signal through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Any) -> None:
    """Answer each task. Leave Ctrl-C to the parent, and end with it, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            _answer(pipe, *pipe.recv())


def _answer(pipe: Any, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    try:
        pipe.send((work(*arguments), None))
    except Exception as error:
        pipe.send((None, error))


class DaskWorkers:
    """The workers of a Dask scheduler. They must see the same files under the same paths."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask. Install BrainNorm with its extra `cluster`."
            ) from error
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Check that it is running there."
            ) from error

    def count(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        # Wrapped, because Dask would take lists, dictionaries and strings for parts of a graph.
        return self._client.submit(_Call(work, arguments), pure=False)

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise WorkerDied from error

    def close(self) -> None:
        self._client.close()


class _Call:
    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, arguments

    def __call__(self) -> Any:
        return self.work(*self.arguments)
