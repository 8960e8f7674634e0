"""The comparison of groups, as the panel shows it."""

from brainnorm import agsn
from brainnorm.io.tables import Table

# Not the scaled or relative differences, which groups show that differ only in head size.
_COLUMNS = (
    *("name", "group_a", "group_b", "adjusted_difference_mm3", "adjusted_low_mm3"),
    *("adjusted_high_mm3", "adjusted_d", "adjusted_p", "adjusted_q", "adjusted_n_a"),
    *("adjusted_n_b", "difference_mm3", "label", "other_reference", "other_difference_mm3"),
    *("other_q", "rests_on", "rests_on_flagged"),
)


def table(result: agsn.Result) -> Table:
    """The clearest differences first."""
    rows = sorted(result.comparisons, key=lambda r: (r["adjusted_p"] is None, r["adjusted_p"]))
    return Table(_COLUMNS, rows)
