"""The CSMEvaluation module's real widget and .ui file, under the stand-in host."""

import shutil

import numpy as np
import pytest
import slicer

from brainnorm import Image, csm, read_points
from brainnorm.csm.simulate import simulated_cohort, write_cohort
from brainnorm.report.csm import scores as csm_scores
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from slicer_host.application import QT as qt
from slicer_host.application import Host
from slicer_host.checks import (
    ROOT,
    assert_same_table,
    command,
    open_module,
    press_apply,
    run_batch_example,
    run_manual,
)
from slicer_host.views import ThreeDView
from slicer_host.widgets import QFileDialog, choose, click, drag

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    return write_cohort(simulated_cohort(2), lambda name: folder / name)


def add_patient(host, widget, folder):
    ui, volumes = widget.ui, host.session.logics["Volumes"]
    choose(ui.new_scan, volumes.AddArchetypeVolume(str(folder / "T1.nii.gz"), "T1"))
    ui.new_surfaces.currentPath = str(folder)
    ui.new_sites_file.currentPath = str(folder / "sites.csv")
    click(widget.patient_panel.apply_button)
    host.wait_until(lambda: not widget.patient_panel.running)
    assert host.messages == []
    return widget.site_editor.patient


def cells(table, column):
    return [table.item(row, column).text() for row in range(table.rowCount)]


def test_sites_are_placed_and_edited_beside_a_photograph_and_survive_reopening(
    table, tmp_path, monkeypatch
):
    with Host(tmp_path / "first") as host:
        widget = open_module(host, "CSMEvaluation")
        ui = widget.ui
        click(widget.patient_panel.apply_button)
        assert "Choose the patient's T1" in host.messages.pop()
        patient = add_patient(host, widget, table.parent / "simulated-01")
        assert (ui.patientBox.currentText, ui.new_scan.currentNode()) == ("simulated-01", None)
        picture = Image(np.arange(60, dtype=np.uint8).reshape(10, 6, 1), np.eye(4))
        choose(ui.photograph, photograph := add_volume(host.scene, "photograph", picture))
        assert host.session.slices["Photograph"].GetBackgroundLayer().GetVolumeNode() is photograph

        vertices = widget.logic.cortex(patient).surface.vertices_mm
        left, top = vertices[vertices[:, 0].argmin()], vertices[vertices[:, 2].argmax()]
        widget.logic.add_site(patient, top)
        widget.logic.add_site(patient, left - (5, 0, 0))
        host.qt_application.processEvents()
        assert cells(ui.siteTable, 0)[-3:] == ["18", "19", "20"]
        assert cells(ui.siteTable, 3)[-1] == "0.0 mm"
        ui.siteTable.selectRow(18)
        click(ui.deleteButton)
        ui.siteTable.item(18, 1).setCheckState(qt.Qt.Checked)
        ui.siteTable.selectRow(18)
        choose(ui.parcelBox, parcel := ui.parcelBox.itemText(1))
        ui.depth_contacts.checked = True
        widget.logic.add_site(patient, (-25, -20, -15))
        ui.depth_contacts.checked = False
        host.qt_application.processEvents()
        assert cells(ui.siteTable, 4)[-1] == "Depth contact"
        ui.siteTable.selectRow(19)
        click(ui.depthBox)
        assert widget.logic.sites(patient)["contact"][-1] == "surface"
        click(ui.deleteButton)
        host.session.save(tmp_path / "scene.mrb")
        host.scene.Clear()
        host.qt_application.processEvents()
        assert not ui.sitesSection.visible

    with Host(tmp_path / "second") as host:
        widget = open_module(host, "CSMEvaluation")
        host.session.open(tmp_path / "scene.mrb")
        host.qt_application.processEvents()
        ui = widget.ui
        assert ui.photograph.currentNode().GetName() == "photograph"
        assert cells(ui.siteTable, 4)[-1] == f"{parcel} (chosen)"
        drag(widget.site_editor.patient, 18, np.add(top, (0, 0, 12)))
        monkeypatch.setattr(QFileDialog, "answer", str(tmp_path / "sites.csv"))
        click(ui.saveButton)
        saved = read_points(tmp_path / "sites.csv")
        assert (saved.names[-1], saved.columns["language"][-1]) == ("20", "1")
        assert saved.positions_mm[-1] == pytest.approx(top, abs=1e-3)
        assert host.messages == []


def test_the_mouse_drops_numbered_sites_and_cannot_drag_one_off_the_cortex(host):
    widget, view = open_module(host, "CSMEvaluation"), ThreeDView(host.session, 300, 300)
    widget.site_editor.show(patient := widget.logic.load_sample_data(1)[0])
    patient.RemoveAllControlPoints()
    widget.refresh()
    vertices = widget.logic.cortex(patient).surface.vertices_mm
    left = vertices[vertices[:, 0].argmin()]
    click(widget.ui.placeButton)
    view.click(left)
    view.click(np.add(left, (0, 30, 20)))
    click(widget.ui.placeButton)
    assert cells(widget.ui.siteTable, 0) == ["1", "2"]
    assert patient.GetNthControlPointPositionWorld(0) == pytest.approx(left, abs=2)

    view.drag(left, (left[0], left[1], vertices[:, 2].max() + 10))
    sites = widget.logic.sites(patient)
    assert sites["z"][0] > left[2] + 20
    assert sites["off_surface_mm"] == pytest.approx([0, 0], abs=1e-6)
    assert host.messages == []


def test_widget_logic_and_command_agree_and_errors_are_reviewed(host, table, tmp_path, monkeypatch):
    # The command's pictures are slow, and the background job draws the same ones.
    monkeypatch.setattr(
        "brainnorm.report.csm.page", lambda result, _: csm_scores.page(result.scores)
    )
    folder = command(
        tmp_path / "command", "csm", "normalize", table, "--methods", "affine", "--jobs", 1
    )
    widget = open_module(host, "CSMEvaluation")
    ui = widget.ui
    for name in ("simulated-01", "simulated-02"):
        add_patient(host, widget, table.parent / name)
    ui.methods.text, ui.jobs.value = "affine", 1
    ui.output_folder.currentPath = str(tmp_path / "widget")
    press_apply(host, widget)
    assert host.messages == []
    by_widget = widget.logic.outputs()
    outputs = widget.logic.evaluate(table, csm.Settings(("affine",)))
    widget.refresh()
    for name in ("methods", "parcels", "sites", "language_map"):
        assert_same_table(by_widget.tables[name], folder / f"{name}.csv")
        assert_same_table(outputs.tables[name], folder / f"{name}.csv")

    camera = host.scene.AddNewNodeByClass("vtkMRMLCameraNode")
    before = table_from_node(outputs.tables["methods"])["accuracy"][0]
    error = next(iter(widget.logic.errors()))
    ui.reviewTable.selectRow(0)
    assert camera.GetFocalPoint() == pytest.approx([error[axis] for axis in "xyz"])
    assert outputs.atlas.GetDisplayVisibility()
    assert not widget.site_editor.patient.GetDisplayVisibility()
    choose(ui.typeBox, "0: correct")
    assert cells(ui.reviewTable, 3)[0] == f"0 (was {error['error_type']:g})"
    gain = {1: 0.25, 2: 0.5, 3: 1}[error["error_type"]] / 36
    assert table_from_node(outputs.tables["methods"])["accuracy"][0] == pytest.approx(before + gain)
    assert f"{before + gain:.1%}" in ui.summaryLabel.text
    choose(ui.typeBox, "As found automatically")
    assert table_from_node(outputs.tables["methods"])["accuracy"][0] == before
    click(ui.mapButton)
    assert ui.tableBox.currentText == "Language map"
    assert host.scene.GetFirstNodeByName("Pooled sites").GetNumberOfControlPoints() == 36
    assert host.messages == []


def test_the_sample_is_made_in_the_background_and_leaving_ends_place_mode(host):
    widget = open_module(host, "CSMEvaluation")
    click(widget.ui.sampleButton)
    assert widget.sample_panel.running and not widget.logic.patients()
    host.wait_until(lambda: not widget.sample_panel.running)
    assert widget.ui.patientBox.count == 4

    interaction = host.session.application.GetInteractionNode()
    click(widget.ui.placeButton)
    assert interaction.GetCurrentInteractionMode() == interaction.Place
    slicer.util.selectModule("SegmentEditor")
    assert interaction.GetCurrentInteractionMode() == interaction.ViewTransform

    click(widget.methods_picker.button)
    widget.methods_picker.list.item(0).setCheckState(qt.Qt.Checked)
    assert widget.parameters["methods"] == "affine"
    assert host.messages == []


def test_the_manuals_batch_example_runs(table, tmp_path):
    study = shutil.copytree(table.parent, tmp_path / "study")
    assert run_batch_example("CSMEvaluation", "Stimulation Sites (CSM)", study) == 0
    assert "\naffine," in (study / "results" / "methods.csv").read_text()


def test_the_self_test_passes(host):
    host.load_module(ROOT / "CSMEvaluation" / "CSMEvaluation.py").runTest()
    assert host.scene.GetFirstNodeByName("CSM methods")


def test_the_manuals_console_example_runs(host):
    host.load_module(ROOT / "CSMEvaluation" / "CSMEvaluation.py")
    console = run_manual("Stimulation Sites (CSM)")
    assert console["site"] == "19"
    assert 0.5 < console["accuracy"][0] <= 1
