"""`brainnorm csm normalize` and `brainnorm csm score`."""

import argparse
from dataclasses import replace
from pathlib import Path

from brainnorm import csm
from brainnorm.cli import common
from brainnorm.csm.settings import HEMISPHERES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    normalizing = "take patients' sites to an atlas, and score each method"
    scoring = "score a table of sites that are already normalized"
    common.add_steps(
        parser,
        [
            ("normalize", normalizing, _add_normalize, _normalize),
            ("score", scoring, _add_score, _score),
        ],
    )


def run(arguments: argparse.Namespace) -> int:
    return arguments.step(arguments)


def _add_normalize(parser: argparse.ArgumentParser) -> None:
    common.add_cohort(parser)
    parser.epilog = (
        "Each subject needs `sites`, and `surfaces` (a FreeSurfer or HCP folder) or `image` (a "
        "T1). A column transform_NAME, sphere_NAME or sites_NAME adds another program's result as "
        "the method NAME. COHORT may also be one table of all patients' sites."
    )
    parser.add_argument(
        "--sites",
        metavar="TABLE",
        type=Path,
        help="one table of all patients' sites, with the columns subject, name, x, y and z",
    )
    parser.add_argument(
        "--atlas",
        metavar="DIR",
        type=Path,
        help="a FreeSurfer subject such as fsaverage, or a T1 such as colin27 "
        "(default: the built-in reference)",
    )
    parser.add_argument(
        "--methods",
        metavar="LIST",
        help=f"joined by commas, from {', '.join(csm.METHODS)}, freesurfer, transform and the "
        "cohort's outside methods (default: all that the cohort has the inputs for)",
    )
    parser.add_argument(
        "--hemisphere",
        choices=HEMISPHERES,
        default=csm.Settings.hemisphere,
        help="the side that was stimulated (default: %(default)s)",
    )
    parser.add_argument(
        "--mirror",
        action="store_true",
        help="study both hemispheres, and pool the right one's sites with the left one's",
    )
    parser.add_argument(
        "--depth-contacts",
        action="store_true",
        help="every site is a depth contact (default: those whose `type` or `group` says so)",
    )
    parser.add_argument(
        "--map-method",
        metavar="NAME",
        help="the method that places the language map's sites (default: the most accurate)",
    )
    parser.add_argument(
        "--matching-gyri",
        metavar="TABLE",
        type=Path,
        help="pairs of the subjects' `parcel` and an `atlas_parcel` that are the same gyrus",
    )
    parser.add_argument(
        "--parcellation",
        metavar="NAME",
        help="which of the FreeSurfer folders' annotations names the gyri (default: aparc)",
    )
    parser.add_argument("--cut-gyri", action="store_true", help="cut long gyri into three parcels")
    parser.add_argument(
        "--farthest",
        metavar="MM",
        type=float,
        default=csm.Settings.farthest_mm,
        help="leave out sites farther than this from their cortex (default: %(default)s)",
    )
    parser.add_argument(
        "--atlas-curves",
        metavar="DIR",
        type=Path,
        help="landmark curves on the atlas, paired by file name with each subject's `curves`",
    )
    parser.add_argument(
        "--overrules",
        metavar="TABLE",
        type=Path,
        help="error types to use instead, by subject, site and method, as in sites.csv",
    )


def _normalize(arguments: argparse.Namespace) -> int:
    from brainnorm.csm.result import read_overrules
    from brainnorm.csm.sites.inputs import read_patients
    from brainnorm.export import csm as export

    settings = csm.Settings(
        methods=arguments.methods,
        atlas=arguments.atlas,
        hemisphere=arguments.hemisphere,
        parcellation=arguments.parcellation,
        cut_gyri=arguments.cut_gyri,
        farthest_mm=arguments.farthest,
        atlas_curves=arguments.atlas_curves,
        mirror=arguments.mirror,
        depth_contacts=arguments.depth_contacts,
        matching_gyri=arguments.matching_gyri,
        map_method=arguments.map_method,
        sites=arguments.sites,
    )
    overrules = read_overrules(arguments.overrules) if arguments.overrules else {}
    with common.cohort_run(arguments, export, read_patients) as run:
        result = csm.normalize(run.cohort, settings, runner=run.runner)
        result = replace(result, _study_warnings=run.warnings + result._study_warnings)
        page = export.write(
            result.overruled(overrules), run.output, arguments.overrules, run.runner
        )
    return run.conclude(page)


def _add_score(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sites",
        metavar="SITES",
        type=Path,
        help="a table of subject, site, method, x, y and z, and optionally flat_x, flat_y, "
        "language, hemisphere, parcel and error_type; "
        "the method acpc is the state before normalization",
    )
    common.add_output(parser)
    parser.add_argument(
        "--mirror", action="store_true", help="pool the right hemisphere's sites with the left's"
    )
    sizes = parser.add_argument_group("size correction as in the paper, in place of the table's")
    for measure, unit, space in (("volume", "ML", "3D"), ("area", "CM2", "2D")):
        for whose, meaning in (("atlas", "the atlas's"), ("subject", "the subjects' mean")):
            purpose = f"{meaning} {measure}, for the {space} spread"
            sizes.add_argument(f"--{whose}-{measure}", metavar=unit, type=float, help=purpose)


def _score(arguments: argparse.Namespace) -> int:
    from brainnorm.export import csm_scores as export

    sizes = csm.Sizes(
        atlas_volume_ml=arguments.atlas_volume,
        subject_volume_ml=arguments.subject_volume,
        atlas_area_cm2=arguments.atlas_area,
        subject_area_cm2=arguments.subject_area,
    )
    with common.output_folder(arguments, export) as output:
        page = export.write(csm.score(arguments.sites, sizes, mirror=arguments.mirror), output)
    return common.conclude(output, page.warnings)
