"""The output folder of `brainnorm run`, with each study's own folder inside it."""

from collections.abc import Callable

from brainnorm.batch.edits import keeping_edits
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.run import derivatives, subject_pages
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.cohort import Cohort
from brainnorm.pipeline import Result, Settings
from brainnorm.pipeline.summary import headline_results
from brainnorm.report import run as report
from brainnorm.report.page import Page
from brainnorm.studies import module_of, of_run

COMMAND = "run"
FILES = ("measures.csv", "steps.csv", "subjects.csv", "subjects/*.html")
_TO_HAVE_IT_BACK = " To have it in measures.csv again, add it to --studies, which reuses its work."


def check_parts(output: OutputFolder, cohort: Cohort, settings: Settings) -> None:
    """Refuse, before any work, inner folders that hold files of the user's."""
    for name in settings.studies:
        output.part(name, name, module_of(name, "export").FILES).close()
    if derivatives.is_bids(cohort):
        output.part(derivatives.FOLDER, COMMAND, derivatives.FILES).close()


def write(
    result: Result,
    output: OutputFolder,
    runner: Runner | None = None,
    amend: Callable[[Page], Page] | None = None,
) -> Page:
    """Write everything. Returns the report, which `amend` may change first."""
    runner, ledger = runner or Runner(), Ledger.from_table(result.subjects)
    check_parts(output, result.cohort, result.settings)
    pages = subject_pages.write(result, output, runner, ledger)
    reports = {}
    for name in result.settings.studies:
        export = module_of(name, "export")
        with output.part(name, name, export.FILES) as part:
            if name in result.studies:
                reports[name] = export.write(result.studies[name], part, runner=runner)
            else:  # No earlier table may stand in for it.
                with keeping_edits(part, result.cohort):
                    part.publish()
    if is_bids := derivatives.is_bids(result.cohort):
        with output.part(derivatives.FOLDER, COMMAND, derivatives.FILES) as part:
            derivatives.write(result, part, runner, ledger)
            derivatives.expose(part, output)

    written = [*result.settings.studies, *([derivatives.FOLDER] if is_bids else [])]
    warnings = [
        f"The folder `{name}` is left from an earlier run, and is no part of this one."
        + _TO_HAVE_IT_BACK * (name in of_run())
        for name in (*of_run(), derivatives.FOLDER)
        if name not in written and (output.path / name / ".brainnorm").is_dir()
    ]
    chosen = {name: own for name in result.studies if (own := result.settings.of(name))}
    target = result.studies["normalize"].space if "normalize" in result.studies else None
    page = report.page(result, ledger.table(), pages, is_bids, warnings, reports)
    return finish(
        output,
        amend(page) if amend else page,
        tables=tables_of(result, ("measures", "steps")),
        settings={"studies": result.settings.studies, **chosen},
        inputs={"target": target, **cohort_inputs(result.cohort)},
        results=headline_results(result),
    )
