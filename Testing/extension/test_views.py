"""What a user sees after Apply. Each of these went wrong in the desktop application's window."""

import numpy as np
import pytest
import slicer
from PySide6 import QtCore
from vtk.util.numpy_support import vtk_to_numpy

from brainnorm import Image, Table
from brainnorm_slicer.nodes.plots import Plot
from brainnorm_slicer.nodes.volumes import add_volume, set_diverging
from helpers import stand_ins
from slicer_host.checks import open_module, press_apply, run_jobs_here
from slicer_host.pythonqt import unwrap
from slicer_host.scene import Session
from slicer_host.widgets import choose


@pytest.fixture
def labelled(host, monkeypatch):
    """Scan Normalization's panel, after it has labelled one stand-in for a head."""
    stand_ins.install(monkeypatch)
    run_jobs_here(monkeypatch)
    add_volume(host.scene, "sub-01", stand_ins.scan(0, "sound"))
    widget = open_module(host, "ScanNormalization")
    widget.ui.advancedSection.collapsed = False
    press_apply(host, widget)
    return widget


def on_screen(view_class):
    return [node for node in slicer.util.getNodesByClass(view_class) if node.IsMappedInLayout()]


@pytest.mark.slow
def test_results_come_into_view_on_a_laptop(host, labelled):
    area, section = host.scroll_areas["ScanNormalization"], unwrap(labelled.ui.resultsSection)
    host.wait_until(lambda: area.verticalScrollBar().value(), seconds=30)
    top = section.mapTo(area.viewport(), QtCore.QPoint(0, 0)).y()
    assert 0 <= top <= area.viewport().height() - section.height()


@pytest.mark.slow
def test_the_3d_view_is_on_the_screen_only_once_it_has_something_to_show(labelled):
    assert len(on_screen("vtkMRMLSliceNode")) == 3
    assert on_screen("vtkMRMLTableViewNode") and not on_screen("vtkMRMLViewNode")
    choose(labelled.viewer.corrector.solid_box, "Brain in 3D")
    assert on_screen("vtkMRMLViewNode")


@pytest.mark.slow
def test_one_modules_outlines_do_not_lie_over_anothers(host, labelled):
    structures = labelled.logic.outputs().segmentations["sub-01"]
    own = host.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    own.CreateDefaultDisplayNodes()
    press_apply(host, cranium := open_module(host, "CraniumScaling"))
    masks = cranium.logic.outputs().heads["sub-01"].segmentation
    assert [node.GetDisplayVisibility() for node in (structures, masks, own)] == [0, 1, 1]
    choose(labelled.ui.subjectBox, "sub-01")
    assert [node.GetDisplayVisibility() for node in (structures, masks, own)] == [1, 0, 1]


def test_a_link_in_the_manual_leads_to_its_heading(host):
    manual = open_module(host, "CraniumScaling").manual
    manual.open()
    view = unwrap(manual.view)
    view.setSource(QtCore.QUrl("#stimulation-sites-csm"))
    sentence_below = view.document().find("This module records stimulation sites")
    assert 0 < view.cursorRect(sentence_below).top() < 80


def test_no_change_has_no_colour_also_in_a_reopened_scene(session, tmp_path):
    percent = np.array([-10, -0.5, 0, 0.5, 10], np.float32).reshape(5, 1, 1)
    set_diverging(add_volume(session.scene, "change", Image(percent, np.eye(4))), 0, 10)
    session.save(tmp_path / "scene.mrb")
    (opened := Session(tmp_path / "opened")).open(tmp_path / "scene.mrb")
    for scene in (session.scene, opened.scene):
        output = scene.GetFirstNodeByName("change").GetDisplayNode().GetOutputImageDataConnection()
        output.GetProducer().Update()
        drawn = vtk_to_numpy(output.GetProducer().GetOutput().GetPointData().GetScalars())
        red, _, blue, opacity = drawn.T
        assert opacity[[0, 4]].min() == 255 and opacity[1:4].max() < 10
        assert blue[0] > red[0] and red[4] > blue[4]


def test_a_turned_volume_can_be_shown_along_the_worlds_axes(host):
    from brainnorm_slicer.gui import views

    turned = np.array([[1, 0, 0, 5], [0, 0.96, -0.28, 5], [0, 0.28, 0.96, 5], [0, 0, 0, 1]])
    volume = add_volume(host.scene, "turned", Image(np.ones((9, 9, 9), np.uint8), turned))
    axial = host.session.slices["Red"].GetSliceNode()
    views.show_slices(volume)
    assert axial.GetSliceToRAS().GetElement(2, 2) == pytest.approx(0.96)
    views.show_upright(volume)
    assert (axial.GetSliceToRAS().GetElement(2, 2), axial.GetSliceOffset()) == (1, 0)


def test_a_plot_leaves_its_top_free_for_the_legend(scene):
    plot = Plot(scene, "plot", "", "", "")
    for name in "abc":
        plot.add_points(name, Table.from_rows(("name", "x", "y"), [("", 0, 10.0), ("", 1, 20.0)]))
    low, high = plot.nodes[0].GetYAxisRange()
    assert not plot.nodes[0].GetYAxisRangeAuto()
    assert low < 10 and 0.2 < (high - 20) / (high - low) < 0.5
