"""The paper's first stage: nine parameters from AC, PC, a midline point and the brain's extents."""

from pathlib import Path

import numpy as np

from brainnorm.io.points import points_on_scan
from brainnorm.reference import Reference
from brainnorm.registration.landmarks import acpc_alignment, align_acpc
from brainnorm.space.image import Image, map_points
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Affine

# The two ends of the brain along x, y and z, each with the names that it may have.
_EXTENTS = (
    (("left", "L"), ("right", "R")),
    (("posterior", "back", "P"), ("anterior", "front", "A")),
    (("inferior", "bottom", "I"), ("superior", "top", "S")),
)


def reference_to_subject(
    source: Path | Points, scan: Image, reference: Reference
) -> tuple[Affine, bool]:
    """The fit, and whether the landmarks gave its size as well as its pose."""
    points = points_on_scan(source, scan)
    check_placement(points, scan, "Its landmarks")
    subject_to_acpc = align_acpc(points).moving_to_fixed
    reference_to_acpc = acpc_alignment(*reference.ac_pc_midline_mm)
    mask = reference.brain_mask
    brain_mm = map_points(reference_to_acpc.matrix @ mask.voxel_to_world, np.argwhere(mask.data))

    scales = np.full(3, np.nan)
    for axis, names in enumerate(_EXTENTS):
        # An end that is not marked is replaced by AC, which is at zero in both.
        ends = [
            (n, end) for n, end in enumerate(points.find(*own) for own in names) if end is not None
        ]
        if ends:
            reach = (brain_mm[:, axis].min(), brain_mm[:, axis].max())
            own_mm = sum(abs(subject_to_acpc(end)[axis]) for _, end in ends)
            scales[axis] = own_mm / sum(abs(reach[n]) for n, _ in ends)
    complete = bool(((scales > 0.4) & (scales < 1.5)).all())
    stretch = np.diag([*(scales if complete else np.ones(3)), 1])
    return Affine(subject_to_acpc.inverse().matrix @ stretch @ reference_to_acpc.matrix), complete
