"""Plots of a mean-preserving scaling."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.agsn import statistics
from brainnorm.agsn.analysis import OUTLYING_Z, Group
from brainnorm.io.tables import Table
from brainnorm.report.figures import BLUE, GREY, ORANGE, RED, plot, series_style, shortened
from brainnorm.report.page import Picture
from brainnorm.space.image import Array

Rows = Sequence[Mapping[str, Any]]
_MOST_IN_LEGEND = 8


def _scatter(axes: Any, rows: Rows, x: str, y: str, scale: float = 100) -> None:
    """A series for each group."""
    groups = list(dict.fromkeys(row["group"] for row in rows))
    for n, group in enumerate(groups):
        points = np.array([(r[x], r[y]) for r in rows if r["group"] == group], float) * scale
        axes.scatter(*points.T, s=24, alpha=0.75, lw=0, label=shortened(group), **series_style(n))
    if 1 < len(groups) <= _MOST_IN_LEGEND:
        axes.legend()


def _diagonal(axes: Any) -> None:
    limits = (*axes.get_xlim(), *axes.get_ylim())
    axes.axline((limits[0], limits[0]), slope=1, color=GREY, lw=1, zorder=0)
    axes.set_xlim(limits[:2])
    axes.set_ylim(limits[2:])


def variance(structures: Rows) -> Picture:
    with plot(
        "Each point is a structure. Left: points below the line vary less after scaling. Right: "
        "regression on the reference would remove the share on the line; a structure that does "
        "not grow in proportion to the reference falls below it, and below zero it gains variance.",
        columns=2,
    ) as drawn:
        left, right = drawn.axes
        _scatter(left, structures, "cv", "scaled_cv")
        left.set(title="Coefficient of variation", xlabel="Before (%)", ylabel="After (%)")
        _scatter(right, structures, "r_squared", "variance_removed")
        right.axhline(0, color=GREY, lw=0.6, ls=":")
        right.set(
            title="Variance removed, against its prediction",
            xlabel="Squared correlation with the reference (%)",
            ylabel="Variance removed (%)",
        )
        _diagonal(left)
        _diagonal(right)
    return drawn.picture


def spread(group: Group, chosen: Sequence[int]) -> Picture:
    with plot(
        f"The largest structures{_of(group)}. Each dot is a subject's volume, as a difference "
        "from the mean before scaling.",
        height=1.1 + 0.36 * len(chosen),
    ) as drawn:
        (axes,) = drawn.axes
        means = statistics.mean(group.volumes[:, chosen])
        for volumes, shift, colour, name in (
            (group.volumes, -0.17, ORANGE, "Before"),
            (group.scaled_volumes, 0.17, BLUE, "After"),
        ):
            percent = 100 * (volumes[:, chosen] / means - 1)
            rows = np.broadcast_to(np.arange(len(chosen)) + shift, percent.shape)
            axes.scatter(percent, rows, s=16, color=colour, alpha=0.6, lw=0, label=name)
        axes.axvline(0, color=GREY, lw=1, zorder=0)
        axes.set_yticks(range(len(chosen)), [shortened(group.names[n], 40) for n in chosen])
        axes.set(xlabel="Difference from the mean volume (%)", ylim=(len(chosen) - 0.4, -0.6))
        drawn.figure.legend(loc="outside upper right", ncols=2, markerscale=1.6)
    return drawn.picture


def conditions(structures: Rows) -> Picture:
    with plot(
        "Each point is a structure. The relative change of its mean is the mean volume factor "
        "minus 1, plus the covariance term.",
        columns=2,
        height=3.5,
    ) as drawn:
        left, right = drawn.axes
        rows = [{**row, "ml": row["mean_mm3"] / 1e5} for row in structures]
        for axes, column, title in (
            (left, "covariance_term", "Covariance of factor and volume, over the mean volume"),
            (right, "mean_change", "Change of the mean"),
        ):
            _scatter(axes, rows, "ml", column)
            axes.axhline(0, color=GREY, lw=1, zorder=0)
            axes.set(title=title, xlabel="Mean volume (ml)", ylabel="%", xscale="log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        low, high = right.get_ylim()
        right.set_ylim(min(low, -0.1), max(high, 0.1))
    return drawn.picture


def correlations(group: Group, names: Sequence[str], before: Array, after: Array) -> Picture:
    with plot(
        f"Pearson correlations of the largest structures' volumes{_of(group)}. The first column "
        "is the reference's size before scaling; it should be near zero on the right.",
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
                text = f"{r:z.2f}".replace("-", "−")
                axes.text(column, row, text, ha="center", va="center", size=7.5, color=colour)
            axes.set_xticks(range(len(lower)), short[:-1], rotation=40, ha="right", size=8.5)
            axes.set_yticks(range(len(lower)), short[1:], size=8.5)
            axes.tick_params(length=0, labelleft=title == "Before")
            axes.spines[:].set_visible(False)
            axes.set_title(title)
    return drawn.picture


def comparisons(table: Table) -> Picture:
    with plot(
        "Each point is a structure in one pair of groups. Left: the standardized difference grows "
        "where scaling removes variance. Right: the test of size relative to the reference.",
        columns=2,
    ) as drawn:
        left, right = drawn.axes
        rows = [{**row, "group": f"{row['group_b']} − {row['group_a']}"} for row in table]
        for row in rows:
            row["percent"] = 100 * (row["relative_difference"] or 0)
            row["evidence"] = row["relative_q"] and -np.log10(row["relative_q"])
        _scatter(left, rows, "cohens_d", "scaled_cohens_d", scale=1)
        _diagonal(left)
        left.set(title="Effect size (Cohen’s d)", xlabel="Before", ylabel="After")
        _scatter(right, rows, "percent", "evidence", scale=1)
        right.axhline(-np.log10(0.05), color=GREY, lw=1, ls="--")
        right.set(
            title="Beyond brain size (dashed: q = 0.05)",
            xlabel="Difference in share of the reference (%)",
            ylabel="−log₁₀ q",
        )
    return drawn.picture


def subjects(factors: Table, outliers: Table, warned: set[str]) -> Picture:
    with plot(
        "Each point is a subject, and crosses have warnings. A scaled volume is outlying when it "
        f"is over {OUTLYING_Z} robust SDs from its group’s median.",
        columns=2,
        height=3.6,
    ) as drawn:
        left, right = drawn.axes
        counts = dict(zip(*np.unique(outliers["subject"], return_counts=True), strict=True))
        rows = [{**row, "outlying": counts.get(row["subject"], 0)} for row in factors]
        _scatter(left, rows, "volume_factor", "outlying", scale=1)
        marked = [
            (row["volume_factor"], row["outlying"]) for row in rows if row["subject"] in warned
        ]
        left.scatter(*np.reshape(marked, (-1, 2)).T, marker="x", color=RED, s=50, lw=1.2)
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
        left.set(title="Outlying subjects", xlabel="Volume factor", ylabel="Outlying structures")
        left.set_ylim(-0.3, 1.12 * max(worst["outlying"], 2))
        left.yaxis.get_major_locator().set_params(integer=True)

        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(rows))
        for n, column in enumerate(("sx", "sy", "sz")):
            right.scatter(n + jitter, factors[column], s=16, color=BLUE, alpha=0.6, lw=0)
        right.axhline(1, color=GREY, lw=1, zorder=0)
        right.set_xticks(range(3), ["sx (left–right)", "sy (back–front)", "sz (down–up)"])
        right.set(title="Scale factors", ylabel="Factor")
    return drawn.picture


def _of(group: Group) -> str:
    return "" if group.name == "all" else f" in the group {group.name}"
