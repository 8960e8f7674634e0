"""`change` in Scan Normalization."""

import numpy as np
import pytest

from brainnorm import Image
from brainnorm.simulation.heads import simulated_cohort
from brainnorm_slicer.nodes.segmentations import segmentation_from_node
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from ScanNormalizationLib.logic import ScanNormalizationLogic
from slicer_host.checks import open_module, press_apply, run_jobs_here
from slicer_host.scene import Session
from slicer_host.segment_editor import paint
from slicer_host.widgets import choose, click

pytestmark = pytest.mark.slow


def test_the_panel_reads_a_known_shrinking_and_its_nodes_come_back(host, monkeypatch, tmp_path):
    run_jobs_here(monkeypatch)
    head = simulated_cohort(1, spacing_mm=4)[0].image()
    smaller = Image(head.data, np.diag([0.99, 0.99, 0.99, 1]) @ head.voxel_to_world)
    loss_percent = 100 * (0.99**3 - 1)
    scans = [
        add_volume(host.scene, name, own) for name, own in (("later", smaller), ("first", head))
    ]
    widget = open_module(host, "ScanNormalization")
    ui, picker = widget.ui, widget.picker
    choose(ui.stepBox, "Measure change between visits")
    for row, date in enumerate(("2022-01-01", "2020-01-01")):
        picker.nodes.item(row, 3).setText("P/1")
        picker.nodes.item(row, 4).setText(date)
    click(picker.all_button)
    ui.skull_scaling.checked = False
    press_apply(host, widget)
    assert host.messages == []
    outputs = widget.logic.outputs()
    (brain,) = (row for row in table_from_node(outputs.tables["changes"]) if row["name"] == "Brain")
    assert (brain["person"], brain["years"]) == ("P/1", pytest.approx(2, abs=0.01))
    assert brain["change_percent"] == pytest.approx(loss_percent, abs=0.3)
    for name, table in outputs.tables.items():
        columns = table_from_node(table).columns
        assert [c for c in columns if not table.GetColumnDescription(c)] == [], name
    view = host.session.slices["Red"]
    assert view.GetForegroundLayer().GetVolumeNode() is outputs.changes["P/1"]["map"]
    choose(ui.viewBox, "This visit, aligned")
    choose(ui.subjectBox, "later")
    assert view.GetBackgroundLayer().GetVolumeNode() is outputs.aligned["P/1"]["later"]
    click(picker.all_button)
    assert widget.parameters.nodes("subjects") == scans

    click(widget.corrector.lesion_button)
    k, j, i = (length // 2 for length in head.shape[::-1])
    paint(host.opened["SegmentEditor"].editor, "Lesion", np.s_[k : k + 3, j : j + 3, i : i + 3])
    with pytest.warns(match="Your edits of .later lesion. are used"):
        sent = widget.prepare()[0].source.read().subjects
    assert ["lesion_mask" in visit.values for visit in sent] == [True, False]

    host.session.save(tmp_path / "scene.mrb")
    (later := Session(tmp_path / "later")).open(tmp_path / "scene.mrb")
    opened = ScanNormalizationLogic(later.scene).outputs("change")
    assert list(opened.aligned["P/1"]) == ["first", "later"]
    (labels,) = segmentation_from_node(opened.changes["P/1"]["structures"]).layers
    within = image_from_node(opened.changes["P/1"]["map"]).data[labels.data > 1]
    assert np.median(within) == pytest.approx(loss_percent, abs=0.5)
