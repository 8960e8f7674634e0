"""The ScanNormalization module's logic, widget and manual, on real MRML."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import slicer

from brainnorm import InputError, Subject, normalization, read_image, write_image
from brainnorm.batch.output import OutputFolder
from brainnorm.labelling import NAMES
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image, map_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.cohorts import read_nodes
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.models import add_model, mesh_from_node
from brainnorm_slicer.nodes.segmentations import add_segmentation, segmentation_from_node
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.transforms import moved_points
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from ScanNormalizationLib import logic, work
from ScanNormalizationLib.logic import ScanNormalizationLogic
from slicer_host.checks import (
    ROOT,
    assert_same_table,
    open_module,
    press_apply,
    run_batch_example,
    run_manual,
)
from slicer_host.widgets import choose, click

pytestmark = pytest.mark.slow

NAME, MNI = "simulated-01", "MNI152NLin2009cAsym"
PUTAMEN = next(label for label, name in NAMES.items() if name == "Left putamen")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    heads = simulated_cohort(logic.SAMPLE_SUBJECTS, logic.SAMPLE_VOXEL_MM)
    return SimpleNamespace(heads=heads, path=tmp_path_factory.mktemp("checkpoints"))


@pytest.fixture(autouse=True)
def heads(shared, monkeypatch):
    """The sample, which is simulated and analysed once for all tests."""
    monkeypatch.setattr(ScanNormalizationLogic, "_scratch", shared)
    monkeypatch.setattr(logic, "simulated_cohort", lambda *size: shared.heads)
    return shared.heads


def centre_mm(labels, label):
    return map_points(labels.voxel_to_world, np.argwhere(labels.data == label).mean(axis=0))


def add_points(scene, **points):
    node = scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", "Electrodes")
    for name, point_mm in points.items():
        node.AddControlPoint(list(point_mm), name)
    return node


def background(host):
    return host.session.slices["Red"].GetBackgroundLayer().GetVolumeNode()


def test_all_that_is_moved_lands_where_slicer_puts_it_and_comes_back_with_the_scene(
    session, heads, tmp_path
):
    scene, truth = session.scene, heads[0].image("labels")
    here_mm, scan = centre_mm(truth, PUTAMEN), add_volume(scene, NAME, heads[0].image())
    drawn = Segmentation((truth.with_data((truth.data == PUTAMEN).view(np.uint8)),), {1: "Mine"})
    values = {
        "image": scan,
        "labels": add_segmentation(scene, "Drawn", drawn, {1: (0.1, 0.2, 0.3)}),
        "points": add_points(scene, A1=here_mm, A2=(0, 0, 0)),
        "mesh": add_model(scene, "Patch", Mesh(here_mm + 9 * np.eye(3), np.array([[0, 1, 2]]))),
    }
    values["points"].UnsetNthControlPointPosition(1)
    module, settings = ScanNormalizationLogic(scene), normalization.Settings(voxel_size_mm=2)
    outputs = module.normalize([Subject(NAME, values)], settings)
    assert outputs.summary.startswith(f"Normalized 1 of 1 scans to {MNI}")
    assert [node.GetParentTransformNode() for node in values.values()] == [None] * 4
    session.save(tmp_path / "scene.mrb")
    session.open(tmp_path / "scene.mrb")

    outputs = ScanNormalizationLogic(scene).outputs()
    moved, transform = outputs.normalized[NAME], outputs.transforms[NAME]
    to_target = transform.GetTransformToParent()
    points = points_from_node(moved["moved/points"])
    assert points.names == ("A1", "A2") and points.placed.tolist() == [True, False]
    there_mm = points.positions_mm[0]
    np.testing.assert_allclose(there_mm, moved_points(to_target, here_mm[None])[0], atol=0.2)
    np.testing.assert_allclose(
        mesh_from_node(moved["moved/mesh"]).vertices_mm,
        moved_points(to_target, here_mm + 9 * np.eye(3)),
        atol=0.2,
    )
    assert np.linalg.norm(there_mm - here_mm) > 1
    assert np.linalg.norm(there_mm - (-26, 1, 0)) < 3  # The left putamen's centre in MNI152.
    row = table_from_node(outputs.tables["points"]).rows[0]
    assert (row["structure"], row["target_structure"]) == ("Left putamen", "Left putamen")

    segments = segmentation_from_node(moved["moved/labels"])
    assert segments.names == {1: "Mine"}
    (mask,) = segments.layers
    sources_mm = moved_points(
        transform.GetTransformFromParent(), map_points(mask.voxel_to_world, np.argwhere(mask.data))
    )
    voxels = np.rint(map_points(truth.world_to_voxel, sources_mm)).astype(int)
    assert len(voxels) > 400 and np.mean(truth.data[tuple(voxels.T)] == PUTAMEN) > 0.9
    colour = moved["moved/labels"].GetSegmentation().GetNthSegment(0).GetColor()
    assert colour == pytest.approx((0.1, 0.2, 0.3), abs=0.01)

    scan, ours = scene.GetFirstNodeByName(NAME), image_from_node(moved["image"])
    scan.SetAndObserveTransformNodeID(transform.GetID())
    scan.HardenTransform()
    theirs = resample(image_from_node(scan), ours).data
    both = (theirs > 0) & (ours.data > 0)
    assert both.mean() > 0.5 and np.corrcoef(theirs[both], ours.data[both])[0, 1] > 0.98


def test_a_cropped_segmentation_gets_the_grid_of_the_scan_that_it_was_drawn_on(scene):
    t1 = Image(np.ones((9, 9, 9), np.float32), np.eye(4))
    t2 = Image(t1.data, np.diag([1.0, 1, 3, 1]))
    corner = t2.voxel_to_world.copy()
    corner[:3, 3] = 2, 3, 12
    drawn = Segmentation((Image(np.ones((2, 2, 2), np.uint8), corner),))
    values = {"t2": t2, "image": t1, "lesion_mask": add_segmentation(scene, "Lesion", drawn)}
    subject = read_nodes(Subject("a", values))
    (mask,) = subject.values["lesion_mask"].layers
    assert mask.shape == t2.shape and np.array_equal(mask.voxel_to_world, t2.voxel_to_world)
    assert mask.data[2:4, 3:5, 4:6].sum() == mask.data.sum() == 8


def test_what_the_scene_cannot_hold_or_the_folder_cannot_take_is_refused_at_once(scene, tmp_path):
    module, cohort = (
        ScanNormalizationLogic(scene),
        [Subject(n, {"image": "a.nii"}) for n in "abcde"],
    )
    with pytest.raises(InputError, match=r"up to 4 subjects.*output folder"):
        module.normalize(cohort, normalization.Settings(tissues=True))
    (tmp_path / "label").mkdir()
    (tmp_path / "label" / "volumes.csv").write_text("mine")
    with pytest.raises(InputError, match=r"volumes\.csv"):
        module.run(cohort, output_folder=tmp_path)
    with pytest.raises(InputError, match="no such results"):
        module.show_subject("a")
    with pytest.raises(InputError, match="is no step"):
        module.outputs("segment")


def test_of_a_large_cohort_the_scene_gets_the_most_doubtful(scene, heads, monkeypatch, tmp_path):
    monkeypatch.setattr(work, "_MOST_NORMALIZED", 1)
    cohort = [Subject(head.id, {"image": head.image()}) for head in heads[:2]]
    outputs = ScanNormalizationLogic(scene).normalize(
        [*cohort, Subject("lost", {"image": "lost.nii"})],
        normalization.Settings("affine", voxel_size_mm=4),
        output_folder=tmp_path / "out",
    )
    assert_same_table(outputs.tables["fits"], tmp_path / "out/fits.csv")
    worst = max(table_from_node(outputs.tables["fits"]), key=lambda row: row["doubt"])["subject"]
    assert list(outputs.normalized) == list(outputs.transforms) == [worst]
    assert outputs.transforms[worst].IsA("vtkMRMLLinearTransformNode")
    assert "Failed, lost" in outputs.summary and "The other 1 are in" in outputs.summary
    for node, file in {
        outputs.normalized[worst]["image"]: f"images/{worst}.nii.gz",
        outputs.volumes["sd"]: "sd.nii.gz",
    }.items():
        shown, written = image_from_node(node), read_image(tmp_path / "out" / file)
        assert np.array_equal(shown.data, written.data)
        np.testing.assert_allclose(shown.voxel_to_world, written.voxel_to_world, atol=1e-4)


def test_the_panel_gives_each_t1_its_own_nodes_and_passes_on_its_settings(host):
    widget = open_module(host, "ScanNormalization")
    ui = widget.ui
    click(ui.sampleButton)
    first, second, third, target = widget.parameters.nodes("subjects")
    widget.picker.choose([first, second, third])
    choose(ui.stepBox, "Normalize to a standard space")
    choose(ui.t2, first)
    assert "is the T1 itself" in host.messages.pop()
    choose(ui.t2, third)
    choose(ui.scanBox, second.GetName())
    assert ui.t2.currentNode() is None and ui.scanBox.count == 2
    choose(ui.points, add_points(host.scene, A1=(1, 2, 3)))

    choose(ui.spaceBox, "A volume in the scene")
    click(widget.job_panel.apply_button)
    assert "Choose the target" in host.messages.pop()
    choose(ui.target, target)
    choose(ui.transform, "Smooth warp")
    choose(ui.grid_kind, "res-2")
    ui.smooth_fwhm_mm.value, ui.already_aligned.text, ui.follows.text = 8, "T2", "labels = t2"
    click(ui.find_lesions)
    task = widget.prepare()[0]
    function, cohort = task.study, task.source.cohort
    assert not task.source.find_lesions
    assert [set(s.values) - {"group"} for s in cohort] == [{"image", "t2"}, {"image", "points"}]
    assert function.keywords["settings"] == normalization.Settings(
        "smooth", already_aligned=("t2",), grid="res-2", follows={"labels": "t2"}
    )
    assert np.array_equal(function.keywords["target"].data, image_from_node(target).data)
    assert host.messages == []


def test_the_panel_passes_on_the_structures_and_controls_of_a_run(host):
    widget = open_module(host, "ScanNormalization")
    choose(widget.ui.stepBox, "Run every study")
    widget.ui.structures.text, widget.ui.controls.text = "Hippocampus", "healthy"
    settings = widget._run_of("run", [])[0].study.keywords["settings"].agsn
    assert (settings.structures, settings.controls) == ("Hippocampus", "healthy")


def test_the_panel_runs_every_study_and_shows_each_result(host, shared, tmp_path):
    with OutputFolder(folder := tmp_path / "out", "run", ()) as output:
        shutil.copytree(shared.path, output.checkpoints)
    widget = open_module(host, "ScanNormalization")
    ui = widget.ui
    click(ui.sampleButton)
    scans = widget.parameters.nodes("subjects")[:2]
    widget.picker.choose(scans)
    choose(ui.stepBox, "Run every study")
    ui.run_folder.currentPath, ui.jobs.value = str(folder), 1
    ui.tissues.checked, ui.smooth_fwhm_mm.value, ui.voxel_size_mm.value = True, 8, 4
    press_apply(host, widget)
    assert host.messages == []
    assert ui.summaryLabel.text.startswith(
        "Took 2 of 2 scans through cranium, segment, label, norm"
    )
    outputs, subject = widget.logic.outputs(), ui.subjectBox.currentText
    assert_same_table(outputs.tables["steps"], folder / "steps.csv")
    assert_same_table(outputs.tables["fits"], folder / "normalize/fits.csv")
    for name, table in outputs.tables.items():
        columns = table_from_node(table).columns
        assert [c for c in columns if not table.GetColumnDescription(c)] == [], name

    assert background(host).GetName() == subject
    segments = segmentation_from_node(outputs.segmentations[subject])
    written = read_image(folder / f"label/labels/{subject}.nii.gz")
    assert np.array_equal(segments.layers[0].data, written.data)
    assert segments.names[PUTAMEN] == "Left putamen"
    outlines = host.scene.GetFirstNodeByName(f"{MNI} outlines")
    drawn = [outlines, *outputs.segmentations.values()]
    assert [node.GetDisplayVisibility() for node in drawn] == [0, 1, 0]
    choose(ui.viewBox, "Normalized scan, with the target's outlines")
    assert [node.GetDisplayVisibility() for node in drawn] == [1, 0, 0]
    choose(ui.subjectBox, other := ui.subjectBox.itemText(1))
    assert background(host) is outputs.normalized[other]["image"]

    overlays = set()
    for title in map(ui.viewBox.itemText, range(ui.viewBox.count)):
        choose(ui.viewBox, title)
        overlays.add(host.session.slices["Red"].GetForegroundLayer().GetVolumeNode())
    assert len(overlays - {None}) == 10 + 2
    assert all(map(slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode, overlays - {None}))
    assert host.messages == []


def test_a_right_click_labels_a_volume_and_its_structures_go_to_agsn(host, heads, tmp_path):
    widget = open_module(host, "ScanNormalization")
    scan = add_volume(host.scene, NAME, heads[0].image())
    first = widget.logic.label(scan).segmentations[NAME]
    choose(widget.ui.stepBox, "Run every study")
    widget.parameters["label_folder"], widget.replace_box.checked = str(tmp_path / "out"), True
    host.data_menu.entries(scan)["Label brain structures"].trigger()
    host.wait_until(lambda: not widget.job_panel.running)
    assert widget.ui.summaryLabel.text.startswith("Labelled 1 of 1")
    assert not (tmp_path / "out").exists() and not host.scene.IsNodePresent(first)
    segmentation = widget.logic.outputs().segmentations[NAME]
    assert segmentation.GetDisplayVisibility() and background(host) is scan
    offered = open_module(host, "AGSN").picker.nodes
    assert segmentation.GetName() in [offered.item(n, 0).text() for n in range(offered.rowCount)]

    click(widget.ui.realHeadButton)
    assert "could not be downloaded" in host.messages.pop()
    write_image(heads[1].image(), tmp_path / "a.nii")
    host.sample_data.files["MRHead"] = tmp_path / "a.nii"
    click(widget.ui.realHeadButton)
    assert [node.GetName() for node in widget.parameters.nodes("subjects")] == ["MRHead"]
    assert not segmentation.GetDisplayVisibility() and host.messages == []


def test_the_manuals_batch_example_gives_a_file_the_volumes_of_its_node(scene, heads, tmp_path):
    write_image(heads[0].image(), tmp_path / "a.nii")
    (tmp_path / "cohort.csv").write_text(f"subject,image\n{NAME},a.nii\nlost,lost.nii")
    assert run_batch_example("ScanNormalization", "Scan Normalization", tmp_path) == 3
    outputs = ScanNormalizationLogic(scene).label(add_volume(scene, NAME, heads[0].image()))
    assert_same_table(outputs.tables["volumes"], tmp_path / "results/volumes.csv")


def test_the_console_example_and_the_self_test_run(host):
    module = host.load_module(ROOT / "ScanNormalization" / "ScanNormalization.py")
    console = run_manual("Scan Normalization")
    assert console["in_mni"].GetNumberOfControlPoints() == 1
    assert segmentation_from_node(console["structures"]).names[PUTAMEN] == "Left putamen"
    module.runTest()


def test_a_found_lesion_is_a_segment_that_can_be_given_back(session, data):
    scan = add_volume(session.scene, "a", read_image(data / "patients/simulated-cavity.nii.gz"))
    own = ScanNormalizationLogic(session.scene)
    outputs = own.label(scan)
    lesion = segmentation_from_node(node := outputs.lesions["a"])
    found_ml = np.count_nonzero(lesion.layers[0].data) * lesion.layers[0].voxel_volume_mm3 / 1000
    assert list(lesion.names.values()) == ["Lesion"] and node.GetDisplayVisibility()
    assert found_ml == pytest.approx(62, rel=0.2) and "was found" in outputs.summary
    given = own.label([Subject("a", {"image": scan, "lesion_mask": node})], find_lesions=False)
    assert table_from_node(given.tables["quality"])["lesion_ml"] == [pytest.approx(found_ml)]
    assert "was found" not in given.summary
