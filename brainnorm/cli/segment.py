"""`brainnorm segment`."""

import argparse
from dataclasses import replace
from functools import partial

from brainnorm.cli import common
from brainnorm.export import segment as export
from brainnorm.io.cohort import read_cohort
from brainnorm.tissue import segment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT needs `image`, a T1 of a whole head or a stripped brain. A `mask` replaces the "
        "automatic outline of the brain."
    )


def run(arguments: argparse.Namespace) -> int:
    cohort, warnings = common.joined_cohort(arguments, partial(read_cohort, files_are="image"))
    with (
        common.output_folder(arguments.output, export.COMMAND, export.FILES) as output,
        common.runner_for(arguments, output) as runner,
    ):
        result = segment(cohort, runner=runner)
        page = export.write(replace(result, warnings=warnings + result.warnings), output)
    return common.conclude(output, page.warnings, page.subjects)
