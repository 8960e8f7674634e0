"""Processes on this machine, or a Dask cluster, behind the same methods."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from multiprocessing import resource_tracker, spawn
from pathlib import Path
from typing import Any

from brainnorm.batch import build
from brainnorm.batch.memory import keep_freed_memory
from brainnorm.batch.sharing import Packer, unpack, unpack_shared
from brainnorm.problems import InputError

Task = tuple[Callable[..., Any], Sequence[Any]]
"""A function and its arguments."""

_ATTEMPTS = 2
# Dask warns of any one submission over 10 MB.
_PIECE_BYTES = 4 << 20
_SAME = "Install the same versions for this program and for Dask, and restart both."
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
        self._holding: dict[int, str] = {}
        self._starting = threading.Lock()
        self._closed = False

    def count(self) -> int:
        return self._count

    def stage(self, first: Task, last: Task) -> Callable[[Task], Any]:
        """What submits tasks like these two. A process is sent what they share with its first."""
        run = partial(self._run, Packer(first, last), build.stamp())
        return lambda task: self._threads.submit(run, task)

    def result(self, future: Future[Any]) -> Any:
        while not future.done():  # On Windows, Ctrl-C cannot end a wait that has no limit.
            wait([future], timeout=0.5)
        return future.result()

    def _run(self, packer: Packer, stamp: str, task: Task) -> Any:
        thread, packed = threading.get_ident(), packer.pack(task)
        for _ in range(_ATTEMPTS):
            process, pipe = self._process_for(thread)
            try:
                is_held = self._holding.get(thread) == packer.name
                pipe.send((stamp, packed, None if is_held else packer.shared))
                value, error = pipe.recv()
            except (EOFError, OSError):
                with self._starting:
                    del self._processes[thread]
                self._holding.pop(thread, None)
                process.terminate()
                continue
            if error is not None:
                self._holding.pop(thread, None)
                raise error
            self._holding[thread] = packer.name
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
                with theirs, _clean_start(), _without_the_launcher(), _interrupts_held():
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
def _without_the_launcher() -> Iterator[None]:
    """Slicer's Python is a launcher, which does not pass on workers' pipes (Slicer's bug 7445)."""
    before = spawn.get_executable()
    launcher = Path(os.fsdecode(before or ""))
    if launcher.stem == "PythonSlicer" and (real := launcher.with_stem("python-real")).is_file():
        spawn.set_executable(str(real))
    try:
        yield
    finally:
        spawn.set_executable(before)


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
    keep_freed_memory()
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    shared: list[Any] = []
    with suppress(EOFError, OSError):
        while True:
            _answer(pipe, shared, *pipe.recv())


def _answer(pipe: Any, shared: list[Any], stamp: str, task: bytes, fresh: bytes | None) -> None:
    try:
        _require_code(stamp, "BrainNorm was changed while this program ran. Start it again.")
        if fresh is not None:
            shared.clear()
            shared += unpack_shared(fresh)
        work, arguments = unpack(task, shared)
        pipe.send((work(*arguments), None))
    except Exception as error:
        pipe.send((None, error))


def _require_code(stamp: str, remedy: str) -> None:
    if build.stamp() != stamp:
        raise InputError(f"A worker has {build.stamp()}, but this program has {stamp}. {remedy}")


class SchedulerLost(ConnectionError):
    """The connection to the Dask scheduler ended while there was work to do."""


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
            self._address = address
            self._client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}. Check that it is running there."
            ) from error

    def count(self) -> int:
        with self._while_connected():
            return max(1, sum(self._client.nthreads().values()))

    @contextmanager
    def _while_connected(self) -> Iterator[None]:
        """Dask tells of a lost scheduler in many ways, by what it was doing at the time."""
        from distributed.comm import CommClosedError

        try:
            if self._client.status != "running":  # Or it would wait 30 s for a new connection.
                raise CommClosedError
            yield
        except Exception as error:
            is_cut = isinstance(error, CancelledError | CommClosedError)
            if not is_cut and self._client.status == "running":
                raise
            logging.getLogger("distributed.client").addFilter(_is_not_of_giving_up)
            raise SchedulerLost(f"The Dask scheduler at {self._address} was lost") from error

    def stage(self, first: Task, last: Task) -> Callable[[Task], Any]:
        """What submits tasks like these two. What they share goes to the scheduler now."""
        from cloudpickle import Pickler

        packer = Packer(first, last, Pickler)
        shared, stamp = self._send(packer.shared), build.stamp()

        def submit(task: Task) -> Any:
            packed = packer.pack(task)
            own = self._send(packed) if len(packed) > _PIECE_BYTES else [packed]
            key = f"brainnorm-{uuid.uuid4().hex}"
            with self._while_connected():
                return self._client.submit(_on_dask, stamp, own, shared, key=key)

        return submit

    def _send(self, packed: bytes) -> list[Any]:
        """As tasks, and not by `scatter`, whose data is lost with the worker that holds it."""
        pieces = (packed[n : n + _PIECE_BYTES] for n in range(0, len(packed), _PIECE_BYTES))
        with self._while_connected():
            return [self._client.submit(bytes, piece, pure=False) for piece in pieces]

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            with self._while_connected():
                return future.result()
        except KilledWorker as error:
            raise WorkerDied from error
        except (AttributeError, ImportError) as error:
            if "_on_dask" in str(error) or getattr(error, "name", "") == "brainnorm":
                raise InputError(f"Dask has no BrainNorm, or an older one. {_SAME}") from error
            raise

    def close(self) -> None:
        # The work is done, so a scheduler that is slow to say goodbye must not fail the run.
        with suppress(TimeoutError):
            self._client.close()


def _is_not_of_giving_up(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to connect again makes Dask print a traceback."""
    import asyncio

    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


def _on_dask(stamp: str, task: list[bytes], shared: list[bytes]) -> Any:
    _require_code(stamp, _SAME)
    work, arguments = unpack(b"".join(task), unpack_shared(b"".join(shared)))
    with one_blas_thread()():
        return work(*arguments)
