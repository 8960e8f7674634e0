"""The report of a spherical registration."""

from dataclasses import replace

import numpy as np

from brainnorm.io.cortex import SIDES
from brainnorm.report.cortex import shaded_view
from brainnorm.report.figures import plot
from brainnorm.report.page import Column, Folded, Grid, Page, Picture, Section
from brainnorm.space.image import Array
from brainnorm.surface import Result, geometry
from brainnorm.version import __version__

CITATION = (
    "Fischl B, Sereno MI, Tootell RBH, Dale AM (1999). High-resolution intersubject averaging and "
    "a coordinate system for the cortical surface. Human Brain Mapping 8(4)."
)
_SIDES_SHOWN = ("lateral", "medial")
_PIXELS = 520


def page(result: Result) -> Page:
    quality = result.quality
    headlines = [
        (
            f"{quality.correlation:.2f}",
            f"correlation of the folds ({quality.rotation_correlation:.2f} by rotation alone)",
        )
    ]
    sections = [Section("Do the folds line up?", [_folds(result)])]
    if quality.dice is not None:
        by_rotation = f"{quality.rotation_dice:.2f} by rotation alone"
        headlines.append((f"{quality.dice:.2f}", f"mean Dice of the parcels ({by_rotation})"))
    headlines.append((str(quality.flipped_faces), "flipped faces"))
    if result.fixed.parcellation is not None:
        sections.append(_parcels(result))
    if quality.landmark_distance_mm:
        rows = [{"name": n, "mm": mm} for n, mm in quality.landmark_distance_mm.items()]
        columns = Column("name", "Curve"), Column("mm", "Distance left on the sphere, mm", ".1f")
        sections.append(Section("Landmarks", [Grid(rows, columns)]))
    sections.append(Section("Distortion", [_distortion(result)]))
    landmarks = len(quality.landmark_distance_mm)
    return Page(
        title="Surface registration",
        lead=f"The {SIDES[result.moving.side]} hemisphere {result.moving.name} was registered to "
        f"{result.fixed.name}.",
        headlines=headlines,
        warnings=result.warnings,
        sections=sections,
        methods=f"Cortical surfaces were registered on the sphere with BrainNorm {__version__}. "
        "A search over all rotations was followed by a coarse-to-fine warp that matched sulcal "
        "depth (average convexity; Fischl et al. 1999) and mean curvature"
        + (f", and {landmarks} landmark curve(s)" if landmarks else "")
        + f", under a penalty on shear and change of area (stiffness {result.settings.stiffness:g})"
        " that keeps the map one to one.",
        citations=[CITATION],
    )


def _standardized(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _folds(result: Result) -> Picture:
    fixed, moving = map(_standardized, result._convexity)
    panels = {
        "Fixed": fixed,
        "Moving, rotated only": result._rotated.resample(moving),
        "Moving, registered": result.resample(moving),
    }
    caption = (
        "Sulci (blue) and gyri (red) of both cortices, all drawn on the fixed one. "
        "The right column should look like the left."
    )
    with plot(caption, columns=3, rows=2, height=4.4) as drawn:
        for row, side in enumerate(_SIDES_SHOWN):
            view = shaded_view(result.fixed, side, result.fixed.inflated, _PIXELS)
            for axes, (title, values) in zip(drawn.axes[3 * row :], panels.items(), strict=False):
                view.draw(axes, values, colours="RdBu", limits=(-2.5, 2.5), borders=False)
                axes.set_title("" if row else title)
    return drawn.picture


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
    with plot(caption, columns=2, height=3.2) as drawn:
        for axes, side in zip(drawn.axes, _SIDES_SHOWN, strict=True):
            view = shaded_view(result.moving, side, result.moving.inflated, _PIXELS)
            scale = view.draw(axes, np.log2(after / before), limits=(-2, 2), borders=False)
        bar = drawn.figure.colorbar(scale, ax=drawn.axes, shrink=0.7, label="Area, after / before")
        bar.set_ticks(range(-2, 3), labels=["1/4", "1/2", "1", "2", "4"])
    return drawn.picture
