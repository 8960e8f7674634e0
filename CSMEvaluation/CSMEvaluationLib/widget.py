"""The module's panel."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from brainnorm import csm
from brainnorm.csm.normalizing.methods import FREESURFER
from brainnorm.csm.parcels.names import readable
from brainnorm.csm.sites.table import DEPTH
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError
from brainnorm_slicer.gui import paths, rows, views
from brainnorm_slicer.gui.boxes import offer, show_choice
from brainnorm_slicer.gui.list_picker import ListPicker
from brainnorm_slicer.gui.widget import StudyWidget
from brainnorm_slicer.subjects import companions, identity
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.task import Run
from CSMEvaluationLib import layouts, patients, work
from CSMEvaluationLib.cortex import side_of
from CSMEvaluationLib.logic import CSMEvaluationLogic
from CSMEvaluationLib.site_editor import SiteEditor

_POINT_LIST = ("vtkMRMLMarkupsFiducialNode",)


class CSMEvaluationWidget(StudyWidget):
    logic_class = CSMEvaluationLogic
    node_classes = _POINT_LIST
    kinds = (Kind.SITES,)
    selectors = MappingProxyType(
        {
            "new_scan": ("vtkMRMLScalarVolumeNode",),
            "new_model": ("vtkMRMLModelNode",),
            "new_sites": _POINT_LIST,
        }
    )
    files = MappingProxyType(
        {
            "new_sites_file": paths.POINTS,
            "sites": paths.TABLES,
            "matching_gyri": paths.TABLES,
            "atlas_t1": paths.IMAGES,
            "overrules": paths.TABLES,
        }
    )

    def setup_controls(self) -> None:
        ui = self.ui
        self.site_editor = SiteEditor(self)
        self.patient_panel = self.add_job_panel(ui.patientJobContainer, self._prepare_patient)
        self.sample_panel = self.add_job_panel(ui.sampleContainer, self._prepare_sample)
        ui.sampleButton = self.sample_panel.apply_button
        ui.sampleButton.text = _("Load sample data")
        ui.sampleButton.toolTip = _("Add four simulated patients. Nothing is downloaded.")
        self.methods_picker = ListPicker(self, ui.methods, self._methods)
        paths.set_hint(ui.atlas, _("The built-in atlas"))
        self.patient_panel.apply_button.text = _("Add the patient")
        self.job_panel.apply_button.text = _("Evaluate")
        offer(ui.hemisphere, {"lh": _("Left"), "rh": _("Right"), "both": _("Both")})
        types = (f"{n}: {text}" for n, text in enumerate(csm.ERROR_TYPES))
        ui.typeBox.addItems([_("As found automatically"), *types])
        rows.set_up(
            ui.reviewTable,
            [_("Patient"), _("Site"), _("Method"), _("Type"), _("Own parcel"), _("Landed in")],
        )
        self.connect_actions(
            (ui.reportButton, "clicked()", self.open_report),
            (ui.mapButton, "clicked()", self._show_language_map),
            (ui.tableBox, "activated(int)", self._choose_table),
            (ui.reviewTable, "itemSelectionChanged()", self._show_error),
            (ui.review_all, "clicked()", ui.reviewTable.clearSelection),
            (ui.typeBox, "activated(int)", self._overrule),
        )

    def all_of(self, offered: Sequence[Any]) -> list[Any]:
        return list(filter(patients.is_patient, offered))

    def empty_hint(self) -> str:
        return _("Patients are listed here. Add one under Patients, or load the sample data there.")

    def exit(self) -> None:
        self.site_editor.stop_placing()

    def cleanup(self) -> None:
        super().cleanup()
        self.logic.stop_snapping()

    def refresh_controls(self) -> None:
        ui, parameters, outputs = self.ui, self.parameters, self.logic.outputs()
        self.site_editor.refresh()
        self.show_summary(bool(outputs.tables))
        ui.tabs.setTabEnabled(ui.tabs.indexOf(ui.resultsPage), bool(outputs.tables))
        self.offer_tables(outputs.tables)

        self._errors = list(self.logic.errors(parameters["review_all"]))
        rows.fill(ui.reviewTable, [_cells(error) for error in self._errors])
        error = self._reviewed()
        ui.mapButton.enabled = "language_map" in outputs.tables
        ui.typeBox.enabled = error is not None and error["contact"] != DEPTH
        overruled = error and error["error_type"] != error["automatic_error_type"]
        ui.typeBox.currentIndex = int(error["error_type"]) + 1 if overruled else 0

    def prepare(self) -> Run:
        self.site_editor.stop_placing()
        task, add = self.logic.evaluate_run(
            self.picker.cohort(),
            self._settings(),
            self.output_folder(),
            self.parameters["overrules"].strip() or None,
            **self.options(),
        )

        def show(found: Any) -> None:
            self.ui.reviewTable.clearSelection()
            layouts.look_at_cortex(add(found).atlas)
            self.refresh()
            self.ui.tabs.setCurrentWidget(self.ui.resultsPage)
            self._choose_table()

        return task, show

    def _prepare_patient(self) -> Run:
        parameters, node = self.parameters, self.parameters.first_node
        folder, file = parameters["new_surfaces"].strip(), parameters["new_sites_file"].strip()
        if (folder and node("new_model")) or (file and node("new_sites")):
            raise InputError(_("Give the cortex and the sites each as a node or a file, not both."))
        if not (folder or node("new_model") or self.logic.patients()):
            self.only_scan("new_scan")
        values = {
            "image": node("new_scan"),
            "surfaces": folder or node("new_model"),
            "sites": file or node("new_sites"),
        }
        if (source := values["surfaces"] or values["image"]) is None:
            raise InputError(_("Choose the patient's T1, FreeSurfer folder or cortex model."))
        name = parameters["new_name"].strip() or (
            Path(folder).name if folder else identity.subject_of(source)
        )
        (subject,) = companions.with_chosen([Subject(name, values)], ["lesion_mask"])
        options = self.options() | {"scheduler": None}
        task, add = self.logic.add_patient_run(subject, self._settings(), **options)

        def show(found: Any) -> None:
            patient = add(found)
            # Left in place, they would become the next patient's without notice.
            for role in self.selectors:
                parameters.set_nodes(role, [])
            for setting in ("new_name", "new_surfaces", "new_sites_file"):
                parameters[setting] = ""
            self.site_editor.show(patient)
            self.refresh()

        return task, show

    def _settings(self) -> csm.Settings:
        chosen = {field.name: self.parameters[field.name] for field in fields(csm.Settings)}
        blank = {name: v.strip() or None for name, v in chosen.items() if isinstance(v, str)}
        if t1 := self.parameters["atlas_t1"].strip():
            if blank["atlas"]:
                raise InputError(_("Give the atlas as a folder or as a T1, not both."))
            blank["atlas"] = t1
        return csm.Settings(**chosen | blank)

    def _methods(self) -> list[str]:
        return [*csm.METHODS, FREESURFER]

    def _prepare_sample(self) -> Run:
        task, add = self.logic.sample_run()

        def show(subjects: list[Subject]) -> None:
            self.site_editor.show(add(subjects)[0])
            self.refresh()

        return task, show

    def _choose_table(self) -> None:
        self.parameters["shown_table"] = name = self.ui.tableBox.currentData
        views.show_table(self.logic.outputs().tables[name], slices=False)

    def _show_language_map(self) -> None:
        self.site_editor.stop_placing()
        self.ui.reviewTable.clearSelection()
        self.logic.show_language_map()
        show_choice(self.ui.tableBox, "language_map")
        self._choose_table()
        layouts.look_at_cortex(self.logic.outputs().atlas)

    def _reviewed(self) -> Any:
        row = rows.selected(self.ui.reviewTable)
        return None if row is None else self._errors[row]

    def _show_error(self) -> None:
        if error := self._reviewed():
            self.site_editor.stop_placing()
            marker = self.logic.show_error(*work.key_of(error))
            self._choose_table()
            site_mm = np.array(marker.GetNthControlPointPositionWorld(0))
            models = self.parameters.nodes("atlas_model")
            own = next((model for model in models if side_of(model) == error["side"]), models[0])
            layouts.look_at_cortex(own, site_mm)

    def _overrule(self) -> None:
        choice, error = self.ui.typeBox.currentIndex, self._reviewed()
        self.logic.overrule(*work.key_of(error), choice - 1 if choice else None)


def _cells(error: Any) -> list[str]:
    kind, found = (
        "–" if error[c] is None else f"{error[c]:g}" for c in ("error_type", "automatic_error_type")
    )
    shown = kind if kind == found else _("{type} (was {found})").format(type=kind, found=found)
    if error["stayed"] is not None:
        shown = _("stayed") if error["stayed"] else _("left")
    return [*work.key_of(error), shown, readable(error["own_parcel"]), readable(error["parcel"])]
