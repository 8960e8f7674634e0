"""Plots of the differences between groups, and of the subjects behind them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.agsn import Result
from brainnorm.agsn.summary import SIGNIFICANT_Q
from brainnorm.agsn.whole_brain import NO_SIZE
from brainnorm.report import figures
from brainnorm.report.agsn.findings import held_equal, stated
from brainnorm.report.figures import BLUE, GREY, plot, shortened
from brainnorm.report.page import Picture, Row
from brainnorm.report.wording import number, p_value, paragraph

_MOST_IN_A_PLOT, _MOST_CHOSEN = 24, 60


def forest(result: Result, a: str, b: str, rows: Sequence[Row]) -> Picture:
    """With the other reference's answer beside it, if the brain as a whole differs."""
    brain = result._compared.whole_brains.get((a, b))
    other = rows[0]["other_reference"] if brain and brain.differs else None
    most = _MOST_CHOSEN if result.settings.structures else _MOST_IN_A_PLOT
    caption = paragraph(
        f"The adjusted difference, {b} minus {a}, with its 95% confidence interval. Filled dots "
        f"have q < {SIGNIFICANT_Q:g}, where q is the p-value",
        f"corrected for testing {len(rows):,} structures."
        if len(rows) > 1
        else "of this one test.",
        not other and "d is the difference in residual standard deviations.",
        other
        and f"The left holds {held_equal(result)} equal, and the right "
        f"{held_equal(result, other)}.",
        len(rows) > most
        and f"These are the {most} with the smallest p, so some intervals will miss zero by "
        "chance: go by q. To test a hypothesis, name its structures with `--structures`.",
    )
    if len(rows) > most:
        rows = sorted(rows, key=lambda row: row["adjusted_p"])[:most]
    answers = [("", "adjusted"), *([("other_", "other")] if other else [])]
    height = 1.15 + 0.25 * len(rows) + 0.15 * bool(other)
    with plot(caption, len(answers), height=height, name=f"forest {b} minus {a}") as drawn:
        reach = max(_reach(rows, shares) for shares, _ in answers)
        for axes, (shares, answer) in zip(drawn.axes, answers, strict=True):
            _intervals(axes, rows, shares, f"{answer}_q")
            label = f"{shortened(b, 20)} − {shortened(a, 20)} (% of the mean of {shortened(a, 20)})"
            axes.set(xlabel=label, xlim=(-reach, reach))
            q = [None if (own := row[f"{answer}_q"]) is None else p_value(own) for row in rows]
            if other:
                figures.beside(axes, {(42, "q"): q})
            else:
                sizes = [_interval(row) for row in rows]
                d = [number(row["adjusted_d"], "+.2f") for row in rows]
                figures.beside(
                    axes, {(150, "mm³ (95% interval)"): sizes, (190, "d"): d, (240, "q"): q}
                )
        names = [shortened(row["name"], 44) for row in rows]
        drawn.axes[0].set_yticks(range(len(rows)), names, size=9)
        for axes, size in zip(drawn.axes, (result._reference.words, other), strict=False):
            axes.set_title(_at_equal(size or ""), size=10, pad=14 if other else None)
    return drawn.picture


def _at_equal(size: str) -> str:
    if size == NO_SIZE:
        return "With no size held equal"
    return shortened(f"At equal {size.removeprefix('the ').replace('brain’s', 'brain')}", 48)


def _reach(rows: Sequence[Row], prefix: str) -> float:
    """One tiny, noisy structure must not squeeze every other interval to a dot."""
    known = [row for row in rows if row[f"{prefix}share"] is not None]
    reaches = [100 * max(-row[f"{prefix}low"], row[f"{prefix}high"]) for row in known] or [0]
    farthest = max((100 * abs(row[f"{prefix}share"]) for row in known), default=0)
    return 1.06 * max(min(max(reaches), 4 * float(np.median(reaches))), farthest)


def _intervals(axes: Any, rows: Sequence[Row], prefix: str, q: str) -> None:
    for n, row in enumerate(rows):
        if row[q] is not None:
            colour, face = (BLUE, BLUE) if row[q] < SIGNIFICANT_Q else (GREY, "white")
            low, share, high = (100 * row[prefix + part] for part in ("low", "share", "high"))
            axes.plot([low, high], [n, n], color=colour, lw=1.6)
            axes.plot(share, n, "o", color=colour, mfc=face)
    axes.axvline(0, color="black", lw=0.8, zorder=1)
    figures.striped(axes, len(rows))


def _interval(row: Row) -> str:
    style = "+,.0f" if row["adjusted_high_mm3"] - row["adjusted_low_mm3"] >= 10 else "+,.2f"
    middle, low, high = (
        number(row[f"adjusted_{part}_mm3"], style) for part in ("difference", "low", "high")
    )
    return f"{middle} ({low} to {high})"


def subjects(result: Result, tests: Sequence[Row], warned: Collection[str]) -> Picture:
    """One structure. `tests` are its adjusted comparisons, one for each pair of groups."""
    compared, reference, name = result._compared, result._reference, tests[0]["name"]
    measured, adjusted = compared.volumes[tests[0]["label"]]
    unit, per = ("ml", 1000) if np.nanmedian(measured) > 2e4 else ("mm³", 1)
    groups = list(compared.makeup)
    spread = np.random.default_rng(0).uniform(-0.22, 0.22, len(measured))
    rows = [
        {
            "subject": subject,
            "group": group,
            "size": compared.reference_sizes[n] / (1000 if reference.in_mm3 else 1),
            "measured": measured[n] / per,
            "place": groups.index(group) + spread[n],
            "adjusted": adjusted[n] / per,
        }
        for n, (subject, group) in enumerate(compared.subjects)
        if np.isfinite(adjusted[n])
    ]
    caption = paragraph(
        f"{name}. Each point is a subject: point at it for its name. The right holds "
        f"{held_equal(result)} equal, and the bars are the groups’ means.",
        any(row["subject"] in warned for row in rows) and "Ringed subjects have a warning.",
        *(
            f"Group {row['group_b']} minus {row['group_a']}: {_interval(row)} mm³, "
            f"{stated('q', row['adjusted_q'])}."
            for row in tests[:3]
        ),
    )
    with plot(caption, columns=2, height=3.5, name=f"subjects {name}") as drawn:
        left, right = drawn.axes
        figures.scatter(left, rows, "size", "measured", ringed=warned, order=groups)
        figures.scatter(right, rows, "place", "adjusted", ringed=warned, order=groups)
        _means(right, rows, groups)
        size = shortened(reference.words.removeprefix("the "), 50)
        left.set(
            title=f"{shortened(name, 36)}, as measured",
            xlabel=f"{size[0].upper()}{size[1:]} ({'ml' if reference.in_mm3 else 'as given'})",
            ylabel=f"Volume ({unit})",
        )
        right.set(
            title="Adjusted", ylabel=f"Adjusted volume ({unit})", xlim=(-0.6, len(groups) - 0.4)
        )
        turned = {"rotation": 30, "ha": "right"} if len(groups) > 4 else {}
        right.set_xticks(range(len(groups)), [shortened(g, 16) for g in groups], **turned)
        figures.legend(drawn.figure, left)
    return drawn.picture


def _means(axes: Any, rows: Sequence[Mapping[str, Any]], groups: Sequence[str]) -> None:
    for n, group in enumerate(groups):
        if own := [row["adjusted"] for row in rows if row["group"] == group]:
            axes.plot([n - 0.3, n + 0.3], [np.mean(own)] * 2, color="black", lw=1.5)
