"""Reasons to doubt a head's numbers.

Each check warns past its limit, and returns how far towards that limit the head is: 1 is at it.
"""

import numpy as np

from brainnorm.head.doubt import doubt
from brainnorm.head.extraction.surface import Wall
from brainnorm.head.fit import MOST_BEYOND_VIEW_ML

PLAUSIBLE_ICV_ML = (900, 2300)
LEAST_COVERAGE = 0.6
MOST_UNEVENNESS_MM = 2.6
MOST_DISTANCE_MM = 6.0
_MOST_UNSEEN_SHARE = 0.02
_MOST_MISSED_SHARE = 0.06
_MOST_EDGE_ERROR_MM = 0.9
_MOST_DISAGREEMENT = 0.12
_CHECK_POINTS = "If the dots in its picture miss the outer skull, use `icv_ml` and not the factor."
_CHECK_OUTLINE = "If the intracranial outline is wrong, give a corrected one as `icv_mask`."


def field_of_view(wall: Wall, beyond_view_ml: float) -> float:
    top = wall.rays.vault.normals[:, 2] > 0.3
    unseen, missed = float(np.mean(~wall.seen[top])), float(np.mean(~wall.seen))
    remedy = (
        "Head size is partly estimated from the rest, and the brain volume may be too small. "
        "Use a scan that covers the whole head, or leave the subject out."
    )
    return max(
        doubt(
            unseen / _MOST_UNSEEN_SHARE,
            f"The skull is cut off: {unseen:.0%} of its top is outside the field of view or "
            f"blanked out. {remedy}",
        ),
        doubt(
            max(beyond_view_ml / MOST_BEYOND_VIEW_ML, missed / _MOST_MISSED_SHARE),
            f"The scan misses {missed:.0%} of the skull's inner surface, and about "
            f"{beyond_view_ml:.0f} ml of what it holds."
            + ("" if unseen > _MOST_UNSEEN_SHARE else f" {remedy}"),
        ),
    )


def edge(wall: Wall) -> float:
    error_mm = float(np.median(wall.errors_mm))
    return doubt(
        (error_mm / _MOST_EDGE_ERROR_MM) ** 2,
        f"The inner edge of the skull is unclear. {_CHECK_OUTLINE}",
    )


def skull_fit(coverage: float, unevenness_mm: float, distance_mm: float) -> float:
    """A sound skull of an unusual shape lies far from the reference's, but is not uneven."""
    return max(
        doubt(
            (1 - coverage) / (1 - LEAST_COVERAGE),
            f"Only {coverage:.0%} of the outer skull was found. {_CHECK_POINTS}",
        ),
        doubt(
            (unevenness_mm / MOST_UNEVENNESS_MM) ** 2,
            f"The skull's thickness strays from the usual pattern by {unevenness_mm:.1f} mm on "
            f"average. {_CHECK_POINTS}",
        ),
        doubt(
            distance_mm / MOST_DISTANCE_MM,
            f"The skull fits the reference poorly: its points lie {distance_mm:.1f} mm away on "
            f"average. {_CHECK_POINTS}",
        ),
    )


def size(icv_ml: float) -> float:
    low, high = PLAUSIBLE_ICV_ML
    return doubt(
        (np.log(icv_ml**2 / (low * high)) / np.log(high / low)) ** 2,
        f"An intracranial volume of {icv_ml:,.0f} ml is implausible, except in a young child. "
        "Check the outline, and the voxel sizes in the header.",
    )


def against_skull(icv_ml: float, implied_ml: float) -> float:
    return doubt(
        abs(np.log(icv_ml / implied_ml)) / _MOST_DISAGREEMENT,
        f"Its intracranial volume ({icv_ml:,.0f} ml) is far from what its skull implies "
        f"({implied_ml:,.0f} ml). {_CHECK_OUTLINE} {_CHECK_POINTS}",
    )


def against_t2(icv_ml: float, t2_ml: float) -> float:
    return doubt(
        abs(np.log(icv_ml / t2_ml)) / _MOST_DISAGREEMENT,
        f"Its intracranial volume ({icv_ml:,.0f} ml) is far from that of its T2 ({t2_ml:,.0f} ml). "
        "Check both outlines, and give a corrected one as `icv_mask` or `icv_t2_mask`.",
    )
