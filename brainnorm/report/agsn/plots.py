"""Plots of a mean-preserving scaling."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from brainnorm.agsn.analysis import OUTLYING_Z, Group
from brainnorm.comparison import statistics
from brainnorm.io.tables import Table
from brainnorm.report.figures import BLUE, GREY, ORANGE, dots, legend, plot, scatter, shortened
from brainnorm.report.page import Picture, Row
from brainnorm.report.wording import counted, number
from brainnorm.space.image import Array

# A few extreme ratios would flatten the rest of a plot.
_LOWEST_REMOVED = -1.0


def _in_percent(rows: Sequence[Row], *keys: str) -> list[Row]:
    return [{**row, **{key: row[key] and 100 * row[key] for key in keys}} for row in rows]


def _diagonal(axes: Any) -> None:
    limits = (*axes.get_xlim(), *axes.get_ylim())
    axes.axline((limits[0], limits[0]), slope=1, color=GREY, lw=1, zorder=0)
    axes.set_xlim(limits[:2])
    axes.set_ylim(limits[2:])


def variance(structures: Sequence[Row]) -> Picture:
    count = sum(row["variance_removed"] < _LOWEST_REMOVED for row in structures)
    far = count and counted(count, "point")
    with plot(
        "Each point is a structure. Left: points below the line vary less after scaling. Right: "
        "regression on the reference would remove the share on the line; a structure that does "
        "not grow in proportion to the reference falls below it, and below zero it gains variance."
        + (
            f" Below the plot, at under {_LOWEST_REMOVED:.0%}: {far}.".replace("-", "−")
            if far
            else ""
        ),
        columns=2,
        name="variance removed",
    ) as drawn:
        left, right = drawn.axes
        rows = _in_percent(structures, "cv", "scaled_cv", "r_squared", "variance_removed")
        scatter(left, rows, "cv", "scaled_cv")
        left.set(title="Coefficient of variation", xlabel="Before (%)", ylabel="After (%)")
        reach = 0, max(left.get_xlim()[1], left.get_ylim()[1])
        left.set(xlim=reach, ylim=reach)
        scatter(right, rows, "r_squared", "variance_removed")
        right.axhline(0, color=GREY, lw=0.6, ls=":")
        right.set(
            title="Variance removed, against its prediction",
            xlabel="Squared correlation with the reference (%)",
            ylabel="Variance removed (%)",
        )
        if far:
            right.set_ylim(100 * _LOWEST_REMOVED, 105)
        _diagonal(left)
        _diagonal(right)
        legend(drawn.figure, left)
    return drawn.picture


def spread(group: Group, chosen: Sequence[int]) -> Picture:
    with plot(
        f"The main structures{_of(group)}. Each dot is a subject's volume, as a difference "
        "from the mean before scaling.",
        height=1.1 + 0.36 * len(chosen),
        name=f"scaling {group.name}",
    ) as drawn:
        (axes,) = drawn.axes
        before, after = group.deviations(chosen)
        for shares, shift, colour, marker, name in (
            (before, -0.17, ORANGE, "s", "Before"),
            (after, 0.17, BLUE, "o", "After"),
        ):
            percent = 100 * shares
            rows = np.broadcast_to(np.arange(len(chosen)) + shift, percent.shape)
            axes.scatter(
                percent, rows, color=colour, marker=marker, label=name, **dots(5 * len(rows))
            )
        for row in range(0, len(chosen), 2):
            axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.1, lw=0, zorder=0)
        axes.axvline(0, color=GREY, lw=1, zorder=0)
        axes.set_yticks(range(len(chosen)), [shortened(group.names[n], 40) for n in chosen])
        axes.set(xlabel="Difference from the mean volume (%)", ylim=(len(chosen) - 0.4, -0.6))
        legend(drawn.figure, axes)
    return drawn.picture


def conditions(structures: Sequence[Row]) -> Picture:
    with plot(
        "Each point is a structure. The relative change of its mean is the mean volume factor "
        "minus 1, plus the covariance term.",
        columns=2,
        height=3.5,
    ) as drawn:
        left, right = drawn.axes
        rows = [
            {**row, "ml": row["mean_mm3"] / 1000}
            for row in _in_percent(structures, "covariance_term", "mean_change")
        ]
        for axes, column, title, label in (
            (left, "covariance_term", "Covariance of factor and volume", "Share of the mean (%)"),
            (right, "mean_change", "Change of the mean", "Change (%)"),
        ):
            scatter(axes, rows, "ml", column)
            axes.axhline(0, color=GREY, lw=1, zorder=0)
            axes.set(title=title, xlabel="Mean volume (ml)", ylabel=label, xscale="log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        low, high = right.get_ylim()
        right.set_ylim(min(low, -0.1), max(high, 0.1))
        legend(drawn.figure, left)
    return drawn.picture


def correlations(group: Group, names: Sequence[str], before: Array, after: Array) -> Picture:
    count = len(group.subjects)
    chance = statistics.chance_correlation(count)
    with plot(
        f"Pearson correlations of the main structures' volumes{_of(group)}; red is positive and "
        "blue negative. The first column is each volume against the reference's unscaled size, "
        f"a link that scaling should remove. With {count:,} subjects, chance alone gives values "
        f"between −{chance:.2f} and {chance:.2f}, 19 times in 20. Larger ones are in bold. In the "
        "first column on the right, they mark structures that do not grow in proportion to the "
        "reference.",
        columns=2,
        height=5.3,
    ) as drawn:
        short = [shortened(name, 24) for name in names]
        for axes, matrix, title in zip(
            drawn.axes, (before, after), ("Before", "After"), strict=True
        ):
            lower = np.where(np.tri(len(names), k=-1, dtype=bool), matrix, np.nan)[1:, :-1]
            axes.imshow(lower, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
            for row, column in np.argwhere(np.isfinite(lower)):
                r = lower[row, column]
                colour = "white" if abs(r) > 0.6 else "black"
                style = {"color": colour, "weight": "bold" if abs(r) > chance else "normal"}
                axes.text(column, row, number(r, ".2f"), ha="center", va="center", size=7, **style)
            axes.set_xticks(range(len(lower)), short[:-1], rotation=40, ha="right", size=8.5)
            axes.set_yticks(range(len(lower)), short[1:], size=8.5)
            axes.tick_params(length=0, labelleft=title == "Before")
            axes.spines[:].set_visible(False)
            axes.set_title(title)
    return drawn.picture


def subjects(factors: Table, outliers: Table, warned: Collection[str]) -> Picture:
    with plot(
        "Each point is a subject, and ringed ones have warnings. A scaled volume is outlying "
        f"when it is over {OUTLYING_Z} robust SDs from its group’s median.",
        columns=2,
        height=3.6,
    ) as drawn:
        left, right = drawn.axes
        counts = Counter(outliers["subject"])
        rows = [{**row, "outlying": counts[row["subject"]]} for row in factors]
        scatter(left, rows, "volume_factor", "outlying", ringed=warned)
        legend(drawn.figure, left)
        worst = max(rows, key=lambda row: row["outlying"])
        if worst["outlying"]:
            at = (worst["volume_factor"], worst["outlying"])
            left.annotate(
                shortened(worst["subject"]),
                at,
                (0, 6),
                textcoords="offset points",
                ha="center",
                size=8,
            )
        left.set(
            title="Outlying subjects",
            xlabel="Volume factor (ratio)",
            ylabel="Outlying structures (count)",
        )
        left.set_ylim(-0.3, 1.12 * max(worst["outlying"], 2))
        left.yaxis.get_major_locator().set_params(integer=True)

        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))
        for n, column in enumerate(("sx", "sy", "sz")):
            right.scatter(n + jitter, factors[column], color=GREY, **dots(len(rows)))
        right.axhline(1, color=GREY, lw=1, zorder=0)
        right.set_xticks(range(3), ["sx (left–right)", "sy (back–front)", "sz (down–up)"])
        right.set(title="Scale factors", ylabel="Factor (ratio)")
    return drawn.picture


def _of(group: Group) -> str:
    return "" if group.name == "all" else f" in the group {group.name}"
