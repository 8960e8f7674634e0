import csv

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import brainnorm
from brainnorm import Image, InputError, Subject
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.cli import main
from brainnorm.lifespan import Settings, fit, generate, read_model, scans
from brainnorm.lifespan.maps import read_maps_or_scans
from brainnorm.reference import load_reference
from brainnorm.space.transform import Warp
from helpers.counting import counting_steps

pytestmark = pytest.mark.slow

AGES = np.linspace(20, 74, 10).round()
SCALES = np.linspace(0.9, 1.0, 10)[[3, 8, 0, 5, 9, 1, 6, 2, 7, 4]]
VENTRICLES = (51, 52)


def simulated_brain(age, scale, seed=0):
    """The reference's brain at 3 mm, resized and moved, with ventricles that widen with age."""
    reference = load_reference()
    from_ventricles_mm = ndimage.distance_transform_edt(
        ~np.isin(reference.labels.data, VENTRICLES), 2
    )
    kept = np.clip(1 + (from_ventricles_mm - (age - 10) / 10) / 2, 0, 1)
    clean = ndimage.affine_transform(35 + (reference.t1.data - 35) * kept, 1.5 * np.eye(3), order=1)
    brain = ndimage.affine_transform(reference.brain_mask.data, 1.5 * np.eye(3), order=0) > 0
    box = ndimage.find_objects(ndimage.binary_dilation(brain, iterations=8).view(np.uint8))[0]
    noisy = clean + np.random.default_rng(seed).normal(0, 1 + seed % 3 / 2, clean.shape)
    placed = np.diag([3 * scale] * 3 + [1])
    placed[:3, 3] = 20 * seed
    return Image((noisy * brain)[box].astype(np.float32), placed)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    lines = ["subject,image,age", "lost,lost.nii,50"]
    for n, (age, scale) in enumerate(zip(AGES, SCALES, strict=True)):
        brainnorm.write_image(simulated_brain(age, scale, n), folder / f"{n}.nii")
        lines.append(f"{n},{n}.nii,{age}")
    (folder / "cohort.csv").write_text("\n".join(lines))
    assert fit_command(folder) == 3
    return folder


def fit_command(folder, *more):
    cohort, out = str(folder / "cohort.csv"), str(folder / "model")
    return main(["lifespan", "fit", cohort, "-o", out, "--jobs", "1", *more])


def test_raw_scans_give_six_classes_and_a_t1_on_the_reference_with_quality_as_a_predictor(folder):
    model = read_model(folder / "model")
    assert model.names == ("gm", "wm", "csf", "bone", "soft", "background", "t1")
    assert [predictor.name for predictor in model.predictors] == ["age", "quality"]
    young, old = (model.at(age, median=False) for age in model.age_range)
    assert young["gm"].voxel_to_world == pytest.approx(load_reference().t1.voxel_to_world)
    ventricles = np.isin(load_reference().labels.data, VENTRICLES)
    beside = ndimage.binary_dilation(ventricles, iterations=3) & ~ventricles
    assert old["csf"].data[beside].mean() > young["csf"].data[beside].mean() + 0.4
    assert "skull-stripped" in (folder / "model" / "report.html").read_text(encoding="utf-8")


def test_the_affine_determinant_undoes_each_head_s_size(folder):
    table = rows(folder / "model" / "normalization.csv")
    assert [float(row["affine_determinant"]) for row in table] == pytest.approx(SCALES**-3, 0.04)
    assert {float(row["deformation_ml"]) for row in table} == {0}


def test_another_option_segments_nothing_again(folder):
    with counting_steps() as computed:
        assert fit_command(folder, "--option", "1") == 3
    assert computed and not [step for _, step in computed if step.startswith(("head", "normal"))]
    statuses = [row["status"] for row in rows(folder / "model" / "subjects.csv")]
    assert statuses.count("failed") == 1
    assert fit_command(folder) == 3


def test_more_deformation_brings_two_brains_closer():
    source = scans.RawScans.of(Settings(compare_transforms=True), Checkpoints(None))
    young, old = (source.maps(Subject("s", {"image": simulated_brain(a, 1)})) for a in (10, 70))
    apart = {
        kind: np.abs(young[name] - old[name]).sum()
        for kind in source.kinds
        for name in [source.name_of("wm", kind)]
    }
    assert apart["diffeomorphic"] < apart["affine"]
    assert 0 == old["deformation_ml"][0] < old["deformation_ml"][1] < old["deformation_ml"][2]


def test_deformation_is_the_volume_that_a_warp_adds():
    stretch = np.zeros((20, 20, 20, 3), np.float32)
    stretch[..., 0] = 0.1 * np.arange(20)[:, None, None]
    brain = Image(np.pad(np.ones((10, 10, 10)), 5), np.eye(4))
    assert scans.deformation_ml(Warp(brain.with_data(stretch)), brain) == pytest.approx(0.1, 1e-3)


def test_bare_files_are_told_to_be_scans_by_their_values(folder):
    assert read_maps_or_scans([folder / "0.nii", folder / "1.nii"]).columns == ["image"]


def test_a_cohort_with_neither_maps_nor_scans_and_an_unknown_transform_are_refused():
    with pytest.raises(InputError, match="no `gm` and no `image`"):
        fit([Subject("s", {"age": 30})])
    with pytest.raises(InputError, match="no transform"):
        Settings(transform="dartel")


def test_the_built_in_model_is_of_the_reference_s_adults_and_refuses_children():
    assert read_model().subjects == len(load_reference().subjects)
    with pytest.raises(InputError, match=r"(?s)from \d\d.* to \d\d.*one 3 T.*not cover children"):
        generate([Subject("child", {"age": 9})])


def test_the_built_in_model_loses_grey_matter_and_widens_its_ventricles_with_age():
    reference, model = load_reference(), read_model()
    ventricles = np.isin(reference.labels.data, VENTRICLES)
    beside = ndimage.binary_dilation(ventricles, iterations=2) & ~ventricles
    young, middle, old = (model.at(age, "F", median=False) for age in (20, 60, 80))
    assert old["gm"].data.sum() < 0.9 * young["gm"].data.sum()
    fluid = [maps["csf"].data[beside].mean() for maps in (young, middle, old)]
    assert fluid == sorted(fluid) and fluid[2] > fluid[0] + 0.1
    for maps in (young, old):
        assert maps["background"].data[reference.brain_mask.data > 0].max() <= 0.02


def test_generate_needs_no_model_and_says_whom_the_built_in_one_covers(tmp_path):
    assert main(["lifespan", "generate", "--age", "40", "--sex", "M", "-o", str(tmp_path)]) == 0
    tpm = nibabel.load(tmp_path / "tpm.nii").get_fdata()
    assert np.abs(tpm.sum(axis=-1) - 1).max() < 1e-5
    assert tpm[load_reference().brain_mask.data > 0, :2].sum(axis=-1).mean() > 0.8
    for name in ("tpm.nii", "gm.nii.gz", "t1.nii.gz"):
        assert nibabel.load(tmp_path / name).header["sform_code"] == 4  # MNI152
    assert "does not cover children" in (tmp_path / "report.html").read_text(encoding="utf-8")
