"""Rebuild the 1 mm target in brainnorm/reference/data, and the warps that lead to and from it.

IXI heads are warped onto the real MNI152NLin2009cAsym and averaged. The real template gives the
warps and a dozen summary numbers. None of its voxels enter the result.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import Image, Runner, Subject, read_cohort, read_image, write_image
from brainnorm.cli.common import progress_display
from brainnorm.head.fit import fit_to_reference
from brainnorm.head.structures.template import load_template
from brainnorm.io.arrays import write_arrays
from brainnorm.io.labels.names import read_label_names
from brainnorm.reference import FOLDER, load_reference, mni
from brainnorm.registration import Settings, register
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Transform
from training.data import data_folder
from training.target import finishing, heads

# The youngest, since those of MNI152 were 18 to 44 years old.
HEADS = 32
_CRANIUM_WITHIN_VOXELS = 12
_WARP_NODE_MM = 4


def subjects(data: Path) -> list[Subject]:
    """Only subjects of the 2 mm reference, so that the others stay unseen by both."""
    known = [s for s in read_cohort(data / "ixi/cohort.csv") if s.id in load_reference().subjects]
    return sorted(known, key=lambda subject: subject.number("age"))[:HEADS]


def real_template(data: Path) -> tuple[Image, Array]:
    """MNI152NLin2009cAsym, and a region that holds its whole cranium."""
    t1, mask = (
        read_image(data / f"templates/{mni.MNI}_{name}.nii.gz") for name in ("T1_1mm", "brain_mask")
    )
    return t1, ndimage.binary_dilation(mask.data > 0, iterations=_CRANIUM_WITHIN_VOXELS)


def finish(data: Path, real: Image, region: Array, t1: Array, own: Array) -> dict[str, Image]:
    """The shipped images, from the heads' mean and each head's `own` labels in the region."""
    groups = read_label_names(data / "ixi/label-groups.csv").groups
    tissue_of = np.full(256, mni.CSF, np.uint8)
    tissue_of[0] = 0
    tissue_of[list(groups["GM"])] = mni.GREY
    tissue_of[[*groups["WM"], finishing.BRAINSTEM]] = mni.WHITE
    labels, tissues = np.zeros((2, *real.shape), np.uint8)
    labels[region], tissues[region] = finishing.votes(own, tissue_of)

    mean = finishing.unshaded(Image(t1, real.voxel_to_world, mni.MNI), labels > 1)
    real_to_mean = finishing.settled(real, finishing.like(real, mean, labels > 1))
    labels, tissues = (
        resample(finishing.padded(mean.with_data(part)), mean, real_to_mean, "labels").data
        for part in (labels, tissues)
    )
    mean = resample(finishing.padded(mean), mean, real_to_mean, "cubic")
    t1 = finishing.like(real, mean, labels > 1).data
    cranium = ndimage.binary_fill_holes(tissues > 0)
    labels = np.where(finishing.without_strays(labels > 1), labels, cranium)
    brain = finishing.tightened(labels > 1, tissues, t1)
    tissues = np.where(brain, tissues, cranium * mni.OUTER_CSF)
    head = finishing.head_mask(t1, cranium)
    steps = np.rint(t1 * mni.T1_STEPS_PER_UNIT).clip(0, 255)
    steps *= ndimage.binary_dilation(head, iterations=3)
    images = {"t1": steps, "labels": labels, "tissues": np.maximum(tissues, head * mni.SOFT)}
    return {name: mean.with_data(voxels.astype(np.uint8)) for name, voxels in images.items()}


def build_generation_warp(data: Path, real: Image) -> None:
    sixth = read_image(data / "templates/MNI152_T1_2mm.nii.gz")
    fit = register(sixth, real, Settings("diffeomorphic", finest_mm=4))
    write_warp(fit.fixed_to_moving, sixth, "mni6_warp.npz")


def build_atlas_warp() -> None:
    """From the finished target to the template of `label`, whose warp `normalize` goes on from."""
    target, template = mni.load_mni()[0], load_template()
    fit = fit_to_reference(
        template.t1,
        Settings("diffeomorphic", finest_mm=2),
        stripped=False,
        mask=template.intracranial_mask,
        initial=Affine(np.eye(4)),
        reference=target,
    )
    write_warp(fit.fixed_to_moving, target.t1, "atlas_warp.npz")


def write_warp(fixed_to_moving: Transform, fixed: Image, name: str) -> None:
    """One field, the affine part included, over the fixed grid and a margin."""
    step = _WARP_NODE_MM / fixed.spacing_mm
    grid = regrid(fixed, -2 * step, np.array(fixed.shape) // step + 6, step)
    points_mm = map_points(grid.voxel_to_world, np.moveaxis(np.indices(grid.shape), 0, -1))
    steps = np.rint((fixed_to_moving(points_mm) - points_mm) * mni.WARP_STEPS_PER_MM)
    arrays = {"steps": steps.astype(np.int16), "grid": grid.voxel_to_world}
    write_arrays(arrays, FOLDER / name, compressed=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    arguments = parser.parse_args()
    data = data_folder()
    real, region = real_template(data)
    with (
        progress_display("bar") as progress,
        Runner(arguments.jobs, progress=progress, checkpoints=arguments.checkpoints) as runner,
    ):
        t1, labels = heads.average(subjects(data), real, region, runner)
    for name, image in finish(data, real, region, t1, labels).items():
        write_image(image, FOLDER / f"mni_{name}.nii.gz")
    build_generation_warp(data, real)
    build_atlas_warp()


if __name__ == "__main__":
    main()
