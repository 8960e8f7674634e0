"""The output folder of `brainnorm segment`."""

import shutil

from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, finish
from brainnorm.report import segment as report
from brainnorm.report.page import MOST_PICTURES, Page
from brainnorm.tissue import CLASSES, Result
from brainnorm.tissue.summary import headline_results

COMMAND = "segment"
FILES = ("tissues.csv", "subjects.csv", "tissues/*.nii.gz", "lesions/*.nii.gz")


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    for subject in result.tissues["subject"]:
        file = result.file(subject)
        output.copy(file, f"tissues/{file.name}")
        if lesion := result.lesion_file(subject):
            # A true copy, since users edit these.
            shutil.copyfile(lesion, output.file(f"lesions/{lesion.name}"))

    pictured = {row["subject"] for row in result.by_doubt()[:MOST_PICTURES]}
    work = {s.id: (s,) for s in result.cohort if s.id in pictured}
    ledger = Ledger.from_table(result.subjects)
    pictures = draw_each(report.picture_of, work, ledger, runner, result.workspace.checkpoints)
    with keeping_edits(output, result.cohort):
        return finish(
            output,
            report.page(result, ledger.table(), pictures),
            tables={"tissues": result.tissues},
            settings={"classes": CLASSES},
            inputs=cohort_inputs(result.cohort),
            results=headline_results(result),
        )
