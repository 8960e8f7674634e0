import json

import nibabel
import numpy as np
import pytest

import brainnorm
from brainnorm.cli import main
from brainnorm.lifespan.maps import CLASSES
from helpers.lifespan_cohorts import (
    SHAPE,
    VOXEL_TO_WORLD,
    changed,
    subjects,
    true_maps,
    write_cohort,
)


def run(*arguments):
    return main(["lifespan", *map(str, arguments)])


def files(folder):
    return {path.name for path in folder.iterdir()} - {".brainnorm"}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lifespan")
    made = subjects(names=(*CLASSES, "image"))
    made[9] = brainnorm.Subject("../<b>", made[9].values)
    made[7] = changed(made[7], age=None)
    table = write_cohort(made, folder)
    flags = ("--jobs", 1, "--compare-options", "--compare-means")
    assert run("fit", table, "-o", folder / "model", *flags) == 3
    return folder / "model"


def test_fit_writes_the_model_its_r2_and_a_report_and_no_scratch(fitted):
    assert {
        "model.npz",
        "comparison.csv",
        "held_out.csv",
        *(f"r2_{n}.nii.gz" for n in CLASSES),
    } <= files(fitted)
    assert [path.name for path in (fitted / ".brainnorm").iterdir()] == ["manifest.json"]
    summary = json.loads((fitted / "summary.json").read_text())
    assert summary["results"]["age_range_years"] == [20, 80]
    assert summary["results"]["subjects_used"] == 59 and summary["subjects"]["failed"] == 1
    report = (fitted / "report.html").read_text(encoding="utf-8")
    assert all(words in report for words in ("s7", "sex: M − F", "Inhomogeneity", "held-out"))


def test_generate_writes_a_tpm_that_spm_can_read_as_python_does(fitted, tmp_path):
    person = ("--age", 80, "--sex", "female", "--no-median")
    assert run("generate", *person, "--model", fitted, "-o", tmp_path / "command") == 0
    tpm = nibabel.load(tmp_path / "command/tpm.nii")
    assert tpm.shape == (*SHAPE, 6) and np.array_equal(tpm.affine, VOXEL_TO_WORLD)
    assert tpm.get_fdata()[..., 0] == pytest.approx(true_maps(80, "F")["gm"], abs=0.006)
    assert tpm.header["sform_code"] == 2  # Aligned, in a space that the maps did not name.
    assert "from the model in" in (tmp_path / "command/report.html").read_text(encoding="utf-8")
    people = [brainnorm.Subject("person", {"age": 80, "sex": "F"})]
    brainnorm.save(brainnorm.lifespan.generate(people, fitted, median=False), tmp_path / "python")
    assert files(tmp_path / "python") == files(tmp_path / "command") >= {"t1.nii.gz", "gm.nii.gz"}
    assert (tmp_path / "python/tpm.nii").read_bytes() == (tmp_path / "command/tpm.nii").read_bytes()


def test_grey_matter_alone_is_enough(tmp_path):
    table = write_cohort([changed(s, sex=None) for s in subjects(12)], tmp_path)
    brainnorm.save(brainnorm.lifespan.fit(table), tmp_path / "model")
    assert run("generate", table, "--model", tmp_path / "model", "-o", tmp_path / "out") == 0
    assert files(tmp_path / "out") == {
        "figures",
        "gm.nii.gz",
        "report.html",
        "subjects.csv",
        "summary.json",
    }


@pytest.mark.parametrize(
    ("given", "cause"),
    [(("--age", 8), "from 20 to 80"), ((), "Give either"), (("a.csv", "--age", 30), "Give either")],
)
def test_a_refusal_leaves_no_folder(fitted, tmp_path, capsys, given, cause):
    assert run("generate", *given, "--model", fitted, "-o", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(("outside", "code"), [("refuse", 2), ("skip", 3), ("clamp", 0)])
def test_one_child_need_not_stop_the_run(fitted, tmp_path, capsys, outside, code):
    (tmp_path / "people.csv").write_text("subject,age,sex\nadult,40,F\nchild,9,M")
    flags = ("--model", fitted, "--outside", outside, "-o", tmp_path / "out")
    assert run("generate", tmp_path / "people.csv", *flags) == code
    assert "child" in capsys.readouterr().err


def test_people_can_be_chosen_and_their_columns_named(fitted, tmp_path):
    (tmp_path / "people.csv").write_text("subject,Jahre,sex\nadult,40,F\nchild,9,M")
    flags = ("--model", fitted, "--exclude", "child", "--column", "age=Jahre")
    assert run("generate", tmp_path / "people.csv", *flags, "-o", tmp_path / "out") == 0
    results = json.loads((tmp_path / "out/summary.json").read_text())["results"]
    assert (results["people"], results["mean_age_years"]) == (1, 40)


def test_priors_are_not_written_over_their_model(fitted):
    before = files(fitted)
    assert run("generate", "--age", 30, "--model", fitted, "-o", fitted) == 2
    assert files(fitted) == before
