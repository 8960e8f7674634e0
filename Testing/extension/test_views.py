"""What a user sees after Apply. Each of these went wrong in the desktop application's window."""

import pytest
import slicer
from PySide6 import QtCore

from brainnorm import Table
from brainnorm_slicer.nodes.plots import Plot
from brainnorm_slicer.nodes.volumes import add_volume
from helpers import stand_ins
from slicer_host.checks import open_module, press_apply, run_jobs_here
from slicer_host.pythonqt import unwrap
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
    assert view.cursorForPosition(QtCore.QPoint(9, 9)).block().text() == "Stimulation Sites (CSM)"


def test_a_plot_leaves_its_top_free_for_the_legend(scene):
    plot = Plot(scene, "plot", "", "", "")
    for name in "abc":
        plot.add_points(name, Table.from_rows(("name", "x", "y"), [("", 0, 10.0), ("", 1, 20.0)]))
    low, high = plot.nodes[0].GetYAxisRange()
    assert not plot.nodes[0].GetYAxisRangeAuto()
    assert low < 10 and 0.2 < (high - 20) / (high - low) < 0.5
