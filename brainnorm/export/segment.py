"""The output folder of `brainnorm segment`."""

import shutil

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, finish
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.problems import collect_warnings
from brainnorm.report import segment as report
from brainnorm.report.page import MOST_PICTURES, Page, Picture
from brainnorm.tissue import CLASSES, Result
from brainnorm.tissue.study import maps_file
from brainnorm.tissue.summary import headline_results

COMMAND = "segment"
FILES = ("tissues.csv", "subjects.csv", "tissues/*.nii.gz")


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    for subject in result.tissues["subject"]:
        kept = maps_file(result._store, subject)
        shutil.copyfile(kept, output.file(f"tissues/{kept.name}"))

    pictured = {row["subject"] for row in result.by_doubt()[:MOST_PICTURES]}
    work = {s.id: (s, result._store) for s in result.cohort if s.id in pictured}
    ledger = Ledger.from_table(result.subjects)
    pictures = draw_each(_picture, work, ledger, runner)
    return finish(
        output,
        report.page(result, ledger.table(), pictures),
        tables={"tissues": result.tissues},
        settings={"classes": CLASSES},
        inputs=cohort_inputs(result.cohort),
        results=headline_results(result),
    )


def _picture(subject: Subject, store: Checkpoints) -> Picture:
    head = Analysis(subject, store)

    def draw() -> Arrays:
        picture = report.picture(head.image, head.tissues, "", subject.id)
        return {"picture": np.frombuffer(picture.data, np.uint8)}

    with collect_warnings():  # The study has given them.
        kept = head.kept("tissue-picture", subject.values.get("mask"), draw)
    return Picture(kept["picture"].tobytes(), "")
