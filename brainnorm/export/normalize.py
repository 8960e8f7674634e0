"""The output folder of `brainnorm normalize`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, cohort_table, finish, tables_of
from brainnorm.head.corrections import LESION
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.tables import Table, write_table
from brainnorm.normalization import Result
from brainnorm.normalization.subject import digested
from brainnorm.normalization.summary import headline_results
from brainnorm.reference.structures import NAMES
from brainnorm.report import normalize as report
from brainnorm.report.page import Page

COMMAND = "normalize"
FILES = (
    *(f"{name}.csv" for name in ("fits", "points", "alignments", "subjects", "cohort")),
    *("mean.nii.gz", "sd.nii.gz", "target/*", "images/*.nii.gz"),
    *("transforms/*.h5", "inverses/*.h5", "tissues/*/*.nii.gz", "moved/*/*"),
    "alignments/*/*.h5",
)
_FOLDERS = {"image": "images", "transform": "transforms", "inverse": "inverses"}


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    done, rows = set(result.fits["subject"]), []
    for subject in (subject for subject in result.cohort if subject.id in done):
        places = {}
        for name, file in result.files(subject.id).items():
            places[name] = _place_of(name, file)
            output.copy(file, places[name])
        for column, file in result.alignment_files(subject.id).items():
            output.copy(file, f"alignments/{file_name_for(column)}/{file.name}")
        rows.append(_row(subject, places))
    for name, file in result.shared_files.items():
        output.copy(file, f"{name}.nii.gz")
    write_table(Table.from_rows(("label", "name"), NAMES.items()), output.file("target/labels.csv"))

    pictured, target = set(report.pictured(result)), digested(result.target)
    work = {
        s.id: (s, *map(result.files(s.id).get, ("image", f"moved/{LESION}")), target)
        for s in result.cohort
        if s.id in pictured
    }
    ledger = Ledger.from_table(result.subjects)
    pictures = draw_each(report.picture_of, work, ledger, runner)
    tables = tables_of(result, ("fits", "points", "alignments"), empty_too=False)
    template = {"target_file": result.target.file} if result.target.file else {}
    return finish(
        output,
        report.page(replace(result, subjects=ledger.table()), pictures),
        tables={**tables, "cohort": cohort_table(rows, ledger.table())},
        settings=result.settings,
        inputs={"target": result.target.name, **template, **cohort_inputs(result.cohort)},
        results=headline_results(result),
    )


def _place_of(name: str, file: Path) -> str:
    """Where one of `Result.files` goes in the output folder."""
    if name.startswith("moved/"):
        return f"moved/{file_name_for(name.removeprefix('moved/'))}/{file.name}"
    return f"{_FOLDERS.get(name, f'tissues/{name}')}/{file.name}"


def _row(subject: Subject, places: Mapping[str, str]) -> dict[str, Any]:
    """Its normalized files beside its covariates, for statistics."""
    row: dict[str, Any] = {"subject": subject.id}
    for name, place in places.items():
        if name not in ("transform", "inverse"):
            row.setdefault(name.removeprefix("moved/"), place)
    plain = {k: v for k, v in subject.values.items() if isinstance(v, str | int | float)}
    return row | {f"given_{k}" if k in row else k: v for k, v in plain.items()}
