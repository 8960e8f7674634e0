"""Apply, progress with the time left, and Cancel."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import qt
import slicer
from slicer.i18n import tr as _

from brainnorm.batch.progress import Stage, duration, share_done
from brainnorm.problems import InputError
from brainnorm.version import __version__
from brainnorm_slicer.gui import packages
from brainnorm_slicer.gui.job import Cancelled, Job
from brainnorm_slicer.gui.log import Log
from brainnorm_slicer.task import Run, Task
from brainnorm_slicer.wording import for_the_panel

_BAR_STEPS = 1000


@contextmanager
def errors_shown(log: Log) -> Iterator[None]:
    """Show an exception in a message box, with a traceback unless the input is at fault."""
    try:
        yield
    except InputError as error:
        log.add(for_the_panel(str(error)))
        slicer.util.errorDisplay(for_the_panel(str(error)))
    except Exception as error:
        log.add(traceback.format_exc())
        slicer.util.errorDisplay(str(error), detailedText=traceback.format_exc())


@contextmanager
def wait_cursor() -> Iterator[None]:
    """Slicer's own WaitCursor runs the event loop, which would let a second click in."""
    qt.QApplication.setOverrideCursor(qt.Qt.WaitCursor)
    try:
        yield
    finally:
        qt.QApplication.restoreOverrideCursor()


class JobPanel:
    """Fills `container`. `prepare` gives the task, and what to do with its result."""

    _busy: ClassVar[set["JobPanel"]] = set()
    """Those whose jobs use the scene's checkpoints. Two at once would remove each other's files."""

    def __init__(self, container: Any, prepare: Callable[[], Run], log: Log) -> None:
        self._prepare, self._log = prepare, log
        self._job: Job | None = None
        self._running = False
        self._stage = ""
        self.apply_button = qt.QPushButton(_("Apply"))
        self.apply_button.toolTip = _("Run in the background. Slicer stays usable meanwhile.")
        self.cancel_button = qt.QPushButton(_("Cancel"))
        self.cancel_button.toolTip = _("Stop the run. The scene is left as it was.")
        self.bar = qt.QProgressBar()
        self.bar.textVisible = False
        self.status = qt.QLabel()
        self.status.textFormat = qt.Qt.PlainText

        row = qt.QHBoxLayout()
        for control in (self.apply_button, self.bar, self.cancel_button):
            row.addWidget(control)
        layout = qt.QVBoxLayout(container)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row)
        layout.addWidget(self.status)
        self.apply_button.connect("clicked()", self.apply)
        self.cancel_button.connect("clicked()", self.cancel)
        self._show(running=False, status="")

    @property
    def running(self) -> bool:
        return self._running

    def apply(self) -> None:
        if self._running:
            return
        with errors_shown(self._log):
            packages.offering(self._prepare_and_start)

    def cancel(self) -> None:
        if self._job and self._running:
            self._job.cancel()
            self.status.text = _("Cancelling…")

    def stop(self) -> None:
        if self._job and self._running:
            self._job.stop()
        self._busy.discard(self)

    def _prepare_and_start(self) -> None:
        with wait_cursor():
            task, use_result = self._prepare()
        # A report comes last, so its packages are asked for before the work.
        if task.output_folder is None or self._packages_are_there():
            self._start(task, use_result)

    def _start(self, task: Task, use_result: Callable[[Any], object]) -> None:
        def end(outcome: Any) -> None:
            self._busy.discard(self)
            status = _("Cancelled.") if isinstance(outcome, Cancelled) else ""
            self._show(running=False, status=status)
            self._log.add(status)
            with errors_shown(self._log):
                if not isinstance(outcome, BaseException):
                    with wait_cursor():
                        use_result(outcome)
                    for warning in getattr(outcome, "warnings", ()):
                        self._log.add(
                            _("Warning: {message}").format(message=for_the_panel(warning))
                        )
                    self._log.add(_("Done."))
                elif packages.would_fix(outcome):
                    if self._packages_are_there():
                        self._start(task, use_result)
                elif not isinstance(outcome, Cancelled):
                    raise outcome

        def end_later(outcome: Any) -> None:
            # A QProcess must outlive its own signal, and the next job would release it.
            qt.QTimer.singleShot(0, lambda: end(outcome))

        shares = task.checkpoints is not None and task.output_folder is None
        own = replace(task, checkpoints=None) if shares and self._busy else task
        self._job = Job(own, self._show_progress, end_later, self._log.add)
        if shares and not self._busy:
            self._busy.add(self)
        self._log.add(f"BrainNorm {__version__}: {task.export}")
        self._stage = ""
        self.bar.setRange(0, 0)
        self._show(running=True, status=_("Starting…"))

    def _packages_are_there(self) -> bool:
        if not (there := packages.offer_to_install()):
            self._show(
                running=False, status=_("Not run: it needs Python packages that are missing.")
            )
        return there

    def _show_progress(self, name: str, done: int, total: int) -> None:
        stage = Stage.of(name)
        if stage.note:
            self._log.add(stage.note)
        if stage != self._stage:
            self._log.add(str(stage))
        self._stage = str(stage)
        self.bar.setRange(0, _BAR_STEPS if total else 0)
        self.bar.value = round(_BAR_STEPS * share_done(stage, done, total))
        count = _("{done} of {total}").format(done=done, total=total)
        if stage.seconds_left:
            count += _(", about {amount} left").format(amount=duration(stage.seconds_left))
        self.status.text = f"{stage}, {count}" if total else f"{stage}…"

    def _show(self, running: bool, status: str) -> None:
        self._running = running
        self.apply_button.visible = not running
        self.bar.visible = self.cancel_button.visible = running
        self.status.text, self.status.visible = status, bool(status)
