"""The report of `brainnorm csm normalize`: the scores, and then the sites on the cortex."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brainnorm.csm.packing import unpack
from brainnorm.csm.result import Result
from brainnorm.csm.site_table import ACPC
from brainnorm.report import csm_scores
from brainnorm.report.cortex import CortexView, flat_view, shaded_view
from brainnorm.report.figures import GREEN, ORANGE, PURPLE, RED, SKY, plot, shortened
from brainnorm.report.page import Block, Column, Folded, Grid, Page, Picture, Section
from brainnorm.space.image import Array
from brainnorm.surface import FlatMap
from brainnorm.surface.flat import FLAT_POSITION
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM

_Row = Mapping[str, Any]
_TYPES = {
    0: ("Correct", GREEN),
    1: ("Type 1", SKY),
    2: ("Type 2", ORANGE),
    3: ("Type 3", RED),
    None: ("Not typed", PURPLE),
}
_SUBJECT_PIXELS = 520
_MOST_NAMED = 40


def page(result: Result) -> Page:
    scored = csm_scores.page(result.scores, result._favoured, positions=False)
    flat, side = flat_view(result.atlas.flat), shaded_view(result.atlas.cortex)
    ranking, *others = scored.sections
    sections = [
        ranking,
        Section("On the atlas", _side_by_side(result, flat, side)),
        *others,
        Section("Errors to review", _review(result)),
        Section("Sulcal depth", _depths(result, flat, side)),
        Section("Subjects", _subjects(result)),
    ]
    return replace(
        scored,
        lead=f"{scored.lead} The atlas is {result.atlas.name}.",
        warnings=result.warnings,
        subjects=result.subjects,
        sections=[section for section in sections if section.blocks],
        methods=f"{_methods(result)} {scored.methods}",
    )


def _points(rows: Sequence[_Row]) -> Array:
    return np.array([[row[axis] for axis in "xyz"] for row in rows], float).reshape(-1, 3)


def _marker(is_language: bool) -> dict[str, Any]:
    if is_language:
        return {"marker": "*", "s": 110, "edgecolors": "black", "zorder": 4}
    return {"s": 24, "edgecolors": "black", "linewidths": 0.4}


def _side_by_side(result: Result, flat: CortexView, side: CortexView) -> list[Block]:
    methods = [row["method"] for row in result.scores.ranking]
    columns = 1 if len(methods) == 1 else 2 if len(methods) in (2, 4) else 3
    rows = -(-len(methods) // columns)
    blocks: list[Block] = []
    for view, shape, caption in (
        (side, 0.76, "Each method's sites on the atlas, from the side. Faint ones are hidden."),
        (flat, 0.9, "The same on the flat map. Sulci are dark, and lines are parcel borders."),
    ):
        height = rows * (min(shape * 10.4 / columns, 6) + 0.3) + 0.4
        with plot(caption, columns, rows, height) as drawn:
            for axes in drawn.axes:
                axes.set_axis_off()
            for axes, method in zip(drawn.axes, methods, strict=False):
                view.draw(axes)
                axes.autoscale(False)
                axes.set_title(shortened(method))
                own = [row for row in result.sites if row["method"] == method]
                for kind, (_, colour) in _TYPES.items():
                    for is_language in (False, True):
                        chosen = [
                            row
                            for row in own
                            if row["error_type"] == kind and bool(row["language"]) == is_language
                        ]
                        view.draw_sites(axes, _points(chosen), color=colour, **_marker(is_language))
            _legend(drawn.figure, result)
        blocks.append(drawn.picture)
    return blocks


def _legend(figure: Any, result: Result) -> None:
    from matplotlib.lines import Line2D

    kinds = {row["error_type"] for row in result.sites if row["method"] != ACPC}
    entries = [(name, colour, "o", 7) for kind, (name, colour) in _TYPES.items() if kind in kinds]
    entries += [("Language site", "white", "*", 12)] * any(result.sites["language"])
    handles = [
        Line2D([], [], ls="", label=name, color=colour, marker=marker, ms=size, mec="k", mew=0.5)
        for name, colour, marker, size in entries
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _review(result: Result) -> list[Block]:
    true = {(r["subject"], r["site"]): r["parcel"] for r in result.sites if r["method"] == ACPC}
    rows = [
        {**row, "true": true[row["subject"], row["site"]]}
        for row in result.sites
        if row["error_type"] or row["error_type"] != row["automatic_error_type"]
    ]
    if not rows:
        return []
    columns = [
        Column("subject", "Subject"),
        Column("site", "Site"),
        Column("method", "Method"),
        Column("true", "True parcel"),
        Column("parcel", "Landed in"),
        Column("depth_mm", "Depth, mm", ".1f"),
        Column("automatic_error_type", "Found", "d"),
        Column("error_type", "Used", "d"),
    ]
    return [
        "To overrule a type, change `error_type` in a copy of `sites.csv`, and run the same "
        "command with `--overrules` and that copy. Finished registrations are reused.",
        Folded(f"{len(rows)} errors and overrules", [Grid(rows, columns, rest_in="sites.csv")]),
    ]


def _depths(result: Result, flat: CortexView, side: CortexView) -> list[Block]:
    if not result.depth_differences_mm:
        return []
    blocks: list[Block] = [
        "Errors gather where the patients' folds differ from the atlas's. These maps are mean "
        f"differences, not tests. The {result.depth_method} method brought the depths together."
    ]
    for name, values in result.depth_differences_mm.items():
        limit = max(float(np.percentile(np.abs(values), 99)), 1.0)
        with plot(f"Sulcal depth, {name}. Red is deeper in the first.", 2, height=4.3) as drawn:
            for view, axes in zip((side, flat), drawn.axes, strict=True):
                scale = view.draw(axes, values, limits=(-limit, limit))
            drawn.figure.colorbar(scale, ax=drawn.axes, shrink=0.7, label="mm")
        blocks.append(drawn.picture)
    return blocks


def _subjects(result: Result) -> list[Block]:
    if not result._pictures:
        return []
    return [
        "Each patient's sites on their own cortex, before normalization. Stars are language sites.",
        *(Folded(subject, [_subject(result, subject)]) for subject in result._pictures),
    ]


def _subject(result: Result, subject: str) -> Picture:
    cortex = unpack(result._pictures[subject], result.settings.hemisphere, subject)
    assert cortex.flat is not None
    own = [row for row in result.sites if row["subject"] == subject and row["method"] == ACPC]
    views = (
        shaded_view(cortex, pixels=_SUBJECT_PIXELS),
        flat_view(FlatMap(cortex, cortex.flat), _SUBJECT_PIXELS),
    )
    with plot(f"{subject}, from the side and flat.", 2, height=4.6) as drawn:
        for view, axes in zip(views, drawn.axes, strict=True):
            view.draw(axes)
            for is_language in (False, True):
                chosen = [row for row in own if bool(row["language"]) == is_language]
                names = [row["site"] for row in chosen] if len(own) <= _MOST_NAMED else None
                view.draw_sites(axes, _points(chosen), names, **_marker(is_language))
    return drawn.picture


def _methods(result: Result) -> str:
    overruled = sum(row["error_type"] != row["automatic_error_type"] for row in result.sites)
    said = [
        "Sites were moved to the closest point of each patient's cortex, aligned to AC-PC, and "
        f"normalized to {result.atlas.name} by these methods: "
        f"{', '.join(result.settings.methods or ())}.",
        "Sizes were those of the hemispheres' surfaces.",
        FLAT_POSITION,
    ]
    if result.atlas.parcel_names:
        said.append(
            f"Errors were typed on the atlas's surface, with cortex over {SULCUS_DEPTH_MM:g} mm "
            f"below its hull as sulcus, and {overruled or 'none'} of the types "
            f"{'was' if overruled <= 1 else 'were'} overruled."
        )
    if result.atlas.gyri:
        said.append("Long gyri were cut into thirds by area.")
    return " ".join(said)
