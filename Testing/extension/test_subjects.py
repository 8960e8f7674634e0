"""Everyday work in a scene: whose a node is, edits, parent transforms and users' own words.

The heads' analysis is replaced by stand-ins, and so the panels' jobs run in this process.
"""

from functools import partial

import numpy as np
import pytest
import slicer

from AGSNLib.logic import AGSNLogic
from brainnorm import Affine, Image, InputError, Subject, Table, registration, write_image
from brainnorm.head import analysis
from brainnorm.simulation.label_maps import simulated_cohort
from brainnorm.space.image import map_points
from brainnorm.space.transform import Warp
from brainnorm_slicer.nodes.segmentations import segmentation_from_node
from brainnorm_slicer.nodes.structures import add_structures
from brainnorm_slicer.nodes.tables import add_table, table_from_node
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.placement import Placement, size_warning
from CraniumScalingLib.logic import CraniumScalingLogic
from helpers import stand_ins
from ScanNormalizationLib.logic import ScanNormalizationLogic
from slicer_host.checks import open_module, press_apply, run_jobs_here
from slicer_host.scene import Session
from slicer_host.segment_editor import erase, paint
from slicer_host.widgets import choose, click
from TemplateBuilderLib.logic import TemplateBuilderLogic

pytestmark = pytest.mark.slow

VOXEL_ML = 1.0


@pytest.fixture(autouse=True)
def _cheap_heads(monkeypatch):
    stand_ins.install(monkeypatch)


@pytest.fixture
def host(host, monkeypatch):
    run_jobs_here(monkeypatch)
    return host


def add_scans(scene, count, kind="sound"):
    return [add_volume(scene, f"sub-0{n + 1}", stand_ins.scan(n, kind)) for n in range(count)]


def scaling(scene, *factors, shift_mm=0):
    matrix = np.diag([*factors, 1.0]) + shift_mm * np.eye(4, k=3)
    return add_transform(scene, "mine", Affine(matrix).inverse())


def rows(outputs, table):
    return {row["subject"]: row for row in table_from_node(outputs.tables[table])}


def volume_of(outputs, name, subject="sub-01"):
    listed = table_from_node(outputs.tables["volumes"])
    own = (row for row in listed if (row["subject"], row["name"]) == (subject, name))
    return next((row["volume_mm3"] for row in own), 0) / 1000


def ticked_by_all(host, name):
    widget = open_module(host, name)
    click(widget.picker.all_button)
    return widget.parameters.nodes("subjects")


def update(host, widget):
    click(widget.corrector.update_button)
    host.wait_until(lambda: not widget.job_panel.running)
    assert host.messages == []
    return widget.logic.outputs()


def test_all_ticks_each_person_once_whatever_else_the_modules_have_added(host):
    scans, logic = add_scans(host.scene, 2), ScanNormalizationLogic()
    normalized = logic.normalize(scans)
    TemplateBuilderLogic().register(*scans, registration.Settings("rigid"))
    TemplateBuilderLogic().segment(scans[0])
    CraniumScalingLogic().measure(scans)
    for name in ("CraniumScaling", "TemplateBuilder", "ScanNormalization", "AGSN"):
        assert ticked_by_all(host, name) == scans, name
    assert ticked_by_all(host, "CSMEvaluation") == []

    first, second = (logic.label(scans).segmentations for _ in range(2))
    erase(first["sub-02"], "Left putamen", 1)
    scans[0].SetName("renamed")
    click((agsn := host.open_widget("AGSN")).picker.all_button)
    assert set(agsn.parameters.nodes("subjects")) == {second["sub-01"], first["sub-02"]}
    with pytest.raises(InputError, match="both show sub-01, who would count twice"):
        agsn.logic.normalize([*first.values(), *second.values()])

    copies = [normalized.volumes["target"], normalized.normalized["sub-01"]["image"]]
    assert ["template" in size_warning(node) for node in copies] == [True, True]


def test_a_transform_that_changes_size_is_reported_with_its_amount(scene):
    scans = add_scans(scene, 3)
    scans[0].SetAndObserveTransformNodeID(scaling(scene, 1.1, 1.1, 1.1).GetID())
    scans[1].SetAndObserveTransformNodeID(scaling(scene, 1, 1, 1, shift_mm=5).GetID())
    for outputs in (
        CraniumScalingLogic(scene).measure(scans),
        TemplateBuilderLogic(scene).segment(scans),
        labelled := ScanNormalizationLogic(scene).label(scans),
    ):
        subjects = rows(outputs, "subjects")
        assert "'mine', which makes its volume 33.1% larger" in subjects["sub-01"]["reason"]
        assert "transform" not in str([subjects[name] for name in ("sub-02", "sub-03")])

    structures, agsn = labelled.segmentations["sub-01"], AGSNLogic(scene)
    assert "33.1% larger" in agsn.measure(structures).GetDescription()
    assert agsn.normalize(labelled.segmentations.values()).summary.count("33.1% larger") == 1
    scans[0].SetAndObserveTransformNodeID(None)
    assert "larger" not in agsn.normalize(labelled.segmentations.values()).summary
    scans[0].SetAndObserveTransformNodeID(scaling(scene, 1.25, 0.8, 1).GetID())
    assert "lengths by 25.0%" in size_warning(scans[0])


def shrinking_warp(scene):
    """Each point is sampled from one 10% further out, so volumes shrink by 1 − 1 / 1.1³."""
    grid = np.diag([40.0, 40, 40, 1])
    grid[:3, 3] = -200
    points_mm = map_points(grid, np.moveaxis(np.indices((11, 11, 11)), 0, -1))
    return add_transform(scene, "warp", Warp(Image(0.1 * points_mm, grid)))


def test_results_found_under_a_warp_lie_on_the_scan_and_its_size_is_reported(scene):
    labels = simulated_cohort(1)[0].values["labels"]
    volume = add_volume(scene, "a", labels, labels=True)
    volume.SetAndObserveTransformNodeID(shrinking_warp(scene).GetID())
    assert "about 24.9% smaller" in size_warning(volume)

    seen = image_from_node(volume)
    Placement(volume).lay(
        result := add_structures(scene, "found", seen.with_data((seen.data > 0).view(np.uint8)))
    )
    volume.SetAndObserveTransformNodeID(None)
    (own,) = segmentation_from_node(result).layers
    wanted_mm3 = np.count_nonzero(labels.data) * labels.voxel_volume_mm3
    assert np.count_nonzero(own.data) * own.voxel_volume_mm3 == pytest.approx(wanted_mm3, rel=0.02)


def test_results_follow_their_volumes_transform_also_in_a_reopened_scene(session, tmp_path):
    def assert_on_the_scan(scene):
        scan, heads = scene.GetFirstNodeByName("sub-01"), CraniumScalingLogic(scene).outputs().heads
        results = heads["sub-01"].segmentation, scene.GetFirstNodeByName("sub-01 structures")
        for node in results:
            to_scan = image_from_node(scan).world_to_voxel
            layer = segmentation_from_node(node).layers[0]
            inside = map_points(to_scan @ layer.voxel_to_world, np.argwhere(layer.data))
            assert inside.mean(axis=0) == pytest.approx([9.5] * 3, abs=0.05)
            assert layer.spacing_mm == pytest.approx(image_from_node(scan).spacing_mm)
            assert not edits.is_edited(node)
        return scan

    (scan,) = add_scans(scene := session.scene, 1)
    scan.SetAndObserveTransformNodeID(scaling(scene, 1, 1, 1, shift_mm=30).GetID())
    CraniumScalingLogic(scene).measure(scan)
    ScanNormalizationLogic(scene).label(scan)
    assert_on_the_scan(scene).SetAndObserveTransformNodeID(None)
    assert_on_the_scan(scene)
    session.save(tmp_path / "scene.mrb")
    (later := Session(tmp_path / "later")).open(tmp_path / "scene.mrb")
    scan = assert_on_the_scan(later.scene)
    scan.SetAndObserveTransformNodeID(scaling(later.scene, 2, 1, 1, shift_mm=-20).GetID())
    assert_on_the_scan(later.scene).HardenTransform()
    assert_on_the_scan(later.scene)
    assert later.scene.GetFirstNodeByName("sub-01 structures").GetParentTransformNode() is None


def test_label_correct_and_compare_with_covariates_from_a_table_node(host):
    scans = add_scans(host.scene, 8)
    labelled = ScanNormalizationLogic().label(scans)
    erase(labelled.segmentations["sub-06"], "Left putamen", 1)
    people = [(f"sub-0{n + 1}", str(30 + 3 * n), "AB"[n % 2]) for n in range(8)]
    table = add_table(host.scene, "People", Table.from_rows(("id", "Age", "group"), people))
    widget = open_module(host, "AGSN")
    click(widget.picker.all_button)
    choose(widget.picker.options.join_node, table)
    widget.ui.covariates.text = "age"
    press_apply(host, widget)
    assert host.messages == []
    outputs = widget.logic.outputs()
    assert {s: row["group"] for s, row in rows(outputs, "factors").items()} == {
        subject: group for subject, _, group in people
    }
    assert "comparisons" in outputs.tables
    assert outputs.transforms["sub-06 structures"] is outputs.transforms["sub-06"]

    for row in range(8):
        table.SetCellText(row, 0, f"other-{row}")
    press_apply(host, widget)
    assert "subject=HEADING under “Columns”" in host.messages[0] and "--" not in host.messages[0]


def test_a_subject_that_is_typed_beside_a_scan_reaches_its_results(host):
    scans = add_scans(host.scene, 2)
    structures = ScanNormalizationLogic().label(scans).segmentations["sub-01"]
    widget = open_module(host, "CraniumScaling")
    widget.picker.nodes.item(0, 1).setText("P7")
    widget.picker.nodes.item(0, 2).setText("ill")
    assert (identity.subject_of(structures), identity.read(structures, identity.GROUP)) == (
        "P7",
        "ill",
    )
    assert set(widget.logic.measure(scans).heads) == {"P7", "sub-02"}


def file_under_dicom(node, patient, date):
    """As Slicer's DICOM plugins do."""
    hierarchy, item = node.GetScene().GetSubjectHierarchyNode(), None
    for level, uid, name, value in (
        ("Patient", patient, "DICOM.PatientID", patient),
        ("Study", patient + date, "DICOM.StudyDate", date),
    ):
        parent = item or hierarchy.GetSceneItemID()
        item = hierarchy.GetItemByUID("DICOM", uid) or hierarchy.CreateHierarchyItem(
            parent, "Doe^Jo", level
        )
        hierarchy.SetItemUID(item, "DICOM", uid)
        hierarchy.SetItemAttribute(item, name, value)
    hierarchy.CreateItem(item, node)
    return node


def test_dicom_series_are_known_by_their_patient(host):
    series = [
        ("3: T1 MPRAGE", "P1", "20240301"),
        ("4: T2 TSE", "P1", "20240301"),
        ("3: T1 MPRAGE", "P2", "20240302"),
        ("3: T1 MPRAGE", "P2", "20250302"),
    ]
    nodes = add_scans(host.scene, len(series))
    for node, (name, *filed) in zip(nodes, series, strict=True):
        file_under_dicom(node, *filed).SetName(name)
    t1s = ticked_by_all(host, "CraniumScaling")
    assert t1s == [nodes[0], *nodes[2:]]
    outputs = CraniumScalingLogic().measure(t1s)
    assert set(outputs.heads) == {"P1", "P2_ses-20240302", "P2_ses-20250302"}
    assert "several scans of P2" in outputs.summary
    assert "several scans of P1" in CraniumScalingLogic().measure(nodes[:2]).summary


def test_an_edited_mask_outlasts_a_renaming_and_reaches_the_other_modules(scene):
    (scan,), logic = add_scans(scene, 1), CraniumScalingLogic(scene)
    before = logic.measure(scan)
    labelled = rows(ScanNormalizationLogic(scene).label(scan), "quality")["sub-01"]
    erase(before.heads["sub-01"].segmentation, "Brain", 30)
    scan.SetName("renamed")
    assert "Your edits of 'sub-01 masks' are not used" in logic.measure(scan).summary
    for after in (logic.measure(logic.with_edits(scan)), logic.measure(scan, use_edits=True)):
        lost_ml = (
            rows(before, "cranium")["sub-01"]["brain_ml"]
            - rows(after, "cranium")["renamed"]["brain_ml"]
        )
        assert lost_ml == pytest.approx(30 * VOXEL_ML) and "not used" not in after.summary
    again = rows(ScanNormalizationLogic(scene).label(scan, use_edits=True), "quality")["renamed"]
    assert (labelled["corrected"], again["corrected"]) == ("", "brain")
    stale = AGSNLogic(scene).normalize([scene.GetFirstNodeByName("sub-01 structures")])
    assert "before your last edit of its mask" in stale.summary


@pytest.mark.parametrize("source", ["the only volume", "a folder"])
def test_one_click_brings_the_tables_up_to_date_after_an_edit(host, tmp_path, source):
    widget = open_module(host, "ScanNormalization")
    if source == "a folder":
        write_image(stand_ins.scan(0), tmp_path / "scans" / "sub-01.nii.gz")
        widget.parameters["source"], widget.parameters["folder"] = "folder", str(tmp_path / "scans")
    else:
        add_scans(host.scene, 1)
    press_apply(host, widget)
    first = widget.logic.outputs()
    before_ml, tables = (
        volume_of(first, "Left putamen"),
        len(slicer.util.getNodesByClass("vtkMRMLTableNode")),
    )
    click(widget.corrector.edit_button)
    paint(host.opened["SegmentEditor"].editor, "Left putamen", np.s_[0:2, 0:2, 1:3])
    for _ in range(2):
        outputs = update(host, widget)
        assert volume_of(outputs, "Left putamen") == pytest.approx(before_ml + 8 * VOXEL_ML)
        assert outputs.segmentations["sub-01"] is first.segmentations["sub-01"]
    assert len(slicer.util.getNodesByClass("vtkMRMLTableNode")) == tables

    click(widget.ui.use_edits)
    widget.replace_box.checked = True
    press_apply(host, widget)
    assert volume_of(widget.logic.outputs(), "Left putamen") == before_ml
    assert host.scene.IsNodePresent(first.segmentations["sub-01"]), "an edit was thrown away"
    assert "are not used" in widget.ui.summaryLabel.text


def lesion_ml(node):
    return np.count_nonzero(segmentation_from_node(node).layers[0].data) * VOXEL_ML


def test_every_module_gives_a_lesion_as_a_segment_and_takes_its_correction(scene, monkeypatch):
    scans = [*add_scans(scene, 1, "lesioned"), add_volume(scene, "sound", stand_ins.scan(1))]
    searches, search = [], analysis.find_lesion
    monkeypatch.setattr(analysis, "find_lesion", lambda *own: searches.append(1) or search(*own))
    found_ml = np.sum(stand_ins.RADIUS < 2) * VOXEL_ML
    methods = (
        CraniumScalingLogic(scene).measure,
        TemplateBuilderLogic(scene).segment,
        partial(TemplateBuilderLogic(scene).build, rf_correction=False),
        AGSNLogic(scene).normalize,
        ScanNormalizationLogic(scene).normalize,
        ScanNormalizationLogic(scene).label,
    )
    (lesion,) = {method(scans).lesions["sub-01"] for method in methods}
    assert lesion_ml(lesion) == found_ml and len(searches) == len(scans)
    assert not methods[0](scans, find_lesions=False).lesions
    erase(lesion, "Lesion", 5)
    for method in (methods[1], methods[-1]):
        outputs = method(scans, use_edits=True)
        assert outputs.lesions["sub-01"] is lesion, method
    assert rows(outputs, "quality")["sub-01"]["lesion_ml"] == pytest.approx(found_ml - 5 * VOXEL_ML)
    lesion.GetSegmentation().RemoveAllSegments()
    assert rows(methods[-1](scans, use_edits=True), "quality")["sub-01"]["lesion_ml"] == 0


def test_a_lesion_that_was_missed_is_drawn_from_the_panel(host):
    add_scans(host.scene, 1)
    widget = open_module(host, "CraniumScaling")
    press_apply(host, widget)
    before_ml = rows(widget.logic.outputs(), "cranium")["sub-01"]["brain_ml"]
    click(widget.corrector.lesion_button)
    paint(host.opened["SegmentEditor"].editor, "Lesion", np.s_[8:11, 8:11, 8:11])
    after_ml = rows(update(host, widget), "cranium")["sub-01"]["brain_ml"]
    assert before_ml - after_ml == pytest.approx(27 * VOXEL_ML)


def test_editing_masks_leaves_the_overwrite_mode_of_other_work_alone(host):
    add_scans(host.scene, 1)
    widget = open_module(host, "CraniumScaling")
    press_apply(host, widget)
    slicer.util.selectModule("SegmentEditor")
    editor = host.opened["SegmentEditor"].editor
    settings, masks = (
        editor.mrmlSegmentEditorNode(),
        widget.logic.outputs().heads["sub-01"].segmentation,
    )
    settings.SetOverwriteMode(settings.OverwriteVisibleSegments)
    click(widget.corrector.edit_button)
    modes = [settings.GetOverwriteMode()]
    for node in (host.scene.AddNewNodeByClass("vtkMRMLSegmentationNode"), masks, None):
        editor.setSegmentationNode(node)
        modes.append(settings.GetOverwriteMode())
    assert modes == [settings.OverwriteNone, settings.OverwriteVisibleSegments] * 2


def test_structures_are_shown_in_3d_without_the_fluid_around_them(host):
    add_scans(host.scene, 1)
    widget = open_module(host, "ScanNormalization")
    press_apply(host, widget)
    node = widget.logic.outputs().segmentations["sub-01"]
    segmentation, display = node.GetSegmentation(), node.GetDisplayNode()

    def solid():
        shown = filter(display.GetSegmentVisibility3D, segmentation.GetSegmentIDs())
        segments = map(segmentation.GetSegment, shown)
        return {s.GetName() for s in segments if s.GetRepresentation("Closed surface")}

    choose(widget.corrector.solid_box, "Brain in 3D")
    assert "Left putamen" in solid() and len(solid()) == segmentation.GetNumberOfSegments() - 1
    widget.logic.show_in_3d("sub-01", "Left putamen")
    assert solid() == {"Left putamen"} and not edits.is_edited(node)
    with pytest.raises(InputError, match="has no 'Putamen of mine'"):
        widget.logic.show_in_3d("sub-01", "Putamen of mine")
    choose(widget.corrector.solid_box, "Nothing in 3D")
    assert solid() == set()


def test_no_text_of_the_users_keeps_a_saved_scene_from_opening(session, tmp_path):
    text = "MCI & AD, A&B<'1'>\"\\/:*?|%;#é\t\n\x01"
    scans = add_scans(scene := session.scene, 4)
    cohort = [
        Subject(f"{text}{n}", {"image": scan, "group": text + "ab"[n % 2], "known": 1400.0 + n})
        for n, scan in enumerate(scans)
    ]
    CraniumScalingLogic(scene).measure(cohort, validate_against="known")
    labels = simulated_cohort(1)[0].values["labels"]
    AGSNLogic(scene).normalize(
        [Subject(s.id, {"labels": labels, "group": s.text("group")}) for s in cohort]
    )
    ScanNormalizationLogic(scene).label(cohort[:1])
    ScanNormalizationLogic(scene).normalize(cohort[:1])
    saved = sorted(n.GetName() for n in scene.GetNodes() if identity.is_marked(n))
    session.save(tmp_path / "scene.mrb")
    (later := Session(tmp_path / "later")).open(tmp_path / "scene.mrb")
    assert sorted(n.GetName() for n in later.scene.GetNodes() if identity.is_marked(n)) == saved
    tables = [CraniumScalingLogic(own).outputs().tables["cranium"] for own in (scene, later.scene)]
    assert list(table_from_node(tables[0])) == list(table_from_node(tables[1]))
    assert "#" in table_from_node(tables[1])["subject"][0]
    outputs = AGSNLogic(later.scene).outputs()
    assert len(table_from_node(outputs.chart.GetNthPlotSeriesNode(0).GetTableNode())) > 10
    assert outputs.chart.GetNthPlotSeriesNode(0).GetName().startswith("MCI & AD")
    structures = ScanNormalizationLogic(later.scene).outputs("label").segmentations[f"{text}0"]
    assert structures.GetSegmentation().GetNumberOfSegments() > 100
