"""What a report needs to picture one patient. All of it is in AC-PC space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from brainnorm.batch.checkpoints import Arrays
from brainnorm.csm.anatomy.packing import pack, with_depth
from brainnorm.csm.anatomy.patient import Patient
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.transform import affine_of
from brainnorm.surface import FlatMap, Hemisphere

SLICE_CENTRE_MM, SLICE_WIDTH_MM = np.array([0.0, 0, 15]), 170
_SLICES = 5
_LEAST_APART_MM = 5


@dataclass(frozen=True, eq=False)
class Portrait:
    cortices: Mapping[str, Arrays]
    """By side, each packed cortex that has a flat map."""
    slices: tuple[Image, ...]
    """Coronal ones through the sites, front first. Without a T1 there are none."""


def portrait(
    patient: Patient, cortices: Mapping[str, tuple[Hemisphere, FlatMap]], aligned_mm: Array
) -> Portrait | None:
    if (to_acpc := patient.to_acpc) is None or not (cortices or patient.scan):
        return None
    packed = {}
    for side, (cortex, flat) in cortices.items():
        shown = replace(cortex.moved(to_acpc), sphere=None, flat=flat.mesh)
        packed[side] = pack(with_depth(shown, cortex.depth_mm))
    if (image := patient.image) is None:
        return Portrait(packed, ())
    aligned = Image(image.data, to_acpc.matrix @ image.voxel_to_world)
    return Portrait(packed, tuple(_slice(aligned, y_mm) for y_mm in _through(aligned_mm[:, 1])))


def _through(sites_mm: Array) -> Array:
    """Each at a site, unless they lie too close together for that."""
    cuts_mm = np.quantile(sites_mm, np.linspace(0.9, 0.1, _SLICES), method="nearest")
    if (-np.diff(cuts_mm)).min() < 1:
        cuts_mm = cuts_mm[_SLICES // 2] + _LEAST_APART_MM * (_SLICES // 2 - np.arange(_SLICES))
    return np.rint(cuts_mm)


def _slice(image: Image, y_mm: float) -> Image:
    half = SLICE_WIDTH_MM // 2 + 1
    to_world = affine_of(np.eye(3), SLICE_CENTRE_MM + np.array([-half, y_mm, -half])).matrix
    voxels = np.moveaxis(np.indices((2 * half + 1, 1, 2 * half + 1)), 0, -1)
    at = np.moveaxis(map_points(image.world_to_voxel @ to_world, voxels), -1, 0)
    return Image(ndimage.map_coordinates(image.data, at, np.float32, order=1), to_world)
