"""`brainnorm.load` gives back what a folder holds."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import brainnorm
from brainnorm import Image, InputError, Subject


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    subjects = []
    for n, name in enumerate(("007", "7", "=1+1", "mean")):
        box = np.zeros((20, 20, 20), np.uint8)
        box[3 : 9 + n, 3:14, 3:17] = 5
        subjects.append(Subject(name, {"labels": Image(box, np.eye(4))}))
    folder = tmp_path_factory.mktemp("saved")
    brainnorm.save(brainnorm.agsn.normalize(subjects), folder / "agsn", scaled=["labels"])
    return folder / "agsn"


def test_tables_come_back_with_ids_as_text_and_numbers_as_numbers(saved):
    result = brainnorm.load(saved)
    assert result.measurements["subject"] == ["007", "7", "=1+1", "mean"]
    assert result.measurements["volume_mm3"] == [length * 11 * 14 for length in (6, 7, 8, 9)]
    assert result.measurements["label"] == [5] * 4 and result.summary["command"] == "agsn"
    assert "factors" in dir(result) and "factors" in repr(result) and len(repr(result)) < 500
    with pytest.raises(AttributeError, match=r"has no 'measures'\. It has .*factors"):
        _ = result.measures


def test_tables_are_what_pandas_reads(saved):
    pandas = pytest.importorskip("pandas")
    ours = brainnorm.load(saved).measurements.to_pandas().select_dtypes("number")
    theirs = pandas.read_csv(saved / "measurements.csv", dtype={"name": str}).select_dtypes(
        "number"
    )
    pandas.testing.assert_frame_equal(ours, theirs)


def test_a_runs_studies_and_images_are_attributes(saved, tmp_path):
    shutil.copytree(saved, tmp_path / "agsn")
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 1, "command": "run"}))
    brainnorm.write_image(Image(np.full((2, 2, 2), 3.0), np.eye(4)), tmp_path / "mean.nii.gz")
    run = brainnorm.load(tmp_path)
    assert run.mean.data.sum() == 24 and len(run.agsn.factors) == 4
    (kind,) = {file.parent.name for file in saved.glob("*/7.nii.gz")}
    assert run.agsn.image("=1+1", kind).data.max() == 5


def test_a_folder_of_the_first_release_opens():
    (summary,) = (Path(__file__).parents[1] / "batch/saved_folder_1").rglob("summary.json")
    assert set(brainnorm.load(summary.parent).subjects["status"]) <= {"ok", "warning"}


@pytest.mark.parametrize(
    ("summary", "said"),
    [
        (None, "no finished output"),
        ("[]", "damaged"),
        ('{"command": "a", "format_version": 9}', "newer"),
    ],
)
def test_any_other_folder_is_refused(tmp_path, summary, said):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    with pytest.raises(InputError, match=said):
        brainnorm.load(tmp_path)
