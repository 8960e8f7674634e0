"""The output folder of `brainnorm run`, with each study's own folder inside it."""

from collections.abc import Callable
from dataclasses import asdict
from types import ModuleType

from brainnorm.batch.ledger import Ledger
from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export import agsn, cranium, label, normalize, segment, template
from brainnorm.export.run import derivatives, subject_pages
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.cohort import Cohort
from brainnorm.pipeline import Result, Settings
from brainnorm.pipeline.summary import headline_results
from brainnorm.report import run as report
from brainnorm.report.page import Page

COMMAND = "run"
FILES = ("measures.csv", "steps.csv", "subjects.csv", "subjects/*.html")
_EXPORTS: dict[str, ModuleType] = {
    export.COMMAND: export for export in (cranium, segment, label, normalize, agsn, template)
}


def check_parts(output: OutputFolder, cohort: Cohort, settings: Settings) -> None:
    """Refuse, before any work, inner folders that hold files of the user's."""
    for name in settings.studies:
        output.part(name, name, _EXPORTS[name].FILES).close()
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
    for name, export in _EXPORTS.items():
        if name in result.studies:
            with output.part(name, name, export.FILES) as part:
                export.write(result.studies[name], part, runner=runner)
    if is_bids := derivatives.is_bids(result.cohort):
        with output.part(derivatives.FOLDER, COMMAND, derivatives.FILES) as part:
            derivatives.write(result, part, runner, ledger)

    written = [*result.studies, *[derivatives.FOLDER] * is_bids]
    warnings = [
        f"The folder `{name}` is left from an earlier run, and is no part of this one."
        for name in (*_EXPORTS, derivatives.FOLDER)
        if name not in written and (output.path / name / ".brainnorm").is_dir()
    ]
    chosen = asdict(result.settings)
    target = result.studies["normalize"].space if "normalize" in result.studies else None
    page = report.page(result, ledger.table(), pages, is_bids, warnings)
    return finish(
        output,
        amend(page) if amend else page,
        tables=tables_of(result, ("measures", "steps")),
        settings={name: chosen[name] for name in chosen if name in ("studies", *result.studies)},
        inputs={"target": target, **cohort_inputs(result.cohort)},
        results=headline_results(result),
    )
