"""`brainnorm label`."""

import argparse

from brainnorm.cli import common
from brainnorm.export import label as export
from brainnorm.labelling import label


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT needs `image`, a T1 of a whole head or a stripped brain. Other commands take the "
        "cohort.csv that this one writes."
    )


def run(arguments: argparse.Namespace) -> int:
    with common.cohort_run(arguments, export) as run:
        result = label(run.cohort, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)
