"""`brainnorm template`."""

import argparse
from dataclasses import replace

from brainnorm.cli import common
from brainnorm.export import template as export
from brainnorm.io.cohort import read_cohort
from brainnorm.registration import KINDS, METHODS
from brainnorm.template import Settings, build
from brainnorm.template.study import remove_working_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    add = parser.add_argument
    add(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        default=Settings.transform,
        help=f"{', '.join(KINDS)} (default: %(default)s)",
    )
    add(
        "--target",
        metavar="IMAGE|mni",
        help="take this image's place and size, or MNI152's, instead of the cohort's own",
    )
    add("--method", choices=METHODS, default=Settings.method, help="what the linear fits match")
    add(
        "--rounds", metavar="N", type=int, help="registrations to the mean (default: 1, or 3 warps)"
    )
    add("--voxel-size", metavar="MM", type=float, help="(default: the target's, or the cohort's)")
    add("--bias-correction", action="store_true", help="correct each scan's own bias first")
    add("--no-rf-correction", action="store_true", help="keep the cohort's left/right imbalance")
    add("--rf-angle", metavar="DEGREES", type=float, help="the RF band's angle, if it is known")
    add("--names", metavar="FILE", help="names for the cohort's labels")
    add("--save-members", action="store_true", help="also write each scan as it entered the mean")


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(
        transform=arguments.transform,
        method=arguments.method,
        rounds=arguments.rounds,
        voxel_size_mm=arguments.voxel_size,
        bias_correction=arguments.bias_correction,
        rf_correction=not arguments.no_rf_correction,
        rf_angle_degrees=arguments.rf_angle,
    )
    cohort, warnings = common.joined_cohort(arguments, read_cohort)
    with (
        common.output_folder(arguments.output, export.COMMAND, export.FILES) as output,
        common.runner_for(arguments, output) as runner,
    ):
        result = build(
            cohort, settings, target=arguments.target, names=arguments.names, runner=runner
        )
        result = replace(result, warnings=warnings + result.warnings)
        page = export.write(result, output, arguments.save_members, runner)
    remove_working_files(result)
    return common.conclude(output, page.warnings, page.subjects)
