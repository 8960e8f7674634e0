"""`brainnorm register`."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from brainnorm.cli import common
from brainnorm.export import register as export
from brainnorm.io.images import read_image
from brainnorm.io.labels import as_weights
from brainnorm.io.points import is_points_file, points_on_scan
from brainnorm.io.transforms import read_transform
from brainnorm.problems import InputError, collect_warnings
from brainnorm.registration import KINDS, LINEAR_KINDS, METHODS, Registration, Settings, register
from brainnorm.registration.landmarks import LandmarkFit, align_acpc, fit_landmarks
from brainnorm.space.image import Image
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Transform

if TYPE_CHECKING:
    from brainnorm.normalization.targets import Target

_ACPC = "acpc"
_SIDES = ("fixed", "moving")
_IMAGES = (*_SIDES, "fixed_mask", "moving_mask")
_INPUTS = (*_IMAGES, "initial", "fixed_landmarks", "moving_landmarks")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "fixed",
        metavar="FIXED",
        help="the image or point list that stays; a target of `brainnorm normalize`, such as mni; "
        f"or the word {_ACPC} for AC-PC alignment",
    )
    add("moving", metavar="MOVING", type=Path, help="the image or point list that moves")
    common.add_output(parser)
    add(
        "--transform",
        metavar="KIND",
        choices=KINDS,
        help=f"from stiffest to freest: {', '.join(KINDS)} (default: {Settings.transform})",
    )
    add(
        "--method",
        choices=METHODS,
        default=Settings.method,
        help="match small patches, or the features of Evans 1993 (default: %(default)s)",
    )
    for side in _SIDES:
        add(
            f"--{side}-mask",
            metavar="IMAGE",
            type=Path,
            help=f"match only these voxels of {side.upper()}",
        )
    add("--initial", metavar="TRANSFORM", type=Path, help="start here instead of searching")
    add(
        "--jacobian",
        action="store_true",
        help="also write the local change of volume, as jacobian.nii.gz",
    )
    add_threads(parser)
    add = parser.add_argument_group("landmarks").add_argument
    for side in _SIDES:
        add(
            f"--{side}-landmarks",
            metavar="POINTS",
            type=Path,
            help=f"named points on {side.upper()}",
        )
    add("--refine", action="store_true", help="go on from the landmarks' fit to match the images")
    add("--midline", metavar="NAME", help=f"for {_ACPC}: a midline point above AC and PC")


def add_threads(parser: argparse.ArgumentParser) -> None:
    def count(text: str) -> int:
        if int(text) < 1:
            raise ValueError(text)
        return int(text)

    parser.add_argument(
        "--threads", metavar="N", type=count, help="cores to use (default: up to 4)"
    )


def run(arguments: argparse.Namespace) -> int:
    to_acpc = arguments.fixed == _ACPC
    named = None if to_acpc or not _names_a_target(arguments.fixed) else arguments.fixed
    arguments.fixed = None if to_acpc else Path(arguments.fixed)
    paths = {name: path for name in _INPUTS if (path := getattr(arguments, name))}
    for side in _SIDES:
        if side in paths and not (named and side == "fixed") and is_points_file(paths[side]):
            if f"{side}_landmarks" in paths:
                raise InputError(f"{side.upper()} is a point list. Leave out --{side}-landmarks.")
            paths[f"{side}_landmarks"] = paths.pop(side)
    _check_options(arguments, paths, to_acpc)

    with (
        common.output_folder(arguments, export) as output,
        collect_warnings() as warnings,
    ):
        files = {name: paths[name] for name in _IMAGES if name in paths}
        target = None
        if named:
            from brainnorm.normalization.targets import load_target

            target = load_target(named)
            del files["fixed"]
        images = _read_images(files) | ({"fixed": target.anatomy.t1} if target else {})
        result = _align(arguments, paths, images, to_acpc, target)
        page = export.write(
            result,
            output,
            images.get("fixed"),
            images.get("moving"),
            jacobian=arguments.jacobian,
            threads=arguments.threads,
            inputs={**paths, "fixed": named} if named else paths,
            warnings=warnings,
        )
    return common.conclude(output, list(dict.fromkeys([*page.warnings, *warnings])))


def _names_a_target(text: str) -> bool:
    if Path(text).is_file():
        return False
    # Imported late, since it would slow the start of every other registration.
    from brainnorm.normalization.targets import is_named

    return is_named(text)


def _check_options(arguments: argparse.Namespace, paths: dict[str, Path], to_acpc: bool) -> None:
    """Refuse options that would have no effect."""
    lists = [side for side in _SIDES if f"{side}_landmarks" in paths]
    if to_acpc and (
        lists != ["moving"] or arguments.refine or arguments.transform not in (None, "rigid")
    ):
        raise InputError(
            "AC-PC alignment is rigid, and takes only --moving-landmarks with AC, PC and a "
            "midline point."
        )
    if not to_acpc and arguments.midline:
        raise InputError(f"--midline is for AC-PC alignment. Give the word {_ACPC} as FIXED.")
    if not to_acpc and len(lists) == 1:
        raise InputError("Landmarks come in pairs. Give --fixed-landmarks and --moving-landmarks.")
    if arguments.refine and not (lists and "fixed" in paths and "moving" in paths):
        raise InputError("--refine needs both images and both lists of landmarks.")
    if lists and "initial" in paths:
        raise InputError("Give either landmarks or --initial, not both.")
    for_images = (
        "fixed_mask" in paths or "moving_mask" in paths or arguments.method != Settings.method
    )
    if lists and not arguments.refine and for_images:
        raise InputError("Masks and --method apply to matching images. Add --refine, or omit them.")
    if arguments.jacobian and "fixed" not in paths:
        raise InputError("--jacobian needs an image as FIXED, for its grid.")


def _read_images(paths: dict[str, Path]) -> dict[str, Image]:
    def read(name: str) -> Image:
        return read_image(paths[name]) if name in _SIDES else as_weights(paths[name])

    with ThreadPoolExecutor() as pool:
        reading = {name: pool.submit(copy_context().run, read, name) for name in paths}
    return {name: job.result() for name, job in reading.items()}


def _align(
    arguments: argparse.Namespace,
    paths: dict[str, Path],
    images: dict[str, Image],
    to_acpc: bool,
    target: "Target | None",
) -> Registration | LandmarkFit:
    def landmarks(side: str) -> Points:
        path = paths[f"{side}_landmarks"]
        points = points_on_scan(path, images.get(side), f"Give that T1 as {side.upper()}.")
        if side in images:
            check_placement(points, images[side], str(path))
        return points

    kind = arguments.transform or Settings.transform
    initial: Transform | None = None
    if to_acpc:
        return align_acpc(landmarks("moving"), arguments.midline)
    if "fixed_landmarks" in paths:
        if not arguments.refine:
            return fit_landmarks(landmarks("fixed"), landmarks("moving"), kind)
        # A few landmarks place a head well, but say little about its shape.
        start = "rigid" if kind == LINEAR_KINDS[0] else "similarity"
        initial = fit_landmarks(landmarks("fixed"), landmarks("moving"), start).fixed_to_moving
    elif "initial" in paths:
        initial = read_transform(paths["initial"], images["fixed"], images["moving"])
    match = target.register if target else partial(register, images["fixed"])
    return match(
        images["moving"],
        Settings(kind, arguments.method),
        fixed_mask=images.get("fixed_mask"),
        moving_mask=images.get("moving_mask"),
        initial=initial,
        threads=arguments.threads,
    )
