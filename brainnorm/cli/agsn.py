"""`brainnorm agsn`."""

import argparse
from dataclasses import replace

from brainnorm.agsn import METHODS, Settings, normalize
from brainnorm.agsn.reading import read_labels_or_scans
from brainnorm.cli import common
from brainnorm.cli.axes import add_structure_options
from brainnorm.export import agsn as export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT holds label maps as `labels`, or T1 scans as `image`, which are then labelled "
        "first. With a column `group`, the groups are compared. COHORT may also be a table of "
        "volumes, an asegstats2table export, or aseg.stats files."
    )
    parser.add_argument(
        "--reference",
        metavar="SPEC",
        help="the size that is controlled: labels, ranges or names such as 21-122,161 or Brain, or "
        "a cohort column of sizes or masks (default: every label together, which in BrainNorm's "
        "labels of whole heads is the intracranial volume)",
    )
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=Settings.method,
        help="scale each brain by one factor, by one along each of its axes, or by the factors of "
        "a given `transform` (default: %(default)s)",
    )
    for flag, purpose in {
        "--exact": "apply one further constant for each structure, so that its mean is exact",
        "--own-axes": "standardize shape along the reference's own axes, as for tilted heads",
        "--isotropic": "replace the three factors by the cube root of their product",
        "--invert-transforms": "the matrices or factors take the template to the subject",
    }.items():
        parser.add_argument(flag, action="store_true", help=purpose)
    _add_test_options(parser)
    add_structure_options(parser)
    parser.add_argument(
        "--save",
        metavar="LIST",
        type=lambda text: list(dict.fromkeys(kind.strip() for kind in text.split(","))),
        default=[],
        help=f"also write each subject's scaled {','.join(export.SCALED_KINDS)}",
    )


def add_to_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reference",
        metavar="SPEC",
        help="the size that volumes are adjusted for: structures such as Brain, or icv_ml or "
        "cranium_scaling as `cranium` measures them (default: the intracranial volume, as all "
        "labels together)",
    )
    _add_test_options(parser)


def settings_in_run(arguments: argparse.Namespace) -> Settings:
    shared = ("reference", "group_by", "covariates", "structures", "controls")
    return Settings(**{name: getattr(arguments, name) for name in shared})


def _add_test_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--group-by",
        metavar="COLUMN",
        default=Settings.group_by,
        help="the column whose levels are the groups (default: %(default)s)",
    )
    parser.add_argument(
        "--covariates",
        metavar="LIST",
        default=Settings.covariates,
        help="cohort columns that the tests hold equal, such as age,sex,site (the reference "
        "always is)",
    )
    parser.add_argument(
        "--structures",
        metavar="SPEC",
        help="test only these, correct q over them alone, and plot their subjects: labels, ranges "
        "or names. A group such as 'Temporal lobe', or a name without its side such as "
        "Hippocampus, is tested as one sum (default: each structure)",
    )
    parser.add_argument(
        "--controls",
        metavar="GROUP",
        help="compare each person outside this group with it, and write their centiles to "
        "individuals.csv",
    )


def run(arguments: argparse.Namespace) -> int:
    settings = replace(
        settings_in_run(arguments),
        method=arguments.method,
        exact=arguments.exact,
        own_axes=arguments.own_axes,
        isotropic=arguments.isotropic,
        unions=dict(arguments.union),
        invert_transforms=arguments.invert_transforms,
    )
    with common.cohort_run(arguments, export, read_labels_or_scans) as run:
        export.claim(run.output, run.cohort, arguments.save)
        result = normalize(run.cohort, settings, names=arguments.names, runner=run.runner)
        page = export.write(run.with_warnings(result), run.output, arguments.save, run.runner)
    return run.conclude(page)
