"""`brainnorm normalize`."""

import argparse

from brainnorm.cli import common
from brainnorm.export import normalize as export
from brainnorm.io.tables import column_key
from brainnorm.normalization import Settings, normalize
from brainnorm.registration import KINDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    add = parser.add_argument
    add(
        "--to",
        metavar="TARGET",
        default="mni",
        help="mni (MNI152NLin2009cAsym, the default), mni6 (MNI152NLin6Asym, FSL's), an image, "
        "the output folder of `template` or `lifespan generate`, or a TemplateFlow name",
    )
    add(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        default=Settings.transform,
        help=f"from stiffest to freest: {', '.join(KINDS)} (default: %(default)s)",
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
    add("--voxel-size", metavar="MM", type=float, help="of the outputs (default: the target's)")
    add(
        "--already-aligned",
        metavar="COLUMNS",
        default="",
        help="image columns that need no alignment to the T1, separated by commas",
    )
    parser.epilog = (
        "COHORT needs `image`, a T1 of a whole head or a stripped brain. Its other images, label "
        "maps, masks, points and surfaces are moved too. A `lesion_mask` is left out of the match."
    )


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(
        transform=arguments.transform,
        tissues=arguments.tissues,
        smooth_fwhm_mm=arguments.smooth,
        voxel_size_mm=arguments.voxel_size,
        already_aligned=tuple(filter(None, map(column_key, arguments.already_aligned.split(",")))),
    )
    with common.cohort_run(arguments, export) as run:
        result = normalize(run.cohort, settings, target=arguments.to, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)
