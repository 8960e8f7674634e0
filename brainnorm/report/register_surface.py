"""The report of a spherical registration."""

from dataclasses import replace

import numpy as np

from brainnorm.io.cortex import SIDES
from brainnorm.report.cortex import shaded_view
from brainnorm.report.figures import plot
from brainnorm.report.page import Column, Flicker, Folded, Grid, Page, Picture, Section
from brainnorm.report.wording import SOFTWARE, counted, paragraph
from brainnorm.space.image import Array
from brainnorm.surface import Hemisphere, Result, geometry
from brainnorm.surface.registration import LEAST_DICE, least_correlation

_SIDES_SHOWN = ("lateral", "medial")
_PIXELS = 520
_OPENING_MM = 11


def page(result: Result) -> Page:
    quality = result.quality
    headlines = [
        (
            f"{quality.correlation:.2f}",
            f"correlation of the folds ({quality.rotation_correlation:.2f} by rotation alone)",
        )
    ]
    sections = [Section("Do the folds line up?", [_usual(result), _folds(result)])]
    if quality.dice is not None:
        by_rotation = f"{quality.rotation_dice:.2f} by rotation alone"
        headlines.append((f"{quality.dice:.2f}", f"mean Dice of the parcels ({by_rotation})"))
    headlines.append((str(quality.flipped_faces), "flipped faces"))
    if result.fixed.parcellation is not None:
        sections.append(_parcels(result))
    if quality.landmark_distance_mm:
        rows = [{"name": n, "mm": mm} for n, mm in quality.landmark_distance_mm.items()]
        columns = (
            Column("name", "Curve"),
            Column("mm", "Remaining distance on the sphere (mm)", ".1f"),
        )
        sections.append(Section("Landmarks", [Grid(rows, columns)]))
    sections.append(Section("Distortion", [_distortion(result)]))
    return Page(
        title="Surface registration",
        lead=f"Two {SIDES[result.moving.side]} hemispheres were matched by their folds. "
        f"Moving: {result.moving.name}. Fixed: {result.fixed.name}.",
        headlines=headlines,
        warnings=result.warnings,
        sections=sections,
        methods=_methods(result),
    )


def _methods(result: Result) -> str:
    curves = len(result.quality.landmark_distance_mm)
    return paragraph(
        f"The {SIDES[result.moving.side]} cortical surfaces were registered on the sphere with "
        f"{SOFTWARE}.",
        (result.fixed.sphere is None or result.moving.sphere is None)
        and "A surface that came without a sphere was first mapped to one.",
        "A search over all rotations was followed by a coarse-to-fine warp that matched sulcal "
        "depth (average convexity; Fischl et al. 1999) and mean curvature, under a penalty on "
        f"shear and change of area (stiffness {result.settings.stiffness:g}).",
        curves and f"The warp also matched {counted(curves, 'pair')} of landmark curves.",
        f"The correlation of the convexities was {result.quality.correlation:.2f}, and "
        f"{counted(result.quality.flipped_faces, 'face was', 'faces were')} flipped.",
    )


def _standardized(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _opened(cortex: Hemisphere) -> Array:
    """Vertices that let one see into the sulci."""
    if cortex.inflated is not None:
        return cortex.inflated
    return geometry.smoothed(cortex.surface, cortex.surface.vertices_mm, _OPENING_MM)


def _usual(result: Result) -> str:
    is_coarse = result.fixed._is_coarse or result.moving._is_coarse
    usual = "0.6 to 0.8 with a cortex made from a T1" if is_coarse else "over 0.8"
    return paragraph(
        f"The correlation of the folds is usually {usual}, and one under "
        f"{least_correlation(result.fixed, result.moving)} gives a warning.",
        result.quality.dice is not None
        and f"The parcels' mean Dice is usually 0.8 to 0.9, and one under {LEAST_DICE} gives a "
        "warning.",
        "No face should be flipped.",
    )


def _folds(result: Result) -> Flicker:
    fixed, moving = map(_standardized, result._convexity)
    opened = _opened(result.fixed)
    views = [shaded_view(result.fixed, side, opened, _PIXELS) for side in _SIDES_SHOWN]
    pictures = []
    for title, values in (("Fixed", fixed), ("Moving, registered", result.resample(moving))):
        with plot(title, columns=2, height=3.6, name=title.replace(",", "")) as drawn:
            for view, axes in zip(views, drawn.axes, strict=True):
                scale = view.draw(axes, values, colours="RdBu", limits=(-2.5, 2.5), borders=False)
            drawn.axes[0].set_title(title)
            label = "Convexity (SDs; sulci are positive)"
            drawn.figure.colorbar(scale, ax=drawn.axes, shrink=0.9, label=label, pad=0.02)
        pictures.append(drawn.picture)
    caption = (
        "Sulci (blue) and gyri (red) of each cortex in turn, both drawn on the fixed one. "
        "The main sulci should stay in place."
    )
    return Flicker(pictures[0], pictures[1], caption)


def _parcels(result: Result) -> Section:
    assert result.fixed.parcellation is not None
    origins = result.inverse().resample(np.arange(len(result.fixed.surface.vertices_mm)))
    carried = replace(result.moving, parcellation=result.fixed.parcellation.at(origins))
    caption = "The fixed cortex's parcel borders, on itself and carried onto the moving cortex."
    with plot(caption, columns=2, height=3.6) as drawn:
        for axes, title, cortex in zip(
            drawn.axes, ("Fixed", "Moving"), (result.fixed, carried), strict=True
        ):
            shaded_view(cortex).draw(axes)
            axes.set_title(title)
    overlaps = sorted(result.quality.dice_by_parcel.items(), key=lambda pair: pair[1])
    table = Grid(
        [{"parcel": name, "dice": dice} for name, dice in overlaps],
        (Column("parcel", "Parcel"), Column("dice", "Dice", ".2f")),
        "Overlap with the moving cortex's own parcels, which played no part in the registration.",
    )
    folded = [Folded("Overlap of each parcel, worst first", [table])] if overlaps else []
    return Section("Parcels", [drawn.picture, *folded])


def _distortion(result: Result) -> Picture:
    before, after = (
        geometry.vertex_areas(pair.moving_sphere) + 1e-12 for pair in (result._rotated, result)
    )
    caption = (
        "How much the warp shrank (blue) or stretched (red) the moving sphere. "
        f"The typical change of area is a factor of {2**result.quality.areal_distortion:.2f}."
    )
    opened = _opened(result.moving)
    with plot(caption, columns=2, height=3.2) as drawn:
        for axes, side in zip(drawn.axes, _SIDES_SHOWN, strict=True):
            view = shaded_view(result.moving, side, opened, _PIXELS)
            scale = view.draw(axes, np.log2(after / before), limits=(-2, 2), borders=False)
        bar = drawn.figure.colorbar(scale, ax=drawn.axes, shrink=0.7, label="Area (after / before)")
        bar.set_ticks(range(-2, 3), labels=["1/4", "1/2", "1", "2", "4"])
    return drawn.picture
