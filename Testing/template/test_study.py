import csv
import json
import pickle
import subprocess
import sys

import numpy as np
import psutil
import pytest
import SimpleITK as sitk

from brainnorm import Image, InputError, Runner, Subject, read_image, register, write_image
from brainnorm.cli import main
from brainnorm.reference import load_reference
from brainnorm.report.template import page
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from brainnorm.template import Settings, build
from helpers.counting import counting_steps
from helpers.label_shapes import rigid

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def heads():
    return simulated_cohort(5, spacing_mm=4)


@pytest.fixture(scope="module")
def folder(heads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("heads")
    lines = [f"{s.id},{s.id}.nii.gz,{s.id}-labels.nii.gz" for s in heads]
    for subject in heads:
        write_image(subject.values["image"], folder / f"{subject.id}.nii.gz")
        write_image(subject.values["labels"], folder / f"{subject.id}-labels.nii.gz")
    for name, rows in {"cohort": lines, "reversed": lines[::-1], "fewer": lines[:3]}.items():
        (folder / f"{name}.csv").write_text("\n".join(["subject,image,labels", *rows]))
    return folder


@pytest.fixture(scope="module")
def written(folder):
    assert main(command(folder / "cohort.csv", folder / "out", "--save-members")) == 0
    return folder / "out"


def command(cohort, output, *options):
    return ["template", str(cohort), "-o", str(output), "--jobs", "1", *options]


def voxels(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path))


def assert_same_template(first, second):
    for name in ("mean", "variance", "labels"):
        np.testing.assert_array_equal(
            voxels(first / f"{name}.nii.gz"), voxels(second / f"{name}.nii.gz")
        )


def intracranial_ml(labels):
    return np.count_nonzero(labels.data) * labels.voxel_volume_mm3 / 1000


def test_the_template_has_the_cohorts_own_size_with_ac_at_the_origin(heads, written):
    labels = read_image(written / "labels.nii.gz")
    assert intracranial_ml(labels) == pytest.approx(
        np.mean([s.values["icv_true_ml"] for s in heads]), rel=0.01
    )
    reference = load_reference()

    def center(image, name):
        wanted = [label for label, own in reference.names.items() if own.startswith(name)]
        return map_points(
            image.voxel_to_world, np.argwhere(np.isin(image.data, wanted)).mean(axis=0)
        )

    to_acpc = rigid((5.5, 0, 0)) @ rigid(shift=(0, -2.7, 4.9))
    for name in ("Thalamus", "Cerebellum", "Frontal_WM"):
        expected = map_points(to_acpc, center(reference.labels, name)) * (0.92, 0.93, 0.89)
        assert np.linalg.norm(center(labels, name) - expected) < 3


def test_the_mean_and_variance_are_those_of_simpleitks_resampling_through_our_transforms(
    heads, folder, written
):
    mean = sitk.ReadImage(written / "mean.nii.gz")
    brain, rf_field = voxels(written / "brain_mask.nii.gz") > 0, voxels(written / "rf_field.nii.gz")
    members = []
    for subject in heads:
        scan = sitk.ReadImage(folder / f"{subject.id}.nii.gz", sitk.sitkFloat32)
        transform = sitk.ReadTransform(written / f"transforms/{subject.id}.h5")
        values = sitk.GetArrayFromImage(sitk.Resample(scan, mean, transform, sitk.sitkBSpline))[
            brain
        ]
        members.append(100 * values / values.mean() / rf_field[brain])
    np.testing.assert_allclose(
        voxels(written / "mean.nii.gz")[brain], np.mean(members, axis=0), atol=0.2
    )
    np.testing.assert_allclose(
        voxels(written / "sd.nii.gz")[brain], np.std(members, axis=0, ddof=1), atol=0.3
    )
    assert (
        np.abs(voxels(written / f"members/{heads[0].id}.nii.gz")[brain] - members[0]).mean() < 0.01
    )

    with (written / "fits.csv").open() as file:
        likeness = float(next(csv.DictReader(file))["likeness"])
    assert likeness == pytest.approx(
        np.corrcoef(members[0], np.mean(members[1:], axis=0))[0, 1], abs=1e-3
    )


def test_coarse_voxels_give_a_reason_in_place_of_a_blur_and_no_bulky_scratch_is_left(written):
    found = json.loads((written / "summary.json").read_text())["results"]["blur"]
    assert found["fwhm_mm"] is None
    assert "too narrow or empty" in found["note"]
    assert sum(path.stat().st_size for path in (written / ".brainnorm").rglob("*")) < 2e6


@pytest.mark.own_analysis
def test_two_workers_and_another_order_give_the_same_template(folder, written, tmp_path):
    assert main(command(folder / "reversed.csv", tmp_path, "--jobs", "2")) == 0
    assert_same_template(tmp_path, written)


def test_added_subjects_alone_go_through_stage_one(folder, written, tmp_path):
    assert main(command(folder / "fewer.csv", tmp_path)) == 0
    with counting_steps() as computed:
        assert main(command(folder / "cohort.csv", tmp_path)) == 0
    fitted = [subject for subject, step in computed if step == "stage-one"]
    assert fitted == ["simulated-04", "simulated-05"]
    assert_same_template(tmp_path, written)


def run_until(arguments, stage, done):
    """Start the command, and give its process once it has come this far."""
    process = subprocess.Popen(
        [sys.executable, "-m", "brainnorm", *arguments, "--progress", "json"],
        stdout=subprocess.PIPE,
    )
    for step in map(json.loads, process.stdout):
        if stage in step["stage"] and step["done"] == done:
            return process
    pytest.fail(f"The run never reached {stage}.")


def test_a_killed_run_resumes_where_it_was_and_gives_the_same_template(
    folder, written, tmp_path, capsys
):
    arguments = command(folder / "cohort.csv", tmp_path)
    with run_until(arguments, "registering", 2) as process:
        process.kill()
    assert not (tmp_path / "mean.nii.gz").exists()
    assert main([*arguments, "--progress", "json"]) == 0
    assert "averaging" not in capsys.readouterr().out
    assert_same_template(tmp_path, written)


@pytest.mark.own_analysis
def test_dask_gives_the_same_template_though_a_worker_is_killed(folder, written, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        arguments = command(
            folder / "cohort.csv", tmp_path / "out", "--scheduler", cluster.scheduler_address
        )
        with run_until(arguments, "Template: placing the scans", 1) as process:
            psutil.Process(cluster.workers[0].pid).kill()
            process.communicate()
    assert process.returncode == 0
    assert_same_template(tmp_path / "out", written)


@pytest.fixture(scope="module")
def awkward(heads):
    """Whole heads beside a cut one, a turned one with wrong labels, and what is no head."""
    images = [subject.values["image"] for subject in heads]
    turned = rigid((50, 0, 20), (200, 0, -90)) @ images[1].voxel_to_world
    noise = np.random.default_rng(0).random(images[0].shape)
    return build(
        [
            Subject("cut", {"image": images[0].with_data(images[0].data[:, :, :33])}),
            Subject(
                "turned",
                {"image": Image(images[1].data, turned), "labels": heads[1].values["labels"]},
            ),
            *heads[2:],
            Subject("noise", {"image": images[0].with_data(noise)}),
            Subject("absent", {"image": "absent.nii"}),
        ]
    )


def test_each_awkward_subject_is_used_warned_or_left_out_by_name(awkward):
    rows = {row["subject"]: row for row in awkward.subjects}
    assert [row["status"] for row in rows.values()] == ["warning"] * 2 + ["ok"] * 3 + ["failed"] * 2
    assert "covers only" in rows["cut"]["reason"]
    assert "labels lie mostly outside" in rows["turned"]["reason"]
    assert "could not be fitted" in rows["noise"]["reason"]
    assert awkward.count.data.max() == len(awkward.transforms) == 5


def test_a_voxel_outside_a_scan_is_missing_not_zero(awkward):
    members = np.array([image.data for image in awkward.members.values()])
    above_the_cut = awkward.brain_mask.data & np.isnan(members[0])
    assert above_the_cut.sum() > 1000
    assert (awkward.count.data[above_the_cut] == 4).all()
    np.testing.assert_allclose(
        awkward.mean.data[above_the_cut], members[1:, above_the_cut].mean(axis=0), rtol=1e-5
    )
    both = awkward.brain_mask.data & ~above_the_cut
    assert members[0][both].mean() == pytest.approx(members[1:, both].mean(), rel=0.01)


def test_warps_sharpen_the_template_around_an_unbiased_shape(heads, written, tmp_path):
    result = build(heads, Settings("diffeomorphic", rounds=2), runner=Runner(checkpoints=tmp_path))
    result = pickle.loads(pickle.dumps(result))
    brain = result.brain_mask.data
    assert (
        result.sd.data[brain].mean()
        < 0.8
        * read_image(written / "sd.nii.gz")
        .data[read_image(written / "brain_mask.nii.gz").data > 0]
        .mean()
    )
    assert intracranial_ml(result.labels) == pytest.approx(
        np.mean([s.values["icv_true_ml"] for s in heads]), rel=0.01
    )
    points = map_points(result.mean.voxel_to_world, np.argwhere(brain))
    shifts = np.array([chain.steps[0](points) - points for chain in result.transforms.values()])
    assert np.abs(shifts.mean(axis=0)).mean() < 0.05
    spread = np.sqrt(shifts.var(axis=0, ddof=1).sum(axis=1))
    np.testing.assert_allclose(result.positional_sd_mm.data[brain], spread, atol=0.1)
    # The simulation moves each point by 1.3 mm along each axis. Warps find that only at edges.
    assert 0.5 < np.median(spread) / (1.3 * np.sqrt(3)) < 1
    changes = result.convergence["intensity_change"]
    assert changes[-1] < changes[-2]


@pytest.mark.parametrize(
    ("kind", "distinct_scales"), [("rigid", 1), ("similarity", 1), ("affine", 3)]
)
def test_each_linear_kind_has_only_its_own_freedoms(heads, kind, distinct_scales):
    result = build(heads[:2], Settings(kind))
    scales = np.array([np.linalg.svdvals(fit.matrix[:3, :3]) for fit in result.transforms.values()])
    assert len(set(scales[0].round(6))) == distinct_scales
    assert scales.prod(axis=1).mean() == pytest.approx(1)
    assert (scales.round(6) == 1).all() == (kind == "rigid")


def test_the_target_mni_gives_mni152s_grid_and_size(heads):
    result = build(heads[:3], Settings(voxel_size_mm=2), target="mni")
    assert result.mean.shape == (91, 109, 91)
    assert (result.mean.space, result.warnings) == ("MNI152", ())
    np.testing.assert_allclose(result.mean.voxel_to_world[:3, 3], (90, -126, -72))
    assert intracranial_ml(result.labels) == pytest.approx(
        intracranial_ml(load_reference().labels), rel=0.03
    )


def test_warps_with_a_target_say_that_the_coordinates_are_not_the_targets(heads):
    result = build(heads[:2], Settings("smooth", rounds=1, voxel_size_mm=5), target="mni")
    assert result.mean.space == "template"
    assert "not the target’s" in result.warnings[0]
    assert "brainnorm normalize" in result.warnings[0]
    assert "frame of MNI152" not in page(result).lead


def test_another_target_gives_its_own_grid_and_place(heads):
    target = heads[4].values
    placed = rigid((0, 0, 25), (150, 40, 0)) @ target["image"].voxel_to_world
    result = build(heads[:3], target=Image(target["image"].data, placed))
    np.testing.assert_allclose(result.mean.voxel_to_world, placed)
    ours, theirs = result.labels.data > 0, target["labels"].data > 0
    assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.95
    with pytest.raises(InputError, match="does not look like a human head"):
        build(heads[:3], target=Image(np.random.default_rng(0).random((50, 50, 50)), placed))


def test_a_stripped_scan_among_heads_counts_only_inside_its_brain(heads):
    image, labels = heads[0].values["image"], heads[0].values["labels"]
    stripped = Subject("stripped", {"image": image.with_data(image.data * (labels.data > 1))})
    result = build([stripped, *heads[1:3]])
    assert "skull-stripped" in result.warnings[0]
    inside = resample(labels, result.mean, result.transforms["stripped"], "nearest").data > 0
    assert result.count.data[~inside].max() == 2
    assert result.count.data[inside].max() == 3
    assert set(result.fits["subject"]) == {"stripped", "simulated-02", "simulated-03"}


def test_the_reference_sits_on_mni152_and_leaves_subjects_out(data):
    reference = load_reference()
    mni = (
        resample(read_image(data / "templates/MNI152_T1_2mm_Brain_Mask.nii.gz"), reference.t1).data
        > 0.5
    )
    ours = reference.intracranial_mask.data > 0
    assert 2 * (ours & mni).sum() / (ours.sum() + mni.sum()) > 0.9
    fit = register(read_image(data / "templates/MNI152_T1_2mm.nii.gz"), reference.t1).linear
    assert np.linalg.det(fit.matrix) == pytest.approx(1, abs=0.03)
    assert np.linalg.norm(fit(np.array([0, -18, 18])) - (0, -18, 18)) < 1.5
    assert len(list(data.glob("ixi/t1/*"))) - len(reference.subjects) >= 30
    assert set(np.unique(reference.labels.data)) == {0, *reference.names}
