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
from brainnorm.batch.checkpoints import Checkpoints, fingerprint
from brainnorm.batch.output import OutputFolder


def kept(checkpoints, value, **options):
    return checkpoints.cached("step", "s", "inputs", lambda: {"v": np.array(value)}, **options)["v"]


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
        "import sys, pathlib, numpy; from brainnorm.batch.checkpoints import Checkpoints\n"
        "compute = lambda: {'v': numpy.array(sys.argv[1])}\n"
        "print(Checkpoints(pathlib.Path('kept')).cached('step', 's', (), compute)['v'])"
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


def test_work_is_done_again_if_a_file_that_it_wrote_has_changed_or_gone(tmp_path):
    checkpoints, calls = Checkpoints(tmp_path), []
    file = checkpoints.file("warps", "s", ".h5")

    def run():
        def compute():
            calls.append(1)
            file.parent.mkdir(exist_ok=True)
            file.write_text("warp")
            return {}

        assert checkpoints.cached("step", "s", (), compute, files=[file]) == {}
        return len(calls)

    assert [run(), run()] == [1, 1]
    file.write_text("by other code")
    assert run() == 2
    file.unlink()
    assert run() == 3
    checkpoints.forget(["s"])
    assert not list(tmp_path.glob("*/*"))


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


def test_parts_share_the_outer_checkpoints_and_only_the_outer_folder_forgets_a_subject(tmp_path):
    def run(value, subjects, finished=True):
        with OutputFolder(tmp_path, "run", ["*.csv"]) as outer:
            with outer.part("cranium", "cranium", ["*.csv"]) as part:
                found = kept(Checkpoints(part.checkpoints), value)
                assert kept(Checkpoints(outer.checkpoints), 0) == found
                part.file("cranium.csv").write_text(str(found))
                part.publish(subjects)
            if finished:
                outer.file("summary.json").write_text("{}")
                outer.publish(subjects)
        return found

    assert run(1, ["s"]) == 1 and (tmp_path / "summary.json").exists()
    assert run(2, ["t"], finished=False) == 1 and not (tmp_path / "summary.json").exists()
    assert [run(3, ["t"]), run(4, ["t"])] == [1, 4]
