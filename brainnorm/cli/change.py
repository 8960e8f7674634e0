"""`brainnorm change`."""

import argparse

from brainnorm.change import Settings, measure
from brainnorm.change.people import read_visits
from brainnorm.change.study import ALONE
from brainnorm.cli import common
from brainnorm.export import change as export
from brainnorm.io.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT has a row for each visit, with `image`, a T1. Its `person` or `session` says whose "
        "visit it is, unless BIDS' names do, and its `years`, `date`, `acq_time` or `age` says "
        "when. Two bare scans are taken for one person's first and second visit."
    )
    add_to_run(parser)
    add = parser.add_argument_group("comparing groups").add_argument
    add(
        "--group-by",
        metavar="COLUMN",
        default=Settings.group_by,
        help="the column whose levels are the groups (default: %(default)s)",
    )
    add(
        "--covariates",
        metavar="LIST",
        default=Settings.covariates,
        help="cohort columns that the tests hold equal, such as age,sex, as they are at each "
        "person's first visit",
    )


def add_to_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("measuring change").add_argument(
        "--no-skull-scaling",
        action="store_true",
        help="do not take a change in the skull's size for the scanner's drift, as in heads that "
        "still grow",
    )


def flags_given_in_run(arguments: argparse.Namespace) -> list[str]:
    return ["--no-skull-scaling"] if arguments.no_skull_scaling else []


def settings_in_run(arguments: argparse.Namespace) -> Settings:
    return Settings(arguments.covariates, arguments.group_by, not arguments.no_skull_scaling)


def run(arguments: argparse.Namespace) -> int:
    with common.cohort_run(arguments, export, read_visits) as run:
        result = measure(run.cohort, settings_in_run(arguments), runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    # A warning names those with one visit, and they must not be counted as used.
    taken_on = [row for row in page.subjects or () if ALONE not in row["reason"]]
    return common.conclude(run.output, page.warnings, Table(result.subjects.columns, taken_on))
