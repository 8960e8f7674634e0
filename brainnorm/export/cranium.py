"""The output folder of `brainnorm cranium`."""

from pathlib import Path

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.cranium.head import CORRECTIONS
from brainnorm.cranium.result import MASKS, Head, Result
from brainnorm.cranium.summary import headline_results
from brainnorm.cranium.validation import TABLES
from brainnorm.export.summary import cohort_inputs, finish
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import write_image
from brainnorm.io.points import write_points
from brainnorm.io.transforms import write_transform
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.report import cranium as report
from brainnorm.report.page import Page, Picture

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
    ledger = Ledger.from_table(result.subjects)
    pictured = {row["subject"] for row in result.by_doubt()[: report.MOST_PICTURES]}
    work = {
        s.id: (s, result.heads[s.id], output, s.id in pictured)
        for s in result.cohort
        if s.id in result.heads
    }
    pictures = {}
    for subject, (names, picture) in ledger.successes(
        (runner or Runner()).map("Saving masks and pictures", _write_subject, work)
    ):
        for name in names:
            output.file(name)
        if picture:
            pictures[subject] = picture

    return finish(
        output,
        report.page(result, ledger.table(), pictures),
        tables=result.tables(),
        settings=result.settings,
        inputs=cohort_inputs(result.cohort),
        results=headline_results(result),
    )


def _write_subject(
    subject: Subject, head: Head, output: OutputFolder, pictured: bool
) -> tuple[list[str], Picture | None]:
    """The names of the files written, and the subject's picture."""
    stem, names = file_name_for(subject.id), []

    def path(name: str) -> Path:
        names.append(name)
        return output.staged(name)

    for name, mask in head.masks.items():
        file, given = f"masks/{stem}_{name}.nii.gz", subject.values.get(CORRECTIONS[name])
        if isinstance(given, Path) and given.resolve() == (output.path / file).resolve():
            # A mask that was edited where it lay stays byte for byte, as the next run reads it.
            path(file).write_bytes(given.read_bytes())
        else:
            write_image(mask, path(file))
    if head.skull.names:
        write_points(head.skull, path(f"skulls/{stem}.csv"))
    write_transform(head.subject_to_reference.inverse(), path(f"transforms/{stem}.h5"))
    try:
        # Whatever reading the scans warns of has been said once already.
        with collect_warnings():
            return names, report.picture(subject, head, "", subject.id) if pictured else None
    except InputError as error:
        warn(f"It has no picture. {error}")
        return names, None
