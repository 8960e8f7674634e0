"""The comparison of groups: forest plots, and the tables behind them."""

from collections.abc import Sequence

import numpy as np

from brainnorm.agsn import Result
from brainnorm.agsn.comparisons import REFERENCE
from brainnorm.agsn.summary import SIGNIFICANT_Q, adjusted_by_pair
from brainnorm.report.figures import BLUE, GREY, plot, shortened
from brainnorm.report.page import Block, Column, Folded, Grid, Picture, Row, Section
from brainnorm.report.wording import joined, number, p_value

_MOST_IN_A_PLOT = 24
_PAIRS_OPEN = 3
_PAIRS_PLOTTED = 10
_FILE = "comparisons.csv"
_WHERE = (Column("pair", "Groups"), Column("name", "Structure"))


def section(result: Result) -> Section:
    pairs = adjusted_by_pair(result)
    blocks: list[Block] = ["No adjusted comparison could be made. The warnings above say why."]
    if pairs:
        plots = [_forest(*pair, pairs[pair]) for pair in list(pairs)[:_PAIRS_PLOTTED]]
        blocks = [
            f"How much each structure differs between groups when {_held_equal(result)} equal.",
            *plots[:_PAIRS_OPEN],
        ]
        if rest := plots[_PAIRS_OPEN:]:
            blocks.append(Folded(f"Show {len(rest)} more pairs of groups", rest))
        adjusted = _adjusted([row for rows in pairs.values() for row in rows])
        blocks += [_makeup(result), Folded("Show every adjusted comparison", [adjusted])]
    blocks += [
        Folded("Show the differences before adjustment", [_unadjusted(result)]),
        "Do not compare groups by the scaled volumes below. Each group was scaled to its own mean "
        "brain size, so a chance difference in that size would look like a large effect.",
    ]
    return Section("Group comparisons", blocks)


def methods(result: Result) -> str:
    if all(p is None for p in result.comparisons["adjusted_p"]):
        return ""
    regressors = joined(["group", REFERENCE, *result.settings.covariates])
    return (
        f"To compare groups, each unscaled volume was regressed on {regressors}, with "
        "heteroscedasticity-consistent (HC2) standard errors and Satterthwaite’s degrees of "
        "freedom. The false discovery rate was controlled over the structures of each pair of "
        "groups by the Benjamini–Hochberg procedure."
    )


def _held_equal(result: Result) -> str:
    names = [REFERENCE, *result.settings.covariates]
    return f"{joined(names)} {'is' if len(names) == 1 else 'are'} held"


def _forest(a: str, b: str, rows: Sequence[Row]) -> Picture:
    caption = (
        f"The adjusted difference, {b} minus {a}, with its 95% confidence interval. Filled dots "
        f"have q < {SIGNIFICANT_Q:g}, where q is the p-value corrected for testing {len(rows):,} "
        "structures. d is the difference in residual standard deviations."
    )
    if len(rows) > _MOST_IN_A_PLOT:
        rows = sorted(rows, key=lambda row: row["adjusted_p"])[:_MOST_IN_A_PLOT]
        caption += (
            f" These are the {_MOST_IN_A_PLOT} with the smallest p, so some intervals will miss "
            "zero by chance: go by q."
        )
    with plot(caption, height=1.15 + 0.25 * len(rows)) as drawn:
        (axes,) = drawn.axes
        # One tiny, noisy structure must not squeeze every other interval to a dot.
        reaches = [100 * max(-row["low"], row["high"]) for row in rows]
        farthest = max(100 * abs(row["share"]) for row in rows)
        reach = 1.06 * max(min(max(reaches), 4 * float(np.median(reaches))), farthest)
        for n, row in enumerate(rows):
            clear = row["adjusted_q"] < SIGNIFICANT_Q
            colour = BLUE if clear else GREY
            axes.plot([100 * row["low"], 100 * row["high"]], [n, n], color=colour, lw=1.6)
            axes.plot(100 * row["share"], n, "o", color=colour, mfc=colour if clear else "white")
            if n % 2 == 0:
                axes.axhspan(n - 0.5, n + 0.5, color=GREY, alpha=0.1, lw=0, zorder=0)
        axes.axvline(0, color="black", lw=0.8, zorder=1)
        axes.set_yticks(range(len(rows)), [shortened(row["name"], 44) for row in rows], size=9)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set(
            title=f"{shortened(b)} − {shortened(a)}",
            xlabel=f"Difference (% of the mean of {shortened(a)})",
            xlim=(-reach, reach),
            ylim=(len(rows) - 0.4, -0.6),
        )
        table = {
            (150, "mm³ (95% interval)"): [_interval(row) for row in rows],
            (190, "d"): [number(row["adjusted_d"], "+.2f") for row in rows],
            (240, "q"): [p_value(row["adjusted_q"]) for row in rows],
        }
        for (right_points, heading), cells in table.items():
            for n, text in enumerate([heading, *cells], start=-1):
                axes.annotate(
                    text,
                    (1, n),
                    (right_points, 0),
                    xycoords=("axes fraction", "data"),
                    textcoords="offset points",
                    annotation_clip=False,
                    ha="right",
                    va="center",
                    size=8.5,
                    weight="bold" if n < 0 else "normal",
                )
    return drawn.picture


def _interval(row: Row) -> str:
    style = "+,.0f" if row["adjusted_high_mm3"] - row["adjusted_low_mm3"] >= 10 else "+,.2f"
    middle, low, high = (
        number(row[f"adjusted_{part}_mm3"], style) for part in ("difference", "low", "high")
    )
    return f"{middle} ({low} to {high})"


def _makeup(result: Result) -> Grid:
    own = next(iter(result._makeup.values()))
    columns = [Column(name, name[0].upper() + name[1:]) for name in own]
    rows = [{**values, "group name": group} for group, values in result._makeup.items()]
    return Grid(rows, [Column("group name", "Group"), *columns], "Who was compared.")


def _paired(rows: Sequence[Row], by: str) -> list[Row]:
    named = [{**row, "pair": f"{row['group_b']} − {row['group_a']}"} for row in rows]
    return sorted(named, key=lambda row: 1 if row[by] is None else row[by])


def _adjusted(rows: Sequence[Row]) -> Grid:
    columns = (
        *_WHERE,
        Column("adjusted_difference_mm3", "Difference (mm³)", "+,.0f"),
        Column("adjusted_low_mm3", "95% from", "+,.0f"),
        Column("adjusted_high_mm3", "95% to", "+,.0f"),
        Column("share", "Of the mean", "+.1%"),
        Column("adjusted_d", "d", "+.2f"),
        Column("adjusted_p", "p", p_value),
        Column("adjusted_q", "q", p_value),
    )
    return Grid(_paired(rows, "adjusted_p"), columns, "The smallest p first.", rest_in=_FILE)


def _unadjusted(result: Result) -> Grid:
    columns = (
        *_WHERE,
        Column("difference_mm3", "Difference (mm³)", "+,.0f"),
        Column("cohens_d", "d", "+.2f"),
        Column("p", "p", p_value),
        Column("q", "q", p_value),
    )
    caption = (
        "Welch’s t-tests of the volumes as measured. These include any difference in head size."
    )
    return Grid(_paired(result.comparisons.rows, "p"), columns, caption, rest_in=_FILE)
