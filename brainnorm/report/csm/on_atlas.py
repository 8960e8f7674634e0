"""The sites of all patients on the atlas: the language map, each method's errors, and depths."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.csm.anatomy.structures import REACH_MM
from brainnorm.csm.language.language_map import FEWEST_SITES, at_vertices, well_tested
from brainnorm.csm.parcels.names import readable
from brainnorm.csm.result import Result
from brainnorm.csm.scores.statistics import FEWEST_SUBJECTS
from brainnorm.csm.sites.table import ACPC, DEPTH, SURFACE
from brainnorm.io.cortex import SIDES
from brainnorm.report.cortex import CortexView, flat_view, shaded_view
from brainnorm.report.csm import language
from brainnorm.report.csm.scores import ERROR_COLOURS
from brainnorm.report.figures import BLUE, GREY, dots, panel_grid, plot, shortened
from brainnorm.report.page import Block, Column, Folded, Grid, Picture, Row
from brainnorm.report.wording import p_value
from brainnorm.space.image import Array

# Each kind of site's name, colour and marker, in the order in which they are drawn.
_TYPES = {
    None: ("Not typed", GREY, "d"),
    0: ("Correct", "white", "o"),
    1: ("Type 1", ERROR_COLOURS[1], "s"),
    2: ("Type 2", ERROR_COLOURS[2], "^"),
    3: ("Type 3", ERROR_COLOURS[3], "X"),
}
_STAYS = {
    None: ("Not scored", GREY, "d"),
    1: ("Stayed in its structure", BLUE, "o"),
    0: ("Left it", ERROR_COLOURS[3], "X"),
}
_FINDINGS = {
    None: ("Not tested", GREY, "d"),
    0: ("No language found", "white", "o"),
    1: ("Language site", "black", "*"),
}
_RING: dict[str, Any] = {"color": "none", "alpha": 1, "zorder": 4}
_RING_AREA = 4
_PIXELS = 600
# Any more would hide the correct sites under the errors, which are drawn last.
_MOST_SITES = 500

_Kinds = Mapping[Any, tuple[str, str, str]]


class OnAtlas:
    """Each method gives the blocks of one section. Only hemispheres that hold sites are drawn."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._methods = [row["method"] for row in result.scores.ranking]
        sites = list(dict.fromkeys((row["subject"], row["site"]) for row in result.sites))
        sample = {sites[n] for n in np.random.default_rng(0).permutation(len(sites))[:_MOST_SITES]}
        self._count = len(sites)
        self._sample = [row for row in result.sites if (row["subject"], row["site"]) in sample]
        used = {_side(row) for row in result.sites if row["contact"] == SURFACE}
        self._views = {
            side: (shaded_view(atlas.cortex, pixels=_PIXELS), flat_view(atlas.flat, _PIXELS))
            for side, atlas in result.atlases.items()
            if side in used
        }

    def language_map(self) -> list[Block]:
        result, table = self._result, self._result.language_map
        if not len(table):
            return []
        is_tested = any(table["patients_tested"])
        text = (
            "A parcel's rate is the share of its tested sites at which language was found. Its "
            "interval allows for one patient's sites being alike, and p asks whether it exceeds "
            "the overall rate, corrected for the number of parcels. The last two columns count "
            "patients. They grow with the number of sites tested, so they mostly show where the "
            "electrodes were."
            if is_tested
            else "No site was marked as tested for language, so this counts the patients with a "
            "site in each parcel."
        )
        pooled = (
            " The right hemisphere's sites are mirrored onto the left." * result.settings.mirror
        )
        columns = [
            Column("parcel", "Parcel or structure"),
            Column("hemisphere", "Side", lambda side: SIDES.get(side, side)),
            *[Column("contact", "Contacts")] * (DEPTH in table["contact"]),
        ]
        if is_tested:
            columns += [
                Column("sites_tested", "Sites tested", ",d"),
                Column("language_sites", "Language sites", ",d"),
                Column("rate", "Rate", ".0%"),
                Column("interval", "95% interval", str),
                Column("p_holm", "p", p_value),
                Column("patients_tested", "Patients tested", ",d"),
                Column("patients_with_language", "With language", ",d"),
            ]
        else:
            columns += [Column("sites", "Sites", ",d"), Column("patients", "Patients", ",d")]
        rows = [
            {**row, "parcel": readable(row["parcel"]), "interval": language.interval(row)}
            for row in table
        ]
        return [
            f"The {result.map_method} method placed these sites.{pooled} {text}",
            *(self._map(side, is_tested) for side in self._views if result.atlas.parcel_names),
            *language.plots(table),
            Grid(rows, columns, rest_in="language_map.csv"),
        ]

    def _map(self, side: str, is_tested: bool) -> Picture:
        result = self._result
        table, cortex = result.language_map, result.atlases[side].cortex
        if is_tested:
            values = 100 * at_vertices(well_tested(table), cortex, "shown_rate")
            # A scale that ended at the highest rate would make a peak out of chance.
            limits = 0, 100 if (values > 50).any() else 50
            label = "Language sites among those tested (%)"
            grey = f"have under {FEWEST_SITES} tested sites, or under {FEWEST_SUBJECTS} patients"
            grey += (
                ". Unless a parcel stands out, its colour is drawn towards the overall rate as far "
                "as chance explains the difference. The plain rates are below"
            )
        else:
            values, limits = at_vertices(table, cortex, "patients"), (0, max(table["patients"]))
            label, grey = "Patients with a site (count)", "have no site"
        # Language sites are few, and are the point of the map, so none is left out.
        rows = [row for row in self._sample if not row["language"]]
        rows += [row for row in result.sites if row["language"]]
        by_finding = defaultdict(list)
        for row in _on_cortex(rows, result.map_method, side):
            by_finding[row["language"] if row["tested"] else None].append(row)
        size = dots(sum(map(len, by_finding.values())))["s"]
        caption = f"All patients' sites on the {SIDES[side]} hemisphere. Grey parcels {grey}."
        with plot(caption, 2, height=4.5, name=f"language map {SIDES[side]}") as drawn:
            for view, axes in zip(self._views[side], drawn.axes, strict=True):
                shown = view.draw(axes, values, colours="YlOrRd", limits=limits, by_parcel=True)
                axes.autoscale(False)
                for kind, (_, colour, marker) in _FINDINGS.items():
                    style = {"color": colour, "marker": marker, "s": size * (4 if kind else 0.7)}
                    style |= {"edgecolors": "white" if kind else "black", "linewidths": 0.3}
                    view.draw_sites(axes, _points(by_finding[kind], view), **style)
            drawn.figure.colorbar(shown, ax=drawn.axes, shrink=0.7, label=label)
            if is_tested:
                _legend(drawn.figure, {k: v for k, v in _FINDINGS.items() if by_finding[k]})
        return drawn.picture

    def errors(self) -> list[Block]:
        blocks: list[Block] = []
        if self._views and self._count > _MOST_SITES:
            blocks.append(
                f"{_MOST_SITES} of the {self._count:,} sites are shown: the same random sample for "
                "each method. The scores use them all."
            )
        captions = (
            "Each method's sites on the atlas, from the side. Faint ones are hidden by the cortex.",
            "The same on the flat map. Sulci are dark, and lines are parcel borders.",
        )
        for views in self._views.values():
            blocks += map(self._side_by_side, views, captions)
        return blocks

    def _side_by_side(self, view: CortexView, caption: str) -> Picture:
        columns, rows = panel_grid(len(self._methods))
        size = 1.3 * dots(min(self._count, _MOST_SITES))["s"]
        height = rows * (min(view.height_over_width * 10.4 / columns, 4.5) + 0.55) + 0.5
        seen: set[int | None] = set()
        with plot(caption, columns, rows, height) as drawn:
            # These panels need no fitting, which would take as long as drawing them.
            drawn.figure.set_layout_engine("none")
            step = (height - 0.45) / rows / height
            for n, axes in enumerate(drawn.axes):
                left, bottom = (n % columns + 0.03) / columns, 1 - (n // columns + 1) * step
                axes.set_position(
                    (left, bottom + 0.2 / height, 0.94 / columns, step - 0.55 / height)
                )
                axes.set_axis_off()
            for axes, method in zip(drawn.axes, self._methods, strict=False):
                own = _on_cortex(self._sample, method, view.hemisphere.side)
                seen.update(row["error_type"] for row in own)
                view.draw(axes)
                axes.autoscale(False)
                axes.set_title(shortened(method), y=1)
                for kind, (_, colour, marker) in _TYPES.items():
                    chosen = _points([row for row in own if row["error_type"] == kind], view)
                    style = {"color": colour, "marker": marker, "linewidths": size / 60}
                    view.draw_sites(axes, chosen, s=size, **style)
                ringed = _points([row for row in own if row["language"]], view)
                view.draw_sites(axes, ringed, s=_RING_AREA * size, linewidths=size / 30, **_RING)
            kinds: dict[Any, Any] = {kind: style for kind, style in _TYPES.items() if kind in seen}
            if any(row["language"] for row in self._sample):
                kinds["ring"] = "Language site", "none", "o"
            _legend(drawn.figure, kinds, "lower center")
        return drawn.picture

    def depth_contacts(self) -> list[Block]:
        rows = [row for row in self._result.sites if row["contact"] == DEPTH]
        if not rows:
            return []
        own = {(r["subject"], r["site"]): r["structure"] for r in rows if r["method"] == ACPC}
        left = [{**r, "own": own[r["subject"], r["site"]]} for r in rows if r["stayed"] == 0]
        columns = [
            *(Column(key, key.capitalize()) for key in ("subject", "site", "method")),
            Column("own", "Its structure"),
            Column("structure", "Landed in"),
        ]
        listed = Folded(
            f"Show the contacts that left their structure ({len(left):,})",
            [Grid(left, columns, rest_in="sites.csv")],
        )
        return [
            "Depth contacts are not moved onto the cortex. One stays in its structure if it lands "
            f"within {REACH_MM:g} mm of the same structure of the atlas. A surface method cannot "
            "carry them.",
            self._glass_brain(),
            *[listed] * bool(left),
        ]

    def _glass_brain(self) -> Picture:
        method, atlases = self._result.map_method, self._result.atlases.values()
        rows = [r for r in self._sample if (r["method"], r["contact"]) == (method, DEPTH)]
        cortex_mm = np.vstack([atlas.cortex.surface.vertices_mm for atlas in atlases])
        if len(atlases) == 1 and self._result.atlas.space:
            cortex_mm = np.vstack([cortex_mm, cortex_mm * (-1, 1, 1)])
        labels = "L ← x (mm) → R", "P ← y (mm) → A", "z (mm)"
        caption = f"Depth contacts after {method}, seen through the atlas's cortex."
        with plot(caption, 3, height=4) as drawn:
            for axes, plane in zip(drawn.axes, ([0, 1], [0, 2], [1, 2]), strict=True):
                counts, edges = np.histogramdd(cortex_mm[:, plane], bins=45)
                extent = [edge[end] for edge in edges for end in (0, -1)]
                shade = {"cmap": "Greys", "vmin": 0, "vmax": 5, "interpolation": "bilinear"}
                axes.imshow(np.sign(counts.T), origin="lower", extent=extent, **shade)
                for kind, (_, colour, marker) in _STAYS.items():
                    chosen = [[r[axis] for axis in "xyz"] for r in rows if r["stayed"] == kind]
                    points_mm = np.array(chosen, float).reshape(-1, 3)[:, plane]
                    axes.scatter(*points_mm.T, color=colour, marker=marker, **dots(len(rows)))
                axes.set(xlabel=labels[plane[0]], ylabel=labels[plane[1]])
                axes.use_sticky_edges = False
            seen = {row["stayed"] for row in rows}
            _legend(drawn.figure, {kind: style for kind, style in _STAYS.items() if kind in seen})
        return drawn.picture

    def sulcal_depths(self) -> list[Block]:
        result = self._result
        pictures: list[Block] = []
        for side, views in self._views.items():
            for name, values in result.depth_differences_by_side_mm[side].items():
                limit = max(float(np.percentile(np.abs(values), 99)), 1.0)
                caption = f"Sulcal depth, {name}. Red is deeper in the first."
                with plot(caption, 2, height=4.0) as drawn:
                    for view, axes in zip(views, drawn.axes, strict=True):
                        scale = view.draw(axes, values, limits=(-limit, limit))
                    label = "Difference in depth (mm)"
                    drawn.figure.colorbar(scale, ax=drawn.axes, shrink=0.7, label=label)
                pictures.append(drawn.picture)
        text = (
            "Errors gather where the patients' folds differ from the atlas's. These maps are mean "
            f"differences, not tests. The {result.depth_method} method brought the depths together."
        )
        return [text, *pictures] if pictures else []


def _side(row: Row) -> str:
    """That of its coordinates."""
    return "lh" if row["mirrored"] else row["hemisphere"]


def _on_cortex(rows: Sequence[Row], method: str, side: str) -> list[Row]:
    return [r for r in rows if (r["method"], r["contact"], _side(r)) == (method, SURFACE, side)]


def _points(rows: Sequence[Row], view: CortexView) -> Array:
    keys = ("flat_x", "flat_y") if view.aspect == "flat" else ("x", "y", "z")
    return np.array([[row[key] for key in keys] for row in rows], float)


def _legend(figure: Any, kinds: _Kinds, where: str = "outside lower center") -> None:
    from matplotlib.lines import Line2D

    handles = [
        Line2D([], [], ls="", label=name, color=colour, marker=marker, mec="k", mew=0.5, ms=size)
        for name, colour, marker in kinds.values()
        for size in [12 if name == "Language site" else 7]
    ]
    if handles:
        figure.legend(handles=handles, loc=where, ncols=len(handles))
