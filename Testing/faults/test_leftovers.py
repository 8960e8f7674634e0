import gc
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress

import pytest

from brainnorm import InputError, Subject, agsn, lifespan, read_transform, template, tissue
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch
from brainnorm.export import agsn as export
from brainnorm.simulation.label_maps import simulated_cohort
from helpers import lifespan_cohorts


@contextmanager
def killed_at_the_end(code):
    """Another process, which has run `code`."""
    script = f"{code}\nprint(flush=True)\ninput()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        assert process.stdout.readline()
        yield
        process.kill()


def test_a_folder_is_refused_while_another_process_has_it_and_free_once_that_is_killed(tmp_path):
    take = f"from brainnorm.batch.output import *; o = OutputFolder({str(tmp_path)!r}, 'a', ())"
    with killed_at_the_end(take), pytest.raises(InputError, match="Another run is writing"):
        OutputFolder(tmp_path, "a", ())
    OutputFolder(tmp_path, "a", ()).close()
    assert not list(tmp_path.iterdir())


def test_a_killed_process_loses_its_scratch_folder_and_a_living_one_keeps_it(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    make = "from brainnorm.batch.scratch import *; s = Scratch(); (s.path / 'maps').touch()"
    with killed_at_the_end(make):
        Scratch().remove()
        assert len(list(tmp_path.rglob("maps"))) == 1
    Scratch()
    assert not list(tmp_path.iterdir())


def test_a_file_that_a_stopped_run_staged_is_not_taken_for_another_runs(tmp_path, monkeypatch):
    subjects = [Subject(s.id, {"labels": s.values["labels"]}) for s in simulated_cohort(2)]
    wanted, other = (agsn.normalize(subjects, agsn.Settings(label)) for label in ("1", "5"))

    def write(result):
        with OutputFolder(tmp_path, export.COMMAND, export.FILES) as output:
            export.write(result, output, ["transforms"], Runner(checkpoints=output.checkpoints))

    def stop(*_):
        raise KeyboardInterrupt

    write(wanted)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoints, "store", stop)
        write(other)
    write(wanted)
    saved = read_transform(tmp_path / "transforms/simulated-01.h5")
    assert saved.inverse().matrix == pytest.approx(wanted.transforms["simulated-01"].matrix)


@pytest.mark.parametrize("study", ["template", "tissue", "lifespan"])
def test_a_study_with_no_folder_of_its_own_works_in_a_scratch_folder(study, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    run, cohort = {
        "template": (template.build, [Subject("a", {"image": "a.nii"})]),
        "tissue": (tissue.segment, [Subject("a", {"image": "a.nii"})]),
        "lifespan": (lifespan.fit, lifespan_cohorts.subjects(10)),
    }[study]
    seen = []

    def stop(*_):
        seen.extend(folder.name for folder in tmp_path.iterdir())
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        run(cohort, runner=Runner(progress=stop))
    gc.collect()
    assert len(seen) == 1 and seen[0].startswith("brainnorm-scratch-")
    assert not list(tmp_path.iterdir())
