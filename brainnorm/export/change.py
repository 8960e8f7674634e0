"""The output folder of `brainnorm change`."""

import shutil
from dataclasses import replace
from pathlib import Path

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.batch.steps import Work, step
from brainnorm.change import Result
from brainnorm.change.summary import by_doubt, headline_results
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.cohort import Subject
from brainnorm.io.filenames import file_name_for
from brainnorm.io.tables import Table
from brainnorm.io.transforms import write_transform
from brainnorm.report import change as report
from brainnorm.report.change import pictures
from brainnorm.report.page import Page

COMMAND = "change"
_TABLES = ("volumes", "visits", "means", "comparisons")
FILES = (
    *(f"{name}.csv" for name in ("changes", *_TABLES, "subjects")),
    *(
        f"{name}/*.nii.gz"
        for name in ("maps", "maps-mni", "templates", "labels", "aligned", "lesions")
    ),
    "transforms/*.h5",
)


def write(result: Result, output: OutputFolder, runner: Runner | None = None) -> Page:
    """Write everything. Returns the report."""

    def copy(file: Path, folder: str, name: str) -> None:
        shutil.copyfile(file, output.file(f"{folder}/{file_name_for(name)}.nii.gz"))

    for person, course in result._courses.items():
        copy(course.measured.files["own"], "maps", person)
        copy(course.measured.files["mni"], "maps-mni", person)
        copy(course.template.files["template"], "templates", course.subject.id)
        copy(course.measured.files["labels"], "labels", course.subject.id)
        for visit, aligned in course.template.visits.items():
            copy(aligned.file, "aligned", visit)
            place = f"transforms/{file_name_for(visit)}.h5"
            write_transform(result.transform(visit), output.file(place))
    for visit, file in result._lesions().items():
        copy(file, "lesions", visit)

    ledger = Ledger.from_table(result.subjects)
    drawn = _pictures(result, ledger, runner or Runner())
    templates = (course.subject for course in result._courses.values())
    with keeping_edits(output, replace(result.cohort, subjects=(*result.cohort, *templates))):
        return finish(
            output,
            report.page(result, ledger.table(), drawn),
            tables={"changes": _with_verdicts(result, ledger), **tables_of(result, _TABLES)},
            settings=result.settings,
            inputs=cohort_inputs(result.cohort),
            results=headline_results(result),
        )


def _with_verdicts(result: Result, ledger: Ledger) -> Table:
    """Other studies of a run may have added to them."""
    verdicts = {name: own.person.verdict(ledger) for name, own in result._courses.items()}
    said = {name: {"status": own.status, "reason": own.reason} for name, own in verdicts.items()}
    return Table(result.changes.columns, [{**row, **said[row["person"]]} for row in result.changes])


def _pictures(result: Result, ledger: Ledger, runner: Runner) -> dict[str, pictures.Drawn]:
    people, drawn = by_doubt(result)[: pictures.MOST_PEOPLE], {}
    tasks = {own: (own, pictures.to_draw(result, own), runner.checkpoints) for own in people}
    for outcome in runner.map("Drawing pictures", _draw, tasks):
        if outcome.value is not None:
            drawn[outcome.subject] = outcome.value
            continue
        for visit in result._courses[outcome.subject].person.ids:
            ledger.warn(visit, f"Its person has no picture. {outcome.failure}")
    return drawn


def _draw(person: str, drawing: pictures.Drawing, checkpoints: Checkpoints) -> pictures.Drawn:
    return _drawn(Work(Subject(person), checkpoints), drawing)


@step("change-picture")
def _drawn(_: Work, drawing: pictures.Drawing) -> pictures.Drawn:
    return pictures.draw(drawing)
