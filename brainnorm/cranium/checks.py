"""Reasons to doubt a head's numbers.

Each check warns past its limit, and returns how far towards that limit the head is: 1 is at it.
"""

import numpy as np

from brainnorm.head.doubt import doubt
from brainnorm.head.extraction.surface import Wall
from brainnorm.head.fit import MOST_BEYOND_VIEW_ML

_PLAUSIBLE_ICV_ML = (900, 2300)
_MOST_UNSEEN_SHARE = 0.02
_MOST_MISSED_SHARE = 0.06
_LEAST_COVERAGE = 0.6
_MOST_SKULL_DISTANCE_MM = 3.0
_MOST_EDGE_ERROR_MM = 0.9
_MOST_DISAGREEMENT = 0.12


def field_of_view(wall: Wall, beyond_view_ml: float) -> float:
    top = wall.rays.vault.normals[:, 2] > 0.3
    unseen, missed = float(np.mean(~wall.seen[top])), float(np.mean(~wall.seen))
    remedy = "Head size is partly estimated from the rest, and the brain volume may be too small."
    return max(
        doubt(
            unseen / _MOST_UNSEEN_SHARE,
            f"The skull is cut off: {unseen:.0%} of its top is outside the field of view or "
            f"blanked out. {remedy}",
        ),
        doubt(
            max(beyond_view_ml / MOST_BEYOND_VIEW_ML, missed / _MOST_MISSED_SHARE),
            f"The scan misses {missed:.0%} of the skull's inner surface, and about "
            f"{beyond_view_ml:.0f} ml of what it holds.",
        ),
    )


def edge(wall: Wall) -> float:
    error_mm = float(np.median(wall.errors_mm))
    return doubt(
        (error_mm / _MOST_EDGE_ERROR_MM) ** 2,
        "The inner edge of the skull is unclear. Check the intracranial outline.",
    )


def skull_fit(coverage: float, distance_mm: float) -> float:
    return max(
        doubt(
            (1 - coverage) / (1 - _LEAST_COVERAGE),
            f"Only {coverage:.0%} of the outer skull was found. Check the skull points.",
        ),
        doubt(
            distance_mm / _MOST_SKULL_DISTANCE_MM,
            f"The skull fits the reference poorly: its points lie {distance_mm:.1f} mm away on "
            "average. Check the skull points.",
        ),
    )


def size(icv_ml: float) -> float:
    low, high = _PLAUSIBLE_ICV_ML
    return doubt(
        (np.log(icv_ml**2 / (low * high)) / np.log(high / low)) ** 2,
        f"An intracranial volume of {icv_ml:,.0f} ml is implausible, except in a young child. "
        "Check the outline, and the voxel sizes in the header.",
    )


def agreement(name: str, volume_ml: float, other: str, other_ml: float) -> float:
    """Between two measures of the same cranium."""
    return doubt(
        abs(np.log(volume_ml / other_ml)) / _MOST_DISAGREEMENT,
        f"{name} ({volume_ml:,.0f} ml) is far from {other} ({other_ml:,.0f} ml). Check both.",
    )
