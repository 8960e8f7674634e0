"""One run of `brainnorm label` on a simulated head and a broken file."""

import json

import numpy as np
import pytest

from brainnorm import (
    InputError,
    Runner,
    Subject,
    head,
    labelling,
    read_cohort,
    read_image,
    write_image,
)
from brainnorm.batch.unlike_scans import warn_if_unlike
from brainnorm.cli import main
from brainnorm.io.tables import read_table
from brainnorm.labelling import GROUPS, NAMES
from brainnorm.labelling.study import _means
from brainnorm.problems import collect_warnings
from helpers.small_runs import heads


def run(folder):
    return main(["label", str(folder / "cohort.csv"), "-o", str(folder / "out"), "--jobs", "1"])


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("label")
    write_image(heads()[0].image(), folder / "a.nii.gz")
    write_image(heads()[0].image("labels"), folder / "theirs.nii.gz")
    (folder / "b.nii.gz").write_bytes(b"cut short")
    rows = "subject,image,labels,age\n007,a.nii.gz,theirs.nii.gz,61.5\nbroken,b.nii.gz,,40\n"
    (folder / "cohort.csv").write_text(rows)
    assert run(folder) == 3
    return folder / "out"


def test_a_broken_file_fails_by_name_and_the_rest_finish(out):
    sound, broken = read_table(out / "subjects.csv")
    assert (sound["status"], broken["status"]) == ("ok", "failed")
    assert "b.nii.gz" in broken["reason"]
    assert [path.name for path in (out / "labels").iterdir()] == ["007.nii.gz"]


def test_the_labels_are_on_the_scans_grid_and_near_the_simulated_truth(out):
    found, known = read_image(out / "labels/007.nii.gz"), heads()[0].image("labels")
    assert found.voxel_to_world == pytest.approx(known.voxel_to_world)
    assert np.mean((found.data == known.data)[known.data > 1]) > 0.75


def test_the_tables_count_the_label_maps_voxels(out):
    counts = np.bincount(read_image(out / "labels/007.nii.gz").data.ravel(), minlength=256)
    volumes = read_table(out / "volumes.csv")
    assert list(volumes.columns) == ["subject", "label", "name", "volume_mm3"]
    found = {(int(row["label"]), row["name"]): float(row["volume_mm3"]) for row in volumes}
    assert found == pytest.approx({(n, NAMES[n]): 27 * counts[n] for n in NAMES if counts[n]})
    groups = {row["name"]: float(row["volume_mm3"]) for row in read_table(out / "groups.csv")}
    assert groups == pytest.approx({k: 27 * counts[list(v)].sum() for k, v in GROUPS.items()})
    results = json.loads((out / "summary.json").read_text())["results"]
    assert results["mean_brain_ml"] == pytest.approx(groups["Brain"] / 1000)


def test_its_cohort_has_our_labels_in_place_of_another_tools(out):
    (subject,) = read_cohort(out / "cohort.csv")
    assert (subject.id, subject.values["age"]) == ("007", 61.5)
    assert subject.values["labels"].samefile(out / "labels/007.nii.gz")
    assert subject.values["image"].samefile(out.parent / "a.nii.gz")
    assert subject.values["labelled_by"] == "BrainNorm"


def test_names_and_colours_are_written_for_tables_and_for_slicer(out):
    row = next(row for row in read_table(out / "label-names.csv") if int(row["label"]) == 48)
    assert (row["name"], row["colour"]) == ("Left hippocampus", "#ffeb1e")
    assert "Left hemisphere" in row["groups"].split("; ")
    assert "48 Left_hippocampus 255 235 30 255\n" in (out / "label-colours.ctbl").read_text()


def test_a_second_run_labels_nothing_again(out, monkeypatch):
    before = (out / "volumes.csv").read_bytes()
    monkeypatch.delattr(head.analysis, "find_structures")
    assert run(out.parent) == 3
    assert (out / "volumes.csv").read_bytes() == before


def test_a_cohort_without_scans_is_refused(out):
    table = out.parent / "no-scans.csv"
    table.write_text("subject,labels\na,theirs.nii.gz\n")
    with pytest.raises(InputError, match="image"):
        labelling.label(table, runner=Runner(1))


def test_a_mean_is_over_those_who_have_the_structure():
    rows = [("a", "Brainstem", 10.0), ("b", "Brainstem", 14.0), ("a", "Optic chiasm", 3.0)]
    assert [tuple(row.values()) for row in _means(rows)] == [
        ("Brainstem", 2, 12, pytest.approx(8**0.5)),
        ("Optic chiasm", 1, 3, None),
    ]


@pytest.mark.parametrize(
    ("stripped", "voxel_mm3", "words"),
    [(False, 1.7, []), (True, 1, ["skull-stripped"]), (False, 8, ["from 1 to 8 mm³"])],
)
def test_a_cohort_of_unlike_scans_is_flagged(stripped, voxel_mm3, words):
    first = Subject("a", {"scan_stripped": 0, "scan_voxel_mm3": 1})
    second = Subject("b", {"scan_stripped": int(stripped), "scan_voxel_mm3": voxel_mm3})
    with collect_warnings() as warnings:
        warn_if_unlike([first, second])
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))
