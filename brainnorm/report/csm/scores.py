"""The report of `brainnorm csm score`, which also opens that of `csm normalize`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from brainnorm.csm.parcels.names import readable
from brainnorm.csm.scores import OFF_CORTEX_MM, Scores
from brainnorm.csm.scores.statistics import ALPHA, FEWEST_SUBJECTS, POWER, RESAMPLES
from brainnorm.csm.sites.table import ACPC
from brainnorm.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    dots,
    panel_grid,
    plot,
    series_style,
    shortened,
)
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Picture, Row, Section
from brainnorm.report.wording import SOFTWARE, counted, joined, number, p_value, paragraph

_MEASURES = {
    "accuracy": "Accuracy",
    "language_accuracy": "Accuracy at language sites",
    "depth_accuracy": "Depth contacts that stay",
    "spread_reduction_3d_mm": "3D spread reduction",
    "spread_reduction_2d_mm": "2D spread reduction",
    **{f"type{n}_per_subject": f"Type {n} errors a subject" for n in (1, 2, 3)},
}
ERROR_COLOURS = {1: SKY, 2: ORANGE, 3: "#8A1C00"}
_ERRORS = {
    1: ("across a subjective boundary", ""),
    2: ("in a sulcus beside its parcel", "///"),
    3: ("across a sulcus", ""),
}
_MOST_TOLD_APART = 12
# By their dimensions: where spread is measured, and its factor for size.
_SPACES = {
    3: ("in 3D", "the cube root of the atlas’s volume over the subjects’ mean"),
    2: ("on flat maps", "the square root of the atlas’s area over the subjects’ mean"),
}
# As in the paper, fewer sites than this say little about a parcel.
_FEW_SITES = 7
_USUAL = {
    "accuracy": "Accuracy is usually 75 to 90% for a matrix, and 85 to 98% for a warp or a "
    "spherical registration. With finer parcels, the paper found 78 and 80%.",
    "depth_accuracy": "Usually over 80% of depth contacts stay in their structure.",
    "spread_reduction_3d_mm": "The paper’s spread reductions were 1 and 3 mm in 3D, and 5 and "
    "10 mm on flat maps. A method that only enlarges the heads scores 0.",
    "off_surface_mm": "A sound volume method leaves sites 0.5 to 2.5 mm from the cortex, and a "
    "surface method 0.",
    "off_cortex_sites": f"Sites off the cortex lie over {OFF_CORTEX_MM:g} mm outside or beneath "
    "it, and count as errors. They are usually under a fifth of all.",
}


def page(scores: Scores, positions: bool = True) -> Page:
    table = scores._arranged
    count = len(set(table.subject))
    language = (
        "" if table.language is None else f", {table.language.sum():,} of them language sites"
    )
    sections = [
        Section("Ranking", _ranking(scores)),
        Section("Differences", _differences(scores)),
        Section("Spread", _spread(scores, positions)),
        Section("Localization", _localization(scores)),
    ]
    return Page(
        title="Normalization judged by stimulation sites",
        lead=f"{len(table.site):,} sites of {counted(count, 'subject')}{language}, normalized by "
        f"{counted(len(scores.methods), 'method')}. {_verdict(scores)}",
        headlines=_headlines(scores),
        warnings=scores.warnings,
        sections=[section for section in sections if section.blocks],
        methods=_methods(scores),
    )


def _favoured(scores: Scores) -> list[str]:
    return [row["method"] for row in scores.ranking if row["made_the_truth"]]


def _is_unfair(comparison: Row, favoured: Sequence[str]) -> bool:
    """The spread needs no truth, so it is fair to all."""
    is_involved = comparison["method"] in favoured or comparison["other"] in favoured
    return is_involved and not comparison["measure"].startswith("spread")


def _headlines(scores: Scores) -> list[tuple[str, str]]:
    best, favoured = scores.ranking[0], _favoured(scores)
    fair, whose = len(scores.methods) - len(favoured), "its"
    headlines = []
    if fair > 1:
        among = f"the {fair} that had no part in the truth" if favoured else fair
        headlines.append(
            (
                best["method"],
                f"ranks first of {among}" + ", perhaps by chance" * _is_untested(scores),
            )
        )
    elif len(scores.methods) > 1:
        whose = f"{best['method']}’s"
    caveat = ", flattered by its part in the truth" if best["made_the_truth"] else ""
    for key, what in (("accuracy", "localization"), ("depth_accuracy", "depth-contact")):
        if best[key] is not None:
            headlines.append((f"{best[key]:.1%}", f"{whose} {what} accuracy{caveat}"))
    for space in ("3d", "2d"):
        if (reduction := best[f"spread_reduction_{space}_mm"]) is not None:
            headlines.append(
                (f"{number(reduction, '.1f')} mm", f"{whose} {space.upper()} spread reduction")
            )
    return headlines


def _verdict(scores: Scores) -> str:
    if len(scores.methods) < 2:
        return ""
    favoured = _favoured(scores)
    return paragraph(
        _findings(scores, favoured),
        _is_untested(scores)
        and "With under three patients, the order may be chance: on one patient's grid, a worse "
        "method can lead by up to 10 points.",
        bool(favoured)
        and f"The accuracy of {joined(favoured)} is no fair test: it had a part in the truth.",
    )


def _is_untested(scores: Scores) -> bool:
    return len(set(scores._arranged.subject)) < FEWEST_SUBJECTS


def _findings(scores: Scores, favoured: Sequence[str]) -> str:
    best = scores.ranking[0]["method"]
    measure = next((m for m in _MEASURES if m in scores.comparisons["measure"]), None)
    findings: dict[str, list[str]] = {}
    for row in scores.comparisons:
        is_about_it = row["measure"] == measure and best in (row["method"], row["other"])
        if is_about_it and not _is_unfair(row, favoured):
            if row["p_holm"] is None:
                return "The differences between them could not be tested."
            is_first = row["method"] == best
            way = "better" if (row["difference"] > 0) == is_first else "worse"
            finding = (
                f"is significantly {way} than"
                if row["p_holm"] < ALPHA
                else "is not significantly different from"
            )
            findings.setdefault(finding, []).append(row["other" if is_first else "method"])
    if not findings:
        return ""
    said = [f"{finding} {joined(others)}" for finding, others in sorted(findings.items())[::-1]]
    what = _MEASURES[str(measure)].replace("Accuracy", "accuracy").replace("Depth", "depth")
    return f"In {what}, {best} {', but '.join(said)}."


def _filled(rows: Sequence[Row], columns: Sequence[Column]) -> list[Column]:
    return [c for c in columns if any(row.get(c.key) is not None for row in rows)]


def _ranking(scores: Scores) -> list[Block]:
    columns = [
        Column("rank", "Rank"),
        Column("method", "Method"),
        Column("accuracy", "Accuracy", ".1%"),
        Column("language_accuracy", "At language sites", ".1%"),
        Column("depth_accuracy", "Depth contacts that stay", ".1%"),
        Column("spread_reduction_3d_mm", "3D spread reduction (mm)", ".1f"),
        Column("spread_reduction_2d_mm", "2D spread reduction (mm)", ".1f"),
        Column("off_surface_mm", "Median distance from the cortex (mm)", ".1f"),
        Column("off_cortex_sites", "Sites off the cortex", ",d"),
    ]
    rows = [
        {**row, "method": row["method"] + " *" * row["made_the_truth"]} for row in scores.ranking
    ]
    columns = _filled(rows, columns)
    blocks: list[Block] = [
        "A good method keeps each site in its parcel and brings different patients' sites "
        "together. The rank goes by accuracy and then by spread, since a method could shrink the "
        "spread by destroying the anatomy.",
        Grid(rows, columns),
        *(
            f"* The true parcels were made with the help of the {method} method. That flatters its "
            "accuracy, so it is ranked last. For a fair test, give the patients' own parcels."
            for method in _favoured(scores)
        ),
        paragraph(*(_USUAL.get(column.key) for column in columns)),
    ]
    blocks = [block for block in blocks if block]
    panels = [
        (title, *keys, scale)
        for title, keys, scale in [
            *(
                (title, [key + end for end in ("", "_low", "_high")], 100)
                for key, title in (
                    ("accuracy", "Accuracy (%)"),
                    ("depth_accuracy", "Depth contacts (%)"),
                )
            ),
            *(
                (
                    f"{space.upper()} spread reduction (mm)",
                    [f"spread_reduction_{space}{end}_mm" for end in ("", "_low", "_high")],
                    1,
                )
                for space in ("3d", "2d")
            ),
        ]
        if any(row[keys[0]] is not None for row in scores.methods)
    ]
    return [*blocks, _intervals(scores, panels)] if panels else blocks


def _intervals(scores: Scores, panels: Sequence[tuple[Any, ...]]) -> Picture:
    caption = paragraph(
        "Higher is better.", not _is_untested(scores) and "The bars are 95% intervals."
    )
    rows = scores.ranking
    names = [row["method"] + " *" * row["made_the_truth"] for row in rows]
    with plot(caption, len(panels), height=1.1 + 0.36 * len(rows), name="methods") as drawn:
        for axes, (title, *keys, scale) in zip(drawn.axes, panels, strict=True):
            value, low, high = scale * np.array([[row[k] for row in rows] for k in keys], float)
            axes.hlines(range(len(rows)), low, high, color=BLUE)
            axes.plot(value, range(len(rows)), "o", color=BLUE)
            if scale == 1:
                axes.axvline(0, color=GREY, lw=0.8)
                axes.update_datalim([(-0.5, 0), (0.5, 0)])
                axes.autoscale_view()
            _name_rows(axes, [name if axes is drawn.axes[0] else "" for name in names])
            axes.set_xlabel(title)
    return drawn.picture


def _name_rows(axes: Any, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [shortened(name, 40) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)


def _differences(scores: Scores) -> list[Block]:
    if not len(scores.comparisons):
        return []
    rank = {row["method"]: row["rank"] for row in scores.methods}
    favoured = _favoured(scores)
    leading: list[dict[str, Any]] = []
    rest: list[dict[str, Any]] = []
    for row in scores.comparisons:
        first, second = sorted((row["method"], row["other"]), key=rank.__getitem__)
        scale, unit = (100, " points") if "accuracy" in row["measure"] else (1, "")
        scale *= 1 if first == row["method"] else -1
        unit = " mm" if row["measure"].endswith("_mm") else unit
        tested = row["p"] is not None
        ends = sorted(scale * row[end] for end in ("low", "high")) if tested else ()
        shown = {
            **row,
            "measure": _MEASURES[row["measure"]],
            "pair": f"{first} − {second}",
            "difference": number(scale * row["difference"], ".1f") + unit,
            "interval": " to ".join(number(end, ".1f") for end in ends) or None,
            "finding": ("significant" if row["p_holm"] < ALPHA else "not significant")
            if tested
            else "not tested",
        }
        if _is_unfair(row, favoured):
            shown |= {"finding": "not a fair test", "p_holm": None, "subjects_needed": None}
        is_main = first == scores.ranking[0]["method"] and not row["measure"].startswith("type")
        (leading if is_main or len(rank) == 2 else rest).append(shown)
    columns = [
        Column("measure", "Measure"),
        Column("pair", "Methods"),
        Column("difference", "Difference", str),
        Column("interval", "95% interval", str),
        Column("p_holm", "p", p_value),
        Column("finding", "Finding"),
        Column("subjects_needed", "Subjects needed", ",d"),
    ]
    blocks: list[Block] = [
        "Methods are compared within subjects. Each p is adjusted for the number of pairs of "
        f"methods. The last column is how many subjects would give {POWER:.0%} power at "
        f"p < {ALPHA} for that pair alone, if the true difference were the one seen here.",
        Grid(leading, columns, rest_in="comparisons.csv"),
    ]
    more = Folded(
        "Each error type, and the other pairs", [Grid(rest, columns, rest_in="comparisons.csv")]
    )
    return [*blocks, more] if rest else blocks


def _spread(scores: Scores, positions: bool) -> list[Block]:
    names = {
        "aprd": "Before (APrD)",
        "epod": "Expected (EPoD)",
        "apod": "After (APoD)",
        "spread_reduction": "Reduction",
    }
    blocks: list[Block] = []
    for space, where, dimensions in (("3d", "In 3D", 3), ("2d", "On the flat maps", 2)):
        if any(row[f"apod_{space}_mm"] is not None for row in scores.methods):
            atlas, subject = scores.sizes.pair(dimensions)
            unit = "ml" if dimensions == 3 else "cm²"
            sizes = (
                f"The atlas measures {atlas:,.0f} {unit} and the mean subject {subject:,.0f}."
                if atlas and subject
                else "Not corrected for size."
            )
            if dimensions in scores._by_enlarging:
                sizes = "Each method’s own enlargement of the heads gives its expected spread."
            columns = [Column(f"{key}_{space}_mm", name, ".2f") for key, name in names.items()]
            caption = f"{where}, in mm. {sizes}"
            blocks.append(Grid(scores.ranking, [Column("method", "Method"), *columns], caption))
    if not blocks:
        return []
    sites = "sites" if scores._arranged.language is None else "language sites"
    return [
        f"Spread is the mean distance between the {sites} of two subjects, averaged over all pairs "
        "of subjects. Only sites in the same hemisphere are compared. The expected spread is what "
        "the change of size alone would leave.",
        *blocks,
        *([_positions(scores, sites)] if positions else []),
    ]


def _positions(scores: Scores, sites: str) -> Picture:
    table = scores._arranged
    states = {ACPC: table.before} | {
        r["method"]: table.methods[r["method"]] for r in scores.ranking
    }
    points = {
        name: own.points_mm for name, own in states.items() if np.isfinite(own.points_mm).any()
    }
    shown = np.ones(len(table.site), bool) if table.language is None else table.language
    subjects = list(dict.fromkeys(table.subject))
    apart = len(subjects) <= _MOST_TOLD_APART
    series = [shown & (table.subject == subject) for subject in subjects] if apart else [shown]
    columns, rows = panel_grid(len(points))
    caption = (
        f"The {sites}, seen from the subjects’ left, with anterior on the left."
        f"{' Each subject has a colour and shape.' if apart else ''}"
    )
    with plot(caption, columns, rows, height=3.6 * rows) as drawn:
        for axes, (name, own) in zip(drawn.axes, points.items(), strict=False):
            for n, which in enumerate(series):
                axes.scatter(*own[which, 1:].T, **dots(shown.sum()), **series_style(n))
            axes.set(title=shortened(name), aspect="equal")
            axes.set(xlabel="A ← y (mm) → P", ylabel="z (mm)")
        # One scale for all, but not one origin: the spaces need not share it.
        used = drawn.axes[: len(points)]
        limits = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in used]).reshape(-1, 2, 2)
        half = np.ptp(limits, axis=2).max(initial=0) / 2
        for axes, (y, z) in zip(used, limits.mean(axis=2), strict=True):
            axes.set(xlim=(y + half, y - half), ylim=(z - half, z + half))
        for axes in drawn.axes[len(points) :]:
            axes.set_axis_off()
    return drawn.picture


def _localization(scores: Scores) -> list[Block]:
    rows = [row for row in scores.ranking if row["accuracy"] is not None]
    if not rows:
        return []
    with plot("Sites in error, by type.", height=1.5 + 0.36 * len(rows), name="errors") as drawn:
        axes, left = drawn.axes[0], np.zeros(len(rows))
        for kind, (meaning, hatch) in _ERRORS.items():
            counts = [row[f"type{kind}"] for row in rows]
            style = {"color": ERROR_COLOURS[kind], "hatch": hatch, "edgecolor": "white"}
            axes.barh(range(len(rows)), counts, 0.6, left, label=f"Type {kind}: {meaning}", **style)
            left += counts
        _name_rows(axes, [row["method"] for row in rows])
        axes.set(xlim=(0, 1.05 * max(left.max(), 1)), xlabel="Sites (count)")
        axes.locator_params("x", integer=True)
        drawn.figure.legend(loc="outside upper center", ncols=3)
    blocks: list[Block] = [
        "A correct site scores 1, and errors of types 1, 2 and 3 score −0.25, −0.5 and −1. "
        "Accuracy is the number of sites less these penalties, over the number of sites.",
        drawn.picture,
    ]
    for prefix, sites in (("", "sites"), ("language_", "language sites")):
        if count := rows[0][f"{prefix}typed_sites"]:
            columns = [
                Column("method", "Method"),
                *(Column(f"{prefix}type{n}", f"Type {n}", ",d") for n in (1, 2, 3)),
                Column(f"{prefix}score", "Score", ",.2f"),
                Column(f"{prefix}accuracy", "Accuracy", ".1%"),
            ]
            blocks.append(Grid(rows, columns, f"All {count:,} {sites} that have an error type."))
    return blocks + _parcels(scores, [row["method"] for row in rows])


def _parcels(scores: Scores, methods: Sequence[str]) -> list[Block]:
    by_parcel: dict[str, dict[Any, Any]] = {}
    for row in scores.parcels:
        name = readable(row["parcel"])
        own = by_parcel.setdefault(row["parcel"], {"parcel": name, "sites": row["sites"]})
        own |= {f"rate {row['method']}": row["error_rate"], "mean": row["mean_error_rate"]}
    if not by_parcel:
        return []
    rows = sorted(by_parcel.values(), key=lambda own: (own["sites"] < _FEW_SITES, -own["mean"]))
    columns = [
        Column("parcel", "Parcel"),
        Column("sites", "Sites", ",d"),
        *(Column(f"rate {method}", method, ".0%") for method in methods),
        Column("mean", "Mean", ".0%"),
    ]
    caption = (
        f"Error rates by true parcel, worst first. Those with under {_FEW_SITES} sites follow."
    )
    return [Grid(rows, columns, caption, rest_in="parcels.csv")]


def _methods(scores: Scores) -> str:
    table, best = scores._arranged, scores.ranking[0]
    spaces = [n for n in (3, 2) if any(row[f"apod_{n}d_mm"] is not None for row in scores.methods)]
    expected = [n for n in spaces if best[f"epod_{n}d_mm"] is not None]
    corrected = [n for n in expected if n not in scores._by_enlarging and all(scores.sizes.pair(n))]
    tested = {row["measure"] for row in scores.comparisons if row["p"] is not None}
    has_intervals = any(
        row[key] is not None for row in scores.methods for key in row if "_low" in key
    )
    return paragraph(
        f"Following Smith et al. (2005), {SOFTWARE} scored "
        f"{counted(len(scores.methods), 'normalization method')} on "
        f"{counted(len(table.site), 'site')} of {counted(len(set(table.subject)), 'subject')}.",
        spaces
        and f"Spread, {joined([_SPACES[n][0] for n in spaces])}, was the mean over pairs of "
        "subjects of the mean distance between their "
        f"{'' if table.language is None else 'language '}sites.",
        corrected
        and "The spread expected from size alone was that before normalization, multiplied by "
        f"{joined([_SPACES[n][1] for n in corrected])}.",
        set(expected) & set(scores._by_enlarging)
        and "Each method’s expected spread was that of the AC-PC positions, stretched by the mean "
        "linear enlargement that the method gave the heads.",
        any(row["accuracy"] is not None for row in scores.methods)
        and "Errors of types 1, 2 and 3 cost 0.25, 0.5 and 1 site of accuracy.",
        _favoured(scores)
        and f"The {joined(_favoured(scores))} method had a part in the true parcels, which favours "
        "its accuracy, so it was ranked last.",
        (has_intervals or tested)
        and f"Standard errors of the scores came from {RESAMPLES:,} resamples of the subjects. "
        "The 95% intervals of accuracy were Clopper and Pearson’s, at the effective number of "
        "sites, and all others came from Student’s t.",
        tested and "Differences between methods were tested within subjects, with Student’s t.",
        "type1_per_subject" in tested and "Counts of errors were compared by paired t-tests.",
        tested
        and len(scores.methods) > 2
        and "P values were adjusted by Holm’s method over the pairs of methods.",
    )
