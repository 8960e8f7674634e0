"""Processes on this machine, or a Dask cluster, behind the same four methods."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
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
        self._processes: dict[int, tuple[ProcessPoolExecutor, Any]] = {}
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
            try:
                return self._process_for(thread).submit(work, *arguments).result()
            except BrokenProcessPool:
                with self._starting:
                    self._processes.pop(thread, None)
        raise WorkerDied

    def _process_for(self, thread: int) -> ProcessPoolExecutor:
        with self._starting:
            if self._closed:
                raise WorkerDied
            if thread not in self._processes:
                before = set(multiprocessing.active_children())
                pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
                with _clean_start(), _interrupts_held():
                    pool.submit(int)
                self._processes[thread] = pool, set(multiprocessing.active_children()) - before
            return self._processes[thread][0]

    def close(self) -> None:
        with self._starting:
            self._closed = True
            started = list(self._processes.values())
        for _, processes in started:
            for process in processes:
                process.terminate()
        self._threads.shutdown(cancel_futures=True)
        for pool, _ in started:
            pool.shutdown()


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
    """A process inherits this, so that Ctrl-C cannot reach it before `_start_worker` has run."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when the parent does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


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
