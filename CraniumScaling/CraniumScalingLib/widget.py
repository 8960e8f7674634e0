"""The module's panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from slicer.i18n import tr as _

from brainnorm import cranium
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError
from brainnorm_slicer.gui import views
from brainnorm_slicer.gui.boxes import offer
from brainnorm_slicer.gui.corrector import Corrector
from brainnorm_slicer.gui.widget import StudyWidget, load_real_head
from brainnorm_slicer.logic import SUBJECTS_ROLE
from brainnorm_slicer.task import Run
from CraniumScalingLib.logic import CraniumScalingLogic


class CraniumScalingWidget(StudyWidget):
    logic_class = CraniumScalingLogic
    node_classes = ("vtkMRMLScalarVolumeNode",)
    selectors: Mapping[str, Sequence[str]] = {"t2": node_classes}

    def setup_controls(self) -> None:
        ui = self.ui
        self.corrector = Corrector(ui.correctorContainer, self, self._masks, self._show_subject)
        self.connect_actions(
            (ui.sampleButton, "clicked()", self._load_sample),
            (ui.realHeadButton, "clicked()", self._load_real_head),
            (ui.reportButton, "clicked()", self.open_report),
            (ui.tableBox, "activated(int)", self._show_table),
            (ui.subjectBox, "activated(int)", self._show_subject),
        )

    def refresh_controls(self) -> None:
        ui, parameters, outputs = self.ui, self.parameters, self.logic.outputs()
        ui.t2.enabled = parameters["source"] == "scene"
        self.show_summary(bool(outputs.tables))
        self.offer_tables(outputs.tables)
        offer(ui.subjectBox, list(outputs.heads))
        ui.subjectBox.currentText = parameters["shown_subject"]
        self.corrector.refresh()

    def prepare(self) -> Run:
        parameters = self.parameters
        settings = cranium.Settings(
            parameters["tightness"],
            parameters["validate_against"].strip() or None,
            parameters["group_by"].strip() or cranium.Settings.group_by,
        )
        if self.alone and not self.updating:
            settings = cranium.Settings(settings.tightness)
        cohort, folder = self.picker.cohort(), self.output_folder()
        task, add = self.logic.measure_run(cohort, settings, folder, **self.options())
        shown = parameters["shown_subject"] if self.updating else None

        def show(result: Any) -> None:
            if shown in add(result).heads:
                parameters["shown_subject"] = shown
            self.refresh()
            self._show_table()
            self._show_subject()

        return task, show

    def take(self, node: Any) -> None:
        if self.job_panel.running:
            raise InputError(_("A head is being measured. Wait for it, or press Cancel."))
        self._choose_only(node)
        self.apply_alone()

    def all_of(self, offered: Sequence[Any]) -> list[Any]:
        t2 = self.parameters.first_node("t2")
        return super().all_of([node for node in offered if node is not t2])

    def _load_real_head(self) -> None:
        self._choose_only(load_real_head())

    def _choose_only(self, volume: Any) -> None:
        if self.parameters.nodes(SUBJECTS_ROLE) != [volume]:
            self.parameters.set_nodes("t2", [])  # It is of another head.
        self.picker.choose([volume])
        views.show_slices(volume)

    def with_companions(self, subjects: list[Subject]) -> list[Subject]:
        subjects = super().with_companions(subjects)
        if not (t2 := self.parameters.first_node("t2")):
            return subjects
        subjects = [subject for subject in subjects if subject.values["image"] is not t2]
        if len(subjects) != 1:
            raise InputError(
                _(
                    "A T2 goes with one ticked T1. For several, give a cohort table "
                    "with a `t2` column."
                )
            )
        return [replace(subjects[0], values={**subjects[0].values, "t2": t2})]

    def _load_sample(self) -> None:
        views.show_slices(self.logic.load_sample_data()[0])

    def _masks(self) -> Any:
        head = self.logic.outputs().heads.get(self.ui.subjectBox.currentText)
        return head and head.segmentation

    def _show_subject(self) -> None:
        if scan := self.logic.show_subject(self.ui.subjectBox.currentText):
            views.show_slices(scan)

    def _show_table(self) -> None:
        name, outputs = self.ui.tableBox.currentData, self.logic.outputs()
        self.parameters["shown_table"] = name
        if name.startswith("validation"):
            views.show_results(outputs.tables[name], outputs.chart)
        else:
            views.show_table(outputs.tables[name])
