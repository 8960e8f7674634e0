import csv
import re
import subprocess
import sys

import numpy as np
import pytest

from helpers.public_surface import PINNED, missing_from, outputs_in


def column(path, name):
    with path.open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and what it printed."""
    command, place = [sys.executable, "-m", "brainnorm", "demo"], tmp_path_factory.mktemp("demo")
    done = subprocess.run(command, cwd=place, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return place / "brainnorm-demo", done.stdout


def test_no_command_has_lost_a_file_a_column_or_a_key_of_its_summary(demo):
    assert not missing_from(outputs_in(demo[0]), PINNED["demo outputs"])


def test_the_runs_own_tables_have_lost_no_column(demo):
    found = {
        name: (demo[0] / name).read_text("utf-8").split()[0].split(",") for name in PINNED["run"]
    }
    assert not missing_from(found, PINNED["run"])


def test_the_demo_runs_every_study_and_ends_with_a_page_that_links_them(demo):
    folder, printed = demo
    assert printed.splitlines()[-1] == str(folder / "report.html")
    links = re.findall(r'href="(\w+/report.html)"', (folder / "report.html").read_text("utf-8"))
    assert len(set(links)) == 11
    for link in links:
        assert not re.search(r'(src|href)="http', (folder / link).read_text("utf-8"))
    true_ml = column(folder / "cohort/cohort.csv", "icv_true_ml")
    assert np.corrcoef(column(folder / "agsn/factors.csv", "reference_size"), true_ml)[0, 1] > 0.97
    np.testing.assert_allclose(column(folder / "measures.csv", "icv_ml"), true_ml, rtol=0.03)
