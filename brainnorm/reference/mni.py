"""Our 1 mm average of adult heads, with the anatomy of an MNI template but none of its voxels."""

import functools
from dataclasses import replace

import numpy as np

from brainnorm.io.images import read_image
from brainnorm.reference import FOLDER, Reference, load_reference
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.inverse import inverse_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, Warp, chain

MNI = "MNI152NLin2009cAsym"
MNI6 = "MNI152NLin6Asym"
SOFT, OUTER_CSF, CSF, GREY, WHITE = 1, 2, 3, 4, 5
"""The values of the tissue map. The cranium holds OUTER_CSF and up, and the brain CSF and up."""
T1_STEPS_PER_UNIT = 1.5
WARP_STEPS_PER_MM = 64
# The AFIDs raters' consensus on the real template, and a point on its plane of symmetry.
_AC_PC_MIDLINE_MM = np.array([[-0.2, 2.7, -4.9], [0.0, -25.0, -2.2], [0.0, 2.7, 55.1]])
_FSL_GRID = empty_grid(
    (182, 218, 182),
    np.array([[-1, 0, 0, 90], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1]]),
    MNI6,
)


@functools.cache
def load_mni(space: str = MNI) -> tuple[Reference, Image]:
    """The average in MNI or MNI6, on that template's own 1 mm grid, and its map of tissues."""
    t1, labels, tissues = (
        replace(read_image(FOLDER / f"mni_{name}.nii.gz"), space=MNI)
        for name in ("t1", "labels", "tissues")
    )
    t1 = t1.with_data(t1.data * np.float32(1 / T1_STEPS_PER_UNIT))
    landmarks_mm = _AC_PC_MIDLINE_MM
    if space == MNI6:
        warp = mni6_to_mni()
        t1 = resample(t1, _FSL_GRID, warp, "cubic")
        t1 = t1.with_data(np.maximum(t1.data, 0))
        labels, tissues = (resample(part, t1, warp, "nearest") for part in (labels, tissues))
        landmarks_mm = inverse_points(warp, landmarks_mm)
    return reference_of(t1, labels, tissues, landmarks_mm), tissues


def reference_of(t1: Image, labels: Image, tissues: Image, landmarks_mm: np.ndarray) -> Reference:
    """With the masks that follow from the tissues. All arrays become read-only."""
    masks = (tissues.data >= least for least in (SOFT, OUTER_CSF, CSF))
    head, cavity, brain = (t1.with_data(mask.view(np.uint8)) for mask in masks)
    for image in (t1, labels, tissues, head, cavity, brain):
        image.data.flags.writeable = False
    return Reference(t1, head, cavity, brain, labels, load_reference().names, landmarks_mm)


def mni6_to_mni() -> Warp:
    """Takes each point of MNI152NLin6Asym to the same anatomy in MNI152NLin2009cAsym."""
    return _stored_warp("mni6_warp.npz")


@functools.cache
def mni_to_atlas(space: str = MNI) -> Transform:
    """Takes each point of MNI or MNI6 to the same anatomy in the atlas of structures."""
    to_atlas = _stored_warp("atlas_warp.npz")
    return chain(mni6_to_mni(), to_atlas) if space == MNI6 else to_atlas


def _stored_warp(name: str) -> Warp:
    with np.load(FOLDER / name) as stored:
        return Warp(Image(stored["steps"] * np.float32(1 / WARP_STEPS_PER_MM), stored["grid"]))
