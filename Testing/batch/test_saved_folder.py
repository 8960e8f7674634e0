"""`saved_folder_1` is an output folder of format 1: aGSN of three simulated label maps.

Its report has no sections, to keep it small. It stands for the folders on users' disks, so it is
never made again.
"""

import json
import shutil
from pathlib import Path

import pytest

import brainnorm
from brainnorm.batch.output import OutputFolder
from brainnorm.simulation.label_maps import simulated_cohort


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("saved_folder_1"), tmp_path / "results")


def test_a_folder_of_format_1_is_known_as_its_commands(folder):
    with pytest.raises(brainnorm.InputError, match="output of `brainnorm agsn`"):
        OutputFolder(folder, "cranium", ())


def test_a_run_into_a_folder_of_format_1_replaces_our_files_and_keeps_the_users(folder):
    old = json.loads((folder / "summary.json").read_text("utf-8"))
    assert old["format_version"] == 1 and (folder / "transforms/simulated-03.h5").exists()
    (folder / "notes.txt").write_text("mine")
    (folder / "factors.csv").write_text("edited")

    result = brainnorm.agsn.normalize(simulated_cohort(2))
    with pytest.warns(brainnorm.BrainNormWarning, match="factors.edited-1.csv"):
        brainnorm.save(result, folder, scaled=["transforms"])

    assert (folder / "notes.txt").read_text() == "mine"
    assert {file.name: file.read_text() for file in folder.rglob("*.edited-*")} == {
        "factors.edited-1.csv": "edited"
    }
    assert sorted(f.stem for f in folder.glob("transforms/*")) == ["simulated-01", "simulated-02"]
    new = json.loads((folder / "summary.json").read_text("utf-8"))
    assert set(old) <= set(new) and sum(new["subjects"].values()) == 2
