"""`regions` in Scan Normalization. The heads' analysis is replaced by stand-ins."""

import numpy as np
import pytest

from brainnorm import Image, Segmentation, Subject, write_image
from brainnorm_slicer.nodes.segmentations import add_segmentation, segmentation_from_node
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume
from helpers import stand_ins
from ScanNormalizationLib.logic import ScanNormalizationLogic
from slicer_host.checks import (
    ROOT,
    assert_same_table,
    command,
    open_module,
    press_apply,
    run_jobs_here,
)
from slicer_host.segment_editor import erase, paint
from slicer_host.widgets import choose, click

pytestmark = pytest.mark.slow

IS_UPPER = np.indices(stand_ins.RADIUS.shape)[2] >= 10
ATLAS = Image(((1 + IS_UPPER) * (stand_ins.RADIUS < 6)).astype(np.uint8), stand_ins.GRID)
# Its mean is 2 in whatever lies below the middle, 6 above it, and 1,000 in the stand-ins' lesion.
PET = Image(np.where(stand_ins.RADIUS < 2, 1000, 2 + 4.0 * IS_UPPER), stand_ins.GRID)


@pytest.fixture(autouse=True)
def _cheap_heads(monkeypatch):
    stand_ins.install_for_regions(monkeypatch)


def rows(outputs):
    return {row["name"]: row for row in table_from_node(outputs.tables["regions"])}


def test_the_panel_measures_a_pet_in_an_atlas_node_without_the_corrected_lesion(host, monkeypatch):
    run_jobs_here(monkeypatch)
    scan = add_volume(host.scene, "a", stand_ins.scan(0, "lesioned"))
    pet = add_volume(host.scene, "PET", PET)
    atlas = add_segmentation(host.scene, "Halves", Segmentation((ATLAS,), {1: "Low", 2: "High"}))
    widget = open_module(host, "ScanNormalization")
    ui = widget.ui
    choose(ui.stepBox, "Measure images in regions")
    choose(ui.other_image, pet)
    choose(ui.atlas_node, atlas)
    choose(ui.atlas_space, "mni")
    ui.reference_region.text, ui.already_aligned.text = "Low", "other_image"
    press_apply(host, widget)
    assert host.messages == []
    outputs = widget.logic.outputs()
    assert widget.parameters.nodes("subjects") == [scan]
    assert [rows(outputs)[name]["other_image_median"] for name in ("Low", "High")] == [2, 6]
    assert rows(outputs)["High"]["other_image_mean"] == pytest.approx(6, rel=0.15)
    assert segmentation_from_node(outputs.regions["a"]).names == {1: "Low", 2: "High"}
    for name, table in outputs.tables.items():
        assert all(map(table.GetColumnDescription, table_from_node(table).columns)), name
    choose(ui.viewBox, "Regions on other image")
    background = host.session.slices["Red"].GetBackgroundLayer().GetVolumeNode()
    assert background is outputs.measured["a"]["other_image"]
    assert outputs.regions["a"].GetDisplayVisibility()

    click(widget.corrector.lesion_button)
    paint(host.opened["SegmentEditor"].editor, "Lesion", np.s_[13:14, 9:11, 9:11])
    click(widget.corrector.update_button)
    before_mm3 = rows(outputs)["High"]["lesion_mm3"]
    host.wait_until(lambda: not widget.job_panel.running)
    assert rows(widget.logic.outputs())["High"]["lesion_mm3"] == pytest.approx(before_mm3 + 4000)


def test_edited_structures_are_the_regions_alone_and_in_a_run(scene):
    logic, scan = ScanNormalizationLogic(scene), add_volume(scene, "a", stand_ins.scan(0))
    cohort = [Subject("a", {"image": scan, "pet": add_volume(scene, "PET", PET)})]
    first = logic.regions(cohort, images=["pet"], already_aligned=["pet"])
    erase(first.regions["a"], "Left putamen", 2)
    for again in (
        logic.regions(cohort, images=["pet"], already_aligned=["pet"]),
        logic.run(cohort, studies="label,regions", images="pet", use_edits=True),
    ):
        sizes = [rows(own)["Left putamen"]["volume_mm3"] for own in (first, again)]
        assert sizes[0] - sizes[1] == pytest.approx(2000)
        assert again.regions["a"] is first.regions["a"] and "pet" in again.measured["a"]


@pytest.mark.parametrize("words", ["regions", "run --studies cranium,regions"])
def test_the_batch_script_and_the_logic_give_the_commands_table(host, tmp_path, words):
    write_image(stand_ins.scan(0), tmp_path / "a.nii")
    write_image(PET, tmp_path / "pet.nii")
    (table := tmp_path / "cohort.csv").write_text("subject,image,pet\na,a.nii,pet.nii")
    name, *flags = f"{words} --images pet --already-aligned pet --zeros values --jobs 1".split()
    folder = command(tmp_path / "command", name, table, *flags)
    host.load_module(ROOT / "ScanNormalization" / "ScanNormalization.py")
    script = ROOT / "ScanNormalization" / "Resources" / "Scripts" / "scans_batch.py"
    assert host.run_script(script, name, table, tmp_path / "batch", *flags) == 0
    assert_same_table(
        ScanNormalizationLogic().outputs().tables["regions"], next(folder.rglob("regions.csv"))
    )
