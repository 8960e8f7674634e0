"""Additions pass; a removal or a new name fails. test_demo.py checks the studies' own outputs."""

import numpy as np
import pytest

from brainnorm import Points, write_image, write_points
from brainnorm.cli import main
from brainnorm.simulation.label_maps import simulated_cohort
from helpers import lifespan_cohorts
from helpers.public_surface import (
    PINNED,
    arguments_of,
    file_patterns,
    missing_from,
    outputs_in,
)
from helpers.python_surface import parsers


def test_no_command_has_lost_a_flag_or_a_choice():
    found = {command: arguments_of(parser) for command, parser in parsers().items()}
    assert not missing_from(found, PINNED["arguments"])


def test_no_command_has_lost_a_kind_of_file():
    assert not missing_from(file_patterns(), PINNED["files"])


@pytest.mark.parametrize("command", PINNED["arguments"])
def test_the_help_explains_every_argument(command):
    parser = parsers()[command]
    assert parser.format_help().startswith(f"usage: brainnorm {command}")
    assert not [a.dest for a in parser._actions if not a.help or a.help.startswith("(")]


def write_other_outputs(folder):
    """The tables that the demo does not write."""
    random = np.random.default_rng(0)
    write_points(Points(tuple("abcde"), random.normal(0, 40, (5, 3))), folder / "a.fcsv")
    rows = (
        f"s{subject},{site},{method},{','.join(map(str, random.normal(0, 9, 3)))}\n"
        for subject in range(3)
        for site in range(2)
        for method in ("acpc", "affine")
    )
    (folder / "sites.csv").write_text("subject,site,method,x,y,z\n" + "".join(rows))
    lifespan_cohorts.write_cohort(lifespan_cohorts.subjects(), folder)
    for line in (
        "register a.fcsv a.fcsv -o landmarks",
        "csm score sites.csv -o scores",
        "lifespan fit cohort.csv --compare-means --jobs 1 -o model",
    ):
        assert main(line.split()) == 0


def test_no_other_table_has_lost_a_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_other_outputs(tmp_path)
    assert not missing_from(outputs_in(tmp_path), PINNED["other outputs"])


def test_axes_has_lost_no_column(tmp_path, capsys):
    write_image(simulated_cohort(1)[0].values["labels"], tmp_path / "labels.nii")
    assert main(["axes", str(tmp_path / "labels.nii")]) == 0
    columns = capsys.readouterr().out.splitlines()[0].split(",")
    assert not missing_from({"axes": columns}, PINNED["printed"])
