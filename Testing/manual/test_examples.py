"""The manual's examples, taken from its pages. Testing/extension runs those that need Slicer.

Every Python example runs, on simulated files with the names that its page uses. So does each
page's first command, or all where they are quick. Every other command goes through its parser.
"""

import re
import shlex
import shutil
import sys
import types
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import run as checkout
from brainnorm import Points, Subject, write_image, write_points
from brainnorm.agsn.simulate import NAMES, simulated_cohort
from brainnorm.cli import main, parser_for
from brainnorm.cli.demo_cohorts import write_subjects
from brainnorm.csm.simulate import write_cohort
from helpers import lifespan_cohorts, tissue_phantom
from helpers.small_runs import heads, patients

ROOT = Path(__file__).resolve().parents[2]
PAGES = {page.stem: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
del PAGES["slicer"]
NEEDS_SLICER = re.compile(r"^(from \w+ import \w+Logic|Slicer |import slicer)", re.MULTILINE)
QUICK_PAGES = ("agsn", "lifespan", "transforms")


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


def label_maps(folder):
    subjects = []
    for n, subject in enumerate(simulated_cohort(3), start=1):
        labels = subject.values["labels"]
        subjects.append(Subject(f"{n:02}", {"labels": labels.with_data(labels.data * 11)}))
    write_subjects(subjects, folder.joinpath)
    names = (f"{11 * n} {name.replace(' ', '-')} 9 9 9 0\n" for n, name in NAMES.items())
    (folder / "FreeSurferColorLUT.txt").write_text("".join(names))
    (folder / "icv.csv").write_text("subject,icv_ml\n01,1400\n02,1500\n03,1450\n")


def scans(folder, count=2):
    write_subjects(
        [Subject(s.id, {"image": s.values["image"]}) for s in heads()[:count]], folder.joinpath
    )


def pair(folder):
    first, second = (head.values for head in heads()[:2])
    for name in ("fixed", "template"):
        write_image(first["image"], folder / f"{name}.nii.gz")
    for name in ("moving", "t1"):
        write_image(second["image"], folder / f"{name}.nii.gz")
    write_image(second["labels"], folder / "labels.nii.gz")
    places_mm = np.array([(0, 2, -4), (0, -24, -2), (0, -10, 50), (40, 0, 9), (-40, -50, 9.0)])
    points = Points(("AC", "PC", "midline", "right", "left"), places_mm)
    for name in ("fixed", "moving", "f", "m", "sites"):
        write_points(points, folder / f"{name}.fcsv")
    for name in ("targets", "acpc"):
        write_points(points, folder / f"{name}.mrk.json")


def brain(folder):
    write_image(tissue_phantom.brain(), folder / "scan.nii.gz")
    (folder / "cohort.csv").write_text("subject,image\n01,scan.nii.gz\n")


def maps(folder):
    lifespan_cohorts.write_cohort(lifespan_cohorts.subjects(30), folder)
    (folder / "study.csv").write_text("subject,age,sex\n01,64,F\n")


def cortices(folder):
    atlas, patient = patients()[:2]
    sites = patient.values["sites"]
    sites = replace(sites, names=tuple(str(n + 20) for n in range(len(sites.names))))
    write_cohort([Subject("fsaverage", atlas.values)], folder.joinpath)
    write_cohort([Subject("patient01", {**patient.values, "sites": sites})], folder.joinpath)
    shutil.copy(folder / "patient01/lh.sphere", folder / "patient01/lh.sphere.reg")
    write_points(sites, folder / "sites.fcsv")


INPUTS = {
    "agsn": label_maps,
    "clusters": scans,
    "cranium": lambda folder: scans(folder, 1),
    "csm": cortices,
    "lifespan": maps,
    "python": label_maps,
    "registration": pair,
    "segment": brain,
    "surfaces": cortices,
    "template": scans,
    "transforms": pair,
}


@pytest.fixture
def folder(page, tmp_path, monkeypatch):
    INPUTS[page](tmp_path)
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
            super().scale(1)

    monkeypatch.setitem(
        sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=OnThisMachine)
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_every_python_example_runs(page, folder, monkeypatch):
    if page == "clusters":
        stand_in_for_slurm(monkeypatch, folder)
    names = {}
    for code in blocks(page, "python"):
        exec(compile(code, str(PAGES[page]), "exec"), names)
        for saved in re.findall(r'save\(.*?, "([\w-]+)"[,)]', code):
            assert (folder / saved / "report.html").is_file()


@pytest.mark.parametrize("page", [p for p in INPUTS if p != "clusters" and commands(p)])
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
        elif program == "python" and words[0].endswith(".py"):
            assert (ROOT / words[0]).is_file()
        else:
            assert program in ("pip", "git", "cd", "cmake"), f"Nothing checks `{program}`."


def test_the_python_page_names_everything_that_is_public():
    import brainnorm

    text = PAGES["python"].read_text("utf-8")
    packages = [getattr(brainnorm, name) for name in brainnorm.__all__]
    packages = [brainnorm, *(p for p in packages if isinstance(p, types.ModuleType))]
    names = {name for package in packages for name in package.__all__}
    assert not {name for name in names if not re.search(rf"`(brainnorm\.)?{name}\b", text)}
