"""The steps that the studies declare are those that `run` takes."""

import shutil
from types import SimpleNamespace

import pytest

from brainnorm import pipeline, read_cohort
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.cost import steps_due
from brainnorm.cli import main
from brainnorm.pipeline.cost import cost
from helpers import stand_ins
from helpers.repeated_runs import SUBJECTS, Study


@pytest.fixture
def study(tmp_path, monkeypatch):
    stand_ins.install(monkeypatch)
    return Study(tmp_path)


def test_each_declared_step_is_taken_in_turn_and_leaves_its_checkpoint(study):
    stages = []
    study.run(progress=lambda stage, done, _: done or stages.append(stage))
    declared = cost(read_cohort(study.folder / "cohort.csv"), pipeline.Settings())
    steps, taken = [*declared.computing, *declared.writing], iter(stages)
    assert not [step.title for step in steps if step.title not in taken]
    fractions = [stage.fraction for stage in stages]
    assert fractions == sorted(fractions) and fractions[0] == 0 and fractions[-1] > 0.9
    kept = Checkpoints(study.output / ".brainnorm/checkpoints")
    again = [due.step for due in steps_due(steps, SUBJECTS, kept) if due.fresh]
    assert not [step for step in again if step.checkpoint or step.cohort_checkpoint]


@pytest.mark.parametrize("command", ["run", "label", "normalize", "template"])
def test_a_full_disk_is_refused_before_any_work(study, command, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0, total=1e9))
    assert main([command, str(study.folder / "a-image.nii"), "-o", str(study.output)]) == 2
    assert capsys.readouterr().err.startswith("Error: This run needs about")
    assert not study.output.exists()
