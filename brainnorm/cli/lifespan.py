"""`brainnorm lifespan fit` and `brainnorm lifespan generate`."""

import argparse
from dataclasses import fields
from pathlib import Path

from brainnorm.cli import common
from brainnorm.export import lifespan as model_export
from brainnorm.export import lifespan_priors as priors_export
from brainnorm.io.cohort import Request, Subject
from brainnorm.lifespan import Settings, fit, generate
from brainnorm.lifespan.maps import read_maps_or_scans
from brainnorm.lifespan.priors import OUTSIDE
from brainnorm.lifespan.settings import OPTIONS
from brainnorm.problems import InputError
from brainnorm.registration.settings import KINDS

_DEFAULT = " (default: %(default)s)"
_SCALED = " (default: {}, or fewer in a small cohort)"
_THRESHOLD = (
    "a voxel whose mean probability is at most this keeps that mean at every age "
    "(default: 0, or 0.1 for options 1 to 4)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fitting = "fit regression splines at every voxel of a cohort's scans or maps"
    generating = "generate priors for a table of people, or one age and sex"
    common.add_steps(
        parser,
        [("fit", fitting, _add_fit, _fit), ("generate", generating, _add_generate, _generate)],
    )


def run(arguments: argparse.Namespace) -> int:
    return arguments.step(arguments)


def _add_fit(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT needs `age`, and either raw T1 scans as `image` or normalized maps as `gm`. With "
        "`gm` it may have `wm`, `csf`, `bone`, `soft`, `background` and `image`, all on one grid."
    )
    parser.add_argument(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        default=Settings.transform,
        help=f"how raw scans are normalized to the reference: {', '.join(KINDS)}" + _DEFAULT,
    )
    parser.add_argument(
        "--option",
        type=int,
        choices=OPTIONS,
        default=Settings.option,
        help="how voxels are fitted; 1 to 4 are those of Wilke et al., and keep the effect of age "
        "only with thousands of subjects. "
        + "; ".join(f"{number}: {meaning}" for number, meaning in OPTIONS.items())
        + " (default: 0, or 2 with --forward-terms, --final-terms or --penalty)",
    )
    parser.add_argument(
        "--predictors",
        metavar="LIST",
        help="cohort columns; age is always used (default: those present of "
        "age,sex,field_strength,quality)",
    )
    for flag, purpose in {
        "--compare-options": "also fit the other options, and report their r² and inhomogeneity",
        "--compare-means": "also test generated priors against plain means, on held-out subjects",
        "--compare-transforms": "also normalize raw scans by affine, smooth and diffeomorphic "
        "transforms, and report their deformation and dissimilarity",
    }.items():
        parser.add_argument(flag, action="store_true", help=purpose)
    splines = parser.add_argument_group("splines")
    for name, kind, purpose in (
        ("forward_terms", int, "options 1 to 4: most terms after the forward pass" + _DEFAULT),
        ("final_terms", int, "options 1 to 4: most terms after pruning" + _DEFAULT),
        ("min_span", int, "fewest subjects between knots" + _SCALED.format(20)),
        ("end_span", int, "fewest subjects beyond the outer knots" + _SCALED.format(10)),
        ("penalty", float, "options 1 to 4: cost of a knot (default: by 5-fold cross-validation)"),
        ("threshold", float, _THRESHOLD),
        ("min_per_bracket", int, "leave out two-year age brackets with fewer subjects" + _DEFAULT),
    ):
        splines.add_argument(
            f"--{name.replace('_', '-')}",
            metavar="N" if kind is int else "X",
            type=kind,
            default=getattr(Settings, name),
            help=purpose,
        )


def _add_generate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "people",
        metavar="PEOPLE",
        nargs="?",
        help="a table or BIDS folder that gives each person's age and the model's other predictors",
    )
    common.add_output(parser)
    parser.add_argument(
        "--model",
        metavar="DIR",
        type=Path,
        help="the output of `lifespan fit` (default: the built-in model of adults from one 3 T "
        "scanner, which does not cover children)",
    )
    parser.add_argument("--no-median", action="store_true", help="skip the 3 × 3 × 3 median filter")
    parser.add_argument(
        "--outside",
        choices=OUTSIDE,
        default=OUTSIDE[0],
        help="what to do with people outside the model's ages: refuse the run, skip them, or clamp "
        "them to the nearest age" + _DEFAULT,
    )
    common.add_choosing(parser)
    person = parser.add_argument_group("one person, in place of PEOPLE")
    person.add_argument(
        "--age", metavar="YEARS", type=float, help="within the ages that the model covers"
    )
    person.add_argument("--sex", help="M or F, or the code that the model's cohort used")
    person.add_argument(
        "--field-strength", metavar="TESLA", type=float, help="the scanner's, if the model uses it"
    )


def _fit(arguments: argparse.Namespace) -> int:
    settings = Settings(**{f.name: getattr(arguments, f.name) for f in fields(Settings)})
    with common.cohort_run(arguments, model_export, read_maps_or_scans) as run:
        result = fit(run.cohort, settings, runner=run.runner)
        page = model_export.write(run.with_warnings(result), run.output)
    return run.conclude(page)


def _generate(arguments: argparse.Namespace) -> int:
    person = Subject("person", {n: getattr(arguments, n) for n in ("age", "sex", "field_strength")})
    if person.values if arguments.people else arguments.age is None:
        raise InputError("Give either a table of people, or --age and perhaps --sex.")
    with common.output_folder(arguments, priors_export) as output:
        people = Request(arguments.people or [person], **common.choices(arguments))
        priors = generate(
            people, arguments.model, median=not arguments.no_median, outside=arguments.outside
        )
        page = priors_export.write(priors, output)
    return common.conclude(output, page.warnings, page.subjects)
