"""The output folder of `brainnorm regions`."""

import shutil

from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import step
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.head import Analysis
from brainnorm.io.filenames import file_name_for
from brainnorm.io.tables import Table, write_table
from brainnorm.io.transforms import write_transform
from brainnorm.regions import Result
from brainnorm.regions.summary import headline_results
from brainnorm.report import regions as report
from brainnorm.report.page import Page, Picture
from brainnorm.report.regions import pictures

COMMAND = "regions"
_TABLES = ("regions", "measures", "means", "quality")
FILES = (
    *(f"{name}.csv" for name in (*_TABLES, "comparisons", "subjects", "label-names")),
    *(f"{folder}/*.nii.gz" for folder in ("labels", "atlas", "lesions")),
    "alignments/*/*.h5",
    "series/*/*.csv",
)


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    # Only a map of our own structures is a correction once it is edited.
    folders = {"labels": "atlas" if result._atlas else "labels", "lesion": "lesions"}
    for subject, own in result._found.items():
        stem = file_name_for(subject)
        for name, file in own.outlined.files.items():
            shutil.copyfile(file, output.file(f"{folders[name]}/{stem}.nii.gz"))
        for column, measured in own.images.items():
            place = f"{file_name_for(column)}/{stem}"
            write_transform(measured.alignment.t1_to_image, output.file(f"alignments/{place}.h5"))
            if measured.values.series is not None:
                write_table(result.series(subject, column), output.file(f"series/{place}.csv"))

    drawn, pictured = pictures.to_draw(result), report.pictured(result)
    work = {s.id: (s, drawn[s.id]) for s in result.cohort if s.id in pictured}
    ledger = Ledger.from_table(result.subjects)
    shown = draw_each(_pictures, work, ledger, runner)
    tables = tables_of(result, _TABLES) | tables_of(result, ["comparisons"], empty_too=False)
    atlas = result._atlas
    inputs = {"atlas_names": atlas and atlas.names_file, "reused": result._reused}
    with keeping_edits(output, result.cohort):
        return finish(
            output,
            report.page(result, ledger.table(), shown),
            tables=tables | {"label-names": _names(result)},
            settings=result.settings,
            inputs={**inputs, **cohort_inputs(result.cohort)},
            results=headline_results(result),
        )


def _names(result: Result) -> Table:
    rows = [
        (label, name, "#{:02x}{:02x}{:02x}".format(*result.colours[label]))
        for label, name in result.names.items()
    ]
    return Table.from_rows(("label", "name", "colour"), rows)


@step("regions-pictures")
def _pictures(head: Analysis, drawing: pictures.Drawing) -> dict[str, Picture]:
    return pictures.draw(head, drawing)
