"""The manual's examples, taken from its pages. Testing/extension runs those that need Slicer.

Every Python example runs, on simulated files with the names that its page uses. So does each
page's first command, or all where they are quick. Every other command goes through its parser.
"""

import importlib.util
import re
import shlex
import sys
import types
from pathlib import Path

import pytest

import run as checkout
from brainnorm.cli import main, parser_for
from manual.inputs import INPUTS

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))}
del PAGES["slicer-scripts"]
OF_RECIPES = ("recipes", "clusters")
"""test_recipes.py runs their commands."""
NEEDS_SLICER = re.compile(r"^(from \w+ import \w+Logic|Slicer |import slicer)", re.MULTILINE)
QUICK_PAGES = [page for page, inputs in INPUTS.items() if getattr(inputs, "QUICK", False)]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)
    return [text for kind, text in found if kind in languages and not NEEDS_SLICER.search(text)]


def shell_lines(page):
    """A block with no language counts if it starts with the command."""
    plain = [text for text in blocks(page, "") if text.startswith("brainnorm ")]
    text = "".join(blocks(page, "sh", "bash", "console") + plain).replace("\\\n", " ")
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


def commands(page):
    return [words[1:] for words in shell_lines(page) if words[0] == "brainnorm"]


@pytest.fixture
def folder(page, tmp_path, monkeypatch):
    INPUTS[page].write(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def stand_in_for_slurm(monkeypatch, folder):
    distributed = pytest.importorskip("distributed")

    class OnThisMachine(distributed.LocalCluster):
        def __init__(self, *, cores, memory, walltime):
            here = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
            super().__init__(
                n_workers=1, threads_per_worker=cores, processes=False, protocol="tcp", **here
            )

        def scale(self, count):
            super().scale(min(count, 1))

    monkeypatch.setitem(
        sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=OnThisMachine)
    )


@pytest.mark.parametrize("page", [p for p in PAGES if p != "recipes" and blocks(p, "python")])
def test_every_python_example_runs(page, folder, monkeypatch):
    if page == "clusters":
        stand_in_for_slurm(monkeypatch, folder)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, str(PAGES[page]), "exec"), names)
        for saved in re.findall(r'save\(.*?, "([\w-]+)"[,)]', code):
            assert (folder / saved / "report.html").is_file()


@pytest.mark.parametrize("page", [p for p in INPUTS if p not in OF_RECIPES and commands(p)])
def test_each_pages_worked_example_runs(page, folder, capsys):
    for words in commands(page)[: None if page in QUICK_PAGES else 1]:
        # Starting workers would take longer than these cohorts do.
        one_job = ["--jobs", "1"] if "jobs" in parser_for(words).parse_args(words) else []
        assert main([*words, *one_job]) == 0, words
        last = capsys.readouterr().out.splitlines()[-1]
        assert last.startswith("gyri,") if words[0] == "axes" else Path(last).is_file()


@pytest.mark.parametrize("page", [page for page in PAGES if shell_lines(page)])
def test_every_shell_line_is_understood(page):
    for program, *words in shell_lines(page):
        if program == "brainnorm":
            assert parser_for(words).parse_args(words).run
        elif program == "dask":
            tool = pytest.importorskip(f"distributed.cli.dask_{words[0]}")
            tool.main.make_context(words[0], words[1:])
        elif words[:1] == ["run.py"]:
            assert f"python run.py {words[1]} " in checkout.__doc__
        elif program == "python" and words[0] == "-m":
            assert importlib.util.find_spec(words[1])
        elif program == "python" and words[0].endswith(".py"):
            assert (ROOT / words[0]).is_file()
        else:
            assert program in ("pip", "git", "cd", "cmake"), f"Nothing checks `{program}`."


def test_the_nilearn_example_finds_a_loss_of_grey_matter_and_not_head_size(tmp_path, monkeypatch):
    INPUTS["recipes"].write(tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(*blocks("recipes", "python"), names)
    found = names["significant"].get_fdata()
    assert (found[0] < 0).all() and not found[-1].any()
    assert (found[1:-1] != 0).mean() < 0.05
