"""The module's panel."""

from collections.abc import Sequence
from dataclasses import fields
from types import MappingProxyType
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from AGSNLib import axes_display, choices, subjects
from AGSNLib.logic import SCALED_KINDS, AGSNLogic
from brainnorm import agsn
from brainnorm.io.cohort import covariates
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm_slicer.gui import paths, views
from brainnorm_slicer.gui.boxes import offer
from brainnorm_slicer.gui.corrector import Corrector
from brainnorm_slicer.gui.list_picker import ListPicker
from brainnorm_slicer.gui.widget import StudyWidget
from brainnorm_slicer.nodes.tables import column_from_node, table_from_node
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.task import Run
from brainnorm_slicer.wording import for_the_panel

# The settings that belong to one method.
_METHOD_OF = {"own_axes": "shape-standardizing", "invert_transforms": "converted"}
# From the front, one axis would point at the viewer.
_OBLIQUE = np.array([-0.75, 0.55, 0.35])
# A solid ellipsoid reaches √5 distances from its centre.
_VIEWED_DISTANCES = 2.6
_STRUCTURES = ("vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode", "vtkMRMLModelNode")


class AGSNWidget(StudyWidget):
    logic_class = AGSNLogic
    node_classes = (*_STRUCTURES, "vtkMRMLScalarVolumeNode")
    kinds = frozenset(Kind) - {Kind.LESION, Kind.SITES, Kind.RESULT, Kind.PREVIEW}
    files = MappingProxyType({"names": paths.LABEL_NAMES})

    def setup_controls(self) -> None:
        ui = self.ui
        self._listed_table = None
        titles = _("Preserve shape"), _("Standardize shape"), _("Convert given transforms")
        offer(ui.method, dict(zip(agsn.METHODS, titles, strict=True)))
        self.corrector = Corrector(ui.correctorContainer, self, self._checked, self._show_labels)
        self.reference_picker = ListPicker(self, ui.reference, self._structures)
        self.covariate_picker = ListPicker(self, ui.covariates, self._covariates)
        self.structure_picker = ListPicker(self, ui.structures, self._structures)
        ui.measuredNode.nodeTypes = _STRUCTURES
        ui.measuredNode.setMRMLScene(slicer.mrmlScene)
        self.connect_actions(
            (ui.sampleButton, "clicked()", self.logic.load_sample_data),
            (ui.measureButton, "clicked()", self._measure),
            (ui.reportButton, "clicked()", self.open_report),
            (ui.tableBox, "activated(int)", self._choose_table),
            (ui.scanBox, "activated(int)", self._show_labels),
            (ui.labelsButton, "clicked()", self._show_labels),
            (ui.subjectBox, "activated(int)", self._show_axes),
            (ui.structureBox, "activated(int)", self._show_axes),
        )

    def refresh_controls(self) -> None:
        ui, parameters, outputs = self.ui, self.parameters, self.logic.outputs()
        for name, method in _METHOD_OF.items():
            getattr(ui, name).enabled = parameters["method"] == method
        ui.scaledFiles.enabled = bool(parameters["output_folder"].strip())
        self.show_summary(bool(outputs.tables))
        self.offer_tables(self._tables())
        offer(ui.scanBox, list(outputs.segmentations))
        ui.scanBox.currentText = parameters["shown_scan"]
        for control in (ui.scanLabel, ui.scanBox, ui.labelsButton):
            control.visible = bool(outputs.segmentations)
        self.corrector.refresh()

        table = parameters.first_node("axes_table")
        ui.subjectBox.enabled = ui.structureBox.enabled = table is not None
        ui.axesWarnings.text = for_the_panel((table and table.GetDescription()) or "")
        ui.axesWarnings.visible = bool(ui.axesWarnings.text)
        if table is not self._listed_table:
            self._listed_table = table
            offer(ui.subjectBox, axes_display.subjects_of(table) if table else [])
            offer(ui.structureBox, sorted({*column_from_node(table, "name")}) if table else [])
        ui.subjectBox.currentText = parameters["shown_subject"]
        ui.structureBox.currentText = parameters["shown_structure"]

    def prepare(self) -> Run:
        parameters = self.parameters
        cohort, folder = self.picker.cohort(), self.output_folder()
        save = [kind for kind in SCALED_KINDS if folder and parameters[f"save_{kind}"]]
        task, add = self.logic.normalize_run(
            cohort, self._settings(), self._names(), folder, save, **self.options()
        )
        checked = parameters["shown_scan"] if self.updating else None

        def show(scaled: Any) -> None:
            outputs = add(scaled)
            if checked in outputs.segmentations:
                self.logic.show_subject(checked)
            self.refresh()
            views.show_results(self._tables()[self.ui.tableBox.currentData], outputs.chart)
            self._show_first_axes()

        return task, show

    def take(self, node: Any) -> None:
        self.ui.measuredNode.setCurrentNode(node)
        self._measure_node(node)

    def column_for(self, ticked: Sequence[Any]) -> str:
        return subjects.column_for(ticked)

    def all_of(self, offered: Sequence[Any]) -> list[Any]:
        return subjects.all_of(offered)

    def empty_hint(self) -> str:
        return _(
            "T1 scans, segmentations, label maps and closed models are listed here once they are "
            "in the scene. Drag some onto Slicer's window, or press Load sample data."
        )

    def _checked(self) -> Any:
        return self.logic.outputs().segmentations.get(self.ui.scanBox.currentText)

    def needs_covariates(self) -> bool:
        return self.parameters["source"] == "scene" and bool(self.parameters["covariates"].strip())

    def _tables(self) -> dict[str, Any]:
        """Groups are compared by the adjusted columns alone, and the tests come first."""
        tables = dict(self.logic.outputs().tables)
        tables.pop("comparisons", None)
        adjusted = self.parameters.first_node("adjusted_table")
        first = {"individuals": tables.get("individuals"), "comparisons": adjusted}
        return {name: node for name, node in first.items() if node} | tables

    def _covariates(self) -> list[str]:
        grouping = column_key(self.parameters["group_by"])
        if not (found := [name for name in covariates(self.picker.read()) if name != grouping]):
            self.picker.options.button.checked = True
            raise InputError(
                _("These subjects have no covariates. Choose a covariate table first.")
            )
        return found

    def _structures(self) -> list[str]:
        chosen = self.picker.chosen()
        source = chosen if isinstance(chosen, list) else self.picker.cohort()
        return [*self._unions(), *choices.structures(source, self._names())]

    def _settings(self) -> agsn.Settings:
        chosen = {field.name: self.parameters[field.name] for field in fields(agsn.Settings)}
        for name, method in _METHOD_OF.items():
            chosen[name] &= chosen["method"] == method
        chosen["group_by"] = chosen["group_by"].strip() or agsn.Settings.group_by
        return agsn.Settings(**{**chosen, "unions": self._unions()})

    def _unions(self) -> dict[str, str]:
        unions = {}
        for union in filter(str.strip, self.parameters["unions"].split(";")):
            name, labels = (part.strip() for part in union.partition("=")[::2])
            if not (name and labels) or name in unions:
                raise InputError(
                    _(
                        "The union '{union}' needs a name of its own and labels. "
                        "Write unions like gyri=21-122; caudate=161,162."
                    ).format(union=union.strip())
                )
            unions[name] = labels
        return unions

    def _names(self) -> str | None:
        return self.parameters["names"].strip() or None

    def _measure(self) -> None:
        if (node := self.ui.measuredNode.currentNode()) is None:
            raise InputError(
                _("There is nothing to measure. Load a segmentation, label map or model.")
            )
        self._measure_node(node)

    def _measure_node(self, node: Any) -> None:
        with self.replacing():
            table = self.logic.measure(node, names=self._names(), unions=self._unions())
        self.refresh()
        views.show_results(table)
        self._show_first_axes()

    def _show_first_axes(self) -> None:
        """Keep the structure that was shown if this subject has it, or else take its largest."""
        subject = self.ui.subjectBox.currentText
        table = table_from_node(self.parameters.first_node("axes_table"))
        volumes = {
            row["name"]: row["volume_mm3"]
            for row in table
            if row.get("subject", subject) == subject and row["axis_x_r"] is not None
        }
        if volumes:
            if self.parameters["shown_structure"] not in volumes:
                self.ui.structureBox.currentText = max(volumes, key=volumes.__getitem__)
            self._show_axes(_OBLIQUE)

    def _show_axes(self, side: Array | None = None) -> None:
        subject, structure = self.ui.subjectBox.currentText, self.ui.structureBox.currentText
        lines = self.logic.show_axes(self.parameters.first_node("axes_table"), structure, subject)
        self.parameters["shown_subject"], self.parameters["shown_structure"] = subject, structure
        ends = np.array([slicer.util.arrayFromMarkupsControlPoints(line) for line in lines])
        longest_mm = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).max() / 2
        views.look_at(ends.mean(axis=(0, 1)), max(_VIEWED_DISTANCES * longest_mm, 1.0), side)

    def _show_labels(self) -> None:
        views.show_slices(self.logic.show_subject(self.ui.scanBox.currentText))

    def _choose_table(self) -> None:
        name, outputs = self.ui.tableBox.currentData, self.logic.outputs()
        self.parameters["shown_table"] = name
        views.show_results(self._tables()[name], outputs.chart)
