"""The output folder of `brainnorm label`."""

import shutil
from pathlib import Path
from typing import Any

from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, cohort_table, finish, tables_of
from brainnorm.head.corrections import LESION
from brainnorm.io.tables import Table
from brainnorm.labelling import COLOURS, GROUPS, NAMES, Result
from brainnorm.labelling.summary import by_doubt, headline_results
from brainnorm.reference.structures import COLOURS_FILE
from brainnorm.report import label as report
from brainnorm.report.page import MOST_PICTURES, Page

COMMAND = "label"
_TABLES = ("volumes", "groups", "means", "quality")
FILES = (
    *(f"{name}.csv" for name in (*_TABLES, "subjects", "cohort", "label-names")),
    COLOURS_FILE,
    "labels/*.nii.gz",
    "lesions/*.nii.gz",
)
_FOLDERS = {"labels": "labels", "lesion": "lesions"}


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    labelled, rows = result.labelled, []
    for subject in labelled:
        places = {}
        for name, file in result.files(subject.id).items():
            places[name] = f"{_FOLDERS[name]}/{file.name}"
            # A true copy, since users edit these.
            shutil.copyfile(file, output.file(places[name]))
        cells = {column: _cell(value) for column, value in subject.values.items()}
        if "lesion" in places:  # So that other commands follow its corrections.
            cells[LESION] = cells.get(LESION) or places["lesion"]
        rows.append({"subject": subject.id, **cells, "labels": places["labels"]})
    output.file(COLOURS_FILE).write_text(_colour_table(), encoding="utf-8")

    pictured = {row["subject"] for row in by_doubt(result)[:MOST_PICTURES]}
    work = {s.id: (s, s.values["labels"]) for s in labelled if s.id in pictured}
    ledger = Ledger.from_table(result.subjects)
    pictures = draw_each(report.picture_of, work, ledger, runner)
    further = {"cohort": cohort_table(rows, ledger.table()), "label-names": _names()}
    with keeping_edits(output, result.cohort):
        return finish(
            output,
            report.page(result, ledger.table(), pictures),
            tables=tables_of(result, _TABLES) | further,
            settings={},
            inputs=cohort_inputs(result.cohort),
            results=headline_results(result),
        )


def _cell(value: Any) -> Any:
    """An object in memory has no cell. A chain of transforms has its files."""
    if isinstance(value, tuple):
        return " | ".join(map(str, value))
    return str(value) if isinstance(value, Path) else value if _is_plain(value) else None


def _is_plain(value: Any) -> bool:
    return isinstance(value, str) or hasattr(value, "__float__")


def _names() -> Table:
    rows = [
        (n, name, "#{:02x}{:02x}{:02x}".format(*COLOURS[n]), _groups_of(n))
        for n, name in NAMES.items()
    ]
    return Table.from_rows(("label", "name", "colour", "groups"), rows)


def _groups_of(label: int) -> str:
    return "; ".join(name for name, members in GROUPS.items() if label in members)


def _colour_table() -> str:
    """In 3D Slicer's format."""
    rows = [(n, name.replace(" ", "_"), *COLOURS[n], 255) for n, name in NAMES.items()]
    lines = [" ".join(map(str, row)) for row in [(0, "Background", 0, 0, 0, 0), *rows]]
    return "\n".join(["# Color table file: label, name, red, green, blue, opacity", *lines, ""])
