"""`brainnorm agsn`."""

import argparse
from dataclasses import replace

from brainnorm.agsn import METHODS, Settings, normalize
from brainnorm.cli import common
from brainnorm.cli.axes import add_structure_options
from brainnorm.export import agsn as export
from brainnorm.io.volume_tables import read_measured_cohort


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT may also be a long table of sizes, an asegstats2table export, or aseg.stats files."
    )
    parser.add_argument(
        "--reference",
        metavar="SPEC",
        help="labels, ranges or names such as 21-122,161, or a cohort column of sizes or masks "
        "(default: every label together)",
    )
    parser.add_argument(
        "--method", choices=METHODS, default=Settings.method, help="(default: %(default)s)"
    )
    for flag, purpose in {
        "--exact": "apply one further constant for each structure, so that its mean is exact",
        "--own-axes": "standardize shape along the reference's own axes, as for tilted heads",
        "--isotropic": "replace the three factors by the cube root of their product",
        "--invert-transforms": "the matrices or factors take the template to the subject",
    }.items():
        parser.add_argument(flag, action="store_true", help=purpose)
    parser.add_argument(
        "--group-by",
        metavar="COLUMN",
        default=Settings.group_by,
        help="normalize each level of this column on its own (default: %(default)s)",
    )
    add_structure_options(parser)
    parser.add_argument(
        "--save",
        metavar="LIST",
        type=lambda text: list(dict.fromkeys(kind.strip() for kind in text.split(","))),
        default=[],
        help=f"also write each subject's scaled {','.join(export.SCALED_KINDS)}",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(
        reference=arguments.reference,
        method=arguments.method,
        exact=arguments.exact,
        own_axes=arguments.own_axes,
        isotropic=arguments.isotropic,
        unions=dict(arguments.union),
        group_by=arguments.group_by,
        invert_transforms=arguments.invert_transforms,
    )
    cohort, warnings = common.joined_cohort(arguments, read_measured_cohort)
    files = (*export.FILES, *export.scaled_patterns(cohort, arguments.save))
    with (
        common.output_folder(arguments.output, export.COMMAND, files) as output,
        common.runner_for(arguments, output) as runner,
    ):
        result = normalize(cohort, settings, names=arguments.names, runner=runner)
        result = replace(result, warnings=warnings + result.warnings)
        page = export.write(result, output, arguments.save, runner)
    return common.conclude(output, page.warnings, page.subjects)
