"""The output folder of `brainnorm segment`."""

import shutil

from brainnorm.batch.output import OutputFolder
from brainnorm.export.summary import cohort_inputs, finish
from brainnorm.report import segment as report
from brainnorm.report.page import Page
from brainnorm.tissue import CLASSES, Result

COMMAND = "segment"
FILES = ("tissues.csv", "subjects.csv", "tissues/*.nii.gz")


def write(result: Result, output: OutputFolder) -> Page:
    """Write everything. Returns the report."""
    for subject in result.tissues["subject"]:
        kept = result._folder.file(subject)
        shutil.copyfile(kept, output.file(f"tissues/{kept.name}"))
    return finish(
        output,
        report.page(result),
        tables={"tissues": result.tissues},
        settings={"classes": CLASSES},
        inputs=cohort_inputs(result.cohort),
        results=report.headline_results(result),
    )
