"""The built-in targets beside the real templates, and every other kind of target."""

import json
import sys
from types import SimpleNamespace
from zipfile import ZipFile

import numpy as np
import pytest

import brainnorm as bn
from brainnorm import InputError, Subject, lifespan
from brainnorm.cli import main
from brainnorm.normalization import Settings, normalize, target_image
from brainnorm.normalization.targets import load_target
from brainnorm.normalization.templateflow import find
from brainnorm.reference import FOLDER, load_reference
from brainnorm.reference.mni import MNI, MNI6, mni6_to_mni
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of
from helpers.known_transforms import texture, turn
from helpers.small_runs import heads

pytestmark = pytest.mark.slow


def afids_mm(data, space):
    return bn.read_points(next(data.glob(f"sites/afids/tpl-{space}_*"))).positions_mm


def correlation(ours, real, mask):
    return np.corrcoef(resample(ours, real).data[mask.data > 0], real.data[mask.data > 0])[0, 1]


def test_our_target_has_the_real_templates_grid_and_anatomy_but_is_no_copy(data):
    real, mask = (
        bn.read_image(data / f"templates/{MNI}_{name}.nii.gz") for name in ("T1_1mm", "brain_mask")
    )
    ours = target_image("mni")
    assert ours.shape == real.shape and ours.space == MNI
    np.testing.assert_allclose(ours.voxel_to_world, real.voxel_to_world)
    assert 0.96 < correlation(ours, real, mask) < 0.995


def test_mni6_fits_fsls_template_better_than_mni_does(data):
    real, mask = (
        bn.read_image(data / f"templates/MNI152_T1_2mm{end}.nii.gz") for end in ("", "_Brain_Mask")
    )
    sixth = target_image("mni6")
    assert sixth.shape == (182, 218, 182) and sixth.space == MNI6
    assert correlation(sixth, real, mask) > correlation(target_image("mni"), real, mask) + 0.02


def test_the_warp_between_generations_brings_the_experts_landmarks_closer(data):
    sixth, later = afids_mm(data, MNI6), afids_mm(data, MNI)
    before, after = (
        np.linalg.norm(p - later, axis=1).mean() for p in (sixth, mni6_to_mni()(sixth))
    )
    assert after < before and after < 1.5


def test_the_references_ac_and_pc_lie_on_its_own_midline():
    reference = load_reference()
    labels = reference.labels
    third_ventricle_mm = map_points(labels.voxel_to_world, np.argwhere(labels.data == 4))
    np.testing.assert_allclose(
        reference.ac_pc_midline_mm[:2, 0], third_ventricle_mm[:, 0].mean(), atol=0.4
    )


def test_the_shipped_data_is_under_40_mb():
    assert sum(file.stat().st_size for file in FOLDER.iterdir()) < 40e6


def test_a_template_of_ours_is_a_target_wherever_it_lies(tmp_path):
    head = heads()[0].values
    pose = affine_of(turn(10, 0, 20), [60, -40, 30])
    mean = bn.Image(head["image"].data, pose.matrix @ head["image"].voxel_to_world, "template")
    bn.write_image(mean, tmp_path / "mean.nii.gz")
    result = normalize([Subject("same", {"image": head["image"]})], target=tmp_path)
    assert result.space == "template" and result.image("same").shape == mean.shape
    brain_mm = map_points(head["image"].voxel_to_world, np.argwhere(head["labels"].data > 1))
    errors_mm = np.linalg.norm(result.subject_to_target("same")(brain_mm) - pose(brain_mm), axis=1)
    assert errors_mm.mean() < 0.3 and not result.warnings


def test_age_matched_priors_are_a_target(tmp_path):
    maps = lifespan.generate([Subject("p", {"age": 70, "sex": "F"})], median=False).maps
    for name in ("gm", "wm", "csf"):
        bn.write_image(maps[name], tmp_path / f"{name}.nii.gz")
    head, white = heads()[0], maps["wm"]
    result = normalize([head], Settings("affine"), target=str(tmp_path))
    moved = result.image(head.id, "moved/labels")
    assert moved.shape == white.shape and not result.warnings
    # The priors were made in the reference's space, so its white matter shows what is right.
    found, expected = (
        white.data[np.isin(labels.data, range(81, 89))].mean()
        for labels in (moved, resample(load_reference().labels, white, None, "nearest"))
    )
    assert found > 0.9 * expected


def test_a_folder_without_a_template_is_refused(tmp_path):
    (tmp_path / ".brainnorm").mkdir()
    with pytest.raises(InputError, match="brainnorm template"):
        load_target(tmp_path)


@pytest.fixture
def templateflow(tmp_path, monkeypatch):
    """A local TemplateFlow folder. An empty file stands for one that is not downloaded yet."""
    files = {
        f"tpl-{MNI}/tpl-{MNI}_res-02_T1w.nii.gz": load_reference().t1,
        f"tpl-{MNI}/tpl-{MNI}_res-01_T1w.nii.gz": None,
        f"tpl-{MNI}/tpl-{MNI}_res-02_desc-brain_T1w.nii.gz": None,
        **{f"tpl-Young/cohort-{n}/tpl-Young_cohort-{n}_T1w.nii.gz": None for n in (1, 2)},
    }
    for name, image in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        bn.write_image(image, tmp_path / name) if image else (tmp_path / name).touch()
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    # It reads that variable when it is imported.
    for name in [name for name in sys.modules if name.partition(".")[0] == "templateflow"]:
        monkeypatch.delitem(sys.modules, name)
    # And it registers itself with pybids, which refuses that a second time.
    paths = pytest.importorskip("bids").config.get_option("config_paths")
    paths.pop("templateflow", None)
    pytest.importorskip("templateflow")

    def offline(*_, **__):
        raise ConnectionError("no network")

    monkeypatch.setattr("requests.get", offline)


def test_templateflow_names_give_its_templates(templateflow):
    found = target_image(f"{MNI}:res-2")
    assert found.space == MNI
    assert load_target(f"{MNI}:res-2").file.name == f"tpl-{MNI}_res-02_T1w.nii.gz"
    np.testing.assert_allclose(found.data, load_reference().t1.data, atol=1e-3)
    for name, message in {
        MNI: "could not download .*res-01",
        f"{MNI}:res-7": "has no T1",
        "Young": "Young:cohort-1",
        "Elsewhere": f"one of {MNI}, Young",
    }.items():
        with pytest.raises(InputError, match=message):
            load_target(name)


@pytest.mark.parametrize("mishap", ["cut", "deleted"])
def test_a_download_that_was_cut_is_fetched_again(templateflow, tmp_path, monkeypatch, mishap):
    file = tmp_path / f"tpl-{MNI}/tpl-{MNI}_res-01_T1w.nii.gz"
    bn.write_image(texture(), file)
    whole = file.read_bytes()
    file.unlink()
    if mishap == "cut":
        file.write_bytes(whole[:500])
    answers = [whole[:900], whole]

    def served(*_, **__):
        body = answers.pop(0)
        return SimpleNamespace(status_code=200, headers={}, iter_content=lambda _: [body])

    monkeypatch.setattr("requests.get", served)
    # Of the thousands of stubs that TemplateFlow would restore and index, this one will do.
    listed, stub = ZipFile.namelist, file.relative_to(tmp_path).as_posix()
    monkeypatch.setattr(ZipFile, "namelist", lambda own: [n for n in listed(own) if n == stub])
    with pytest.raises(InputError, match=r"could not download .*res-01"):
        find(MNI)
    assert find(MNI) == (MNI, file) and file.read_bytes() == whole


def test_a_templateflow_name_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "templateflow", None)
    with pytest.raises(InputError, match="pip install templateflow"):
        load_target(MNI)


def test_register_takes_a_targets_name_and_its_report_names_both_scans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mni").mkdir()  # An empty folder of that name is no scan.
    head = heads()[0].values
    bn.write_image(head["image"], "scan.nii")
    assert main(["register", "mni", "scan.nii", "-o", "out"]) == 0
    assert bn.read_image("out/warped.nii.gz").space == MNI
    target = load_target("mni").anatomy.labels
    landed_mm = bn.read_transform("out/inverse.h5")(
        map_points(head["labels"].voxel_to_world, np.argwhere(head["labels"].data == 60))
    )
    expected_mm = map_points(target.voxel_to_world, np.argwhere(target.data == 60))
    np.testing.assert_allclose(landed_mm.mean(axis=0), expected_mm.mean(axis=0), atol=2.5)
    assert json.loads((tmp_path / "out/summary.json").read_text())["inputs"]["fixed"] == "mni"
    lead = "The moving scan <code><span>scan.nii</span></code> was aligned to the fixed scan <code>"
    assert f"{lead}<span>mni" in (tmp_path / "out/report.html").read_text("utf-8")
