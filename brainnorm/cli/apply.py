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
        help="a transform file of BrainNorm, ANTs, Slicer, SPM, FSL, FreeSurfer, MINC or AFNI",
    )
    add(
        "input",
        metavar="INPUT",
        type=Path,
        help="the image, label map, point list or surface to move. It goes from the space of the "
        "scan that was registered (moving) to that of the target (fixed).",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="the file to write; its ending, such as .nii.gz or .csv, chooses the format",
    )
    add(
        "--with",
        dest="further",
        metavar="TRANSFORM",
        type=Path,
        action="append",
        default=[],
        help="add another transform file; may be repeated. The order is that of "
        "antsApplyTransforms: the warp first, then --with the affine. [FILE,1] inverts a file.",
    )
    add(
        "--like",
        metavar="IMAGE",
        type=Path,
        help="write the result on this image's voxel grid (default: the grid that the transform "
        "records, or else one just large enough)",
    )
    add("--labels", action="store_true", help="INPUT is a label map: keep its values as they are")
    add("--inverse", action="store_true", help="move the other way, from fixed to moving")
    add(
        "--interpolation",
        choices=("nearest", "linear", "cubic"),
        help="how to interpolate an image (default: linear)",
    )
    for side, called in (("fixed", "FSL's reference"), ("moving", "FSL's input")):
        add(
            f"--{side}",
            metavar="IMAGE",
            type=Path,
            help=f"the registration's {side} image ({called}). FSL's files and register.dat need "
            "it, and AFNI's if it is oblique.",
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
