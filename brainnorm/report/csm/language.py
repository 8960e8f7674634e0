"""The language map's rates, in words and with their intervals."""

from collections import defaultdict

from brainnorm.csm.language.language_map import POOLED, standing_out, well_tested
from brainnorm.csm.parcels.names import readable
from brainnorm.csm.sites.table import DEPTH
from brainnorm.io.cortex import SIDES
from brainnorm.io.tables import Table
from brainnorm.problems import listing
from brainnorm.report import figures
from brainnorm.report.page import Picture, Row
from brainnorm.report.wording import counted

_MOST_PLOTTED = 30


def findings(language_map: Table) -> list[str]:
    """For the report and the panel. Empty if no site was tested."""
    if not (tested := sum(language_map["sites_tested"])):
        return []
    positive = sum(language_map["language_sites"])
    clear = [
        f"{_place(row)} ({row['rate']:.0%}, 95% interval {interval(row)})"
        for row in standing_out(language_map)
    ]
    if clear:
        verdict = f"The rate is higher than chance explains in {listing(clear, 4)}."
    elif any(p is not None for p in language_map["p"]):
        verdict = "No parcel’s rate stands out beyond chance."
    else:
        verdict = "Too few patients were tested in any parcel to compare parcels."
    return [
        f"Language was found at {positive:,} of {counted(tested, 'tested site')} "
        f"({positive / tested:.0%}). {verdict}"
    ]


def interval(row: Row) -> str | None:
    return f"{row['rate_low']:.0%} to {row['rate_high']:.0%}" if row["sites_tested"] else None


def _place(row: Row) -> str:
    side = "" if row["hemisphere"] == POOLED else f"{SIDES[row['hemisphere']]} "
    return side + readable(row["parcel"]).lower()


def plots(language_map: Table) -> list[Picture]:
    """One for each side and kind of contact that has a well-tested parcel."""
    parts = defaultdict(list)
    for row in well_tested(language_map):
        parts[row["hemisphere"], row["contact"]].append(row)
    clear = standing_out(language_map)
    return [_rates(rows[:_MOST_PLOTTED], clear) for rows in parts.values()]


def _rates(rows: list[Row], clear: list[Row]) -> Picture:
    side = SIDES.get(rows[0]["hemisphere"], "pooled")
    what = f"{side} {'depth contacts' if rows[0]['contact'] == DEPTH else 'cortex'}"
    caption = (
        f"The rate in each well-tested part of the {what}, with its 95% interval. The dashed line "
        "is the overall rate, and filled dots exceed it beyond chance."
    )
    height = 1.0 + 0.25 * len(rows)
    with figures.plot(caption, height=height, name=f"language rates {what}") as drawn:
        (axes,) = drawn.axes
        for n, row in enumerate(rows):
            colour, face = (figures.RED,) * 2 if row in clear else (figures.GREY, "white")
            axes.plot([100 * row["rate_low"], 100 * row["rate_high"]], [n, n], color=colour, lw=1.6)
            axes.plot(100 * row["rate"], n, "o", color=colour, mfc=face, clip_on=False)
        axes.axvline(100 * rows[0]["overall_rate"], color="black", lw=0.8, ls="--")
        figures.striped(axes, len(rows))
        names = [figures.shortened(readable(row["parcel"]), 40) for row in rows]
        axes.set_yticks(range(len(rows)), names, size=9)
        axes.set(xlim=(0, 100), xlabel="Language sites among those tested (%)")
        sites = [f"{row['language_sites']:,} of {row['sites_tested']:,}" for row in rows]
        patients = [f"{row['patients_tested']:,}" for row in rows]
        figures.beside(axes, {(70, "Sites"): sites, (120, "Patients"): patients})
    return drawn.picture
