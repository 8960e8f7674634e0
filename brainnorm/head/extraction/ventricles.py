"""The ventricles, however large they are.

They open into the cisterns, so they are not holes, and a large one reaches far beyond the
reference's. The reference only says where to start: the fluid is flooded from within and from
without, its widest parts first, and the two floods meet where it is narrowest.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from brainnorm.head.voxels import box_round, cropped
from brainnorm.reference import load_reference
from brainnorm.space.image import Array
from brainnorm.space.interpolation import Voxels
from brainnorm.space.volumes.dilation import dilated, spread
from brainnorm.space.volumes.volume import Volume, move

# The reference's labels.
_LATERAL, _TEMPORAL_HORNS, _THIRD_AND_FOURTH = (51, 52), (49, 50), (4, 11)
# The share of fluid round a voxel, from the middle of a wide space to a slit.
_WIDTHS = (0.9, 0.75, 0.6, 0.48, 0.36, 0.26, 0.18)
_RACE_STEPS = 4
_WALL_MM = 3.0
_NEAR_VOXELS = 12


class Places(NamedTuple):
    """Masks of where points lie in the reference."""

    usual: Array
    """In or beside a ventricle."""
    inner: Array
    """Well within a lateral ventricle."""
    outer: Array
    """Where no ventricle ever reaches."""


@functools.cache
def _reference_places() -> Volume:
    """A bit for each of the Places."""
    reference = load_reference()
    labels, cavity = Volume.of(reference.labels), Volume.of(reference.intracranial_mask)

    def near(these: tuple[int, int]) -> Array:
        mask = (labels.data == these[0]) | (labels.data == these[1])
        box, nearness = box_round(mask, _NEAR_VOXELS), np.zeros_like(labels.data)
        nearness[box] = cropped(Volume(mask.astype(np.float32), labels.grid), box).blurred(3).data
        return nearness

    from_midline_mm = np.abs(labels.grid.coordinates(labels.grid.voxel_to_world[:1])[0])
    lateral, horns, central = map(near, (_LATERAL, _TEMPORAL_HORNS, _THIRD_AND_FOURTH))
    inner = (lateral > 0.5) & (from_midline_mm > 5) | (horns > 0.02) & (from_midline_mm > 28)
    cisterns = (cavity.data > Volume.of(reference.brain_mask).data) & (from_midline_mm < 3)
    outer = (cavity.blurred(6).data < 0.93) | cisterns & (lateral + central < 0.005)
    usual = lateral + 4 * central > 0.2
    bits = usual + np.uint8(2) * inner + np.uint8(4) * (outer & ~inner)
    return Volume(bits, labels.grid)


def places_of(in_reference_mm: Array) -> Places:
    bits = _reference_places()
    found = Voxels(bits.data).nearest(move(bits.grid.world_to_voxel, in_reference_mm))
    return Places(found & 1 > 0, found & 2 > 0, found & 4 > 0)


def find_ventricles(fluid: Volume, places: Places) -> Array:
    """A mask of the flooded ventricles and their walls, from each voxel's share of fluid."""
    wet = fluid.data > 0.5
    flooded, box = np.zeros_like(wet), box_round(~(places.outer & wet), 1)
    widths = fluid.blurred(1.2).data[box]
    inner, outer = (places.inner & wet)[box].copy(), (places.outer & wet)[box].copy()
    for width in _WIDTHS:
        free = (widths > width) & ~(inner | outer)
        pieces, count = ndimage.label(free)
        reached = np.zeros((2, count + 1), bool)
        for row, flood in zip(reached, (inner, outer), strict=True):
            row[pieces[spread(flood) & free]] = True
        at = np.flatnonzero(free)
        by_inner, by_outer = reached[:, pieces.take(at)]
        inner.put(at, by_inner & ~by_outer)
        outer.put(at, by_outer & ~by_inner)
        for _ in range(_RACE_STEPS * (reached[0] & reached[1]).any()):
            inner |= spread(inner) & free & ~outer
            outer |= spread(outer) & free & ~inner
    flooded[box] = dilated(inner, _WALL_MM, fluid.grid.spacing_mm) & ~(outer & wet[box])
    return flooded
