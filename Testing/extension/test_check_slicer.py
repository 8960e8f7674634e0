"""`run.py test-slicer`, against Slicers that go wrong. `test_export.py` has one that works."""

import json
import os
import sys
import tempfile

import psutil
import pytest

from brainnorm import read_cohort
from extension_tools import check_slicer, in_slicer
from slicer_host.checks import MODULES

needs_scripts = pytest.mark.skipif(os.name == "nt", reason="the faulty Slicer is a script")

FAULTY = """#!{python} -S
import json, os, pathlib, subprocess, sys

script, *arguments = sys.argv[sys.argv.index("--python-script") + 1 :]
step = "batch" if script.endswith("_batch.py") else arguments[1]
if step == {step!r}:
    {fault}
if step == "batch":
    (output := pathlib.Path(arguments[1])).mkdir(parents=True)
    (output / "report.html").touch()
    (output / "subjects.csv").write_text("subject,status\\na,ok\\nb,warning\\n")
else:
    answers = dict(describe={described}, write_cohort=2)
    pathlib.Path(arguments[0]).write_text(json.dumps(answers.get(step)))
"""


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Run the command on a Slicer that does `fault` at `step`, and return its code and words."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(step="", fault="pass", options=(), **described):
        described = {
            "slicer": "5",
            "python": "3",
            "system": "",
            "files": [],
            "missing": [],
        } | described
        program = tmp_path / "Slicer"
        program.write_text(
            FAULTY.format(
                python=sys.executable, step=step, fault=fault, described=json.dumps(described)
            )
        )
        program.chmod(0o755)
        code = check_slicer.main([str(program), "--modules", "AGSN", *options])
        return code, capsys.readouterr().out

    return run


def test_every_module_has_its_batch_script_checked(root):
    assert sorted(check_slicer.BATCH_SCRIPTS) == MODULES
    for name, line in check_slicer.BATCH_SCRIPTS.items():
        assert (root / name / "Resources" / "Scripts" / line.split()[0]).is_file()


@pytest.mark.parametrize(("module", "column"), [("AGSN", "labels"), ("CraniumScaling", "image")])
def test_a_batch_script_gets_a_cohort_with_its_column(tmp_path, module, column):
    count = in_slicer.write_cohort(module, str(tmp_path))
    assert [column in s.values for s in read_cohort(tmp_path / "cohort.csv")] == [True] * count


@pytest.mark.parametrize(
    "layout", ["Slicer 5.12.3/Slicer.exe", "Slicer-5.12/Slicer", "Slicer.app/Contents/MacOS/Slicer"]
)
def test_slicer_is_found_in_each_systems_folder(tmp_path, layout):
    (program := tmp_path / layout).parent.mkdir(parents=True)
    assert check_slicer.find_program(tmp_path / layout.split("/")[0]) is None
    program.touch()
    assert check_slicer.find_program(tmp_path / layout.split("/")[0]) == program
    assert check_slicer.find_program(program) == program


@needs_scripts
@pytest.mark.parametrize(
    ("step", "fault", "failed", "reason"),
    [
        ("self_test", "sys.exit('The box is wrong')", "self-test", "| The box is wrong"),
        ("self_test", "sys.exit(0)", "self-test", "without running the script"),
        ("self_test", "print('Traceback (most recent call last):')", "self-test", "Python error"),
        ("batch", "sys.exit(3)", "batch script", "the code 3"),
        ("batch", "sys.exit(0)", "batch script", "wrote no report.html"),
    ],
)
def test_a_fault_fails_its_own_check_only(check, tmp_path, step, fault, failed, reason):
    code, printed = check(step, fault)
    assert code == 1 and reason in printed
    assert f"1 of 2 checks FAILED: AGSN {failed}.\n" in printed
    assert list(tmp_path.glob(f"*/AGSN {failed}.log"))


@needs_scripts
def test_a_slicer_that_hangs_is_ended_with_its_children(check, tmp_path):
    child = "child = subprocess.Popen(['sleep', '600']); print(child.pid, flush=True); child.wait()"
    code, printed = check("describe", child, ["--timeout", "2"])
    assert code == 2 and "had not ended after 2 s" in printed
    pid = int(next(tmp_path.glob("*/start.log")).read_text())
    try:
        assert psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        assert not psutil.pid_exists(pid)


@needs_scripts
def test_packages_are_installed_only_with_consent(check, tmp_path):
    installing = ("install_packages", f"open({str(tmp_path / 'installed')!r}, 'w')")
    code, printed = check(*installing, missing=["nibabel"])
    assert code == 2 and "--install-packages" in printed
    assert not (tmp_path / "installed").exists()
    assert check(*installing, ["--install-packages"], missing=["nibabel"])[0] == 0
    assert (tmp_path / "installed").exists()


@needs_scripts
def test_another_copy_of_the_extension_is_not_checked_in_its_place(check, tmp_path):
    code, printed = check(files=[str(tmp_path / "AGSNLib" / "__init__.py")])
    assert code == 2 and "another copy" in printed
