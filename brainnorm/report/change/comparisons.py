"""The comparison of the groups' rates: a forest plot for each pair, and the table behind them."""

from collections.abc import Sequence

from brainnorm.change import Result
from brainnorm.change.summary import DIFFERENCE, HEADLINES, tests
from brainnorm.comparison.statistics import ALPHA
from brainnorm.report import figures
from brainnorm.report.agsn.comparisons import makeup
from brainnorm.report.page import Block, Column, Folded, Grid, Picture, Row, Section
from brainnorm.report.wording import joined, p_value

TITLE = "Group comparisons"
_MOST_PLOTS, _MOST_FURTHER = 6, 12


def section(result: Result) -> Section:
    if not (found := tests(result)):
        return Section(TITLE, ["No adjusted comparison could be made. The warnings say why."])
    blocks: list[Block] = [
        _forest(result, *pair, rows) for pair, rows in list(found.items())[:_MOST_PLOTS]
    ]
    rows = [
        {
            **row,
            "pair": f"{b} − {a}",
            "rests": row["rests_on"] or "flagged people" * row["rests_on_flagged"],
        }
        for (a, b), own in found.items()
        for row in own
    ]
    columns = [
        Column("pair", "Groups"),
        Column("name", "Structure"),
        Column(DIFFERENCE, "Difference (% a year)", "+.2f"),
        Column("adjusted_d", "d", "+.2f"),
        Column("adjusted_p", "p", p_value),
        Column("adjusted_q", "q", p_value),
        *([Column("rests", "Rests on")] if any(row["rests"] for row in rows) else []),
    ]
    rows.sort(key=lambda row: row["adjusted_p"])
    grid = Grid(rows, columns, "The smallest p first.", rest_in="comparisons.csv")
    everyone = makeup(result._makeup, "Who was compared, at their first visits.")
    return Section(TITLE, [*blocks, everyone, Folded("Show every adjusted comparison", [grid])])


def _forest(result: Result, a: str, b: str, rows: Sequence[Row]) -> Picture:
    main = [row for name in HEADLINES.values() for row in rows if row["name"] == name]
    further = [row for row in rows if row["name"] not in HEADLINES.values()][:_MOST_FURTHER]
    shown, held = main + further, result.settings.covariates
    caption = (
        f"Yearly rates, {b} minus {a}{f', with {joined(held)} held equal' if held else ''}. A line "
        f"is the 95% interval, and a filled point has q < {ALPHA:g}. After the first {len(main)} "
        f"come the {len(further)} with the smallest p, of {len(rows)} that were tested."
    )
    name = f"rates {b} minus {a}"
    with figures.plot(caption, height=1.2 + 0.24 * len(shown), name=name) as drawn:
        (axes,) = drawn.axes
        figures.striped(axes, len(shown))
        axes.axvline(0, color=figures.GREY, linewidth=1)
        for n, row in enumerate(shown):
            ends = [row[f"adjusted_{end}_percent_per_year"] for end in ("low", "high")]
            fill = figures.BLUE if row["adjusted_q"] < ALPHA else "white"
            axes.plot(ends, [n, n], color=figures.BLUE, linewidth=1.5)
            axes.plot(row[DIFFERENCE], n, "o", color=figures.BLUE, markerfacecolor=fill)
        axes.set_yticks(range(len(shown)), [figures.shortened(row["name"], 44) for row in shown])
        axes.set(xlabel="Difference of the rates (% a year)")
        figures.beside(axes, {(50, "q"): [p_value(row["adjusted_q"]) for row in shown]})
    return drawn.picture
