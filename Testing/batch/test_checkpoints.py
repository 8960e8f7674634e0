import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import brainnorm
from brainnorm.batch import build
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import fingerprint
from brainnorm.batch.output import OutputFolder


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "package"
    (folder / "data").mkdir(parents=True)
    (folder / "method.py").write_bytes(b"FWHM_MM = 8\n")
    (folder / "data/weights.npz").write_bytes(bytes(100_000))
    return folder


def digest(package):
    return build.files_digest(package, loaded_at=time.time() + 60)


def test_a_checkpoint_of_the_first_release_is_computed_again(tmp_path):
    (tmp_path / "step").mkdir()
    np.savez(tmp_path / "step/s.npz", _key="0.1.0 key", v=1)
    assert Checkpoints(tmp_path).load("step", "s", "key") is None


def test_an_edit_to_the_installed_code_is_enough_to_compute_again(tmp_path):
    copy = shutil.copytree(Path(brainnorm.__file__).parent, tmp_path / "brainnorm")
    script = (
        "import sys, pathlib; from brainnorm.batch.steps import *\n"
        "compute = step('step')(lambda work: sys.argv[1])\n"
        "print(compute(Work(None, Checkpoints(pathlib.Path('kept')))))"
    )

    def run(value):
        words = [sys.executable, "-c", script, value]
        return subprocess.check_output(words, cwd=tmp_path, text=True).strip()

    assert [run("old"), run("again")] == ["old", "old"]
    with (copy / "space/image.py").open("a") as file:
        file.write("CHANGED = True\n")
    assert run("new") == "new"


@pytest.mark.parametrize("name", ["method.py", "data/weights.npz"])
def test_one_changed_byte_of_source_or_data_changes_the_digest(package, name):
    before, content = digest(package), bytearray((package / name).read_bytes())
    content[len(content) // 2] += 1
    (package / name).write_bytes(content)
    assert digest(package) != before


def test_a_copy_on_windows_with_compiled_files_has_the_same_digest(package, tmp_path):
    copy = shutil.copytree(package, tmp_path / "elsewhere")
    (copy / "method.py").write_bytes(b"FWHM_MM = 8\r\n")
    (copy / "__pycache__").mkdir()
    (copy / "__pycache__/method.pyc").touch()
    (copy / ".DS_Store").touch()
    assert digest(copy) == digest(package)


def test_a_process_that_was_running_during_an_upgrade_does_not_pass_for_the_new_code(package):
    assert build.files_digest(package, loaded_at=time.time() - 3600) != digest(package)


def test_files_dated_in_the_future_are_no_upgrade(package):
    before = digest(package)
    os.utime(package / "method.py", (time.time() + 3600,) * 2)
    assert digest(package) == before


def test_the_stamp_names_the_numerical_libraries():
    assert f"numpy {np.__version__}" in build.stamp()


def test_a_name_made_from_a_fingerprint_changes_with_the_code(monkeypatch):
    before = fingerprint("inputs")
    monkeypatch.setattr(build, "stamp", lambda: "other code")
    assert fingerprint("inputs") != before


def test_an_output_folder_drops_the_working_files_of_other_code_only(tmp_path, monkeypatch):
    def finds_a_map():
        with OutputFolder(tmp_path, "study", ()) as output:
            found = (output.checkpoints / "map").exists()
            output.checkpoints.mkdir(exist_ok=True)
            (output.checkpoints / "map").touch()
        return found

    assert [finds_a_map(), finds_a_map()] == [False, True]
    monkeypatch.setattr(build, "stamp", lambda: "other code")
    assert [finds_a_map(), finds_a_map()] == [False, True]


def test_parts_share_the_outer_checkpoints_and_a_subject_who_is_left_out_keeps_them(tmp_path):
    def run(subjects, finished=True):
        with OutputFolder(tmp_path, "run", ["*.csv"]) as outer:
            with outer.part("cranium", "cranium", ["*.csv"]) as part:
                assert part.checkpoints == outer.checkpoints
                checkpoints = Checkpoints(part.checkpoints)
                found = checkpoints.load("step", "s", "key")
                checkpoints.store("step", subjects[0], "key", {"v": np.array(1)})
                part.file("cranium.csv").write_text("")
                part.publish(subjects)
            if finished:
                outer.file("summary.json").write_text("{}")
                outer.publish(subjects)
        return bool(found)

    assert not run(["s"]) and (tmp_path / "summary.json").exists()
    assert run(["t"], finished=False) and not (tmp_path / "summary.json").exists()
    with pytest.warns(brainnorm.BrainNormWarning, match="no longer hold s. Their finished work"):
        run(["t"])
    assert run(["t", "s"])
