import json

import numpy as np
import pytest
import SimpleITK as sitk

import brainnorm as bn
from brainnorm.agsn import principal_axes
from brainnorm.cli import main
from brainnorm.io.labels import write_segmentation
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import map_points
from brainnorm.space.transform import affine_of
from helpers.known_transforms import AFFINE, NONLINEAR, POINTS, centred, texture, turn, wavy
from helpers.label_shapes import blocks


def run(*words):
    return main([str(word) for word in words])


def blob(point):
    grid = centred(np.zeros((50, 50, 50)), np.eye(3) * 1.2)
    nodes = map_points(grid.voxel_to_world, np.moveaxis(np.indices(grid.shape), 0, -1))
    return grid.with_data(np.exp(-((nodes - point) ** 2).sum(-1) / 6).astype(np.float32))


def centroid(image):
    voxel = np.indices(image.shape).reshape(3, -1) @ image.data.ravel() / image.data.sum()
    return map_points(image.voxel_to_world, voxel)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("transform", [AFFINE, NONLINEAR])
@pytest.mark.parametrize("flags", [(), ("--inverse",)])
def test_a_bright_spot_a_point_and_a_vertex_land_together(transform, flags):
    bn.write_transform(transform, "transform.h5")
    bn.write_transform(wavy(), "inverse.h5")  # Not its inverse, so it must be passed over.
    bn.write_image(blob(POINTS[0]), "a.nii.gz")
    bn.write_points(bn.Points(("p",), POINTS[:1], {"Trials": ("007",)}), "a.csv")
    bn.write_mesh(bn.Mesh(POINTS[:3], np.array([[0, 1, 2]])), "a.vtk")
    for ending in ("nii.gz", "csv", "vtk"):
        assert run("apply", "transform.h5", f"a.{ending}", "-o", f"b.{ending}", *flags) == 0
    points = bn.read_points("b.csv")
    assert points.columns == {"Trials": ("007",)}
    np.testing.assert_allclose(
        centroid(bn.read_image("b.nii.gz")), points.positions_mm[0], atol=0.15
    )
    np.testing.assert_allclose(
        bn.read_mesh("b.vtk").vertices_mm[0], points.positions_mm[0], atol=1e-3
    )


def test_labels_are_not_blended_and_inputs_are_not_overwritten(capsys):
    bn.write_transform(AFFINE, "t.tfm")
    bn.write_image(texture().with_data(np.int16(40) * (texture().data > 100)), "a.nii")
    assert run("apply", "t.tfm", "a.nii", "-o", "b.nii", "--labels") == 0
    assert np.unique(bn.read_image("b.nii").data).tolist() == [0, 40]
    assert run("apply", "t.tfm", "a.nii", "-o", "b.nii") == 0
    assert "use --labels" in capsys.readouterr().err
    assert run("apply", "t.tfm", "a.nii", "-o", "a.nii") == 2


def test_mni152_points_are_converted_before_a_talairach_transform(data):
    xfm = data / "transforms/talairach/sub-001/talairach.xfm"
    points = bn.Points(("a",), [[10.695, -18.409, 36.137]], space="MNI152NLin6Asym")
    with pytest.warns(bn.BrainNormWarning, match="converted to MNI305"):
        moved = bn.apply(xfm, points, inverse=True)
    np.testing.assert_allclose(
        moved.positions_mm[0], bn.read_transform(xfm)([10, -20, 35]), atol=0.02
    )


@pytest.mark.parametrize("kind", ["rigid", "smooth"])
def test_register_writes_what_simpleitk_and_apply_reproduce(kind, data, tmp_path):
    fixed = data / "templates/MNI152_T1_2mm.nii.gz"
    image, pose = bn.read_image(fixed), affine_of(turn(10, 5, -8), [5, 90, -4])
    bn.write_image(bn.Image(image.data, pose.matrix @ image.voxel_to_world), "m.nii")
    assert run("register", fixed, "m.nii", "-o", "out", "--transform", kind, "--jacobian") == 0
    np.testing.assert_allclose(
        bn.read_transform("out/transform.h5")(POINTS), pose(POINTS), atol=0.5
    )
    np.testing.assert_allclose(bn.read_transform("out/inverse.h5")(pose(POINTS)), POINTS, atol=0.5)
    warped = bn.read_image("out/warped.nii.gz").data
    moving = sitk.ReadImage("m.nii", sitk.sitkFloat32)
    expected = sitk.Resample(moving, sitk.ReadImage(fixed), sitk.ReadTransform("out/transform.h5"))
    np.testing.assert_allclose(warped, sitk.GetArrayFromImage(expected).T, atol=1e-4 * warped.max())
    np.testing.assert_allclose(
        bn.apply("out/transform.h5", "m.nii").data, warped, atol=1e-4 * warped.max()
    )
    back = bn.apply("out/transform.h5", fixed, inverse=True)
    assert np.corrcoef(back.data.ravel(), image.data.ravel())[0, 1] > 0.99
    assert np.median(bn.read_image("out/jacobian.nii.gz").data) == pytest.approx(1, abs=0.02)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["results"]["quality"] > 0.9 and not summary["results"]["flagged"]
    assert "data:image/jpeg" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_two_point_lists_are_registered_without_images(tmp_path):
    names = tuple(f"p{n}" for n in range(len(POINTS)))
    bn.write_points(bn.Points(names, POINTS), "f.fcsv")
    bn.write_points(bn.Points(names, AFFINE(POINTS)), "m.mrk.json")
    assert run("register", "f.fcsv", "m.mrk.json", "-o", "out") == 0
    np.testing.assert_allclose(
        bn.read_transform("out/transform.h5").matrix, AFFINE.matrix, atol=1e-9
    )
    bn.save(bn.fit_landmarks(bn.read_points("f.fcsv"), bn.read_points("m.mrk.json")), "saved")
    assert (tmp_path / "saved/landmarks.csv").read_text() == (
        tmp_path / "out/landmarks.csv"
    ).read_text()
    assert run("register", "f.fcsv", "m.mrk.json", "-o", "out", "--refine") == 2


def test_acpc_alignment_puts_ac_at_the_origin():
    landmarks = affine_of(turn(20, 5, 0), [4, 10, -6])([[0, 0, 0], [0, -26, 0], [0, -5, 25]])
    bn.write_points(bn.Points(("AC", "PC", "midline"), landmarks), "m.fcsv")
    bn.write_image(blob(landmarks[0]), "m.nii")
    assert run("register", "acpc", "m.nii", "--moving-landmarks", "m.fcsv", "-o", "out") == 0
    np.testing.assert_allclose(centroid(bn.read_image("out/warped.nii.gz")), 0, atol=0.05)


@pytest.mark.parametrize(
    "options",
    [
        "--fixed-mask mask.nii --moving-mask moved-mask.nii",
        "--initial start.tfm",
        "--fixed-landmarks f.csv --moving-landmarks m.csv --refine",
    ],
)
def test_masks_a_start_or_rough_landmarks_lead_to_the_known_pose(options):
    head = simulated_cohort(1, spacing_mm=4)[0].values
    pose = affine_of(turn(25, -10, 15), [40, 90, -30])
    for image, name, moved in ((head["image"], "f", "m"), (head["labels"], "mask", "moved-mask")):
        bn.write_image(image, f"{name}.nii")
        bn.write_image(bn.Image(image.data, pose.matrix @ image.voxel_to_world), f"{moved}.nii")
    rough = affine_of(pose.matrix[:3, :3] @ turn(3, 0, -2), pose.matrix[:3, 3] + 3)
    bn.write_transform(rough, "start.tfm")
    corners = 40 * np.eye(4, 3)
    bn.write_points(bn.Points(tuple("abcd"), corners), "f.csv")
    bn.write_points(bn.Points(tuple("abcd"), rough(corners)), "m.csv")
    assert (
        run("register", "f.nii", "m.nii", "-o", "out", "--transform", "rigid", *options.split())
        == 0
    )
    np.testing.assert_allclose(
        bn.read_transform("out/transform.h5")(POINTS), pose(POINTS), atol=0.3
    )


def test_an_fsl_matrix_moves_an_image_in_scaled_voxels_and_says_how_it_was_read(capsys):
    # FSL counts x from the right, and these voxels run the other way.
    bn.write_image(blob(np.array([3.0, -4, 5])), "m.nii")
    np.savetxt("a.mat", affine_of(np.eye(3), [6, 2.4, 0]).matrix)
    assert (
        run("apply", "a.mat", "m.nii", "-o", "o.nii", "--fixed", "m.nii", "--moving", "m.nii") == 0
    )
    np.testing.assert_allclose(centroid(bn.read_image("o.nii")), [-3, -1.6, 5], atol=0.01)
    assert "read as FSL's" in capsys.readouterr().err


def test_a_segmentation_keeps_its_names_and_overlaps():
    first = blocks()
    both = (first, first.with_data((first.data > 0).astype(np.int16) * 9))
    write_segmentation(bn.Segmentation(both, {1: "a", 2: "b", 7: "c", 9: "all"}), "m.seg.nrrd")
    bn.write_transform(affine_of(np.eye(3), [-5, 0, 0]), "t.tfm")
    assert run("apply", "t.tfm", "m.seg.nrrd", "-o", "o.seg.nrrd") == 0
    before, after = (principal_axes(f"{name}.seg.nrrd") for name in "mo")
    assert (after["name"], after["volume_mm3"]) == (before["name"], before["volume_mm3"])
    assert after["center_x_mm"] == pytest.approx(np.add(before["center_x_mm"], 5))
