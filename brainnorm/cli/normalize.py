"""`brainnorm normalize`."""

import argparse
from dataclasses import replace
from typing import Any

from brainnorm.cli import common
from brainnorm.export import normalize as export
from brainnorm.io.tables import column_key
from brainnorm.normalization import Settings, normalize
from brainnorm.registration import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    add_to_run(parser)
    parser.add_argument(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        default=Settings.transform,
        help=f"from stiffest to freest: {', '.join(KINDS)} (default: %(default)s)",
    )
    parser.epilog = (
        "COHORT needs `image`, a T1 of a whole head or a stripped brain. Its other images, label "
        "maps, masks, points and surfaces are moved too. A `lesion_mask` is left out of the match."
    )


def add_to_run(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("normalizing")
    add = group.add_argument
    add(
        "--to",
        metavar="TARGET",
        default="mni",
        help="mni (MNI152NLin2009cAsym, the default), mni6 (MNI152NLin6Asym, FSL's), an image, "
        "the output folder of `template` or `lifespan generate`, or a TemplateFlow name",
    )
    add(
        "--tissues",
        action="store_true",
        help="also write grey and white matter, plain and modulated, and the log Jacobian",
    )
    add(
        "--smooth",
        metavar="FWHM",
        type=float,
        default=Settings.smooth_fwhm_mm,
        help="also write a copy of each of those maps, smoothed by a Gaussian this wide, in mm",
    )
    add(
        "--voxel-size",
        metavar="MM",
        type=float,
        help="of the normalized images (default: the target's). For TemplateFlow's own grid of "
        "2 mm, use --grid res-2 instead.",
    )
    add(
        "--grid",
        metavar="GRID",
        help="write them on this grid, so that your masks and atlases fit: res-2 for "
        "TemplateFlow's and fMRIPrep's of 2 mm, or an image in the target's space",
    )
    add_placing(group)


def add_placing(group: Any) -> None:
    """The flags that say where a subject's further images lie."""
    add = group.add_argument
    add(
        "--already-aligned",
        metavar="COLUMNS",
        default="",
        help="image columns that need no alignment to the T1, separated by commas",
    )
    add(
        "--follows",
        metavar="COLUMN=COLUMN",
        type=_pair_of_columns,
        action="append",
        default=[],
        help="move a map or mask with the image that it belongs to, as in z=bold; may be repeated "
        "(default: the image on whose voxels it lies)",
    )


def _pair_of_columns(text: str) -> tuple[str, str]:
    column, _, leader = map(str.strip, text.partition("="))
    if not (column and leader):
        raise argparse.ArgumentTypeError(f"write it like z=bold, not '{text}'")
    return column, leader


def settings_in_run(arguments: argparse.Namespace) -> Settings:
    return Settings(
        tissues=arguments.tissues,
        smooth_fwhm_mm=arguments.smooth,
        voxel_size_mm=arguments.voxel_size,
        already_aligned=tuple(filter(None, map(column_key, arguments.already_aligned.split(",")))),
        grid=arguments.grid,
        follows=dict(arguments.follows),
    )


def run(arguments: argparse.Namespace) -> int:
    settings = replace(settings_in_run(arguments), transform=arguments.transform)
    with common.cohort_run(arguments, export) as run:
        result = normalize(run.cohort, settings, target=arguments.to, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)
