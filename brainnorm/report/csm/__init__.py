"""The report of `brainnorm csm normalize`: the scores, and then the sites on the cortex."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.runner import Runner
from brainnorm.csm.atlas import BUILT_IN
from brainnorm.csm.methods import FREESURFER
from brainnorm.csm.packing import unpack
from brainnorm.csm.result import Result
from brainnorm.csm.site_table import ACPC
from brainnorm.io.cortex import SIDES
from brainnorm.report.cortex import CortexView, flat_view, shaded_view
from brainnorm.report.csm import scores as csm_scores
from brainnorm.report.csm.scores import ERROR_COLOURS
from brainnorm.report.figures import GREY, dots, panel_grid, plot, shortened
from brainnorm.report.page import (
    Block,
    Column,
    Folded,
    Grid,
    Page,
    Picture,
    Row,
    Section,
    gallery,
    warnings_of,
)
from brainnorm.report.wording import TRANSFORMS, counted, joined, left_out, paragraph
from brainnorm.space.image import Array
from brainnorm.surface import FlatMap
from brainnorm.surface.flat import FLAT_POSITION
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM

# Each error type's name, colour and marker, in the order in which they are drawn.
_TYPES = {
    None: ("Not typed", GREY, "d"),
    0: ("Correct", "white", "o"),
    1: ("Type 1", ERROR_COLOURS[1], "s"),
    2: ("Type 2", ERROR_COLOURS[2], "^"),
    3: ("Type 3", ERROR_COLOURS[3], "X"),
}
_RING: dict[str, Any] = {"color": "none", "alpha": 1, "zorder": 4}
_RING_AREA = 4
_OWN_METHODS = {
    **TRANSFORMS,
    "affine": "12 parameters",
    "surface": "spherical registration of the cortical folds",
    FREESURFER: "FreeSurfer’s sphere.reg",
}
_SUBJECT_PIXELS = 520
_MOST_NAMED = 40
# Any more would hide the correct sites under the errors, which are drawn last.
_MOST_SITES = 500


def page(result: Result, runner: Runner | None = None) -> Page:
    scored = csm_scores.page(result.scores, result._favoured, positions=False)
    flat, side = flat_view(result.atlas.flat), shaded_view(result.atlas.cortex)
    ranking, *others = scored.sections
    sections = [
        ranking,
        Section("On the atlas", _side_by_side(result, flat, side)),
        *others,
        Section("Errors to review", _review(result)),
        Section("Sulcal depth", _depths(result, flat, side)),
        Section("Subjects", _subjects(result, runner or Runner())),
    ]
    return replace(
        scored,
        lead=f"{scored.lead} The atlas is {result.atlas.name}.",
        warnings=result.warnings,
        subjects=result.subjects,
        sections=[section for section in sections if section.blocks],
        methods=paragraph(_methods(result), scored.methods),
    )


def _points(rows: Sequence[Row], view: CortexView) -> Array:
    keys = ("flat_x", "flat_y") if view.aspect == "flat" else ("x", "y", "z")
    return np.array([[row[key] for key in keys] for row in rows], float)


def _ring_language_sites(view: CortexView, axes: Any, rows: Sequence[Row], size: float) -> None:
    points_mm = _points([row for row in rows if row["language"]], view)
    view.draw_sites(axes, points_mm, s=_RING_AREA * size, linewidths=size / 30, **_RING)


def _side_by_side(result: Result, flat: CortexView, side: CortexView) -> list[Block]:
    methods = [row["method"] for row in result.scores.ranking]
    columns, rows = panel_grid(len(methods))
    sites = list(dict.fromkeys((row["subject"], row["site"]) for row in result.sites))
    drawn_sites = {sites[n] for n in np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES]}
    by_method = defaultdict(list)
    for row in result.sites:
        if (row["subject"], row["site"]) in drawn_sites:
            by_method[row["method"]].append(row)
    size = 1.3 * dots(len(drawn_sites))["s"]
    blocks: list[Block] = []
    if len(sites) > _MOST_SITES:
        blocks.append(
            f"{_MOST_SITES} of the {len(sites):,} sites are shown: the same random sample for "
            "each method. The scores use them all."
        )
    for view, caption in (
        (side, "Each method's sites on the atlas, from the side. Faint ones are hidden."),
        (flat, "The same on the flat map. Sulci are dark, and lines are parcel borders."),
    ):
        height = rows * (min(view.height_over_width * 10.4 / columns, 6) + 0.55) + 0.5
        with plot(caption, columns, rows, height) as drawn:
            for axes in drawn.axes:
                axes.set_axis_off()
            for axes, method in zip(drawn.axes, methods, strict=False):
                view.draw(axes)
                axes.autoscale(False)
                axes.set_title(shortened(method))
                for kind, (_, colour, marker) in _TYPES.items():
                    chosen = _points(
                        [r for r in by_method[method] if r["error_type"] == kind], view
                    )
                    style = {"color": colour, "marker": marker, "linewidths": size / 60}
                    view.draw_sites(axes, chosen, s=size, **style)
                _ring_language_sites(view, axes, by_method[method], size)
            _legend(drawn.figure, result)
        blocks.append(drawn.picture)
    return blocks


def _legend(figure: Any, result: Result) -> None:
    from matplotlib.lines import Line2D

    kinds = {row["error_type"] for row in result.sites if row["method"] != ACPC}
    entries = [(*style, 7) for kind, style in _TYPES.items() if kind in kinds]
    entries += [("Language site", "none", "o", 13)] * any(result.sites["language"])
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
    rows.sort(key=lambda row: -(row["error_type"] or 0))
    columns = [
        Column("subject", "Subject"),
        Column("site", "Site"),
        Column("method", "Method"),
        Column("true", "True parcel"),
        Column("parcel", "Landed in"),
        Column("depth_mm", "Depth (mm)", ".1f"),
        Column("automatic_error_type", "Type found", "d"),
        Column("error_type", "Type used", "d"),
    ]
    return [
        "To overrule a type, change `error_type` in a copy of `sites.csv`, and run the same "
        "command with `--overrules` and that copy. Finished registrations are reused.",
        Folded(
            f"Show the errors and overrules ({len(rows):,}), the worst first",
            [Grid(rows, columns, rest_in="sites.csv")],
        ),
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
            drawn.figure.colorbar(
                scale, ax=drawn.axes, shrink=0.7, label="Difference in depth (mm)"
            )
        blocks.append(drawn.picture)
    return blocks


def _subjects(result: Result, runner: Runner) -> list[Block]:
    if not result._pictures:
        return []
    warned = warnings_of(result.subjects)
    errors = Counter(row["subject"] for row in result.sites if row["error_type"])
    before = defaultdict(list)
    for row in result.sites:
        if row["method"] == ACPC:
            before[row["subject"]].append(row)
    order = sorted(result._pictures, key=lambda subject: (subject not in warned, -errors[subject]))
    side = result.settings.hemisphere
    work = {s: (s, result._pictures[s], side, before[s], warned.get(s, "")) for s in order}
    drawn = list(runner.map("Drawing patients", _subject, work))
    pictures = [outcome.value for outcome in drawn if outcome.value is not None]
    return [
        "Each patient's sites on their own cortex, before normalization, with language sites "
        "ringed. Patients with a warning come first, then those with the most errors.",
        *gallery(pictures, len(before), "the most doubtful of those that have a cortex"),
        *(f"{o.subject} could not be drawn. {o.failure}" for o in drawn if o.failure),
    ]


def _subject(subject: str, packed: Arrays, side: str, own: Sequence[Row], warning: str) -> Picture:
    cortex = unpack(packed, side, subject)
    assert cortex.flat is not None
    names = [row["site"] for row in own] if len(own) <= _MOST_NAMED else None
    size = dots(len(own))["s"]
    views = (
        shaded_view(cortex, pixels=_SUBJECT_PIXELS),
        flat_view(FlatMap(cortex, cortex.flat), _SUBJECT_PIXELS),
    )
    with plot(f"{subject}, from the side and flat. {warning}", 2, height=4.6) as drawn:
        for view, axes in zip(views, drawn.axes, strict=True):
            view.draw(axes)
            view.draw_sites(axes, _points(own, view), names, s=size)
            _ring_language_sites(view, axes, own, size)
    return drawn.picture


def _methods(result: Result) -> str:
    settings = result.settings
    overruled = sum(row["error_type"] != row["automatic_error_type"] for row in result.sites)
    before = [row for row in result.sites if row["method"] == ACPC]
    everyone = {row["subject"] for row in before}
    with_cortex = {row["subject"] for row in before if row["off_surface_mm"] is not None}
    whose = "" if with_cortex == everyone else f" in the {len(with_cortex)} patients who had one"
    methods = [
        f"“{method}” ({_OWN_METHODS.get(method, 'computed elsewhere')})"
        for method in settings.methods or ()
    ]
    return paragraph(
        f"Sites on the {SIDES[settings.hemisphere]} hemisphere were normalized to "
        f"{_atlas(result)} by {joined(methods)}.",
        left_out(result.subjects),
        with_cortex
        and f"Each site was first moved to the closest point of the patient’s cortex{whose}, and "
        f"left out if that was over {settings.farthest_mm:g} mm away.",
        "Positions before normalization were taken after rigid AC-PC alignment.",
        with_cortex and "Volumes and areas were those of the hemispheres’ surfaces.",
        any(row["flat_x"] is not None for row in before) and FLAT_POSITION,
        result.atlas.gyri and "Long gyri were cut into thirds by area.",
        result._favoured
        and "Where a patient had no parcels, the atlas’s were carried over by the "
        f"{joined(result._favoured)} method, which favours its accuracy.",
        result.atlas.parcel_names
        and f"Errors were typed automatically on the atlas’s surface, with cortex over "
        f"{SULCUS_DEPTH_MM:g} mm below its hull as sulcus.",
        overruled and f"{counted(overruled, 'type was', 'types were')} then overruled.",
    )


def _atlas(result: Result) -> str:
    name = result.atlas.name
    return "BrainNorm’s built-in reference" if name == BUILT_IN else name
