"""What `brainnorm normalize` writes, checked with other libraries and against known anatomy."""

import csv
import json
import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nilearn.image import smooth_img

import brainnorm as bn
from brainnorm.cli import main
from brainnorm.head import Analysis
from brainnorm.reference.structures import GROUPS
from brainnorm.space.image import map_points
from helpers.counting import counting_steps
from helpers.small_runs import heads, results_in

FIRST, SECOND = "simulated-01", "simulated-02"
SPACE = "MNI152NLin2009cAsym"
LPS = np.array([-1, -1, 1])


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def voxels(folder, name, who=FIRST):
    return nib.load(folder / "out" / name / f"{who}.nii.gz").get_fdata()


def dice(one, other):
    return 2 * (one & other).sum() / (one.sum() + other.sum())


def sites_mm(folder, prefix=""):
    placed = rows(folder / "out/points.csv")[:2]
    return np.array([[float(row[prefix + axis]) for axis in "xyz"] for row in placed])


def test_every_output_names_its_space_and_lies_on_the_templates_grid(folder):
    images = list((folder / "out").glob("[!.]*/**/*.nii.gz")) + list(folder.glob("out/*.nii.gz"))
    assert len(images) > 30
    expected = [[3, 0, 0, -96], [0, 3, 0, -132], [0, 0, 3, -78], [0, 0, 0, 1]]
    for path in images:
        header = nib.load(path).header
        assert header["sform_code"] == 4 and SPACE in str(header["descrip"]), path
        np.testing.assert_allclose(header.get_sform(), expected)
    assert {row["space"] for row in rows(folder / "out/points.csv")} == {SPACE}
    assert json.loads((folder / "out/summary.json").read_text())["results"]["space"] == SPACE
    assert SPACE in (folder / "out/report.html").read_text("utf-8")


def test_the_only_warning_is_of_the_point_without_coordinates(folder):
    reasons = [row["reason"] for row in rows(folder / "out/subjects.csv")]
    assert reasons == [f"{folder / 'sites.csv'}: 1 of 3 points have no coordinates.", ""]


def test_simpleitk_reproduces_the_image_from_the_transform(folder):
    ours = sitk.ReadImage(folder / f"out/images/{FIRST}.nii.gz")
    scan = sitk.ReadImage(folder / f"image/{FIRST}.nii.gz", sitk.sitkFloat32)
    theirs = sitk.Resample(scan, ours, sitk.ReadTransform(folder / f"out/transforms/{FIRST}.h5"))
    np.testing.assert_allclose(*map(sitk.GetArrayFromImage, (ours, theirs)), atol=0.5)


def test_simpleitk_moves_the_points_alike_both_ways(folder):
    forward, inverse = (
        sitk.ReadTransform(folder / f"out/{name}/{FIRST}.h5") for name in ("transforms", "inverses")
    )
    for native, moved in zip(sites_mm(folder, "native_"), sites_mm(folder), strict=True):
        np.testing.assert_allclose(forward.TransformPoint(moved * LPS), native * LPS, atol=0.02)
        np.testing.assert_allclose(inverse.TransformPoint(native * LPS), moved * LPS, atol=0.2)


def test_a_bright_spot_a_point_and_a_vertex_land_together(folder):
    spot = bn.read_image(folder / f"out/moved/spot/{FIRST}.nii.gz")
    centre = np.indices(spot.shape).reshape(3, -1) @ spot.data.ravel() / spot.data.sum()
    moved_mm = sites_mm(folder)
    np.testing.assert_allclose(map_points(spot.voxel_to_world, centre), moved_mm[0], atol=0.7)
    mesh = nib.load(folder / f"out/moved/mesh/{FIRST}.gii")
    assert mesh.darrays[0].coordsys.dataspace == 4
    np.testing.assert_allclose(mesh.darrays[0].data[:2], moved_mm, atol=0.01)


def test_points_are_named_and_keep_their_own_columns(folder):
    found = rows(folder / "out/points.csv")
    for column in ("structure", "nearest_structure", "target_structure"):
        assert [row[column] for row in found] == ["Left thalamus", "Right putamen", ""]
    assert [row["trials"] for row in found] == ["007", "8", "9"]
    # The thalamus and putamen of any MNI atlas.
    np.testing.assert_allclose(sites_mm(folder), [[-11, -19, 7], [26, 3, -1]], atol=3)


def test_labels_land_on_the_targets_and_are_not_blended(folder):
    target = nib.load(folder / "out/target/labels.nii.gz").get_fdata()
    for head in heads()[:2]:
        moved = voxels(folder, "moved/labels", head.id)
        assert set(np.unique(moved)) <= set(np.unique(head.values["labels"].data))
        assert dice(moved > 0, target > 0) > 0.95
        assert dice(moved == 60, target == 60) > 0.75


def test_a_t2_in_another_pose_is_aligned_first_and_takes_its_mask_along(folder):
    t1, t2 = voxels(folder, "images"), voxels(folder, "moved/t2")
    labels = voxels(folder, "moved/labels")
    deep = np.isin(labels, [*GROUPS["Cerebral white matter"], 51, 52, 59, 60])
    assert np.corrcoef(t1[deep], t2[deep])[0, 1] < -0.95
    assert dice(voxels(folder, "moved/thalamus_mask") > 0, labels == 60) > 0.9


def test_modulated_maps_keep_the_scans_own_volumes(folder):
    scan = bn.Subject(FIRST, {"image": folder / f"image/{FIRST}.nii.gz"})
    tissues = Analysis(scan).tissues
    for name in ("gm", "wm"):
        own = tissues.probability(name)
        own_ml = own.data.sum(dtype=float) * own.voxel_volume_mm3 / 1000
        plain, modulated = (voxels(folder, f"tissues/{name}{end}") for end in ("", "_modulated"))
        assert modulated.sum() * 0.027 == pytest.approx(own_ml, rel=0.015)
        # MNI's brain is far larger than a real one.
        assert plain.sum() * 0.027 > 1.15 * own_ml and plain.max() <= 1.001


def test_the_log_jacobian_is_simpleitks(folder):
    grid = sitk.ReadImage(folder / f"out/images/{FIRST}.nii.gz")
    transform = sitk.ReadTransform(folder / f"out/transforms/{FIRST}.h5")
    ours, random = voxels(folder, "tissues/log_jacobian"), np.random.default_rng(0)
    inside = np.argwhere(voxels(folder, "moved/labels") > 1)
    gaps = []
    for voxel in inside[random.choice(len(inside), 200)]:
        at = np.array(grid.TransformIndexToPhysicalPoint(voxel.tolist()))
        ends = [[transform.TransformPoint(at + sign * s) for s in np.eye(3)] for sign in (1, -1)]
        gaps.append(ours[tuple(voxel)] - np.log(np.linalg.det(np.subtract(*ends) / 2)))
    assert np.abs(gaps).mean() < 0.02


def test_smoothing_is_nilearns(folder):
    theirs = smooth_img(folder / f"out/tissues/gm_modulated/{FIRST}.nii.gz", 8).get_fdata()
    ours, middle = voxels(folder, "tissues/gm_modulated_smoothed"), np.s_[5:-5, 5:-5, 5:-5]
    np.testing.assert_allclose(ours[middle], theirs[middle], atol=0.01)


def test_the_mean_and_sd_are_those_of_the_scaled_images(folder):
    brain = nib.load(folder / "out/target/brain_mask.nii.gz").get_fdata() > 0
    images = [voxels(folder, "images", who)[brain] for who in (FIRST, SECOND)]
    scaled = [100 * image / image.mean() for image in images]
    mean, sd = (nib.load(folder / f"out/{n}.nii.gz").get_fdata()[brain] for n in ("mean", "sd"))
    np.testing.assert_allclose(mean, np.mean(scaled, axis=0), atol=1)
    np.testing.assert_allclose(sd, np.std(scaled, axis=0, ddof=1), atol=1)


def test_its_cohort_table_lists_each_map_beside_the_covariates(folder):
    cohort = bn.read_cohort(folder / "out/cohort.csv")
    for found, head in zip(cohort, heads(), strict=False):
        assert found.values["age"] == head.values["age"]
        path = folder / f"out/tissues/gm_modulated_smoothed/{head.id}.nii.gz"
        assert found.values["gm_modulated_smoothed"] == path and path.is_file()


def test_a_second_run_redoes_only_what_changed(folder, command, tmp_path, monkeypatch):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("brainnorm.head.analysis.fit_to_reference", None)
    spot = bn.read_image(path := tmp_path / f"spot/{FIRST}.nii.gz")
    bn.write_image(spot.with_data(2 * spot.data), path)
    with counting_steps() as computed:
        assert main(command) == 0
    assert [key for key in computed if "normalize" in key[1]] == [(FIRST, "normalize-moved-spot")]
    before, after = results_in(folder / "out"), results_in(tmp_path / "out")
    changed = {name for name in before | after if before.get(name) != after.get(name)}
    naming_the_folder = {"summary.json", "subjects.csv", "report.html"}
    with_reasons = {"fits.csv", "cohort.csv"}
    assert changed - naming_the_folder - with_reasons == {f"moved/spot/{FIRST}.nii.gz"}
    for name in with_reasons:
        old, new = ((own / "out" / name).read_text("utf-8") for own in (folder, tmp_path))
        assert new == old.replace(str(folder), str(tmp_path))
