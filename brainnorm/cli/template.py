"""`brainnorm template`."""

import argparse

from brainnorm.cli import common
from brainnorm.export import template as export
from brainnorm.registration import KINDS, METHODS
from brainnorm.template import Settings, build
from brainnorm.template.study import remove_working_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "A table has each scan as `image`. It may also have `mask`, `landmarks`, and `labels`, "
        "which become probability maps."
    )
    add = parser.add_argument
    add(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        default=Settings.transform,
        help=f"how each scan is fitted: {', '.join(KINDS)} (default: %(default)s)",
    )
    add(
        "--target",
        metavar="IMAGE|mni",
        help="take this image's place and size, or MNI152's, instead of the cohort's own; "
        "for the target's exact coordinates, use `normalize`",
    )
    add(
        "--method",
        choices=METHODS,
        default=Settings.method,
        help="match small patches, or the features of Evans 1993 (default: %(default)s)",
    )
    add(
        "--rounds",
        metavar="N",
        type=int,
        help="how often to register to the mean (default: 1 for a linear KIND, or else 3)",
    )
    add(
        "--voxel-size",
        metavar="MM",
        type=float,
        help="of the template (default: the target's, or the cohort's)",
    )
    add("--bias-correction", action="store_true", help="correct each scan's own bias first")
    add("--no-rf-correction", action="store_true", help="keep the cohort's left/right imbalance")
    add("--rf-angle", metavar="DEGREES", type=float, help="the RF band's angle, if it is known")
    add("--names", metavar="FILE", help="label names: a colour table, a FreeSurfer LUT or a CSV")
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
    with common.cohort_run(arguments, export) as run:
        result = build(
            run.cohort, settings, target=arguments.target, names=arguments.names, runner=run.runner
        )
        page = export.write(
            run.with_warnings(result), run.output, arguments.save_members, run.runner
        )
        remove_working_files(result)
    return run.conclude(page)
