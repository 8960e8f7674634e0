"""The figures that sum up a result, for its report, its `summary.json` and its panel."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from brainnorm.agsn.analysis import Group
from brainnorm.agsn.result import Result
from brainnorm.comparison import statistics
from brainnorm.reference.structures import DEEP, PAIRS

SIZEABLE = 5
COMMON = 0.8
SIGNIFICANT_Q = statistics.ALPHA
_MOST_FOR_PERSON, _MOST_CHOSEN = 24, 40
_Row = Mapping[str, Any]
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
    people = findings_by_person(result)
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
        "held_equal": [result._reference.words, *result._covariates],
        "whole_brain": [
            {"group_a": a, "group_b": b, **asdict(brain)}
            for (a, b), brain in result._compared.whole_brains.items()
        ],
        "individuals": len(people),
        "individuals_unusual": sum(map(any, people.values())),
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
    """The adjusted comparisons. `share`, `low` and `high` are fractions of `group_a`'s mean.

    With `other_` in front, they are those of the other reference.
    """
    means = {(row["group"], row["label"]): row["mean_mm3"] for row in result.structures}
    pairs: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in result.comparisons:
        if row["adjusted_p"] is not None:
            mean = means[row["group_a"], row["label"]]
            shares = {
                prefix + share: None if (own := row[f"{answer}_{part}_mm3"]) is None else own / mean
                for prefix, answer in (("", "adjusted"), ("other_", "other"))
                for share, part in (("share", "difference"), ("low", "low"), ("high", "high"))
            }
            pairs.setdefault((row["group_a"], row["group_b"]), []).append({**row, **shares})
    return pairs


def findings_by_person(result: Result) -> dict[str, tuple[list[_Row], list[_Row]]]:
    """Each person's unusual volumes, and the smaller side of each unusual pair, clearest first."""
    people: dict[str, tuple[list[_Row], list[_Row]]] = {}
    for row in result.individuals:
        volumes, sides = people.setdefault(row["subject"], ([], []))
        if row["q"] < SIGNIFICANT_Q:
            volumes.append(row)
        if row["asymmetry_q"] is not None and row["asymmetry_q"] < SIGNIFICANT_Q:
            sides.append(row)
    pairs = result._norms.pairs if result._norms else {}
    partner = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
    for volumes, sides in people.values():
        listed = {row["label"] for row in sides}
        sides[:] = [r for r in sides if r["asymmetry_z"] < 0 or partner[r["label"]] not in listed]
        volumes.sort(key=lambda row: row["p"])
        sides.sort(key=lambda row: row["asymmetry_p"])
    return people


def featured_for_person(result: Result, rows: Sequence[_Row]) -> list[_Row]:
    """The rows to plot: all if they are few or chosen, or else the deep and the most unusual."""
    if len(rows) <= (_MOST_CHOSEN if result.settings.structures else _MOST_FOR_PERSON):
        return list(rows)
    by_p = sorted(rows, key=lambda row: row["p"])
    if not (deep := [row for row in rows if result.model_labelled and row["label"] in _DEEP]):
        return by_p[:_MOST_FOR_PERSON]
    deep.sort(key=lambda row: _DEEP.index(row["label"]))
    others = [row for row in by_p if row["q"] < SIGNIFICANT_Q and row["label"] not in _DEEP]
    return (deep + others)[:_MOST_FOR_PERSON]
