import importlib
import importlib.metadata
from functools import partial
from pathlib import Path

import psutil
import pytest

from brainnorm import InputError


@pytest.fixture
def work(monkeypatch):
    folder = str(Path(__file__).parent)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", folder)
    return importlib.import_module("job_work")


@pytest.fixture
def gui(host):
    """These modules import Qt, so they wait for the host."""
    return lambda name: importlib.import_module(f"brainnorm_slicer.gui.{name}")


def run(host, gui, work, on_output=print):
    steps, outcomes = [], []
    job = gui("job").Job(work, lambda *step: steps.append(step), outcomes.append, on_output)
    host.wait_until(lambda: job and outcomes)
    assert not list(host.temporary.glob("BrainNorm-*"))
    return steps, outcomes[0]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_job_reports_each_step_and_hands_back_its_result(host, gui, work):
    steps, outcome = run(host, gui, work.count)
    assert steps == [("Counting", 0, 2), ("Counting", 1, 2), ("Counting", 2, 2)]
    assert outcome == {"answer": "Größe"}


def test_all_else_that_a_job_prints_is_handed_on(host, gui, work):
    printed = []
    steps, _ = run(host, gui, work.chatter, printed.append)
    assert steps == [("Talking", 0, 1)]
    assert sorted(text.strip() for text in printed) == ["to stderr", "to stdout"]


def test_bad_input_a_bug_and_a_death_are_told_apart(host, gui, work):
    refusal, bug, death = (run(host, gui, w)[1] for w in (work.refuse, work.divide, work.die))
    assert isinstance(refusal, InputError)
    assert str(refusal) == "a.nii is empty."
    assert "ZeroDivisionError" in str(bug)
    assert "in divide" in bug.__notes__[0]
    assert "ended without a result" in str(death)


@pytest.mark.parametrize("how", ["cancel", "stop"])
def test_cancelling_ends_the_python_behind_the_launcher_and_its_workers(
    host, gui, work, tmp_path, how
):
    (pids := tmp_path / "pids").mkdir()
    outcomes = []
    job = gui("job").Job(partial(work.linger_in_workers, pids), lambda *_: None, outcomes.append)
    host.wait_until(lambda: len(list(pids.iterdir())) == 3)
    getattr(job, how)()
    host.wait_until(lambda: outcomes and not any(alive(int(p.name)) for p in pids.iterdir()), 30)
    assert [type(outcome).__name__ for outcome in outcomes] == ["Cancelled"]
    assert not list(host.temporary.glob("BrainNorm-*"))


def test_what_is_known_of_the_whole_run_comes_from_the_job_too(host, gui, work):
    ((stage, *_),), _ = run(host, gui, work.foresee)
    assert (stage, stage.fraction, stage.seconds_left, stage.note) == ("Adding", 0.25, 90, "2 GB")
