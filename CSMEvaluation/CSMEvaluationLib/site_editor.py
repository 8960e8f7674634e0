"""The part of the panel in which one patient's sites are placed and edited."""

from typing import Any

import qt
from slicer.i18n import tr as _

from brainnorm.csm.parcels.names import readable
from brainnorm.csm.sites.table import DEPTH
from brainnorm.problems import InputError
from brainnorm_slicer.gui import placing, rows
from brainnorm_slicer.gui.boxes import offer, show_node
from brainnorm_slicer.wording import for_the_panel
from CSMEvaluationLib import layouts, patients

_LANGUAGE = 1
_PICTURES = ("vtkMRMLVectorVolumeNode", "vtkMRMLScalarVolumeNode")


class SiteEditor:
    def __init__(self, widget: Any) -> None:
        self._ui, self._logic, self._widget = widget.ui, widget.logic, widget
        self._ticked: list[bool] = []
        self._parcels: dict[str, str] = {}
        self._automatic = _("The one that it lies in")
        ui = self._ui
        widget.set_up_selector(ui.photograph, _PICTURES, self._choose_photograph)
        rows.set_up(ui.siteTable, [_("Site"), _("Language"), _("Depth"), _("Off"), _("Parcel")])
        widget.connect_actions(
            (ui.patientBox, "activated(int)", self._choose_patient),
            (ui.placeButton, "clicked()", self._place),
            (ui.deleteButton, "clicked()", self._delete),
            (ui.saveButton, "clicked()", self._save),
            (ui.siteTable, "cellChanged(int,int)", self._tick),
            (ui.siteTable, "itemSelectionChanged()", lambda: None),
            (ui.parcelBox, "activated(int)", self._choose_parcel),
            (ui.depthBox, "clicked()", self._mark_depth),
        )

    @property
    def patient(self) -> Any:
        found, chosen = self._logic.patients(), self._logic.parameters.first_node("patient")
        return chosen if chosen in found else next(iter(found), None)

    def refresh(self) -> None:
        ui, patient, found = self._ui, self.patient, self._logic.patients()
        ui.sitesSection.visible = patient is not None
        ui.tabs.setTabEnabled(ui.tabs.indexOf(ui.sitesPage), patient is not None)
        if patient is None:
            return
        interaction = placing.interaction()
        self._widget.watch(interaction, interaction.InteractionModeChangedEvent)
        # Not PointModifiedEvent, which follows every movement of the mouse while placing.
        for event in ("PositionDefined", "PositionUndefined", "EndInteraction", "Removed"):
            self._widget.watch(patient, getattr(patient, f"Point{event}Event"))
        ui.placeButton.checked = placing.target() is patient
        offer(ui.patientBox, [node.GetName() for node in found])
        ui.patientBox.currentIndex = found.index(patient)
        show_node(ui.photograph, patient.GetNodeReference(patients.PHOTOGRAPH))
        try:
            sites, parcels = list(self._logic.sites(patient)), self._logic.parcel_names(patient)
            ui.patientNote.text = for_the_panel(patient.GetDescription() or "")
        except InputError as error:
            sites, parcels, ui.patientNote.text = [], [], str(error)
        ui.patientNote.visible = bool(ui.patientNote.text)
        self._fill(sites, patients.sites_of(patient).columns["parcel"], parcels)

    def _fill(self, sites: list[Any], chosen: tuple[str, ...], parcels: list[str]) -> None:
        ui = self._ui
        # The last point may be the one that follows the mouse.
        shown = sites[:-1] if sites and patients.is_being_placed(self.patient) else sites
        rows.fill(ui.siteTable, [_cells(site, chosen[n]) for n, site in enumerate(shown)])
        for n, site in enumerate(shown):
            state = qt.Qt.Checked if site["language"] else qt.Qt.Unchecked
            ui.siteTable.item(n, _LANGUAGE).setCheckState(state)
        self._ticked = [bool(site["language"]) for site in shown]
        row = rows.selected(ui.siteTable)
        ui.depthBox.enabled = ui.deleteButton.enabled = row is not None
        ui.depthBox.checked = row is not None and shown[row]["contact"] == DEPTH
        ui.parcelBox.enabled = row is not None and not ui.depthBox.checked
        own = chosen[row] if row is not None else ""
        self._parcels = {readable(parcel): parcel for parcel in (*parcels, own) if parcel}
        offer(ui.parcelBox, [self._automatic, *sorted(self._parcels)])
        ui.parcelBox.currentText = readable(own) or self._automatic

    def show(self, patient: Any) -> None:
        self._ui.siteTable.clearSelection()
        self._ui.tabs.setTabEnabled(page := self._ui.tabs.indexOf(self._ui.sitesPage), True)
        self._ui.tabs.currentIndex = page
        self.stop_placing()
        self._logic.show_patient(patient)
        layouts.show_placing(patient.GetNodeReference(patients.PHOTOGRAPH))
        layouts.look_at_cortex(patients.model_of(patient))

    def stop_placing(self) -> None:
        if patients.is_patient(placing.target()):
            placing.stop()

    def _choose_patient(self) -> None:
        self.show(self._logic.patients()[self._ui.patientBox.currentIndex])

    def _choose_photograph(self, photograph: Any) -> None:
        if self.patient:
            self._logic.set_photograph(self.patient, photograph)
            layouts.show_placing(photograph)

    def _place(self) -> None:
        if not self._ui.placeButton.checked:
            return self.stop_placing()
        if not patients.model_of(patient := self.patient).GetDisplayVisibility():
            self.show(patient)
        return placing.start(patient, persistent=True)

    def _delete(self) -> None:
        self.patient.RemoveNthControlPoint(rows.selected(self._ui.siteTable))
        self._ui.siteTable.clearSelection()

    def _save(self) -> None:
        patient, kinds = self.patient, f"{_('Tables')} (*.csv *.tsv)"
        qt.QApplication.changeOverrideCursor(qt.QCursor(qt.Qt.ArrowCursor))
        name = f"{patient.GetName()}.csv"
        if path := qt.QFileDialog.getSaveFileName(
            self._widget.form, _("Save the sites"), name, kinds
        ):
            self._logic.save_sites(patient, path)

    def _tick(self) -> None:
        for n, was in enumerate(self._ticked):
            ticked = self._ui.siteTable.item(n, _LANGUAGE).checkState() == qt.Qt.Checked
            if ticked != was:
                self._logic.edit_site(self.patient, self._name(n), language=ticked)

    def _choose_parcel(self) -> None:
        parcel = self._parcels.get(self._ui.parcelBox.currentText, "")
        site = self._name(rows.selected(self._ui.siteTable))
        self._logic.edit_site(self.patient, site, parcel=parcel)

    def _mark_depth(self) -> None:
        site = self._name(rows.selected(self._ui.siteTable))
        self._logic.edit_site(self.patient, site, depth=self._ui.depthBox.checked)

    def _name(self, row: int | None) -> str:
        return self.patient.GetNthControlPointLabel(row)


def _cells(site: Any, chosen_parcel: str) -> list[str]:
    sizes = ("" if site[c] is None else f"{site[c]:.1f} mm" for c in ("depth_mm", "off_surface_mm"))
    parcel = readable(chosen_parcel or site["parcel"])
    if chosen_parcel:
        parcel = _("{parcel} (chosen)").format(parcel=parcel)
    place = _("Depth contact") if site["contact"] == DEPTH else parcel
    return [site["site"], "", *sizes, place]
