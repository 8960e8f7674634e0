import csv
import re
import subprocess
import sys

import numpy as np


def column(path, name):
    with path.open(encoding="utf-8") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def test_the_demo_runs_every_study_and_ends_with_a_page_that_links_them(tmp_path):
    command = [sys.executable, "-m", "brainnorm", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "brainnorm-demo"
    assert done.stdout.splitlines()[-1] == str(folder / "report.html")
    links = re.findall(r'href="(\w+/report.html)"', (folder / "report.html").read_text("utf-8"))
    assert len(links) == 6
    for link in links:
        assert not re.search(r'(src|href)="http', (folder / link).read_text("utf-8"))
    true_ml = column(folder / "cohort/cohort.csv", "icv_true_ml")
    np.testing.assert_allclose(
        column(folder / "agsn/factors.csv", "reference_size"), np.multiply(true_ml, 1000)
    )
    np.testing.assert_allclose(column(folder / "cranium/cranium.csv", "icv_ml"), true_ml, rtol=0.03)
