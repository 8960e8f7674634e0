"""`brainnorm cranium`."""

import argparse

from brainnorm.cli import common
from brainnorm.cranium import Settings, measure
from brainnorm.export import cranium as export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "A table has each T1 as `image`. It may also have `t2`, and corrected masks as `icv_mask`, "
        "`icv_t2_mask` and `brain_mask`."
    )
    parser.add_argument(
        "--tightness",
        metavar="T",
        type=float,
        default=Settings.tightness,
        help="from 0 to 1; a higher value gives a smaller brain mask (default: %(default)s)",
    )
    parser.add_argument(
        "--validate-against",
        metavar="COLUMN",
        help="a column of known intracranial volumes (default: the T2s' volumes, if any)",
    )
    parser.add_argument(
        "--group-by",
        metavar="COLUMN",
        default=Settings.group_by,
        help="the column whose levels the validation compares (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(arguments.tightness, arguments.validate_against, arguments.group_by)
    with common.cohort_run(arguments, export) as run:
        result = measure(run.cohort, settings, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)
