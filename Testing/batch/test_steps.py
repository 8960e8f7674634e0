"""A step is computed again exactly when something that it read has changed."""

import gc
import json
import pickle

import numpy as np
import pytest

from brainnorm import Affine, Image, InputError, Subject, Table
from brainnorm.batch import records
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import Work, remembered, step
from brainnorm.problems import collect_warnings, warn
from helpers.counting import counting_steps


@remembered
def text(work):
    warn("odd header")
    return work.subject.values["image"].read_text()


@step("length")
def length(work, factor=1):
    return len(text(work)) * factor


@step("total")
def total(work):
    return length(work) + work.subject.values.get("offset", 0)


@step("everything")
def everything(work):
    return sorted(work.subject.values)


@step("optional")
def optional(work):
    try:
        return needy(work)
    except InputError:
        return None


@step("needy")
def needy(work):
    return work.subject.number("age")


@step("complaining")
def complaining(work):
    warn(f"{work.subject.values['image']} is odd.")


@step("copy")
def copy(work):
    (path := work.new_file("copy", ".txt")).write_text(text(work))
    return {"file": path}


@pytest.fixture
def run(tmp_path):
    """Gives the value and the steps that were computed."""
    (tmp_path / "a.nii").write_text("one")

    def run(function, *arguments, **values):
        subject = Subject("../s", {"image": tmp_path / "a.nii", **values})
        with counting_steps() as computed, collect_warnings() as run.warnings:
            value = function(Work(subject, Checkpoints(tmp_path / "kept")), *arguments)
        return value, {name for _, name in computed}

    return run


def test_a_checkpoint_is_reused_with_its_warnings_until_an_argument_or_file_changes(run, tmp_path):
    assert [run(length), run(length)] == [(3, {"length"}), (3, set())]
    assert run.warnings == ["odd header"]
    assert run(length, 2) == (6, {"length"})
    (tmp_path / "a.nii").write_text("three")
    assert run(length, 2) == (10, {"length"})
    (kept,) = (tmp_path / "kept/length").iterdir()
    kept.write_bytes(kept.read_bytes()[:50])
    assert [run(length, 2), run(length, 2)] == [(10, {"length"}), (10, set())]


def test_a_step_depends_on_what_the_steps_that_it_used_read_even_if_they_were_loaded(run, tmp_path):
    run(length)
    assert run(total) == (3, {"total"})
    (tmp_path / "a.nii").write_text("three")
    assert run(total) == (5, {"total", "length"})


def test_a_step_depends_on_what_was_read_before_it_and_remembered(run, tmp_path):
    def both(work):
        return text(work), length(work)

    run(both)
    (tmp_path / "a.nii").write_text("three")
    assert run(length) == (5, {"length"})


def test_a_column_that_was_missing_counts_and_one_that_was_not_read_does_not(run):
    run(total)
    assert run(total, age=40) == (3, set())
    assert run(total, offset=10) == (13, {"total"})
    assert run(total) == (3, {"total"})


def test_going_through_the_columns_reads_them_all(run):
    run(everything)
    assert run(everything, age=40) == (["age", "image"], {"everything"})


def test_a_step_that_went_on_after_a_failure_depends_on_its_cause(run):
    assert run(optional) == (None, {"optional"})
    assert run(optional, age=40) == (40, {"optional", "needy"})


def test_another_name_for_the_same_bytes_is_another_input(run, tmp_path):
    (tmp_path / "b.nii").write_text("one")
    run(length)
    assert run(length, image=tmp_path / "b.nii")[1] == {"length"}


def test_a_file_that_has_only_moved_is_not_read_again_and_is_warned_of_by_its_new_path(
    run, tmp_path
):
    run(complaining)
    (moved := tmp_path / "elsewhere/a.nii").parent.mkdir()
    (tmp_path / "a.nii").rename(moved)
    assert run(complaining, image=moved)[1] == set()
    assert run.warnings == [f"{moved} is odd."]


def test_a_step_cannot_see_anything_that_is_not_an_argument(run):
    hidden = 2
    with pytest.raises(TypeError, match="must take all that it uses as arguments"):
        step("sly")(lambda work: hidden)
    with pytest.raises((pickle.PicklingError, AttributeError)):
        run(length, lambda: hidden)


def test_a_step_is_computed_again_if_a_file_that_it_wrote_has_changed_or_gone(run):
    first, computed = run(copy)
    assert computed == {"copy"} and run(copy) == (first, set())
    first["file"].write_text("by another program")
    second, computed = run(copy)
    assert (second["file"].read_text(), computed) == ("one", {"copy"})
    second["file"].unlink()
    assert run(copy)[1] == {"copy"}


def test_a_file_stays_while_it_is_held_and_its_space_comes_back_afterwards(run, tmp_path):
    workspace = Workspace(Checkpoints(tmp_path / "kept"))
    first = workspace.hold(run(copy)[0]["file"])
    for content in ("two", "three", "four"):
        (tmp_path / "a.nii").write_text(content)
        last = workspace.hold(run(copy)[0]["file"])
    assert (first.read_text(), last.read_text()) == ("one", "four")
    del first
    workspace.hold(last)
    assert [file.read_text() for file in tmp_path.rglob("*.txt")] == ["four"]


def test_a_held_file_keeps_its_temporary_folder_alive(tmp_path):
    (tmp_path / "a.nii").write_text("one")
    workspace = Workspace(Checkpoints(None))
    with collect_warnings():
        made = copy(Work(Subject("s", {"image": tmp_path / "a.nii"}), workspace.checkpoints))
    file, folder = workspace.hold(made["file"]), workspace.checkpoints.folder
    del workspace
    gc.collect()
    assert file.read_text() == "one"
    del file
    assert not folder.exists()


def test_a_result_comes_back_as_it_went_in(tmp_path):
    image = Image(np.arange(8, dtype=np.int16).reshape(2, 2, 2), np.eye(4), "template")
    plain = {1: (None, True, 2.5, "é"), "b": [b"\0\1", np.float32(0.1)], "t": Table(("a",), [])}
    stored = records.to_arrays((plain, image, Affine(2 * np.eye(4)), np.nan), tmp_path)
    again, same_image, affine, missing = records.from_arrays(stored, tmp_path)
    assert again == plain and type(again["b"][1]) is np.float32 and np.isnan(missing)
    assert np.array_equal(same_image.data, image.data) and same_image.data.dtype == np.int16
    assert same_image.space == "template" and affine.matrix[0, 0] == 2


def test_a_checkpoint_can_name_no_other_packages_class(tmp_path):
    value = json.dumps(["object", "fractions", "Fraction", {}]).encode()
    with pytest.raises(records.Spoilt):
        records.from_arrays({"_value": np.array(value)}, tmp_path)
