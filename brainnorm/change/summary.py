"""The findings and figures that head the report and summary.json."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from brainnorm.change.result import Result
from brainnorm.change.tables import BRAIN
from brainnorm.comparison.statistics import ALPHA

Row = Mapping[str, Any]

HEADLINES = {"brain": BRAIN, "hippocampus": "Hippocampus", "ventricles": "Ventricles"}
"""By their keys in summary.json."""
WORDS = {"brain": "brain tissue", "hippocampus": "the hippocampi", "ventricles": "the ventricles"}
RATE = "rate_percent_per_year"
DIFFERENCE = "adjusted_difference_percent_per_year"
_MOST_FINDINGS = 4


def headline_changes(result: Result) -> dict[str, dict[str, Row]]:
    """By person and then by key of HEADLINES, the row of `changes`."""
    keys, found = {name: key for key, name in HEADLINES.items()}, defaultdict[str, Any](dict)
    for row in result.changes:
        if row["name"] in keys:
            found[row["person"]][keys[row["name"]]] = row
    return found


def by_doubt(result: Result) -> list[str]:
    """The people: those with a warning, and then the most doubtful."""
    ranks: dict[str, tuple[bool, float]] = {}
    for row in result.visits:
        rank = row["status"] != "ok", row["doubt"]
        ranks[row["person"]] = max(rank, ranks.get(row["person"], rank))
    return sorted(ranks, key=lambda person: ranks[person], reverse=True)


def tests(result: Result) -> dict[tuple[str, str], list[Row]]:
    """For each pair of groups, the rows that have an estimate, the smallest p first."""
    found = defaultdict(list)
    for row in result.comparisons:
        if row["adjusted_p"] is not None:
            found[row["group_a"], row["group_b"]].append(row)
    return {pair: sorted(rows, key=lambda row: row["adjusted_p"]) for pair, rows in found.items()}


def headline_results(result: Result) -> dict[str, Any]:
    people, results = headline_changes(result).values(), dict[str, Any](people=len(result.people))
    for key in HEADLINES:
        for column in ("change_percent", RATE):
            known = [own[key][column] for own in people if own.get(key, {}).get(column) is not None]
            results[f"mean_{key}_{column}"] = float(np.mean(known)) if known else None
    return results


def findings(result: Result) -> list[str]:
    """The mean change, and then a sentence for each pair of groups."""
    results, count = headline_results(result), len(result.people)
    is_timed = all(row["years"] is not None for row in result.visits)
    column, unit = (RATE, " a year") if is_timed else ("change_percent", "")
    parts = [
        f"{_signed(value)}%{unit} in {WORDS[key]}"
        for key in HEADLINES
        if (value := results[f"mean_{key}_{column}"]) is not None
    ]
    who = f"On average over {count:,} people" if count > 1 else f"In {result.people[0]}"
    sentences = [f"{who}, the volume changed by {', '.join(parts)}."] if parts else []
    held = " and ".join(result.settings.covariates)
    for (a, b), rows in list(tests(result).items())[:_MOST_FINDINGS]:
        clear = sum(row["adjusted_q"] < ALPHA for row in rows)
        sentence = (
            f"Group {b} against {a}{f', with {held} held equal' if held else ''}: the rate differs "
            f"in {clear} of {len(rows)} structures and groups (q < {ALPHA:g})."
        )
        for row in (row for row in rows if row["name"] == BRAIN):
            low, high = (row[f"adjusted_{end}_percent_per_year"] for end in ("low", "high"))
            sentence += (
                f" In brain tissue the difference is {_signed(row[DIFFERENCE])}% a year (95% "
                f"interval {_signed(low)} to {_signed(high)})."
            )
        sentences.append(sentence)
    return sentences


def _signed(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−")
