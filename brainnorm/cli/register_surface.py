"""`brainnorm register-surface`."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from brainnorm.cli import common
from brainnorm.cli.progress import progress_display
from brainnorm.export import register_surface as export
from brainnorm.io.cortex import SIDES
from brainnorm.io.points import read_points
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space.image import Array
from brainnorm.surface import Settings, read_hemisphere, register_surface


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for role, purpose in {"fixed": "the atlas", "moving": "the subject"}.items():
        parser.add_argument(
            role,
            metavar=role.upper(),
            help=f"{purpose}: a FreeSurfer subject folder or a pial mesh",
        )
    common.add_output(parser)
    parser.add_argument(
        "--hemisphere",
        choices=SIDES,
        help="the side to match (default: lh, or what a mesh file's name says)",
    )
    parser.add_argument(
        "--landmarks",
        metavar=("FIXED_CURVE", "MOVING_CURVE"),
        nargs=2,
        type=Path,
        action="append",
        default=[],
        help="two point lists that trace the same sulcus on each cortex; may be repeated",
    )
    parser.add_argument(
        "--stiffness",
        metavar="S",
        type=float,
        default=Settings.stiffness,
        help="greater values distort less and match less detail (default: %(default)s)",
    )
    common.add_progress(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = Settings(stiffness=arguments.stiffness)
    with (
        common.output_folder(arguments, export) as output,
        progress_display(arguments.progress) as progress,
        collect_warnings() as warnings,
    ):
        fixed_curves, moving_curves = _curves(arguments.landmarks)
        moving = read_hemisphere(arguments.moving, arguments.hemisphere)
        export.require_side_of(output, moving.side)
        result = register_surface(
            arguments.fixed,
            moving,
            settings,
            fixed_landmarks=fixed_curves,
            moving_landmarks=moving_curves,
            progress=progress,
        )
        result = replace(result, warnings=tuple(warnings))
        export.write(result, output, {"landmarks": arguments.landmarks})
    return common.conclude(output, warnings)


def _curves(pairs: Sequence[Sequence[Path]]) -> tuple[dict[str, Array], dict[str, Array]]:
    fixed: dict[str, Array] = {}
    moving: dict[str, Array] = {}
    for fixed_file, moving_file in pairs:
        name = moving_file.name
        if name in moving:
            raise InputError(f"Two landmark files are called {name}. Rename or remove one.")
        for curves, file in ((fixed, fixed_file), (moving, moving_file)):
            points = read_points(file)
            curves[name] = points.positions_mm[points.placed]
    return fixed, moving
