"""The base of every module's widget."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleWidget
from slicer.util import VTKObservationMixin

from brainnorm.batch.runner import default_jobs
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings
from brainnorm_slicer import results
from brainnorm_slicer.gui import packages, paths, views, words
from brainnorm_slicer.gui.boxes import offer, show_choice, show_node
from brainnorm_slicer.gui.cohort_picker import CohortPicker
from brainnorm_slicer.gui.job_panel import JobPanel, errors_shown, wait_cursor
from brainnorm_slicer.gui.log import Log
from brainnorm_slicer.gui.manual import Manual
from brainnorm_slicer.logic import StudyLogic
from brainnorm_slicer.subjects import choosing, companions
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.task import Run
from brainnorm_slicer.wording import for_the_panel

# For each class of control, the property that holds its value and the signal of a change.
_BINDINGS = {
    "QCheckBox": ("checked", "toggled(bool)"),
    "QComboBox": ("currentData", "currentIndexChanged(int)"),
    "QDoubleSpinBox": ("value", "valueChanged(double)"),
    "QLineEdit": ("text", "textChanged(QString)"),
    "QSpinBox": ("value", "valueChanged(int)"),
    "ctkPathLineEdit": ("currentPath", ""),
}


class StudyWidget(ScriptedLoadableModuleWidget, VTKObservationMixin):
    """Loads `Resources/UI/<Module>.ui`, and keeps its controls and the scene in step.

    The file has two empty widgets, `cohortContainer` and `jobContainer`, and a `sampleButton`.
    A control that is named after one of the logic's parameters is bound to it. A subclass sets
    the attributes below, and writes `setup_controls`, `refresh_controls` and `prepare`.
    """

    logic_class: type[StudyLogic]
    node_classes: tuple[str, ...]
    """The nodes that can be subjects."""
    kinds: Collection[Kind] = (Kind.SCAN, Kind.ALIGNED, Kind.RESIZED, Kind.TEMPLATE)
    """Those of them that are listed."""
    selectors: Mapping[str, Sequence[str]] = {}
    """The node classes of each node selector. Its choice is kept under its name, as a role."""
    files: Mapping[str, str] = {}
    """The patterns of each path box that takes a file, from `paths`. The others take a folder."""
    join_setting = "join"
    """The setting that holds the table of covariates."""
    is_set_up = False

    def setup_controls(self) -> None:
        """Fill and connect the module's own controls."""
        raise NotImplementedError

    def refresh_controls(self) -> None:
        """Bring the controls that are not bound up to date with the scene."""
        raise NotImplementedError

    def prepare(self) -> Run:
        """The task that Apply runs, and what to do with its result."""
        raise NotImplementedError

    def needs_covariates(self) -> bool:
        """Whether to keep the table of covariates in view."""
        return False

    def column_for(self, ticked: Sequence[Any]) -> str:
        """The cohort column that these nodes fill."""
        return self.logic.column

    def needs_visits(self) -> bool:
        """Whether each node has a person and a time."""
        return False

    def all_of(self, offered: Sequence[Any]) -> list[Any]:
        """The nodes that the button All ticks."""
        return choosing.scans_among(offered)

    def empty_hint(self) -> str:
        """What goes into the list of nodes."""
        return _(
            "T1 scans of the brain are listed here once they are in the scene. Drag some onto "
            "Slicer's window, or press Load sample data."
        )

    def with_companions(self, subjects: list[Subject]) -> list[Subject]:
        """The ticked subjects, with the further nodes that this study needs."""
        return companions.with_chosen(subjects, ["lesion_mask"])

    def has_report(self) -> bool:
        """Whether the results that are shown went to an output folder."""
        return bool(self.parameters["report"])

    def take(self, node: Any) -> None:
        """What the module's entry in a node's right-click menu does."""
        raise NotImplementedError

    def setup(self) -> None:
        ScriptedLoadableModuleWidget.setup(self)
        scene = slicer.mrmlScene
        self.logic: Any = self.logic_class(scene)
        self.parameters = self.logic.parameters
        self.notice = qt.QLabel()
        self.notice.wordWrap = True
        self.layout.addWidget(self.notice)
        self.form = slicer.util.loadUI(self.resourcePath(f"UI/{self.moduleName}.ui"))
        self.layout.addWidget(self.form)
        self.ui = slicer.util.childWidgetVariables(self.form)
        self.refreshing = True
        self.picker = CohortPicker(self.ui.cohortContainer, self)
        self.log = Log(self.layout)
        self.manual = Manual()
        self.layout.addWidget(self.manual.button)
        self.layout.addStretch(1)
        self.alone = self.updating = False
        """Whether the run that is being prepared must leave the output folder as it is."""
        self.panels: list[JobPanel] = []
        self.job_panel = self.add_job_panel(self.ui.jobContainer, self._prepare_study)
        self.replace_box = qt.QCheckBox(_("Replace the last results"))
        self.replace_box.toolTip = _(
            "Once a run has succeeded, remove the nodes of the one before it. Those that you "
            "edited stay, and so do those in use, such as a transform that moves a volume."
        )
        self.ui.jobContainer.layout().insertWidget(0, self.replace_box)

        self.setup_controls()
        self._bound = {**self.picker.controls, "replace_results": self.replace_box}
        self._bound |= {n: getattr(self.ui, n) for n in self.logic.defaults if hasattr(self.ui, n)}
        for name, control in self._bound.items():
            self._bind(name, control)
        for role, classes in self.selectors.items():
            self.set_up_selector(getattr(self.ui, role), classes, partial(self._keep_node, role))

        # Many changes come together, some in the middle of loading a scene. One refresh follows.
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self.refresh)
        # On a laptop, Results opens below the screen's edge. Qt lays it out a moment after a run.
        self._scroll_timer = qt.QTimer()
        self._scroll_timer.setSingleShot(True)
        self._scroll_timer.interval = 100
        self._scroll_timer.connect("timeout()", lambda: views.scroll_to(self.ui.resultsSection))
        for event in (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent):
            self.addObserver(scene, event, self._refresh_soon)
        self.addObserver(scene, scene.StartCloseEvent, self._abandon_job)
        self.refresh()
        self.is_set_up = True

    def enter(self) -> None:
        self.refresh()

    def cleanup(self) -> None:
        self.removeObservers()
        self._timer.stop()
        self._scroll_timer.stop()
        self.manual.close()
        for panel in self.panels:
            panel.stop()

    def refresh(self) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return
        try:
            node, notice = self.parameters.node, ""
        except InputError as error:
            node, notice = None, str(error)
        self.notice.text, self.notice.visible, self.form.enabled = notice, bool(notice), not notice
        if node is None:
            return
        self.watch(node, vtk.vtkCommand.ModifiedEvent)
        self.refreshing = True
        try:
            for name, control in self._bound.items():
                holder = _BINDINGS[control.className()][0]
                if holder == "currentData":
                    show_choice(control, self.parameters[name])
                elif getattr(control, holder) != self.parameters[name]:
                    setattr(control, holder, self.parameters[name])
            for role in self.selectors:
                show_node(getattr(self.ui, role), self.parameters.first_node(role))
            self.picker.refresh()
            self.refresh_controls()
        finally:
            self.refreshing = False

    def add_job_panel(self, container: Any, prepare: Callable[[], Run]) -> JobPanel:
        self.panels.append(JobPanel(container, prepare, self.log))
        return self.panels[-1]

    def options(self) -> dict[str, Any]:
        """The panel's keywords for a Logic method."""
        return {
            "find_lesions": self.parameters["find_lesions"],
            "use_edits": self.parameters["use_edits"] or self.updating,
            "scheduler": self.parameters["scheduler"].strip() or None,
        }

    def output_folder(self, setting: str = "output_folder") -> str:
        return "" if self.alone else self.parameters[setting].strip()

    def apply_alone(self) -> None:
        """For a right-click, which must not replace a cohort's files with one head's."""
        self.alone = True
        self.job_panel.apply()
        self.alone = False

    def update_tables(self) -> None:
        """Run again with the user's edits, in place of the results that are shown."""
        self.alone, self.updating = not self.has_report(), True
        self.job_panel.apply()
        self.alone = self.updating = False

    def only_scan(self, role: str) -> Any:
        """The node of this selector. If it has none, it takes the scene's only scan."""
        if self.parameters.first_node(role) is None:
            scans = choosing.scans_among(slicer.util.getNodesByClass("vtkMRMLScalarVolumeNode"))
            self.parameters.set_nodes(role, scans if len(scans) == 1 else [])
        return self.parameters.first_node(role)

    def replacing(self, always: bool = False) -> AbstractContextManager[None]:
        """For a block that adds results: remove the last ones after it, if the user wants that."""
        wanted = always or self.parameters["replace_results"]
        return results.replacing(self.parameters) if wanted else nullcontext()

    def watch(self, node: Any, event: int) -> None:
        """Refresh the panel after each such event."""
        if not self.hasObserver(node, event, self._refresh_soon):
            self.addObserver(node, event, self._refresh_soon)

    def connect_actions(self, *actions: tuple[Any, str, Callable[[], object]]) -> None:
        """Each is a control, its signal and what to do. Errors are shown, and packages offered."""
        for control, signal, action in actions:
            control.connect(signal, self.guarded(action))

    def set_up_selector(
        self, box: Any, classes: Sequence[str], on_choice: Callable[[Any], object]
    ) -> None:
        """`on_choice` gets each node that the user chooses, or None."""
        box.nodeTypes, box.showChildNodeTypes = classes, False
        box.noneEnabled, box.addEnabled, box.removeEnabled = True, False, False
        box.setMRMLScene(slicer.mrmlScene)

        def choose() -> None:
            # A selector gives this signal for its own choices too, as a scene is closed or opened.
            if not slicer.mrmlScene.IsBatchProcessing():
                self.guarded(lambda: on_choice(box.currentNode()))()

        box.connect("nodeActivated(vtkMRMLNode*)", choose)

    def show_summary(self, has_results: bool, prefix: str = "") -> None:
        """Fill the Results section's common part."""
        self.ui.resultsSection.visible = has_results
        summary = for_the_panel(self.parameters[f"{prefix}summary"])
        self.ui.summaryLabel.text = re.sub(r"\n(?=Warning|Failed)", "\n\n", summary)
        self.ui.reportButton.visible = bool(self.parameters[f"{prefix}report"])

    def offer_tables(self, tables: Iterable[str]) -> None:
        offer(self.ui.tableBox, {name: words.of_name(name) for name in tables})
        show_choice(self.ui.tableBox, self.parameters["shown_table"])

    def open_report(self, prefix: str = "") -> None:
        report = Path(self.parameters[f"{prefix}report"])
        if not report.is_file():
            raise InputError(
                _("{file} is no longer there. Run again to write it.").format(file=report)
            )
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(report)))

    def _prepare_study(self) -> Run:
        with collect_warnings() as warnings:
            task, use_result = self.prepare()
        for message in warnings:
            self.log.add(_("Warning: {message}").format(message=for_the_panel(message)))
        self._add_paths_to_history()
        is_update = self.updating

        def use(result: Any) -> None:
            with self.replacing(always=is_update):
                use_result(result)
            self._scroll_timer.start()

        return replace(task, jobs=self.parameters["jobs"] or default_jobs()), use

    def _add_paths_to_history(self) -> None:
        self.refreshing = True  # A box passes through other paths as it reorders its list.
        for name, control in self._bound.items():
            if control.className() == "ctkPathLineEdit":
                control.addCurrentPathToHistory()
                control.currentPath = self.parameters[name]
        self.refreshing = False

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """A slot that shows the action's errors, offers missing packages, and then refreshes."""

        def wait_for_action() -> None:
            with wait_cursor():
                action()

        def slot() -> None:
            if not self.refreshing:
                with errors_shown(self.log):
                    packages.offering(wait_for_action)
                self.refresh()

        return slot

    def _keep_node(self, role: str, node: Any) -> None:
        self.parameters.set_nodes(role, [node])

    def _bind(self, name: str, control: Any) -> None:
        holder, signal = _BINDINGS[control.className()]

        def store() -> None:
            if not self.refreshing:
                self.parameters[name] = getattr(control, holder)

        if holder == "currentPath":
            patterns = {"table": paths.TABLES, self.join_setting: paths.TABLES, **self.files}.get(
                name, paths.FOLDER
            )
            paths.set_up(control, name, patterns, store)
        else:
            control.connect(signal, store)

    def _refresh_soon(self, *event: object) -> None:
        self._timer.start(0)

    def _abandon_job(self, *event: object) -> None:
        for panel in self.panels:
            panel.cancel()


def load_real_head() -> Any:
    """Slicer's own sample T1, which its Sample Data module downloads once."""
    import SampleData

    if not (nodes := SampleData.downloadSamples("MRHead")):
        raise InputError(_("MRHead could not be downloaded. Check the network, and try again."))
    return nodes[0]
