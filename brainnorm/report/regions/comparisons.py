"""The comparison of groups: a forest plot for each measure, and the table behind them."""

from collections.abc import Sequence

from brainnorm.comparison.statistics import ALPHA
from brainnorm.regions import Result
from brainnorm.regions.summary import tests
from brainnorm.report import figures
from brainnorm.report.agsn.comparisons import makeup
from brainnorm.report.page import Block, Column, Folded, Grid, Picture, Row, Section
from brainnorm.report.wording import joined, p_value

TITLE = "Group comparisons"
_MOST_PLOTS, _MOST_ROWS = 6, 20


def section(result: Result) -> Section:
    if not (found := tests(result)):
        return Section(TITLE, ["No adjusted comparison could be made. The warnings say why."])
    blocks: list[Block] = [
        _forest(result, *key, rows) for key, rows in list(found.items())[:_MOST_PLOTS]
    ]
    rows = [
        {
            **row,
            "pair": f"{b} − {a}",
            "rests": row["rests_on"] or "flagged subjects" * row["rests_on_flagged"],
        }
        for (_, a, b), own in found.items()
        for row in own
    ]
    columns = [
        Column("measure", "Measure"),
        Column("pair", "Groups"),
        Column("name", "Region"),
        Column("adjusted_difference", "Difference", "+,.4g"),
        Column("share_difference", "Of the mean", "+.1%"),
        Column("adjusted_d", "d", "+.2f"),
        Column("adjusted_p", "p", p_value),
        Column("adjusted_q", "q", p_value),
        *([Column("rests", "Rests on")] if any(row["rests"] for row in rows) else []),
    ]
    rows.sort(key=lambda row: row["adjusted_p"])
    grid = Grid(rows, columns, "The smallest p first.", rest_in="comparisons.csv")
    everyone = makeup(result._makeup, "Who was compared.")
    return Section(TITLE, [*blocks, everyone, Folded("Show every adjusted comparison", [grid])])


def _forest(result: Result, measure: str, a: str, b: str, rows: Sequence[Row]) -> Picture:
    shown, held = rows[:_MOST_ROWS], result._held_equal[measure]
    in_percent = all(row["share_difference"] is not None for row in shown)
    kind, scale = ("share", 100) if in_percent else ("adjusted", 1)
    caption = (
        f"`{measure}`, {b} minus {a}{f', with {joined(held)} held equal' if held else ''}. "
        f"A line is the 95% interval, and a filled point has q < {ALPHA:g}."
        + f" These are the {len(shown)} of {len(rows):,} regions with the smallest p."
        * (len(rows) > len(shown))
    )
    with figures.plot(
        caption, height=1.2 + 0.24 * len(shown), name=f"{measure} {b} minus {a}"
    ) as drawn:
        (axes,) = drawn.axes
        figures.striped(axes, len(shown))
        axes.axvline(0, color=figures.GREY, linewidth=1)
        for n, row in enumerate(shown):
            middle, low, high = (
                scale * row[f"{kind}_{end}"] for end in ("difference", "low", "high")
            )
            fill = figures.BLUE if row["adjusted_q"] < ALPHA else "white"
            axes.plot([low, high], [n, n], color=figures.BLUE, linewidth=1.5)
            axes.plot(middle, n, "o", color=figures.BLUE, markerfacecolor=fill)
        axes.set_yticks(range(len(shown)), [figures.shortened(row["name"], 44) for row in shown])
        unit = f"% of the mean of {figures.shortened(a)}" if in_percent else "the image’s units"
        axes.set(title=measure, xlabel=f"Difference ({unit})")
        figures.beside(axes, {(50, "q"): [p_value(row["adjusted_q"]) for row in shown]})
    return drawn.picture
