"""What the tests of every module do."""

import contextlib
import csv
import pickle
import re
import shlex
from dataclasses import replace
from pathlib import Path

import slicer

from brainnorm import InputError
from brainnorm.cli import main
from brainnorm_slicer.nodes.tables import table_from_node
from slicer_host.application import Host
from slicer_host.widgets import click

ROOT = Path(__file__).parents[2]
MODULES = sorted(path.parent.name for path in ROOT.glob("*/CMakeLists.txt"))


def open_module(host, name):
    host.load_module(ROOT / name / f"{name}.py")
    return host.open_widget(name)


def press_apply(host, widget):
    host.qt_application.processEvents()
    click(widget.job_panel.apply_button)
    host.wait_until(lambda: not widget.job_panel.running, seconds=600)


def run_jobs_here(monkeypatch):
    """So that a test's stand-ins reach the panels' work. It is still pickled, both ways."""

    def job(work, on_progress, on_end, on_output):
        try:
            outcome = pickle.loads(pickle.dumps(replace(work, jobs=1)))(on_progress)
        except InputError as error:
            outcome = error
        on_end(pickle.loads(pickle.dumps(outcome)))

    monkeypatch.setattr("brainnorm_slicer.gui.job_panel.Job", job)


def load_sample(host, widget):
    click(widget.ui.sampleButton)
    host.wait_until(lambda: not any(panel.running for panel in widget.panels))


def run_batch_example(name, heading, folder):
    """Run the shell example in one section of the manual, and return its exit code."""
    line = re.search(r"```sh\n(.*?)```", manual_section(heading), re.DOTALL)[1]
    words = shlex.split(line.replace("\\\n", ""))
    assert words[words.index("--additional-module-paths") + 1] == name
    script, *arguments = words[words.index("--python-script") + 1 :]
    with Host(folder / "batch host", main_window=False) as host, contextlib.chdir(folder):
        host.load_module(ROOT / name / f"{name}.py")
        return host.run_script(ROOT / script, *arguments)


def command(folder, *arguments):
    assert main([*map(str, arguments), "-o", str(folder)]) == 0
    return folder


def assert_same_table(node, path):
    table = table_from_node(node)
    with path.open(encoding="utf-8") as file:
        written = list(csv.DictReader(file))
    assert list(written[0]) == list(table.columns)
    for row, cells in zip(table, written, strict=True):
        for column in cells:
            if isinstance(row[column], float):
                wanted = float(cells[column])
                assert abs(row[column] - wanted) <= 1e-8 * max(1, abs(wanted)), column
            else:
                assert str("" if row[column] is None else row[column]) == cells[column]


def manual_section(heading):
    manual = (ROOT / "docs" / "slicer-scripts.md").read_text("utf-8")
    return manual.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def run_manual(heading):
    """Run the Python in one section of the manual, and return its variables."""
    section = manual_section(heading)
    console = {"slicer": slicer}
    exec("\n".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL)), console)
    return console
