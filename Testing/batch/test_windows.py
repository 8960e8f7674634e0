import errno
import multiprocessing.spawn
import os
import sys
import tempfile
import time
import unicodedata
from pathlib import Path, PureWindowsPath

import pytest

from brainnorm import BrainNormWarning, InputError, Runner, write_image
from brainnorm.batch.disk import is_full
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.scratch import Scratch
from brainnorm.cli import main
from brainnorm.io.atomic import atomic_path
from brainnorm.io.filenames import file_name_for
from brainnorm.simulation.label_maps import simulated_cohort
from helpers import windows_rules

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="simulates Windows on Linux")
OLD = {"a.csv": "1", "gone.csv": "1", "masks/m.nii": "1", "z.csv": "1", "summary.json": "1"}
NEW = {"a.csv": "2", "added.csv": "2", "masks/m.nii": "2", "z.csv": "2", "summary.json": "2"}


@pytest.fixture
def windows(monkeypatch):
    return windows_rules.impose(monkeypatch)


def staged(output, files):
    for name, text in files.items():
        output.file(name).write_text(text)
    return output


def run(folder, files):
    with OutputFolder(folder, "study", ["*.csv", "masks/*"]) as output:
        staged(output, files).publish()


def visible(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and ".brainnorm" not in p.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes().decode() for path in files}


@pytest.mark.parametrize("name", OLD)
def test_while_any_result_is_open_none_is_replaced_and_it_is_named(windows, tmp_path, name):
    run(tmp_path, OLD)
    (tmp_path / "a.csv").write_text("edited")
    with (
        OutputFolder(tmp_path, "study", ()) as output,
        (tmp_path / name).open(),
        pytest.raises(OSError, match=f"{name} cannot be replaced.*Excel"),
    ):
        staged(output, NEW).publish()
    assert visible(tmp_path) == OLD | {"a.csv": "edited"}
    with pytest.warns(BrainNormWarning, match="a.edited-1.csv"):
        run(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"a.edited-1.csv": "edited"}
    assert os.listdir(tmp_path / ".brainnorm") == ["manifest.json"]  # noqa: PTH208


def test_a_new_file_that_cannot_move_brings_the_old_ones_back(windows, tmp_path):
    run(tmp_path, OLD)
    with (
        OutputFolder(tmp_path, "study", ()) as output,
        staged(output, NEW).staged("z.csv").open(),
        pytest.raises(OSError, match=r"z\.csv"),
    ):
        output.publish()
    assert visible(tmp_path) == OLD


def test_a_table_that_is_open_in_one_part_stops_the_other_parts_too(windows, tmp_path):
    def run_parts(text):
        with OutputFolder(tmp_path, "run", ()) as outer:
            for name in ("first", "second"):
                with outer.part(name, name, ()) as part:
                    staged(part, {"a.csv": text}).publish()
            staged(outer, {"summary.json": text}).publish()

    run_parts("1")
    with (
        (tmp_path / "second/a.csv").open(),
        pytest.warns(BrainNormWarning, match=r"Close .*second/a\.csv before"),
        pytest.raises(OSError, match=r"second/a\.csv"),
    ):
        run_parts("2")
    assert set(visible(tmp_path).values()) == {"1"} and len(visible(tmp_path)) == 3


def test_a_command_names_the_open_table_and_finishes_once_it_is_closed(windows, tmp_path, capsys):
    for subject in simulated_cohort(3):
        write_image(subject.values["labels"], tmp_path / f"maps/{subject.id}.nii.gz")
    out = tmp_path / "out"
    words = ["agsn", str(tmp_path / "maps"), "-o", str(out), "--jobs", "1"]
    assert main(words) == 0
    before = visible(out)
    with (out / "factors.csv").open():
        assert main([*words, "--reference", "1"]) == 1
    assert f"Error: {out / 'factors.csv'} cannot be replaced" in capsys.readouterr().err
    assert visible(out) == before
    assert main([*words, "--reference", "1"]) == 0
    assert visible(out)["factors.csv"] != before["factors.csv"]


def test_a_virus_scanner_that_holds_a_new_file_is_waited_for(windows, tmp_path, monkeypatch):
    with atomic_path(tmp_path / "a.csv") as partial:
        partial.write_text("whole")
        scanner = partial.open()
        monkeypatch.setattr(time, "sleep", lambda _: scanner.close())
    assert visible(tmp_path) == {"a.csv": "whole"}


def test_a_failed_writer_that_leaves_its_file_open_keeps_its_own_error(windows, tmp_path):
    with pytest.raises(OSError, match="No space"), atomic_path(tmp_path / "a.h5") as partial:
        file = partial.open("w")
        raise OSError(errno.ENOSPC, "No space left on device")
    file.close()


def test_read_only_results_are_replaced_and_leave_nothing(windows, tmp_path):
    run(tmp_path, OLD)
    (tmp_path / "a.csv").chmod(0o444)
    run(tmp_path, NEW)
    assert visible(tmp_path) == NEW and not (tmp_path / ".brainnorm/replaced").exists()


def test_locks_and_scratch_folders_keep_to_the_rules(windows, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with OutputFolder(tmp_path / "out", "a", ()), pytest.raises(InputError, match="Another run"):
        OutputFolder(tmp_path / "out", "a", ())
    first, second = Scratch(), Scratch()
    assert first.path.is_dir()
    first.remove(), second.remove()
    assert not list(tmp_path.iterdir())


def test_a_folder_too_deep_for_windows_is_refused_before_any_work(windows, tmp_path):
    with pytest.raises(InputError, match="shorter path"):
        OutputFolder(tmp_path / ("d" * (200 - len(str(tmp_path)))), "a", ())
    assert not list(tmp_path.iterdir())


def test_what_finder_and_explorer_leave_is_not_taken_for_the_users_files(tmp_path):
    run(tmp_path, OLD)
    for name in ("._a.csv", "masks/.DS_Store", "masks/Thumbs.db"):
        (tmp_path / name).touch()
    run(tmp_path, NEW)
    assert NEW.items() <= visible(tmp_path).items()


def test_a_name_that_the_file_system_spells_otherwise_is_still_ours(tmp_path):
    run(tmp_path, {"José.csv": "1"})
    (tmp_path / "José.csv").rename(tmp_path / unicodedata.normalize("NFD", "josé.csv"))
    run(tmp_path, {"a.csv": "2"})
    assert visible(tmp_path)["a.csv"] == "2"


@pytest.mark.parametrize("subject", ["CON", "nul .1", "com¹", "a:b", "a?", "a\\b"])
def test_no_id_gives_a_name_that_windows_reserves(subject):
    name = file_name_for(subject) + ".nii"
    assert not PureWindowsPath(name).is_reserved() and not set(name) & set('<>:"/\\|?*')


def test_windows_own_numbers_for_a_full_disk_are_known():
    error = OSError(errno.EINVAL, "The disk is full")
    assert not is_full(error)
    error.winerror = 39
    assert is_full(error)


def test_workers_start_from_slicers_real_python_and_not_from_its_launcher(tmp_path, monkeypatch):
    scripts = {"PythonSlicer": "exit 1", "python-real": f'REAL=1 exec "{sys.executable}" "$@"'}
    for name, line in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    launcher = os.fsencode(tmp_path / "PythonSlicer")
    monkeypatch.setattr(multiprocessing.spawn, "_python_exe", launcher)
    with Runner(2) as runner:
        found = [o.value for o in runner.map("", os.getenv, dict.fromkeys("ab", ("REAL",)))]
    assert found == ["1", "1"]
    assert Path(os.fsdecode(multiprocessing.spawn.get_executable())).name == "PythonSlicer"
