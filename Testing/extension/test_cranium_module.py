"""The CraniumScaling module's logic, widget and manual, on real MRML."""

import csv

import numpy as np
import pytest
import slicer

from brainnorm import InputError, Subject, read_image, write_image
from brainnorm.cranium import Settings
from brainnorm.simulation.heads import scaled_heads
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from CraniumScalingLib.logic import CraniumScalingLogic
from slicer_host.checks import (
    ROOT,
    assert_same_table,
    command,
    open_module,
    press_apply,
    run_batch_example,
    run_manual,
)
from slicer_host.segment_editor import erase, paint
from slicer_host.widgets import choose, click

pytestmark = pytest.mark.slow


def first_row(outputs):
    return table_from_node(outputs.tables["cranium"]).rows[0]


def test_a_cohort_gives_segments_skulls_transforms_tables_and_a_plot(scene, tmp_path):
    subjects = [
        Subject(s.id, {**s.values, "image": add_volume(scene, s.id, s.image())})
        for s in scaled_heads(4)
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
    logic, image = CraniumScalingLogic(scene), scaled_heads(1)[0].image()
    volume = add_volume(scene, "a", image)
    before = first_row(logic.measure(volume))
    with pytest.raises(InputError, match="has been edited"):
        logic.with_edits(volume)
    rows = [before]
    for segment, column in (("Intracranial", "icv_ml"), ("Brain", "brain_ml")):
        erase(logic.outputs().heads["a"].segmentation, segment, 1000)
        rows.append(first_row(logic.measure(logic.with_edits(volume))))
        assert rows[-2][column] - rows[-1][column] == pytest.approx(image.voxel_volume_mm3)
    assert (rows[2]["corrected"], rows[2]["icv_ml"]) == ("brain icv", rows[1]["icv_ml"])
    # The brain loses its share of what was taken out of the cranium.
    assert 0 < before["brain_ml"] - rows[1]["brain_ml"] < image.voxel_volume_mm3
    with pytest.raises(InputError, match="has been edited"):
        logic.with_edits([Subject("a", {"image": add_volume(scene, "other", image)})])


def test_widget_logic_and_command_agree_and_segment_editor_corrects_a_mask(host, tmp_path):
    image, table = scaled_heads(1)[0].image(), tmp_path / "cohort.csv"
    write_image(image, tmp_path / "a.nii")
    table.write_text("subject,image\na,a.nii")
    folder = command(tmp_path / "command", "cranium", table, "--tightness", 0.7, "--jobs", 1)
    widget = open_module(host, "CraniumScaling")
    outputs = widget.logic.measure(table, Settings(tightness=0.7))
    assert_same_table(outputs.tables["cranium"], folder / "cranium.csv")

    choose(widget.picker.source, "Table")
    widget.picker.table_path.currentPath, widget.ui.tightness.value = str(table), 0.7
    press_apply(host, widget)
    assert widget.ui.summaryLabel.text.startswith("Measured 1 of 1 subjects. Cranium scaling 0.")
    assert_same_table(widget.logic.outputs().tables["cranium"], folder / "cranium.csv")
    before = first_row(widget.logic.outputs())

    click(widget.corrector.edit_button)
    editor = host.opened["SegmentEditor"].editor
    masks = editor.mrmlSegmentEditorNode().GetSegmentationNode()
    scan = editor.mrmlSegmentEditorNode().GetSourceVolumeNode()
    assert masks is widget.logic.outputs().heads["a"].segmentation
    # A bar through the whole head, which crosses the brain too.
    k, j, _ = (length // 2 for length in slicer.util.arrayFromVolume(scan).shape)
    bar = np.s_[k : k + 3, j : j + 3, :]
    found = read_image(next(folder.rglob("*icv*.nii.gz"))).data.T
    paint(editor, "Intracranial", bar)
    click(widget.corrector.update_button)
    host.wait_until(lambda: not widget.job_panel.running)
    assert host.messages == []
    after = first_row(widget.logic.outputs())
    added_ml = np.sum(found[bar] == 0) * image.voxel_volume_mm3 / 1000
    assert after["icv_ml"] - before["icv_ml"] == pytest.approx(added_ml, rel=1e-3)
    assert (after["corrected"], after["brain_ml"]) == ("icv", pytest.approx(before["brain_ml"]))


def test_a_volumes_right_click_menu_measures_it_and_its_masks_go_to_agsn(host, tmp_path):
    write_image(scaled_heads(1)[0].image(), tmp_path / "a.nii")
    widget = open_module(host, "CraniumScaling")
    click(widget.ui.realHeadButton)
    assert "could not be downloaded" in host.messages.pop()
    host.sample_data.files["MRHead"] = tmp_path / "a.nii"
    click(widget.ui.realHeadButton)
    (head,) = widget.parameters.nodes("subjects")
    click(widget.picker.none_button)
    widget.ui.jobs.value = 1
    host.data_menu.entries(head)["Measure head size"].trigger()
    host.wait_until(lambda: not widget.job_panel.running)
    assert first_row(widget.logic.outputs())["subject"] == "MRHead"

    offered = open_module(host, "AGSN").picker.nodes
    names = [offered.item(row, 0).text() for row in range(offered.rowCount)]
    assert "MRHead masks" in names
    assert "MRHead skull points" not in names
    assert host.messages == []


def test_the_manuals_batch_example_runs(tmp_path):
    (subject,) = scaled_heads(1)
    write_image(subject.image(), tmp_path / "a.nii")
    (tmp_path / "cohort.csv").write_text("subject,image\na,a.nii\nlost,lost.nii")
    assert run_batch_example("CraniumScaling", "Cranium Scaling", tmp_path) == 3
    with (tmp_path / "results" / "cranium.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["icv_ml"]) == pytest.approx(subject.values["known_icv_ml"], rel=0.02)


def test_the_console_example_and_the_self_test_run(host):
    module = host.load_module(ROOT / "CraniumScaling" / "CraniumScaling.py")
    assert first_row(run_manual("Cranium Scaling")["outputs"])["cranium_scaling"] > 0.5
    module.runTest()
