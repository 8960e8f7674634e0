"""The time left for a whole run, on a clock that the test turns."""

import io
import json
import sys

import pytest

from brainnorm import Runner, Subject
from brainnorm.batch import progress
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.cost import Cost, Step
from brainnorm.batch.progress import Stage, duration
from brainnorm.batch.runner import expect, study_call
from brainnorm.cli import progress as display

IDS = [f"{n:02}" for n in range(20)]
STEPS = [Step("First", 10, "first"), Step("Second", 100, "second"), Step("Third", 30, "third")]


class Machine:
    """Three times as slow as the steps declare. It notes each report with its time."""

    def __init__(self, folder):
        self.now, self.reports = 0.0, []
        self.runner = Runner(progress=self.note, checkpoints=folder)

    def note(self, stage, done, total):
        self.reports.append((self.now, stage, done, total))

    def finish(self, step, subjects):
        for subject in subjects:
            self.runner.checkpoints.store(step.checkpoint, subject, "", {})

    def spend(self, seconds):
        self.now += seconds

    def take(self, step, is_stale=False):
        done = () if is_stale else self.runner.checkpoints.having(step.checkpoint, IDS)
        work = {s: (3 * step.seconds * (0.02 if s in done else 1),) for s in IDS}
        list(self.runner.map(step.title, self.spend, work))

    def run(self, stale=()):
        with study_call():
            expect(self.runner, Cost(STEPS), map(Subject, IDS))
            for step in STEPS:
                self.take(step, step in stale)

    def foreseen_ends(self, title, least_done):
        chosen = (r for r in self.reports if r[1] == title and r[2] >= least_done)
        return [now + stage.seconds_left for now, stage, *_ in chosen]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    machine = Machine(tmp_path)
    monkeypatch.setattr(progress, "monotonic", lambda: machine.now)
    return machine


def test_the_first_subject_tells_when_the_whole_will_end(machine):
    machine.run()
    assert machine.reports[0][1].seconds_left is None
    assert machine.foreseen_ends("First", 1) == pytest.approx([3 * 140 * 20] * 20, rel=0.01)
    fractions = [stage.fraction for _, stage, *_ in machine.reports]
    assert fractions == pytest.approx([now / machine.now for now, *_ in machine.reports], abs=0.01)
    assert [report[1:] for report in machine.reports[:2]] == [("First", 0, 20), ("First", 1, 20)]


@pytest.mark.parametrize("finished", [(20, 12, 0), (12, 12, 12), (12, 0, 0)])
def test_a_resumed_or_extended_run_counts_only_what_is_left(machine, finished):
    for step, count in zip(STEPS, finished, strict=True):
        machine.finish(step, IDS[:count])
    machine.run()
    ends = machine.foreseen_ends("Second", 13)
    assert ends == pytest.approx([machine.now] * len(ends), rel=0.02)


def test_work_that_a_changed_setting_made_stale_is_timed_as_it_goes(machine):
    for step in STEPS:
        machine.finish(step, IDS)
    machine.run(stale=[STEPS[1]])
    assert machine.foreseen_ends("Second", 1) == pytest.approx([machine.now] * 20, rel=0.02)


def test_steps_that_are_skipped_unexpected_or_of_an_inner_study_never_turn_it_back(machine):
    with study_call():
        expect(machine.runner, Cost(STEPS), map(Subject, IDS))
        with study_call():
            expect(machine.runner, Cost(STEPS[1:2]), map(Subject, IDS))
            machine.take(STEPS[1])
        machine.take(STEPS[0])
        machine.take(STEPS[2])
    fractions = [stage.fraction for _, stage, *_ in machine.reports]
    assert fractions == sorted(fractions)
    assert fractions[20] == fractions[41] == pytest.approx(110 / 140, abs=0.01)


def test_a_runner_forgets_the_plan_of_its_last_study(machine):
    machine.run()
    with study_call():
        machine.take(STEPS[0])
    _, stage, *_ = machine.reports[-11]
    assert (stage.fraction, stage.seconds_left) == (None, pytest.approx(300))


def test_no_checkpoint_folder_has_nobody():
    assert not Checkpoints(None).having("first", IDS)


def test_a_duration_is_as_exact_as_is_useful():
    assert list(map(duration, (0.2, 89, 600, 12_000))) == ["1 s", "89 s", "10 min", "3 h 20 min"]


def show(style):
    with display.progress_display(style) as progress:
        progress(Stage("First", 0.0, None, "It needs 2 GB."), 0, 2)
        progress(Stage("First", 0.25, 600), 1, 2)
        progress(Stage("Second", 0.5, 300), 0, 2)


def test_a_terminal_gets_one_bar_even_if_it_does_not_know_its_size(monkeypatch):
    monkeypatch.setattr("tqdm.std._screen_shape_wrapper", lambda: lambda _: (-1, -1))
    monkeypatch.setenv("COLUMNS", "80")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    show("bar")
    note, bar = terminal.getvalue().split("\n")
    assert note == "It needs 2 GB."
    assert " 25%" in bar and "First, 1 of 2; 10 min left" in bar and "Second, 0 of 2" in bar


def test_a_log_gets_a_line_for_each_step_and_one_a_minute(capsys, monkeypatch):
    monkeypatch.setattr(display, "monotonic", lambda: 0)
    show("bar")
    lines = ["It needs 2 GB.", "  0% First, 0 of 2", " 50% Second, 0 of 2; 5 min left"]
    assert capsys.readouterr().err.splitlines() == lines
    monkeypatch.setattr(display, "monotonic", iter(range(0, 6000, 60)).__next__)
    show("bar")
    assert " 25% First, 1 of 2; 10 min left" in capsys.readouterr().err


def test_json_tells_of_the_whole_too(capsys):
    show("json")
    line = json.loads(capsys.readouterr().out.splitlines()[1])
    assert line == {"stage": "First", "done": 1, "total": 2, "fraction": 0.25, "seconds_left": 600}
