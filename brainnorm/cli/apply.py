"""`brainnorm apply`."""

import argparse
from pathlib import Path

from brainnorm.cli.register import add_threads
from brainnorm.io.images import read_voxels, write_image
from brainnorm.io.labels import write_segmentation
from brainnorm.io.points import write_points
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.transforms.chains import files_in
from brainnorm.problems import InputError
from brainnorm.registration.applying import apply
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "transform",
        metavar="TRANSFORM",
        type=Path,
        help="from `brainnorm register`, ANTs, Slicer, SPM, FSL, FreeSurfer, MINC or AFNI",
    )
    add(
        "input",
        metavar="INPUT",
        type=Path,
        help="an image, label map, point list or surface in the moving space",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="its ending chooses the format",
    )
    add(
        "--with",
        dest="further",
        metavar="TRANSFORM",
        type=Path,
        action="append",
        default=[],
        help="a further transform, which may be repeated. Give the files in the order of "
        "antsApplyTransforms: the warp, then --with the affine. [FILE,1] is a file's inverse.",
    )
    add(
        "--like",
        metavar="IMAGE",
        type=Path,
        help="the output's grid (default: the registration's, or else one that holds the result)",
    )
    add("--labels", action="store_true", help="INPUT is a label map: blend no values")
    add("--inverse", action="store_true", help="move from the fixed space to the moving space")
    add(
        "--interpolation",
        choices=("nearest", "linear", "cubic"),
        help="for images (default: linear)",
    )
    for side in ("fixed", "moving"):
        add(
            f"--{side}",
            metavar="IMAGE",
            type=Path,
            help=f"the registration's {side} image, which files of FSL, AFNI and register.dat need",
        )
    add_threads(parser)


def run(arguments: argparse.Namespace) -> int:
    output = arguments.output
    files = files_in([arguments.transform, *arguments.further])
    inputs = (
        *(file.path for file in files),
        arguments.input,
        arguments.like,
        arguments.fixed,
        arguments.moving,
    )
    if output.exists() and any(p and p.exists() and p.samefile(output) for p in inputs):
        raise InputError(f"{output} is one of the inputs. Choose another name for the output.")
    moved = apply(
        files if arguments.further else arguments.transform,
        arguments.input,
        like=arguments.like,
        labels=arguments.labels,
        inverse=arguments.inverse,
        interpolation=arguments.interpolation,
        fixed=arguments.fixed,
        moving=arguments.moving,
        threads=arguments.threads,
    )
    if isinstance(moved, Points):
        write_points(moved, output)
    elif isinstance(moved, Mesh):
        write_mesh(moved, output, arguments.like and read_voxels(arguments.like))
    elif not isinstance(moved, Segmentation):
        write_image(moved, output)
    elif output.name.lower().endswith(".seg.nrrd"):
        write_segmentation(moved, output)
    elif len(moved.layers) == 1:
        write_image(moved.layers[0], output)
    else:
        raise InputError(f"{arguments.input} has overlapping segments. Write it as .seg.nrrd.")
    print(output)
    return 0
