"""The comparison of groups, as the panel shows it."""

from brainnorm import agsn
from brainnorm.agsn.summary import SIGNIFICANT_Q, adjusted_by_pair
from brainnorm.io.tables import Table
from brainnorm.problems import listing

# Not the scaled or relative differences, which groups show that differ only in head size.
_COLUMNS = (
    *("name", "group_a", "group_b", "adjusted_difference_mm3", "adjusted_low_mm3"),
    *("adjusted_high_mm3", "adjusted_d", "adjusted_p", "adjusted_q", "adjusted_n_a"),
    *("adjusted_n_b", "difference_mm3", "label"),
)


def table(result: agsn.Result) -> Table:
    """The clearest differences first."""
    rows = sorted(result.comparisons, key=lambda r: (r["adjusted_p"] is None, r["adjusted_p"]))
    return Table(_COLUMNS, rows)


def lines(result: agsn.Result) -> list[str]:
    """For each pair of groups, the structures that differ."""
    equal = " and ".join(filter(None, ["reference size", ", ".join(result.settings.covariates)]))
    found = []
    for (a, b), rows in adjusted_by_pair(result).items():
        rows = sorted(rows, key=lambda row: row["adjusted_p"])
        differing = [
            f"{r['name']} {r['share']:+.1%}" for r in rows if r["adjusted_q"] < SIGNIFICANT_Q
        ]
        found.append(
            f"Group {b} against {a}, at the same {equal}: {len(differing)} of {len(rows)} "
            f"structures differ (q < {SIGNIFICANT_Q})"
            + (f": {listing(differing, 4)}." if differing else ".")
        )
    return found
