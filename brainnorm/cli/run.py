"""`brainnorm run`."""

import argparse
from collections.abc import Callable
from types import ModuleType

from brainnorm import cranium, pipeline
from brainnorm.cli import common
from brainnorm.export import run as export
from brainnorm.pipeline.parts import part_of
from brainnorm.problems import InputError
from brainnorm.report.page import Page
from brainnorm.studies import module_of, of_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT may simply be a folder of T1 scans. The run ends with measures.csv and "
        "report.html. Give the same command again to continue after a stop, or after adding "
        "subjects. Each study's own command has further options."
    )
    add = parser.add_argument
    add(
        "--studies",
        metavar="LIST",
        default=pipeline.STUDIES,
        help=f"which to run, separated by commas (default: {', '.join(pipeline.STUDIES)}"
        + "".join(f"; {name} only when named" for name in of_run() if name not in pipeline.STUDIES)
        + ")",
    )
    for command in _having("add_to_run").values():
        command.add_to_run(parser)


def settings_of(arguments: argparse.Namespace) -> pipeline.Settings:
    commands = _having("settings_in_run")
    return pipeline.Settings(
        _studies(arguments),
        cranium=cranium.Settings(group_by=arguments.group_by),
        further={name: own.settings_in_run(arguments) for name, own in commands.items()},
    )


def run(arguments: argparse.Namespace) -> int:
    settings = settings_of(arguments)
    with common.cohort_run(arguments, export) as run:
        page, is_whole = run_and_write(run, settings, arguments.to)
    return run.conclude(page) or (0 if is_whole else 3)


def _having(hook: str) -> dict[str, ModuleType]:
    """The commands of the studies that have this function."""
    commands = {name: module_of(name, "cli") for name in of_run()}
    return {name: own for name, own in commands.items() if hasattr(own, hook)}


def _studies(arguments: argparse.Namespace) -> tuple[str, ...]:
    """A flag that only one study uses adds that study to the default ones."""
    studies = pipeline.Settings(arguments.studies).studies
    for name, command in _having("flags_given_in_run").items():
        if name not in studies and (flags := command.flags_given_in_run(arguments)):
            if arguments.studies is not pipeline.STUDIES:
                raise InputError(f"{flags[0]} is for `{name}`. Add that to --studies.")
            studies += (name,)
    return studies


def run_and_write(
    run: common.CohortRun,
    settings: pipeline.Settings,
    target: str,
    amend: Callable[[Page], Page] | None = None,
) -> tuple[Page, bool]:
    """The report, which `amend` may change first, and whether every study could be done."""
    export.check_parts(run.output, run.cohort, settings)
    result = pipeline.run(run.cohort, settings, target=target, runner=run.runner)
    page = export.write(run.with_warnings(result), run.output, run.runner, amend)
    for name, own in result.studies.items():
        part_of(name).tidy(own)
    return page, not result.not_run
