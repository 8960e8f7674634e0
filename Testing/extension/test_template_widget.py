"""The TemplateBuilder module's real widget and .ui file, under the stand-in host."""

import shutil
from dataclasses import asdict

import numpy as np
import pytest
import slicer

from brainnorm import (
    Image,
    InputError,
    Points,
    Subject,
    lifespan,
    read_image,
    read_transform,
    registration,
    template,
    write_image,
    write_points,
)
from brainnorm.simulation.heads import simulated_cohort
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.segmentations import segmentation_from_node
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from helpers import lifespan_cohorts, stand_ins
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
from slicer_host.widgets import choose, click, type_over

pytestmark = pytest.mark.slow


@pytest.fixture
def widget(host):
    return open_module(host, "TemplateBuilder")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    for head in simulated_cohort(3, spacing_mm=4):
        write_image(head.image(), folder / f"{head.id}.nii.gz")
    return folder


def load(host, scans):
    volumes = host.session.logics["Volumes"]
    files = sorted(scans.iterdir())
    nodes = [volumes.AddArchetypeVolume(str(f), f.name.removesuffix(".nii.gz")) for f in files]
    host.qt_application.processEvents()
    return nodes


def layers(host):
    """The background and foreground of a slice view."""
    view = host.session.slices["Red"]
    return view.GetBackgroundLayer().GetVolumeNode(), view.GetForegroundLayer().GetVolumeNode()


def assert_same_image(node, path):
    shown, written = image_from_node(node), read_image(path)
    assert shown.voxel_to_world == pytest.approx(written.voxel_to_world, abs=1e-4)
    assert np.allclose(shown.data, written.data, rtol=1e-5, atol=1e-4, equal_nan=True)


def test_an_untouched_panel_has_a_control_and_the_default_for_every_setting(widget):
    for prefix, settings in (("", template.Settings()), ("fit_", lifespan.Settings())):
        for name, default in asdict(settings).items():
            assert hasattr(widget.ui, prefix + name)
            assert default is None or widget.parameters[prefix + name] == default


def test_widget_logic_and_command_give_one_template_which_survives_reopening(scans, tmp_path):
    flags = "--transform affine --voxel-size 5 --no-rf-correction --target mni --jobs 1"
    folder = command(tmp_path / "command", "template", scans, *flags.split())
    with Host(tmp_path / "first") as host:
        widget = open_module(host, "TemplateBuilder")
        ui = widget.ui
        host.session.load_label_map(next(scans.iterdir()), "no scan")
        nodes = load(host, scans)
        click(widget.picker.all_button)
        settings = template.Settings("affine", voxel_size_mm=5, rf_correction=False)
        by_logic = widget.logic.build(nodes, settings, target="mni")
        assert_same_image(by_logic.volumes["mean"], folder / "mean.nii.gz")
        assert_same_table(by_logic.tables["fits"], folder / "fits.csv")
        choose(ui.transform, "affine")
        choose(ui.frameBox, "MNI152's")
        ui.voxel_size_mm.value, ui.rf_correction.checked, ui.jobs.value = 5, False, 1
        press_apply(host, widget)
        assert host.messages == []
        outputs = widget.logic.outputs()
        assert layers(host) == (outputs.volumes["mean"], outputs.volumes["variance"])
        click(widget.picker.all_button)
        assert widget.picker.nodes.rowCount > 3
        assert widget.parameters.nodes("subjects") == nodes, "All ticked the template's own images"
        legend = slicer.vtkSlicerColorLogic.GetColorLegendDisplayNode(layers(host)[1])
        assert (legend.GetTitleText(), legend.GetVisibility()) == ("Variance", True)
        for name in ("mean", "variance"):
            assert_same_image(outputs.volumes[name], folder / f"{name}.nii.gz")
        assert_same_table(outputs.tables["fits"], folder / "fits.csv")
        written = read_transform(folder / "transforms" / "simulated-03.h5").inverse().matrix
        matrix = slicer.util.arrayFromTransformMatrix(outputs.transforms["simulated-03"])
        assert matrix == pytest.approx(written, abs=1e-6)
        host.session.save(tmp_path / "scene.mrb")

    with Host(tmp_path / "second") as host:
        widget = open_module(host, "TemplateBuilder")
        host.session.open(tmp_path / "scene.mrb")
        host.qt_application.processEvents()
        ui, opened = widget.ui, widget.logic.outputs()
        assert (ui.frameBox.currentText, ui.voxel_size_mm.value) == ("MNI152's", 5)
        assert ui.summaryLabel.text.startswith("Averaged 3 of 3 scans (affine)")
        assert_same_table(opened.tables["fits"], folder / "fits.csv")
        ui.subjectTable.selectRow(2)
        mean, subject = layers(host)
        assert mean is opened.volumes["mean"]
        assert subject.GetParentTransformNode() is opened.transforms["simulated-03"]
        assert_same = np.testing.assert_array_equal
        scan = read_image(scans / "simulated-03.nii.gz")
        assert_same(slicer.util.arrayFromVolume(subject).T, scan.data)
        choose(ui.overlayBox, "SD")
        assert layers(host)[1] is opened.volumes["sd"]
        assert host.messages == []


def test_registering_to_mni_gives_the_commands_transform(host, widget, scans, tmp_path):
    file = sorted(scans.iterdir())[0]
    folder = command(tmp_path / "command", "register", "mni", file, "--transform", "affine")
    moving, stale, _ = load(host, scans)
    ui = widget.ui
    choose(ui.stepBox, "Register one volume to another")
    choose(ui.moving, moving)
    widget.parameters.set_nodes("fixed_mask", [stale])
    choose(ui.registerToBox, "A template or priors that you made")
    press_apply(host, widget)
    assert "Choose the folder" in host.messages.pop()
    choose(ui.registerToBox, "MNI152NLin2009cAsym (mni)")
    choose(ui.register_transform, "affine")
    ui.register_folder.currentPath = str(tmp_path / "widget")
    press_apply(host, widget)
    assert host.messages == []
    outputs = widget.logic.outputs("register")
    matrix = slicer.util.arrayFromTransformMatrix(outputs.transforms["moving"])
    assert matrix == pytest.approx(read_transform(folder / "inverse.h5").matrix, abs=1e-3)
    written = read_image(tmp_path / "widget" / "warped.nii.gz")
    assert image_from_node(outputs.volumes["fixed"]).shape == written.shape
    assert written.space == read_image(folder / "warped.nii.gz").space != ""


def test_other_programs_transforms_are_loaded_in_their_own_conventions(host, widget, data):
    def loaded(name):
        ui.load_file.currentPath = str(data / "awkward" / name)
        click(ui.loadButton)
        return widget.parameters.first_node("transform_from_file").GetTransformFromParent()

    ui = widget.ui
    choose(ui.stepBox, "Register one volume to another")
    ui.loadSection.collapsed = False
    host.qt_application.processEvents()
    assert loaded("y_spm.nii").TransformPoint(30, -20, 10) == pytest.approx((33, -22, 11), abs=0.01)
    loaded("ants_1Warp.nii.gz")
    assert "ants_0GenericAffine.mat" in ui.loadNote.text
    ui.load_with.currentPath = str(data / "awkward" / "ants_0GenericAffine.mat")
    assert loaded("ants_1Warp.nii.gz").TransformPoint(30, -20, 10) == pytest.approx((20, -20, 11))
    assert (host.messages, ui.loadNote.text.count("Warning")) == ([], 0)


def test_an_fsl_matrix_is_read_with_the_files_own_voxel_order(widget, tmp_path):
    write_image(Image(np.ones((4, 4, 4)), np.diag([-2.0, 2, 2, 1])), scan := tmp_path / "a.nii")
    (matrix := tmp_path / "flirt.mat").write_text("1 0 0 3\n0 1 0 0\n0 0 1 5\n0 0 0 1")
    with pytest.raises(InputError, match="FLIRT"):
        widget.logic.load_transform(matrix)
    node = widget.logic.load_transform(matrix, fixed=scan, moving=scan)
    assert slicer.util.arrayFromTransformMatrix(node)[:3, 3] == pytest.approx([-3, 0, 5])


def test_widget_logic_and_command_give_one_registration(host, widget, scans, tmp_path):
    files = sorted(scans.iterdir())[:2]
    folder = command(tmp_path / "command", "register", *files, "--transform", "smooth")
    fixed, moving, _ = load(host, scans)
    ui = widget.ui
    choose(ui.stepBox, "Register one volume to another")
    press_apply(host, widget)
    assert "Choose a fixed volume" in host.messages.pop()
    choose(ui.fixed, fixed)
    choose(ui.moving, moving)
    choose(ui.register_transform, "smooth")
    ui.register_folder.currentPath = str(tmp_path / "widget")
    press_apply(host, widget)
    assert host.messages == []
    warped = widget.logic.outputs("register").volumes["warped"]
    assert layers(host) == (fixed, warped)
    assert_same_image(warped, folder / "warped.nii.gz")
    assert (tmp_path / "widget" / "report.html").is_file()
    by_logic = widget.logic.register(fixed, moving, registration.Settings("smooth"))
    assert_same_image(by_logic.volumes["warped"], folder / "warped.nii.gz")


def test_a_registration_starts_from_a_transform_node_and_gives_its_jacobian(widget, monkeypatch):
    stand_ins.install(monkeypatch)
    starts, fit = [], registration.register
    monkeypatch.setattr(
        registration, "register", lambda **own: starts.append(own["initial"]) or fit(**own)
    )
    fixed, moving = (add_volume(slicer.mrmlScene, name, stand_ins.scan(0)) for name in "ab")
    start = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    start.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(np.eye(4) + 7 * np.eye(4, k=3)))
    outputs = widget.logic.register(fixed, moving, initial=start, jacobian=True, transform="rigid")
    assert starts[0].matrix[:3, 3] == pytest.approx([-7, 0, 0])
    to_fixed = slicer.util.arrayFromTransformMatrix(outputs.transforms["moving"])
    assert image_from_node(outputs.volumes["jacobian"]).data == pytest.approx(
        1 / np.linalg.det(to_fixed)
    )


def placed(host, name, points_mm, labels=()):
    node = host.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    for point_mm in points_mm:
        node.AddControlPoint(list(point_mm))
    for n, label in enumerate(labels):
        node.SetNthControlPointLabel(n, label)
    return node


def assert_same_matrix(outputs, folder):
    written = read_transform(folder / "transform.h5").inverse().matrix
    matrix = slicer.util.arrayFromTransformMatrix(outputs.transforms["moving"])
    assert matrix == pytest.approx(written, abs=1e-3)


@pytest.mark.parametrize("refine", [False, True])
def test_landmarks_with_slicers_own_names_give_the_commands_fit(
    host, widget, scans, tmp_path, refine
):
    fixed_mm = np.array([[-40, 0, 0], [40, 0, 5], [0, 50, 0], [0, -60, 10], [0, 0, 50.0]])
    moving_mm = 1.05 * fixed_mm + np.random.default_rng(0).normal(2, 1, (5, 3))
    flags = ["--transform", "scaled", *["--refine"] * refine]
    for side, points_mm in (("fixed", fixed_mm), ("moving", moving_mm)):
        write_points(Points(tuple("12345"), points_mm), tmp_path / f"{side}.mrk.json")
        flags += [f"--{side}-landmarks", tmp_path / f"{side}.mrk.json"]
    folder = command(tmp_path / "command", "register", *sorted(scans.iterdir())[:2], *flags)

    ui, (fixed, moving, _) = widget.ui, load(host, scans)
    lists = placed(host, "F", fixed_mm), placed(host, "F_1", moving_mm)
    choose(ui.stepBox, "Register one volume to another")
    choose(ui.register_transform, "scaled")
    for box, node in ((ui.fixed, fixed), (ui.moving, moving), (ui.moving_landmarks, lists[1])):
        choose(box, node)
    press_apply(host, widget)
    assert "come in pairs" in host.messages.pop()
    choose(ui.fixed_landmarks, lists[0])
    ui.refine.checked = refine
    press_apply(host, widget)
    assert host.messages == []
    assert_same_matrix(widget.logic.outputs("register"), folder)
    assert ui.summaryLabel.text.startswith("Registered" if refine else "Fitted")

    given = {"fixed_landmarks": lists[0], "moving_landmarks": lists[1], "refine": refine}
    outputs = widget.logic.register(fixed, moving, registration.Settings("scaled"), **given)
    assert_same_matrix(outputs, folder)


def test_acpc_alignment_is_the_commands_and_moves_only_the_volume_and_its_points(
    host, widget, scans, tmp_path
):
    names, points_mm = ("AC", "PC", "top"), np.array([[2, 5, -3], [0, -20, 1], [6, 0, 50.0]])
    write_points(Points(names, points_mm), tmp_path / "points.mrk.json")
    flags = "--moving-landmarks", tmp_path / "points.mrk.json"
    folder = command(tmp_path / "command", "register", "acpc", min(scans.iterdir()), *flags)
    ui, (scan, other, _) = widget.ui, load(host, scans)
    points = placed(host, "F", points_mm, names)
    assert_same_matrix(widget.logic.align_acpc(scan, points), folder)

    shared = host.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    shared.SetMatrixTransformToParent(
        slicer.util.vtkMatrixFromArray(np.eye(4) + 7 * np.eye(4, k=3))
    )
    for node in (scan, other, points):
        node.SetAndObserveTransformNodeID(shared.GetID())
    before = image_from_node(other).voxel_to_world
    choose(ui.stepBox, "Align a volume to AC-PC")
    choose(ui.acpc_volume, scan)
    choose(ui.acpc_landmarks, points)
    ui.acpc_move.checked, ui.acpc_folder.currentPath = True, str(tmp_path / "widget")
    press_apply(host, widget)
    assert host.messages == []
    ac, pc, top = slicer.util.arrayFromMarkupsControlPoints(points, world=True)
    assert [*ac, pc[0], pc[2], top[0]] == pytest.approx([0] * 6, abs=1e-9)
    assert layers(host)[0] is widget.logic.outputs("acpc").volumes["aligned"]
    wanted = (
        read_transform(folder / "transform.h5").inverse().matrix
        @ read_image(min(scans.iterdir())).voxel_to_world
    )
    for node in (scan, layers(host)[0]):
        assert image_from_node(node).voxel_to_world == pytest.approx(wanted, abs=1e-3)
    assert image_from_node(other).voxel_to_world == pytest.approx(before)
    assert (tmp_path / "widget" / "warped.nii.gz").is_file()


def test_three_clicks_place_ac_pc_and_midline_and_the_aligned_copy_is_offered(host, widget, scans):
    ui, view, scan = widget.ui, ThreeDView(host.session, 300, 300), load(host, scans)[0]
    choose(ui.stepBox, "Align a volume to AC-PC")
    click(ui.acpcPlaceButton)
    assert "Choose the volume" in host.messages.pop()
    choose(ui.acpc_volume, scan)
    click(ui.acpcPlaceButton)
    points, clicked_mm = ui.acpc_landmarks.currentNode(), [(10, 0, 0), (-16, 0, 0), (0, 0, 50)]
    assert layers(host)[0] is scan
    view.click(clicked_mm[0])
    assert "(PC)" in ui.acpcPrompt.text

    slicer.util.selectModule("SegmentEditor")
    view.click((30, 0, 30))
    slicer.util.selectModule("TemplateBuilder")
    assert not ui.acpcPlaceButton.checked
    click(ui.acpcPlaceButton)
    for point_mm in (*clicked_mm[1:], (30, 0, 30)):
        view.click(point_mm)
    found = points_from_node(points)
    assert found.names == ("AC", "PC", "Midline")
    assert found.positions_mm == pytest.approx(np.array(clicked_mm), abs=2)
    assert not (ui.acpcPlaceButton.checked or ui.acpcPrompt.visible)

    press_apply(host, widget)
    aligned = widget.logic.outputs("acpc").volumes["aligned"]
    assert not points.GetDisplayVisibility()
    cranium = open_module(host, "CraniumScaling")
    click(cranium.picker.all_button)
    assert aligned not in cranium.parameters.nodes("subjects"), "its head would count twice"
    host.scene.RemoveNode(scan)
    click(cranium.picker.all_button)
    assert aligned in cranium.parameters.nodes("subjects")
    assert host.messages == []


def test_landmarks_are_placed_in_named_pairs_each_on_its_own_volume(host, widget, scans):
    ui, view, (fixed, moving, _) = widget.ui, ThreeDView(host.session, 300, 300), load(host, scans)
    choose(ui.stepBox, "Register one volume to another")
    choose(ui.fixed, fixed)
    choose(ui.moving, moving)
    ui.advancedSection.collapsed = False
    for x_mm in (-30, 30):
        click(ui.pairPlaceButton)
        for volume, z_mm in ((fixed, 0), (moving, 20)):
            assert layers(host)[0] is volume
            view.click((x_mm, 0, z_mm))
    for box, z_mm in ((ui.fixed_landmarks, 0), (ui.moving_landmarks, 20)):
        found = points_from_node(box.currentNode())
        assert found.names == ("L1", "L2")
        assert found.positions_mm == pytest.approx(np.array([(-30, 0, z_mm), (30, 0, z_mm)]), abs=2)
        assert box.currentNode().GetDisplayVisibility()
    assert host.messages == []


def test_widget_logic_and_command_give_one_segmentation(host, widget, scans, tmp_path):
    folder = command(tmp_path / "command", "segment", scans / "simulated-01.nii.gz")
    scan = load(host, scans)[0]
    choose(widget.ui.stepBox, "Segment tissue")
    widget.picker.nodes.item(0, 0).setCheckState(qt.Qt.Checked)
    press_apply(host, widget)
    assert host.messages == []
    assert layers(host)[0] is scan
    outputs = widget.logic.outputs("segment")
    assert_same_table(outputs.tables["tissues"], folder / "tissues.csv")
    written = read_image(folder / "tissues" / "simulated-01.nii.gz", components=True).data
    assert np.array_equal(image_from_node(outputs.volumes["wm"]).data, written[..., 1])
    segments = segmentation_from_node(outputs.segmentations["simulated-01"])
    assert segments.names[2] == "White matter"
    assert np.sum(segments.layers[0].data == 2) == np.sum(written.argmax(axis=3) == 1)
    assert_same_table(widget.logic.segment(scan).tables["tissues"], folder / "tissues.csv")


def test_widget_logic_and_command_give_one_model_and_its_priors(host, widget, tmp_path):
    ui, table = widget.ui, lifespan_cohorts.write_cohort(lifespan_cohorts.subjects(), tmp_path)
    folder = command(tmp_path / "fit", "lifespan", "fit", table, "--jobs", 1)
    rows = [line.split(",") for line in table.read_text().splitlines()]
    table.write_text("\n".join(f"{subject},{gm}" for subject, _, _, gm in rows))
    (people := tmp_path / "people.csv").write_text("\n".join(",".join(row[:3]) for row in rows))
    by_logic = widget.logic.fit_lifespan(table, output_folder=tmp_path / "logic", covariates=people)
    choose(ui.stepBox, "Fit a lifespan model")
    choose(widget.picker.source, "Table")
    widget.picker.table_path.currentPath, ui.covariates.currentPath = str(table), str(people)
    ui.fit_folder.currentPath = str(tmp_path / "model")
    press_apply(host, widget)
    assert host.messages == []
    for outputs in (by_logic, widget.logic.outputs("fit")):
        assert_same_table(outputs.tables["fits"], folder / "fits.csv")

    choose(ui.stepBox, "Generate tissue priors")
    assert (ui.ageSlider.minimum, ui.ageSlider.maximum) == (20, 80)
    choose(ui.sexBox, "M")
    count = host.scene.GetNumberOfNodes()
    for age in (25, 75):
        ui.ageSlider.value = age
        truth = lifespan_cohorts.true_maps(age, "M")["gm"]
        assert image_from_node(layers(host)[0]).data == pytest.approx(truth, abs=0.01)
    assert host.scene.GetNumberOfNodes() == count

    press_apply(host, widget)
    flags = ("--model", folder, "--age", 75, "--sex", "M")
    priors = command(tmp_path / "priors", "lifespan", "generate", *flags)
    assert_same_image(layers(host)[0], priors / "gm.nii.gz")
    by_logic = widget.logic.generate_priors([Subject("him", {"age": 75, "sex": "M"})], folder)
    assert_same_image(by_logic.volumes["gm"], priors / "gm.nii.gz")
    ui.model.currentPath = str(tmp_path / "nothing")
    host.qt_application.processEvents()
    assert "does not exist" in ui.modelNote.text
    assert not ui.ageSlider.enabled
    type_over(ui.model, "")
    host.qt_application.processEvents()
    assert "built-in" in ui.modelNote.text
    assert host.messages == []


def test_a_model_is_fitted_to_raw_scans_in_the_scene_with_ages_from_a_table(host, widget, tmp_path):
    ages = {}
    for n, head in enumerate(simulated_cohort(10, spacing_mm=5)):
        brain = head.image().with_data(head.image().data * (head.values["labels"].data > 0))
        ages[add_volume(host.scene, head.id, brain).GetName()] = 20 + 5 * n
    lines = [f"{subject},{age}" for subject, age in reversed(ages.items())]
    (tmp_path / "ages.csv").write_text("\n".join(["subject,age", *lines]))
    ui = widget.ui
    choose(ui.stepBox, "Fit a lifespan model")
    click(widget.picker.all_button)
    choose(ui.fit_transform, "affine")
    ui.covariates.currentPath = str(tmp_path / "ages.csv")
    ui.fit_folder.currentPath, ui.jobs.value = str(tmp_path / "model"), 1
    press_apply(host, widget)
    assert host.messages == []
    assert ui.summaryLabel.text.startswith("Fitted 10 of 10 subjects, aged 20 to 65")
    volumes = table_from_node(widget.logic.outputs("fit").tables["volumes"])
    assert {row["subject"]: row["age"] for row in volumes} == ages
    choose(ui.stepBox, "Generate tissue priors")
    assert (ui.ageSlider.minimum, ui.ageSlider.maximum, ui.tissueBox.count) == (20, 65, 7)


def test_the_built_in_prior_loses_grey_matter_as_the_slider_moves_to_old_age(host, widget):
    choose(widget.ui.stepBox, "Generate tissue priors")
    assert "none is a child" in widget.ui.modelNote.text
    totals = []
    for age in (widget.ui.ageSlider.minimum, widget.ui.ageSlider.maximum):
        widget.ui.ageSlider.value = age
        totals.append(image_from_node(layers(host)[0]).data.sum())
    assert totals[1] < 0.97 * totals[0]
    assert host.messages == []


def test_a_cancelled_build_shows_progress_and_leaves_nothing_behind(host, widget, scans):
    choose(widget.picker.source, "Folder")
    widget.picker.folder_path.currentPath = str(scans)
    panel = widget.job_panel
    click(panel.apply_button)
    host.wait_until(lambda: " of 3" in panel.status.text)
    click(panel.cancel_button)
    host.wait_until(lambda: not panel.running)
    assert not widget.logic.outputs().volumes
    assert not list(host.temporary.glob("BrainNorm-*"))


def test_the_self_test_passes(host):
    host.load_module(ROOT / "TemplateBuilder" / "TemplateBuilder.py").runTest()
    assert layers(host)[0].GetName() == "Template mean"


def test_the_manuals_batch_example_runs(scans, tmp_path):
    shutil.copytree(scans, tmp_path / "scans")
    assert run_batch_example("TemplateBuilder", "Template Builder", tmp_path) == 0
    assert len(list((tmp_path / "results" / "transforms").iterdir())) == 3


def test_the_manuals_console_example_runs(host):
    host.load_module(ROOT / "TemplateBuilder" / "TemplateBuilder.py")
    console = run_manual("Template Builder")
    assert layers(host)[0] is console["mean"]
    assert console["heads"][5].GetParentTransformNode().IsLinear()
