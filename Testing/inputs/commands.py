"""Running a command as a user does, and reading what it said of each subject."""

import csv
import io
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import Any

from brainnorm.cli import main

ODD_IDS = ("007", "7", "../x", "=1+1", "<b>")


@dataclass
class Run:
    code: int
    printed: str
    said: str


@dataclass
class Outcome:
    """`value` is what the command measured, or None if it did not use the input."""

    said: str
    value: Any


def run(*words):
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
        code = main([part for word in words for part in _parts(word)])
    return Run(code, printed.getvalue(), said.getvalue())


def _parts(word):
    return word.split() if isinstance(word, str) else [str(word)]


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8"), newline="")))


def write_untidy(path, table):
    """As a German Excel saves it, with a title, an empty row, capitals and backslashes."""
    columns = list(dict.fromkeys(column for row in table for column in row))

    def cell(value):
        if hasattr(value, "relative_to"):
            return "\\".join([".", *value.relative_to(path.parent).parts])
        return str(value).replace(".", ",") if isinstance(value, float) else str(value)

    lines = ["Our study", "", ";".join(columns).upper()]
    lines += [";".join(cell(row.get(column, "")) for column in columns) for row in table]
    path.write_text("\r\n".join([*lines, ";;"]), encoding="utf-16", newline="")
    return path


def run_cohort(command, folder, subjects, measure, *options):
    """Each key's outcome. The first few get odd ids, and `measure` takes an id as a CSV has it."""
    ids = dict(zip(subjects, [*ODD_IDS, *list(subjects)[len(ODD_IDS) :]], strict=True))
    table = [{"subject": ids[key], **values} for key, values in subjects.items()]
    out = folder / command.replace(" ", "-")
    done = run(
        command, write_untidy(out.with_suffix(".csv"), table), "-o", out, "--jobs 1", *options
    )
    assert done.code in (0, 3), done.said
    listed = dict(zip(subjects, rows(out / "subjects.csv"), strict=True))
    failed = [ids[key] for key, row in listed.items() if row["status"] == "failed"]
    assert done.code == (3 if failed else 0)
    assert f"Used {len(ids) - len(failed)} of {len(ids)}" in done.said
    assert all(f"Failed: {subject}:" in done.said for subject in failed)
    return {
        key: Outcome(row["reason"], None if ids[key] in failed else measure(out, row["subject"]))
        for key, row in listed.items()
    }


def numbers(table, *columns):
    """A `measure` that reads a subject's rows of an output table."""

    def measure(out, subject):
        own = [row for row in rows(out / table) if row["subject"] == subject]
        return [float(row[column] or "nan") for row in own for column in columns]

    return measure


def check_ids_stay_text(out):
    assert [row["subject"] for row in rows(out / "subjects.csv")][:5] == [
        *("007", "7", "../x", "'=1+1", "<b>")
    ]
    for table in out.glob("*.csv"):
        cells = csv.reader(io.StringIO(table.read_text(encoding="utf-8"), newline=""))
        assert not [cell for row in cells for cell in row if cell.startswith("=")], table
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<b>") == page.count("</b>")
    for file in out.parent.rglob("*"):
        assert not set(file.name) & set("<>=") and not file.name.startswith(("x.", "x_")), file
