"""The ventricles, however large they are.

They open into the cisterns, so they are not holes, and a large one reaches far beyond the
reference's. The reference only says where to start: the fluid is flooded from within and from
without, its widest parts first, and the two floods meet where it is narrowest.
"""

import functools

import numpy as np
from scipy import ndimage

from brainnorm.head.voxels import dilated, spread
from brainnorm.reference import load_reference
from brainnorm.space.image import Array
from brainnorm.space.volumes.volume import Volume

# The reference's labels.
_LATERAL, _TEMPORAL_HORNS, _THIRD_AND_FOURTH = (51, 52), (49, 50), (4, 11)
# The share of fluid round a voxel, from the middle of a wide space to a slit.
_WIDTHS = (0.9, 0.75, 0.6, 0.48, 0.36, 0.26, 0.18)
_RACE_STEPS = 4
_WALL_MM = 3.0


@functools.cache
def _places() -> tuple[Volume, Volume, Volume]:
    """In the reference: near any ventricle; in a lateral one; and where none ever reaches."""
    reference = load_reference()
    labels, cavity = Volume.of(reference.labels), Volume.of(reference.intracranial_mask)

    def near(these: tuple[int, ...], sd_mm: float) -> Array:
        return labels.with_data(np.isin(labels.data, these)).blurred(sd_mm).data

    from_midline_mm = np.abs(labels.points_mm()[0])
    lateral, horns = near(_LATERAL, 3), near(_TEMPORAL_HORNS, 3)
    central = near(_THIRD_AND_FOURTH, 3)
    inner = (lateral > 0.5) & (from_midline_mm > 5) | (horns > 0.02) & (from_midline_mm > 28)
    cisterns = (cavity.data > Volume.of(reference.brain_mask).data) & (from_midline_mm < 3)
    outer = (cavity.blurred(6).data < 0.93) | cisterns & (lateral + central < 0.005)
    usual = lateral + 4 * central
    return labels.with_data(usual), labels.with_data(inner), labels.with_data(outer & ~inner)


def usual_ventricles(in_reference_mm: Array) -> Array:
    """Whether each point is in or beside the reference's ventricles."""
    return _places()[0].at(in_reference_mm) > 0.2


def find_ventricles(fluid: Volume, in_reference_mm: Array) -> Array:
    """A mask of the flooded ventricles and their walls, from each voxel's share of fluid."""
    widths = fluid.blurred(1.2).data
    inner, outer = (place.at(in_reference_mm) > 0.5 for place in _places()[1:])
    inner, outer = inner & (fluid.data > 0.5), outer & (fluid.data > 0.5)
    for width in _WIDTHS:
        free = (widths > width) & ~(inner | outer)
        pieces, count = ndimage.label(free)
        reached = np.zeros((2, count + 1), bool)
        for row, flood in zip(reached, (inner, outer), strict=True):
            row[pieces[spread(flood) & free]] = True
        inner |= (reached[0] & ~reached[1])[pieces]
        outer |= (reached[1] & ~reached[0])[pieces]
        for _ in range(_RACE_STEPS):
            inner |= spread(inner) & free & ~outer
            outer |= spread(outer) & free & ~inner
    return dilated(inner, _WALL_MM, fluid.grid.spacing_mm) & ~(outer & (fluid.data > 0.5))
