"""Work in a background process, since Python's threads starve under Slicer's event loop."""

import json
import pickle
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qt
import slicer

from brainnorm.batch.progress import Stage
from brainnorm.batch.runner import Progress
from brainnorm_slicer import job_process

_GRACE_MS = 5000


class Cancelled(Exception):
    """The outcome of a job that was cancelled."""


class Job:
    """Calls `work(progress)` on PythonSlicer. Both it and its result must be picklable.

    `on_end` is called once, with the result or with the exception that took its place.
    `on_output` gets all else that the process prints, to stdout or stderr.
    """

    def __init__(
        self,
        work: Callable[[Progress], Any],
        on_progress: Progress,
        on_end: Callable[[Any], None],
        on_output: Callable[[str], None] = print,
    ) -> None:
        python = shutil.which("PythonSlicer")
        if python is None:
            raise RuntimeError("PythonSlicer is not on the PATH. Start Slicer from its launcher.")
        self._on_progress, self._on_end, self._on_output = on_progress, on_end, on_output
        self._cancelled, self._unread, self._last_errors = False, b"", ""
        self._folder = Path(tempfile.mkdtemp(prefix="BrainNorm-", dir=slicer.app.temporaryPath))
        try:
            with (self._folder / job_process.WORK).open("wb") as file:
                pickle.dump(work, file, pickle.HIGHEST_PROTOCOL)
            (self._folder / job_process.LEASE).touch()
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

        self._process = qt.QProcess()
        self._process.connect("readyReadStandardOutput()", self._read_progress)
        self._process.connect("readyReadStandardError()", self._read_errors)
        self._process.connect("finished(int,QProcess::ExitStatus)", self._finish)
        self._process.start(python, [job_process.__file__, str(self._folder)])
        if not self._process.waitForStarted(-1):
            shutil.rmtree(self._folder, ignore_errors=True)
            raise RuntimeError(f"{python} did not start: {self._process.errorString()}")

    def cancel(self) -> None:
        """End the process and its workers. `on_end` follows from the event loop."""
        self._cancelled = True
        (self._folder / job_process.LEASE).unlink(missing_ok=True)

    def wait(self, timeout_ms: int) -> None:
        """Block until `on_end` has been called, and cancel the job if that takes too long."""
        if not self._process.waitForFinished(timeout_ms):
            self.stop()

    def stop(self) -> None:
        """Cancel and wait, for when the event loop is about to end."""
        self.cancel()
        if not self._process.waitForFinished(_GRACE_MS):
            self._process.kill()
            self._process.waitForFinished(_GRACE_MS)

    def _read_progress(self) -> None:
        self._unread += bytes(self._process.readAllStandardOutput().data())
        *lines, self._unread = self._unread.split(b"\n")
        for line in lines:
            text, marked, step = line.decode(errors="replace").partition(
                job_process.PROGRESS_PREFIX
            )
            if text.strip():
                self._on_output(text)
            if marked and not self._cancelled:
                name, done, total, whole = json.loads(step)
                self._on_progress(Stage(name, **whole), done, total)

    def _read_errors(self) -> None:
        if text := bytes(self._process.readAllStandardError().data()).decode(errors="replace"):
            self._last_errors = (self._last_errors + text)[-4000:]
            self._on_output(text)

    def _finish(self) -> None:
        self._read_errors()
        outcome = Cancelled() if self._cancelled else self._outcome()
        shutil.rmtree(self._folder, ignore_errors=True)
        # Qt keeps this object for its slots, so it must not keep the work's images in turn.
        on_end, self._on_end = self._on_end, lambda outcome: None
        on_end(outcome)

    def _outcome(self) -> Any:
        try:
            with (self._folder / job_process.OUTCOME).open("rb") as file:
                return pickle.load(file)
        except Exception as cause:
            error = RuntimeError(
                "The background process ended without a result, most likely for lack of memory "
                "or disk space. Try fewer jobs."
            )
            error.add_note(f"{cause!r}\n{self._last_errors}")
            return error
