"""The module's panel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import slicer
from slicer.i18n import tr as _

from brainnorm import cranium
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError
from brainnorm_slicer.gui import views
from brainnorm_slicer.gui.widget import StudyWidget, load_real_head, offer
from brainnorm_slicer.logic import SUBJECTS_ROLE
from brainnorm_slicer.task import Run
from CraniumScalingLib.logic import CraniumScalingLogic


class CraniumScalingWidget(StudyWidget):
    logic_class = CraniumScalingLogic
    node_classes = ("vtkMRMLScalarVolumeNode",)
    selectors: Mapping[str, Sequence[str]] = {"t2": node_classes}

    def setup_controls(self) -> None:
        ui = self.ui
        self._using_edits = self._alone = False
        self.connect_actions(
            (ui.sampleButton, "clicked()", self._load_sample),
            (ui.realHeadButton, "clicked()", self._load_real_head),
            (ui.reportButton, "clicked()", self.open_report),
            (ui.editButton, "clicked()", self._open_editor),
            (ui.tableBox, "activated(int)", self._show_table),
            (ui.subjectBox, "activated(int)", self._show_subject),
        )
        ui.againButton.connect("clicked()", self._measure_again)

    def refresh_controls(self) -> None:
        ui, parameters, outputs = self.ui, self.parameters, self.logic.outputs()
        ui.t2.enabled = parameters["source"] == "scene"
        self.show_summary(bool(outputs.tables))
        ui.editButton.enabled = ui.againButton.enabled = bool(outputs.heads)
        self.offer_tables(outputs.tables)
        offer(ui.subjectBox, list(outputs.heads))
        ui.subjectBox.currentText = parameters["shown_subject"]

    def prepare(self) -> Run:
        parameters = self.parameters
        cohort = self._with_t2(self.picker.cohort())
        cohort = self.logic.with_edits(cohort) if self._using_edits else cohort
        settings = cranium.Settings(
            parameters["tightness"],
            parameters["validate_against"].strip() or None,
            parameters["group_by"].strip() or cranium.Settings.group_by,
        )
        folder = parameters["output_folder"]
        if self._alone:  # A right-click must not replace a cohort's files with one head's.
            settings, folder = cranium.Settings(settings.tightness), None
        task, add = self.logic.measure_run(cohort, settings, folder)
        edited = parameters["shown_subject"] if self._using_edits else None

        def show(result: cranium.Result) -> None:
            if edited in add(result).heads:
                parameters["shown_subject"] = edited
            self.refresh()
            self._show_table()
            self._show_subject()

        return task, show

    def take(self, node: Any) -> None:
        if self.job_panel.running:
            raise InputError(_("A head is being measured. Wait for it, or press Cancel."))
        self._choose_only(node)
        self._alone = True
        self.job_panel.apply()
        self._alone = False

    def _load_real_head(self) -> None:
        self._choose_only(load_real_head())

    def _choose_only(self, volume: Any) -> None:
        if self.parameters.nodes(SUBJECTS_ROLE) != [volume]:
            self.parameters.set_nodes("t2", [])  # It is of another head.
        self.picker.choose([volume])
        views.show_slices(volume)

    def _with_t2(self, cohort: Any) -> Any:
        if not isinstance(cohort, list) or not (t2 := self.parameters.first_node("t2")):
            return cohort
        subjects: list[Subject] = [s for s in cohort if s.values["image"] is not t2]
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

    def _measure_again(self) -> None:
        if not self.job_panel.running:
            self._using_edits = True
            self.job_panel.apply()
            self._using_edits = False

    def _show_subject(self) -> None:
        if scan := self.logic.show_subject(self.ui.subjectBox.currentText):
            views.show_slices(scan)

    def _show_table(self) -> None:
        name, outputs = self.ui.tableBox.currentText, self.logic.outputs()
        self.parameters["shown_table"] = name
        if name.startswith("validation"):
            views.show_results(outputs.tables[name], outputs.chart)
        else:
            views.show_table(outputs.tables[name])

    def _open_editor(self) -> None:
        self._show_subject()
        subject = self.ui.subjectBox.currentText
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(self.logic.outputs().heads[subject].segmentation)
        editor.setSourceVolumeNode(self.logic.show_subject(subject))
        # The brain lies within the intracranial segment: painting one must not erase the other.
        settings = editor.mrmlSegmentEditorNode()
        settings.SetOverwriteMode(settings.OverwriteNone)
