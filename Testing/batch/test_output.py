import json
import shutil

import pytest

from brainnorm import BrainNormWarning, InputError
from brainnorm.batch.output import OutputFolder
from brainnorm.io.atomic import atomic_path


def run(folder, files, command="study", publish=True):
    with OutputFolder(folder, command, ["*.csv"]) as output:
        for name, text in files.items():
            output.file(name).write_text(text)
        if publish:
            output.publish()


def visible(folder):
    files = (
        path for path in folder.rglob("*") if path.is_file() and ".brainnorm" not in path.parts
    )
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_write_that_fails_leaves_the_old_file_and_no_scratch(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.csv") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert visible(tmp_path) == {"a.csv": "old"}


def test_a_second_run_replaces_the_first_and_leaves_the_users_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run(tmp_path, {"a.csv": "1", "extra/b.h5": "1"})
    run(tmp_path, {"a.csv": "2"})
    assert visible(tmp_path) == {"notes.txt": "mine", "a.csv": "2"}


def test_an_unfinished_run_leaves_the_last_results_whole(tmp_path):
    run(tmp_path, {"a.csv": "1", "b.csv": "1"})
    run(tmp_path, {"a.csv": "2"}, publish=False)
    assert visible(tmp_path) == {"a.csv": "1", "b.csv": "1"}


def test_a_users_file_under_one_of_our_names_is_refused_before_any_work(tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds a\.csv"):
        run(tmp_path, {"a.csv": "1"})
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_result_that_the_user_edited_is_kept_beside_the_new_one(tmp_path):
    run(tmp_path, {"a.csv": "1"})
    (tmp_path / "a.csv").write_text("edited")
    with pytest.warns(BrainNormWarning, match="kept as a.edited-1.csv"):
        run(tmp_path, {"a.csv": "2"})
    run(tmp_path, {"a.csv": "3"})
    assert visible(tmp_path) == {"a.csv": "3", "a.edited-1.csv": "edited"}


def test_an_edited_result_that_is_no_longer_written_stays_and_refuses_no_later_run(tmp_path):
    run(tmp_path, {"a.csv": "1", "b.csv": "1"})
    (tmp_path / "b.csv").write_text("edited")
    for text in "23":
        with pytest.warns(BrainNormWarning, match="b.csv is from an earlier run"):
            run(tmp_path, {"a.csv": text})
    assert visible(tmp_path) == {"a.csv": "3", "b.csv": "edited"}


def test_a_copied_folder_is_still_recognized(tmp_path):
    run(tmp_path / "first", {"a.csv": "1"})
    shutil.copytree(tmp_path / "first", tmp_path / "copy", copy_function=shutil.copyfile)
    run(tmp_path / "copy", {"a.csv": "2"})
    assert visible(tmp_path / "copy") == {"a.csv": "2"}


def test_the_folder_of_another_command_or_a_newer_version_is_refused(tmp_path):
    run(tmp_path, {"a.csv": "1"})
    with pytest.raises(InputError, match="output of `brainnorm study`"):
        run(tmp_path, {}, command="other")
    manifest = tmp_path / ".brainnorm" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="newer BrainNorm"):
        run(tmp_path, {})
