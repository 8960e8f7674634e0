"""The CraniumScaling module's logic, widget and manual, on real MRML."""

import re

import numpy as np
import pytest
import slicer
from vtk.util.numpy_support import vtk_to_numpy

from brainnorm import InputError, Subject, write_image
from brainnorm.cranium import Settings
from brainnorm.cranium.simulate import simulated_cohort
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from CraniumScalingLib.logic import CraniumScalingLogic
from slicer_host.checks import ROOT, assert_same_table, open_module, press_apply
from slicer_host.widgets import choose, click


def erase(node, segment, count):
    """Clear this many voxels of a segment, as an eraser would."""
    segmentation = node.GetSegmentation()
    held = segmentation.GetSegment(segmentation.GetSegmentIdBySegmentName(segment))
    voxels = held.GetRepresentation("Binary labelmap")
    values = vtk_to_numpy(voxels.GetPointData().GetScalars())
    values[np.flatnonzero(values == held.GetLabelValue())[:count]] = 0
    voxels.Modified()


def first_row(outputs):
    return table_from_node(outputs.tables["cranium"]).rows[0]


def test_a_cohort_gives_segments_skulls_transforms_tables_and_a_plot(scene, tmp_path):
    subjects = [
        Subject(s.id, {**s.values, "image": add_volume(scene, s.id, s.image())})
        for s in simulated_cohort(4)
    ]
    settings = Settings(validate_against="known_icv_ml")
    outputs = CraniumScalingLogic(scene).measure(subjects, settings, output_folder=tmp_path / "out")
    for name in ("cranium", "validation_points"):
        assert_same_table(outputs.tables[name], tmp_path / f"out/{name}.csv")
    assert outputs.chart.GetNumberOfPlotSeriesNodes() == 2 + 3
    row = first_row(outputs)
    head = outputs.heads[row["subject"]]
    matrix = slicer.util.arrayFromTransformMatrix(head.transform)
    assert np.linalg.det(matrix) == pytest.approx(row["v_scaling"])
    assert head.segmentation.GetSegmentation().GetNumberOfSegments() == 2
    assert head.skull.GetPolyData().GetNumberOfPoints() > 6 * 2000


def test_edits_are_measured_and_last_through_further_rounds(scene):
    logic, image = CraniumScalingLogic(scene), simulated_cohort(1)[0].image()
    volume = add_volume(scene, "a", image)
    before = first_row(logic.measure(volume))
    with pytest.raises(InputError, match="has been edited"):
        logic.with_edits(volume)
    for segment in ("Intracranial", "Brain"):
        erase(logic.outputs().heads["a"].segmentation, segment, 1000)
        after = first_row(logic.measure(logic.with_edits(volume)))
    assert after["corrected"] == "brain icv"
    for column in ("icv_ml", "brain_ml"):
        assert before[column] - after[column] == pytest.approx(image.voxel_volume_mm3)
    with pytest.raises(InputError, match="has been edited"):
        logic.with_edits([Subject("a", {"image": add_volume(scene, "other", image)})])


def test_a_table_is_measured_corrected_and_measured_again_in_the_widget(host, tmp_path):
    image = simulated_cohort(1)[0].image()
    write_image(image, tmp_path / "a.nii")
    (tmp_path / "cohort.csv").write_text("subject,image\na,a.nii")
    widget = open_module(host, "CraniumScaling")
    choose(widget.picker.source, "A cohort table")
    widget.picker.table_path.currentPath = str(tmp_path / "cohort.csv")
    press_apply(host, widget)
    assert widget.ui.summaryLabel.text.startswith("Measured 1 of 1 subjects. Cranium scaling 0.")
    before = first_row(widget.logic.outputs())["icv_ml"]

    erase(widget.logic.outputs().heads["a"].segmentation, "Intracranial", 1000)
    click(widget.ui.againButton)
    host.wait_until(lambda: not widget.job_panel.running)
    assert host.messages == []
    after = first_row(widget.logic.outputs())["icv_ml"]
    assert before - after == pytest.approx(image.voxel_volume_mm3, rel=1e-4)


def test_the_console_example_and_the_self_test_run(host):
    open_module(host, "CraniumScaling")
    section = (ROOT / "docs/cranium.md").read_text("utf-8").split("\n## In Slicer\n")[1]
    console = {"slicer": slicer}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], console)
    assert first_row(console["outputs"])["cranium_scaling"] > 0.5

    from CraniumScaling import CraniumScalingTest

    CraniumScalingTest().runTest()
