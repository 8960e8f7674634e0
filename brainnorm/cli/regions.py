"""`brainnorm regions`."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from brainnorm.batch.output import read_manifest
from brainnorm.cli import common
from brainnorm.cli.normalize import add_placing
from brainnorm.export import regions as export
from brainnorm.problems import collect_warnings, warn
from brainnorm.regions import Settings, measure
from brainnorm.regions.earlier import read_scans, studies_in
from brainnorm.regions.settings import ZEROS

_OWN = ("images", "atlas", "atlas_names", "atlas_space", "reference_region", "zeros")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "COHORT needs `image`, a T1, and a column for each image to measure. After `brainnorm "
        "run`, give its output folder as -o, as COHORT or as --reuse, and no head is analysed "
        "again. As -o, the results go into its subfolder `regions`."
    )
    parser.add_argument(
        "--reuse",
        metavar="DIR",
        type=Path,
        help="take over the finished work, corrections and verdicts of this output folder",
    )
    add_to_run(parser)
    add_placing(parser.add_argument_group("aligning the images"))
    add = parser.add_argument_group("comparing groups").add_argument
    add(
        "--group-by",
        metavar="COLUMN",
        default=Settings.group_by,
        help="the column whose levels are the groups (default: %(default)s)",
    )
    add(
        "--covariates",
        metavar="LIST",
        default=Settings.covariates,
        help="cohort columns that the tests hold equal, such as age,sex (for volumes, the "
        "intracranial volume always is)",
    )
    add(
        "--structures",
        metavar="SPEC",
        help="test only these regions, and correct q over them alone (default: each region)",
    )


def add_to_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("measuring regions").add_argument
    add(
        "--images",
        metavar="LIST",
        action="append",
        help="the columns of images to measure in each region, such as pet,fa",
    )
    add(
        "--atlas",
        metavar="IMAGE",
        type=Path,
        help="a label image in a standard space, or a 4D one of probabilities (default: "
        "BrainNorm's own structures and their groups)",
    )
    add(
        "--atlas-names",
        metavar="TABLE",
        type=Path,
        help="its regions' names: a table, a colour table, FSL's XML or a plain list (default: a "
        "file beside the atlas with the same name)",
    )
    add(
        "--atlas-space",
        metavar="TARGET",
        help="its space: mni (MNI152NLin2009cAsym), mni6 (FSL's MNI152NLin6Asym), a template's "
        "T1 or a TemplateFlow name (default: by its header, name or grid)",
    )
    add(
        "--reference-region",
        metavar="SPEC",
        help="also divide each mean by that of these labels, ranges or names, as for an SUVR: "
        "'Cerebellar cortex', or 91-108",
    )
    add(
        "--zeros",
        choices=ZEROS,
        help="whether voxels of exactly 0 are missing or are values (default: auto, for which "
        "only a blank border that cuts the brain is missing)",
    )


def flags_given_in_run(arguments: argparse.Namespace) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in _OWN if getattr(arguments, name)]


def settings_in_run(arguments: argparse.Namespace) -> Settings:
    """With an atlas, --structures is left to `agsn`, whose structures have other names."""
    own = {name: getattr(arguments, name) for name in _OWN if getattr(arguments, name)}
    return Settings(
        **own | {"images": ",".join(arguments.images or ())},
        already_aligned=arguments.already_aligned,
        follows=dict(arguments.follows),
        covariates=arguments.covariates,
        group_by=arguments.group_by,
        structures=None if arguments.atlas else arguments.structures,
    )


def run(arguments: argparse.Namespace) -> int:
    settings = replace(settings_in_run(arguments), structures=arguments.structures)
    with collect_warnings() as warnings:
        arguments.output = _beside_a_run(arguments.output)
    with common.cohort_run(arguments, export, read_scans) as run:
        result = measure(run.cohort, settings, reuse=arguments.reuse, runner=run.runner)
        result = replace(result, warnings=(*warnings, *result.warnings))
        page = export.write(run.with_warnings(result), run.output, run.runner)
    return run.conclude(page)


def _beside_a_run(output: Path) -> Path:
    """The folder of a run keeps its own report, and gives this study a subfolder."""
    if read_manifest(output).command == "run":
        print(
            f"{output} holds a run, so the results go into its folder `regions`.", file=sys.stderr
        )
        output = output / export.COMMAND
    if output.name == export.COMMAND and export.COMMAND in studies_in(output.parent):
        warn(
            f"These results replace the `regions` of the run in {output.parent}, whose "
            "measures.csv and report still show the earlier ones. To renew those too, give these "
            "options to `brainnorm run`."
        )
    return output
