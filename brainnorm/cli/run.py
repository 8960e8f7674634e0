"""`brainnorm run`."""

import argparse
from collections.abc import Callable

from brainnorm import agsn, cranium, normalization, pipeline
from brainnorm.cli import common
from brainnorm.export import run as export
from brainnorm.report.page import Page
from brainnorm.template.study import remove_working_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT may simply be a folder of T1 scans. The run ends with measures.csv and "
        "report.html. Give the same command again to continue after a stop, or after adding "
        "subjects. Each study's own command has further options."
    )
    add = parser.add_argument
    add(
        "--studies",
        metavar="LIST",
        default=pipeline.STUDIES,
        help=f"which to run, separated by commas (default: {', '.join(pipeline.STUDIES)})",
    )
    add(
        "--to",
        metavar="TARGET",
        default="mni",
        help="the space to normalize to: mni, mni6, an image, the output folder of `template` or "
        "`lifespan generate`, or a TemplateFlow name (default: %(default)s)",
    )
    add(
        "--voxel-size",
        metavar="MM",
        type=float,
        help="of the normalized images (default: the target's)",
    )
    add("--tissues", action="store_true", help="also normalize grey and white matter maps")
    add(
        "--smooth",
        metavar="FWHM",
        type=float,
        default=normalization.Settings.smooth_fwhm_mm,
        help="with --tissues, add copies smoothed by this many mm",
    )
    add(
        "--group-by",
        metavar="COLUMN",
        default=agsn.Settings.group_by,
        help="the column whose levels are compared (default: %(default)s)",
    )
    add(
        "--covariates",
        metavar="LIST",
        default=agsn.Settings.covariates,
        help="columns that the comparison of groups adjusts for, such as age,sex,site",
    )
    add(
        "--reference",
        metavar="SPEC",
        help="the size that volumes are adjusted for: structures, or icv_ml for the intracranial "
        "volume that `cranium` measures (default: the brain)",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = pipeline.Settings(
        arguments.studies,
        cranium=cranium.Settings(group_by=arguments.group_by),
        normalize=normalization.Settings(
            tissues=arguments.tissues,
            smooth_fwhm_mm=arguments.smooth,
            voxel_size_mm=arguments.voxel_size,
        ),
        agsn=agsn.Settings(
            reference=arguments.reference,
            group_by=arguments.group_by,
            covariates=arguments.covariates,
        ),
    )
    with common.cohort_run(arguments, export) as run:
        page = run_and_write(run, settings, arguments.to)
    return run.conclude(page)


def run_and_write(
    run: common.CohortRun,
    settings: pipeline.Settings,
    target: str,
    amend: Callable[[Page], Page] | None = None,
) -> Page:
    """`amend` may change the report before it is written."""
    export.check_parts(run.output, run.cohort, settings)
    result = pipeline.run(run.cohort, settings, target=target, runner=run.runner)
    page = export.write(run.with_warnings(result), run.output, run.runner, amend)
    if "template" in result.studies:
        remove_working_files(result.studies["template"])
    return page
