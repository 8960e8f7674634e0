"""The findings and figures that head the report and summary.json."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from brainnorm.comparison.statistics import ALPHA
from brainnorm.problems import listing
from brainnorm.regions.result import Result

Row = Mapping[str, Any]

_MOST_FINDINGS, _MOST_NAMED = 4, 4


def by_doubt(result: Result) -> list[Row]:
    """The rows of `quality`: those with a warning, and then those whose images fit worst."""
    warned = {row["subject"] for row in result.subjects if row["reason"]}

    def rank(row: Row) -> tuple[bool, float, float]:
        fits = (row[f"{image}_alignment"] for image in result.settings.images)
        return row["subject"] not in warned, min(filter(None, fits), default=1), -row["doubt"]

    return sorted(result.quality, key=rank)


def tests(result: Result) -> dict[tuple[str, str, str], list[Row]]:
    """By measure and pair of groups, the rows that have an estimate, the smallest p first.

    Each gains its difference and interval as shares of the first group's mean, if that is positive.
    """
    found = defaultdict(list)
    for row in result.comparisons:
        if row["adjusted_p"] is not None:
            shares = {
                f"share_{end}": row[f"adjusted_{end}"] / row["mean_a"]
                if row["mean_a"] > 0
                else None
                for end in ("difference", "low", "high")
            }
            found[row["measure"], row["group_a"], row["group_b"]].append({**row, **shares})
    return {key: sorted(rows, key=lambda row: row["adjusted_p"]) for key, rows in found.items()}


def findings(result: Result) -> list[str]:
    """A sentence for each measure and pair of groups, those that differ first."""
    compared = sorted(tests(result).items(), key=lambda item: item[1][0]["adjusted_q"] >= ALPHA)
    sentences = []
    for (measure, a, b), rows in compared[:_MOST_FINDINGS]:
        clear = [row for row in rows if row["adjusted_q"] < ALPHA]
        held = result._held_equal[measure]
        equal = f", with {' and '.join(held)} held equal" if held else ""
        named = f": {listing(list(map(_change, clear)), _MOST_NAMED)}" if clear else ""
        fragile = sum(bool(row["rests_on"] or row["rests_on_flagged"]) for row in clear)
        doubt = f" For {fragile} of them, that rests on one person or on flagged subjects."
        sentences.append(
            f"Group {b} against {a} in `{measure}`{equal}: {len(clear):,} of {len(rows):,} regions "
            f"differ (q < {ALPHA:g}){named}.{doubt if fragile else ''}"
        )
    if len(compared) > _MOST_FINDINGS:
        sentences.append(f"comparisons.csv has {len(compared) - _MOST_FINDINGS} more comparisons.")
    return sentences


def _change(row: Row) -> str:
    share = row["share_difference"]
    amount = f"{row['adjusted_difference']:+.3g}" if share is None else f"{share:+.1%}"
    return f"{row['name']} {amount.replace('-', '−')}"


def headline_results(result: Result) -> dict[str, Any]:
    atlas = result._atlas
    differing: dict[str, int] = defaultdict(int)
    for (measure, *_), rows in tests(result).items():
        differing[measure] += sum(row["adjusted_q"] < ALPHA for row in rows)
    return {
        "regions": len(result.names),
        "atlas_space": result.space,
        "atlas_space_basis": atlas and atlas.basis,
        "measured": {
            image: sum(image in own.images for own in result._found.values())
            for image in result.settings.images
        },
        "differences": dict(differing),
    }
