"""`brainnorm segment`."""

import argparse

from brainnorm.cli import common
from brainnorm.export import segment as export
from brainnorm.tissue import segment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT needs `image`, a T1 of a whole head or a stripped brain. A `mask` replaces the "
        "automatic outline of the brain."
    )


def run(arguments: argparse.Namespace) -> int:
    with common.cohort_run(arguments, export) as run:
        result = segment(run.cohort, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)
