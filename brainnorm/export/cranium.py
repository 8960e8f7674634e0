"""The output folder of `brainnorm cranium`."""

from pathlib import Path

from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.cranium.result import MASKS, Head, Result
from brainnorm.cranium.summary import headline_results
from brainnorm.cranium.validation import TABLES
from brainnorm.export.drawing import draw_each
from brainnorm.export.summary import cohort_inputs, finish
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import write_image
from brainnorm.io.points import write_points
from brainnorm.io.transforms import write_transform
from brainnorm.report import cranium as report
from brainnorm.report.page import Page

COMMAND = "cranium"
FILES = (
    "subjects.csv",
    "cranium.csv",
    *(f"validation_{name}.csv" for name in TABLES),
    *(f"masks/*_{name}.nii.gz" for name in MASKS),
    "skulls/*.csv",
    "transforms/*.h5",
)


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""
    runner, ledger = runner or Runner(), Ledger.from_table(result.subjects)
    work = {subject: (subject, head, output) for subject, head in result.heads.items()}
    for _, names in ledger.successes(runner.map("Saving masks", _write_subject, work)):
        for name in names:
            output.file(name)

    pictured = {row["subject"] for row in result.by_doubt()[: report.MOST_PICTURES]}
    heads = {s.id: (s, result.heads[s.id]) for s in result.cohort if s.id in pictured}
    pictures = draw_each(report.picture_of, heads, ledger, runner)
    with keeping_edits(output, result.cohort):
        return finish(
            output,
            report.page(result, ledger.table(), pictures),
            tables=result.tables(),
            settings=result.settings,
            inputs=cohort_inputs(result.cohort),
            results=headline_results(result),
        )


def _write_subject(subject: str, head: Head, output: OutputFolder) -> list[str]:
    """The names of the files written."""
    stem, names = file_name_for(subject), []

    def path(name: str) -> Path:
        names.append(name)
        return output.staged(name)

    for name, mask in head.masks.items():
        write_image(mask, path(f"masks/{stem}_{name}.nii.gz"))
    if head.skull.names:
        write_points(head.skull, path(f"skulls/{stem}.csv"))
    write_transform(head.subject_to_reference.inverse(), path(f"transforms/{stem}.h5"))
    return names
