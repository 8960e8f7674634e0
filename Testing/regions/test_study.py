"""What `regions` keeps, reuses, refuses and writes. The heads' numerical steps are stand-ins."""

import csv
import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import brainnorm
from brainnorm import Image, InputError, Subject, pipeline, read_image, regions, write_image
from brainnorm.cli import main, parser_for, run
from brainnorm.reference.mni import MNI
from brainnorm.reference.structures import NAMES
from brainnorm.regions.summary import findings
from helpers import stand_ins
from helpers.counting import counting_steps
from helpers.small_runs import results_in

RUN = "run cohort.csv -o out --studies cranium,label,normalize"
OWN_STEPS = {"regions-labels", "regions-values-pet", "regions-pictures"}
ALIGNING = {"head-sort-pet", "head-aligned-pet"}
ATLAS = Image((1 + np.indices((20, 20, 20))[2] // 10) * (stand_ins.RADIUS < 6), stand_ins.GRID, MNI)


def pet(seed, gain=1.0):
    noise = np.random.default_rng(seed).normal(0, 0.01, stand_ins.RADIUS.shape)
    return Image(gain * (10 - stand_ins.RADIUS / 3 + noise), stand_ins.GRID)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    stand_ins.install_for_regions(monkeypatch)
    with chdir(tmp_path):
        for seed, (name, kind) in enumerate({"a": "sound", "b": "noisy"}.items()):
            write_image(stand_ins.scan(seed, kind), f"{name}.nii")
            write_image(pet(seed), f"{name}-pet.nii")
        write_image(ATLAS.with_data(ATLAS.data.astype(np.uint8)), "atlas.nii")
        Path("atlas.txt").write_text("Lower\nUpper\n")
        Path("cohort.csv").write_text("subject,image,age\na,a.nii,30\nb,b.nii,40\n")
        Path("pets.csv").write_text("subject,pet\na,a-pet.nii\nb,b-pet.nii\n")
        yield tmp_path


def steps_of(line, code=0):
    with counting_steps() as computed:
        assert main([*line.split(), "--jobs", "1"]) == code
    return {name for _, name in computed}


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def cell(path, subject, name, column):
    return next(r[column] for r in rows(path) if (r["subject"], r["name"]) == (subject, name))


def everything_in(folder, but="regions"):
    files = (file for file in Path(folder).rglob("*") if file.is_file() and but not in file.parts)
    return {file: file.read_bytes() for file in files}


@pytest.mark.parametrize(
    ("asked", "place"),
    [
        ("cohort.csv -o out", "out/regions"),
        ("cohort.csv -o out/regions", "out/regions"),
        ("out -o new", "new"),
        ("out/label/cohort.csv -o new", "new"),
        ("cohort.csv --reuse out -o new", "new"),
    ],
)
def test_after_a_run_only_the_new_images_are_aligned_and_its_folder_is_unchanged(asked, place):
    steps_of(RUN)
    before, line = everything_in("out"), f"regions {asked} --join pets.csv --images pet"
    assert steps_of(line) == ALIGNING | OWN_STEPS
    assert steps_of(line) == set()
    assert everything_in("out") == before
    assert rows(f"{place}/subjects.csv")[1]["reason"].count("It is noisy.") == 1
    steps_of("regions cohort.csv -o fresh --join pets.csv --images pet")
    assert rows(f"{place}/regions.csv") == rows("fresh/regions.csv")


@pytest.mark.parametrize(("target", "space"), [("mni", "mni"), ("mni", "mni6"), ("mni6", "mni6")])
def test_an_atlas_in_either_space_takes_the_finished_warp(target, space):
    steps_of(f"normalize cohort.csv -o out --to {target}")
    line = f"regions out -o new --atlas atlas.nii --atlas-space {space}"
    assert steps_of(line) == {"head-cavity", "regions-labels", "regions-pictures"}
    assert [row["name"] for row in rows("new/regions.csv")] == ["Lower", "Upper"] * 2


def test_run_does_it_when_it_is_named(capsys):
    steps_of(f"{RUN} --join pets.csv")
    steps_of(f"{RUN} --join pets.csv --images pet", 2)
    assert "--images is for `regions`" in capsys.readouterr().err
    named = f"{RUN},regions --join pets.csv --images pet --covariates icv_ml"
    assert steps_of(named) == OWN_STEPS | {"page-regions"}
    expected = cell("out/regions/regions.csv", "a", "Brain", "pet_mean")
    assert rows("out/measures.csv")[0]["brain_pet_mean"] == expected
    volumes = {(r["subject"], r["name"]): r["volume_mm3"] for r in rows("out/label/volumes.csv")}
    assert (
        volumes.items()
        <= {
            (r["subject"], r["name"]): r["volume_mm3"] for r in rows("out/regions/regions.csv")
        }.items()
    )
    steps_of("regions out -o out --images pet")
    assert "replace the `regions` of the run" in capsys.readouterr().err


def test_run_with_this_study_alone_reuses_the_others_work_and_keeps_it():
    steps_of(RUN)
    before = rows("out/measures.csv")
    line = "run cohort.csv -o out --studies regions --join pets.csv --images pet"
    assert steps_of(line) == ALIGNING | OWN_STEPS | {"page-regions"}
    assert steps_of(RUN) == set() and rows("out/measures.csv") == before


def test_a_flag_of_this_study_adds_it_to_the_default_ones():
    words = ["run", "cohort.csv", "-o", "out", "--atlas", "atlas.nii"]
    assert run._studies(parser_for(words).parse_args(words)) == (*pipeline.STUDIES, "regions")


def test_in_python_run_takes_its_keywords_and_its_result_can_be_reused():
    options = {"join": "pets.csv", "images": "pet", "already_aligned": "pet"}
    whole = brainnorm.run("cohort.csv", studies="label,normalize,regions", **options)
    assert whole.settings.normalize.already_aligned == ("pet",)
    with counting_steps() as computed:
        alone = regions.measure("cohort.csv", reuse=whole, **options)
    assert not [name for _, name in computed if name.startswith("head-")]
    assert list(alone.regions) == list(whole.studies["regions"].regions)


@pytest.mark.parametrize("edited", ["out/label", "out/regions"])
def test_an_edited_label_map_is_used_until_it_is_deleted(edited):
    steps_of(RUN)
    line, table = (
        "regions cohort.csv -o out --join pets.csv --images pet",
        "out/regions/regions.csv",
    )
    steps_of(line)
    before, labels = rows(table), read_image(file := Path(edited, "labels/a.nii.gz"))
    count = np.count_nonzero(labels.data == 48)
    labels.data[tuple(np.argwhere(labels.data == 48)[0])] = 1
    write_image(labels, file)
    for _ in range(2):
        steps_of(line)
        assert float(cell(table, "a", NAMES[48], "volume_mm3")) == 1000 * (count - 1)
        assert rows("out/regions/quality.csv")[0]["corrected"] == "labels"
    file.unlink()
    steps_of(line)
    assert rows(table) == before


def test_the_edit_of_someone_whom_the_run_left_out_is_used_where_it_waits():
    steps_of(RUN)
    labels = read_image("out/label/labels/a.nii.gz")
    labels.data[labels.data == 48] = 1
    write_image(labels, "out/label/labels/a.nii.gz")
    steps_of(f"{RUN} --exclude a")
    before = everything_in("out")
    steps_of("regions cohort.csv -o out")
    assert everything_in("out") == before
    assert [r["subject"] for r in rows("out/regions/regions.csv") if r["label"] == "48"] == ["b"]


def test_a_runs_failure_holds_until_the_scan_is_replaced():
    write_image(stand_ins.scan(1, "T2"), "b.nii")
    steps_of(RUN, 3)
    steps_of("regions cohort.csv -o out --atlas atlas.nii", 3)
    assert {row["subject"] for row in rows("out/regions/regions.csv")} == {"a"}
    write_image(stand_ins.scan(1), "b.nii")
    steps_of("regions cohort.csv -o out --atlas atlas.nii")


def test_a_repeated_run_equals_a_fresh_one_after_each_change():
    line = "regions cohort.csv --join pets.csv --images pet --already-aligned pet"
    steps_of(f"{line} -o kept")
    write_image(pet(5, 2), "a-pet.nii")
    for n, options in enumerate(["", "--reference-region Cerebellum", "--atlas atlas.nii"]):
        steps_of(f"{line} {options} -o kept")
        steps_of(f"{line} {options} -o fresh-{n}")
        assert results_in(Path("kept")) == results_in(Path(f"fresh-{n}"))


def measured(images, **options):
    options = {"images": "pet", "already_aligned": "pet", **options}
    columns = {"image": stand_ins.scan(0), **images}
    return regions.measure([Subject("a", columns)], **options)


@pytest.mark.parametrize("atlas", [None, "atlas.nii"])
def test_a_lesion_is_left_out_and_counted(atlas):
    lesion = (stand_ins.RADIUS < 3).astype(np.uint8)
    image = Image(np.where(lesion, 1000, 2.5), stand_ins.GRID)
    result = measured({"pet": image, "lesion_mask": image.with_data(lesion)}, atlas=atlas)
    single = [row for row in result.regions if row["label"]]
    assert {row["pet_mean"] for row in single} - {None} == {2.5}
    assert sum(row["lesion_mm3"] for row in single) == pytest.approx(1000 * lesion.sum())
    assert "lesion" in result.subjects["reason"][0]


def test_an_atlas_loses_what_was_taken_out_of_the_brains_mask():
    mask = (stand_ins.RADIUS < 7) & (np.indices(ATLAS.shape)[2] < 13)
    result = measured(
        {"pet": pet(0), "brain_mask": ATLAS.with_data(mask.view(np.uint8))}, atlas=ATLAS
    )
    assert result.labels("a").data[:, :, 12].any() and not result.labels("a").data[:, :, 13:].any()


def test_ratios_are_to_the_reference_region_and_a_part_says_so():
    data = np.where(np.indices(ATLAS.shape)[2] < 10, 2.5, 4.0)
    data[:, :, 13:] = np.nan
    result = measured({"pet": ATLAS.with_data(data)}, atlas="atlas.nii", reference_region="lower")
    assert result.regions["pet_ratio"] == [1, 1.6]
    upper = result.labels("a").data == 2
    assert result.regions["pet_coverage"] == [1, upper[:, :, :13].sum() / upper.sum()]
    assert "covers 1 of the regions only in part" in result.subjects["reason"][0]
    assert result.measures["atlas_upper_pet_ratio"] == result.means["pet_ratio"][1:] == [None]


def test_ratios_to_a_reference_region_that_is_covered_in_part_enter_no_mean():
    data = np.where(np.indices(ATLAS.shape)[2] < 13, 2.5, np.nan)
    result = measured({"pet": ATLAS.with_data(data)}, atlas="atlas.nii", reference_region="Upper")
    assert result.regions["pet_ratio"] == [1, 1] and result.means["pet_ratio"] == [None, None]
    assert "of the reference region" in result.subjects["reason"][0]


def test_an_image_that_was_warped_to_a_template_is_warned_of():
    warped = Image(pet(0).data, stand_ins.GRID + np.eye(4, k=3) * 3, MNI)
    assert (
        "give the original" in measured({"pet": warped}, already_aligned=()).subjects["reason"][0]
    )


@pytest.mark.slow
def test_a_cluster_gives_the_same_results(folder):
    distributed = pytest.importorskip("distributed")
    line = "regions cohort.csv --join pets.csv --images pet --atlas atlas.nii"
    here = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **here
    ) as cluster:
        steps_of(f"{line} -o there --scheduler {cluster.scheduler_address}")
    steps_of(f"{line} -o here")
    assert results_in(Path("there")) == results_in(Path("here"))


def test_zeros_are_values_with_a_warning_unless_the_user_says():
    holes = ATLAS.with_data(2.5 * (np.indices(ATLAS.shape).sum(axis=0) % 2))
    found = {z: measured({"pet": holes}, atlas=ATLAS, zeros=z) for z in regions.settings.ZEROS}
    assert found["auto"].regions["pet_mean"] == pytest.approx([1.25, 1.25], rel=0.05)
    assert found["missing"].regions["pet_mean"] == [2.5, 2.5]
    assert "--zeros missing" in found["auto"].subjects["reason"][0]
    assert found["values"].subjects["status"] == ["ok"]


def test_an_image_of_a_few_whole_numbers_is_aligned_and_not_taken_for_labels():
    image = Image(
        (3 + 4 * (stand_ins.RADIUS < 5)).astype(np.int16), stand_ins.GRID + np.eye(4, k=3) * 3
    )
    assert measured({"pet": image}, already_aligned=()).quality["pet_follows"] == ["pet"]


def test_a_series_and_an_atlas_in_memory_are_saved():
    series = pet(0).with_data(np.ones((20, 20, 20, 1)) * [1.5, 2.5, 8])
    result = measured({"pet": series}, atlas=ATLAS.with_data(np.uint8(ATLAS.data)).to_nibabel())
    assert result.regions["pet_mean"] == [4, 4] and "plain mean" in result.warnings[-1]
    brainnorm.save(result, "saved")
    assert [row["label_2"] for row in rows("saved/series/pet/a.csv")] == ["1.5", "2.5", "8"]
    assert json.loads(Path("saved/summary.json").read_text())["settings"]["atlas"] == "in memory"
    assert brainnorm.load("saved").regions["pet_mean"] == [4, 4]


def test_an_image_that_is_missing_or_cannot_be_aligned_costs_only_its_own_values(monkeypatch):
    Path("pets.csv").write_text("subject,pet,fa\na,a-pet.nii,far.nii\nb,gone.nii,\n")
    write_image(Image(pet(0).data, stand_ins.GRID + np.eye(4, k=3) * 3), "far.nii")

    def refuse(*_, **__):
        raise InputError("It is flat.")

    monkeypatch.setattr("brainnorm.registration.register", refuse)
    steps_of("regions cohort.csv --join pets.csv --images pet,fa --already-aligned pet -o new")
    first, second = (row["reason"] for row in rows("new/subjects.csv"))
    assert "`fa` was not measured. It cannot be aligned" in first
    assert "gone.nii does not exist" in second and "`fa` was not measured" in second
    assert cell("new/regions.csv", "a", "Brain", "pet_mean")
    assert not cell("new/regions.csv", "a", "Brain", "fa_mean")
    steps_of("regions cohort.csv --join pets.csv --images fa -o new", 2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--images fa", "no column `fa` to measure. Its further images are pet"),
        ("--images age", "`age` holds no images"),
        ("--images pet --reference-region Cerebelum", "Did you mean Cerebellum"),
        ("--reference-region Cerebellum", "--images"),
        ("--atlas-space mni6", "no --atlas"),
        ("--atlas gone.nii", "gone.nii"),
        ("--covariates sex", "no `sex`"),
        ("--reuse .", "no finished work"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, expected, capsys):
    assert steps_of(f"regions cohort.csv --join pets.csv -o new {options}", 2) == set()
    assert expected in capsys.readouterr().err and not Path("new").exists()


def test_groups_differ_only_where_they_were_made_to_whatever_the_dose():
    random, subjects = np.random.default_rng(0), []
    atlas = ATLAS.with_data(ATLAS.data + 2 * (ATLAS.data > 0) * (np.indices(ATLAS.shape)[0] > 9))
    for n in range(14):
        age, is_ill = random.uniform(50, 80), n % 2
        uptake = np.array([1, 1, 1.2, 1.5 - 0.3 * is_ill, 1 + age / 100]) + random.normal(
            0, 0.01, 5
        )
        x, _, z = np.indices(ATLAS.shape) > 9
        image = ATLAS.with_data(random.uniform(1, 9) * uptake[1 + z + 2 * x])
        person = {"group": ("well", "ill")[is_ill], "age": age}
        subjects.append(Subject(str(n), {"image": stand_ins.scan(n), "pet": image, **person}))
    options = {"already_aligned": "pet", "reference_region": "1", "covariates": "age"}
    result = regions.measure(subjects, images="pet", atlas=atlas, **options)
    found = {row["label"]: row for row in result.comparisons if row["measure"] == "pet_ratio"}
    assert [label for label, row in found.items() if (row["adjusted_q"] or 1) < 0.05] == [3]
    assert found[3]["adjusted_difference"] == pytest.approx(-0.3, abs=0.03)
    assert "1 of 3 regions differ (q < 0.05): Label 3 −" in findings(result)[0]
    assert "volume_mm3" in result.comparisons["measure"]
