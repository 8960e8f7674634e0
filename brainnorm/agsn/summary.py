"""The figures that sum up a result, for its report, its `summary.json` and its panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brainnorm.agsn import statistics
from brainnorm.agsn.analysis import Group
from brainnorm.agsn.result import Result
from brainnorm.reference.structures import DEEP, PAIRS

SIZEABLE = 5
COMMON = 0.8
SIGNIFICANT_Q = 0.05
_DEEP = [label for name in DEEP for label in PAIRS[name]]


def sizeable_groups(result: Result) -> list[Group]:
    """The groups, without tiny ones whose noise would swamp the rest."""
    large = [group for group in result._groups if len(group.subjects) >= SIZEABLE]
    return large or list(result._groups)


def typical_structures(result: Result) -> list[Mapping[str, Any]]:
    """The structures whose statistics speak for their group: those that most subjects have."""
    size = {group.name: len(group.subjects) for group in sizeable_groups(result)}
    return [
        row
        for row in result.structures
        if row["variance_removed"] is not None
        and row["n"] >= COMMON * size.get(row["group"], np.inf)
    ]


def largest_structures(group: Group, most: int) -> list[int]:
    """The places of the largest that most subjects have."""
    common = statistics.count(group.volumes) >= COMMON * len(group.subjects)
    means = np.where(common, statistics.mean(group.volumes), 0)
    return [n for n in np.argsort(-means, kind="stable")[:most].tolist() if common[n]]


def featured_structures(result: Result, group: Group, most: int) -> list[int]:
    """The places of those to plot: of our own labels the deep ones, and otherwise the largest."""
    largest = largest_structures(group, len(group.labels))
    place = {group.labels[n]: n for n in largest} if result.model_labelled else {}
    deep = [place[label] for label in _DEEP if label in place]
    return (deep or largest)[:most]


def deep_structures(result: Result) -> list[Mapping[str, Any]]:
    """Their rows of `structures`, if the labels are our own."""
    rows = [row for row in result.structures if result.model_labelled and row["label"] in _DEEP]
    return sorted(rows, key=lambda row: _DEEP.index(row["label"]))


def headline_results(result: Result) -> dict[str, Any]:
    rows = typical_structures(result)
    removed = [row["variance_removed"] for row in rows]
    tested = [q for q in result.comparisons["adjusted_q"] if q is not None]
    return {
        "reference": result.reference,
        "model_labelled": result.model_labelled,
        "subjects_used": len(result.factors),
        "structures": len(set(result.structures["label"])),
        "mean_volume_factor": float(np.mean(result.factors["volume_factor"])),
        "mean_variance_removed": float(np.mean(removed)) if removed else None,
        "median_variance_removed": float(np.median(removed)) if removed else None,
        "largest_mean_change": max((abs(row["mean_change"]) for row in rows), default=None),
        "structures_made_worse": len({row["label"] for row in rows if row["variance_removed"] < 0}),
        "adjusted_comparisons": len(tested),
        "adjusted_significant": sum(q < SIGNIFICANT_Q for q in tested),
    }


def mean_conditions(result: Result) -> list[dict[str, Any]]:
    """For each group, the two terms of equation A.1.3 at their worst, and the worst change."""
    typical = typical_structures(result)
    return [
        {
            "group": group.name,
            "n": len(group.subjects),
            "factor": group.volume_factors.mean(),
            "covariance": max((abs(row["covariance_term"]) for row in own), default=None),
            "change": max((abs(row["mean_change"]) for row in own), default=None),
        }
        for group in result._groups
        for own in [[row for row in typical if row["group"] == group.name]]
    ]


def adjusted_by_pair(result: Result) -> dict[tuple[str, str], list[dict[str, Any]]]:
    """The adjusted comparisons. `share`, `low` and `high` are fractions of `group_a`'s mean."""
    means = {(row["group"], row["label"]): row["mean_mm3"] for row in result.structures}
    pairs: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in result.comparisons:
        if row["adjusted_p"] is not None:
            mean = means[row["group_a"], row["label"]]
            shares = {
                "share": row["adjusted_difference_mm3"] / mean,
                "low": row["adjusted_low_mm3"] / mean,
                "high": row["adjusted_high_mm3"] / mean,
            }
            pairs.setdefault((row["group_a"], row["group_b"]), []).append({**row, **shares})
    return pairs
