"""The pictures and plots of the cranium report."""

import functools

import numpy as np

from brainnorm.batch.steps import step
from brainnorm.cranium.result import Head
from brainnorm.cranium.validation import Validation
from brainnorm.head import Analysis
from brainnorm.io.cohort import Subject
from brainnorm.reference import load_reference
from brainnorm.report import figures, mosaic, slices
from brainnorm.report.page import Key, Picture
from brainnorm.report.quick_view import QuickView
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Transform, chain
from brainnorm.space.volumes.dilation import spread

_YELLOW = (255, 255, 120)
_T1_COLOURS = {"brain": slices.ORANGE, "icv": slices.SKY}
KEY = Key(
    {
        "Brain (inner line)": slices.ORANGE,
        "Intracranial surface (outer line)": slices.SKY,
        "Outer skull (dots)": _YELLOW,
    }
)
_ACROSS = 4
_WIDTH_MM = 232
_SLAB_MM = 2


@step("cranium-picture")
def picture_of(head: Analysis, found: Head) -> Picture:
    """For the study's report and the subject's page alike."""
    return picture(head.subject, found, "", head.subject.id)


def picture(subject: Subject, head: Head, caption: str, title: str = "") -> Picture:
    """The T1 with its outlines and skull points. A T2 and its outline end each row.

    The views are in the reference's space, so every head is upright and cut at the same places.
    """
    views = list(_views())
    masks, to_t1 = head.masks, head.subject_to_reference.inverse()
    skull_mm = head.subject_to_reference(head.skull.positions_mm)
    lines = [(masks[name], colour) for name, colour in _T1_COLOURS.items() if name in masks]
    tiles = _tiles(subject.image(), views, to_t1, lines)
    tiles = [_dotted(tile, view, skull_mm) for tile, view in zip(tiles, views, strict=True)]
    if "icv_t2" in masks:
        middles, to_t2 = views[2::_ACROSS], chain(to_t1, head.t1_to_t2)
        in_t2 = _tiles(subject.image("t2"), middles, to_t2, [(masks["icv_t2"], slices.SKY)])
        for row in reversed(range(len(middles))):
            tiles.insert((row + 1) * _ACROSS, in_t2[row])
            views.insert((row + 1) * _ACROSS, middles[row])
        title = f"{title}   (The last column is the T2.)".strip()
    return mosaic.mosaic(tiles, views, caption, title)


@functools.cache
def _views() -> tuple[slices.View, ...]:
    views = mosaic.views_through(load_reference().intracranial_mask, _ACROSS)
    return tuple(QuickView.like(view, _WIDTH_MM) for view in views)


def _tiles(
    scan: Image,
    views: list[slices.View],
    to_scan: Transform,
    lines: list[tuple[Image, slices.Colour]],
) -> list[Array]:
    tiles = mosaic.grey_tiles(scan, views, to_scan)
    for mask, colour in lines:
        for tile, view in zip(tiles, views, strict=True):
            tile[slices.outline(view.sample(mask, to_scan))] = colour
    return tiles


def _dotted(tile: Array, view: slices.View, points_mm: Array) -> Array:
    """With the points that lie close to the view, rimmed to show on white fat."""
    rows, columns = view.pixels_of(points_mm, _SLAB_MM).astype(int)
    dots = np.zeros((view.pixels, view.pixels), bool)
    for down, across in np.ndindex(2, 2):
        dots[rows + down, columns + across] = True
    tile[spread(dots, (0, 1))] *= 0.3
    tile[dots] = _YELLOW
    return tile


def validation_plots(validation: Validation) -> Picture:
    points, agreement = validation.points, validation.agreement.rows[0]
    rows = [
        {
            **row,
            "mean_ml": (row["icv_ml"] + row["known_ml"]) / 2,
            "difference_ml": row["icv_ml"] - row["known_ml"],
        }
        for row in points
    ]
    caption = (
        "Left: the regression line and its 95% prediction interval. Right: the mean difference "
        "and the 95% limits of agreement."
    )
    with figures.plot(caption, columns=2, height=4.2, name="validation") as drawn:
        scatter, differences = drawn.axes
        along = np.linspace(min(points["cranium_scaling"]), max(points["cranium_scaling"]), 50)
        line, low, high = validation.line.predict(along)
        scatter.fill_between(along, low, high, color=figures.GREY, alpha=0.2, linewidth=0)
        scatter.plot(along, line, color=figures.GREY)
        figures.scatter(scatter, rows, "cranium_scaling", "known_ml")
        figures.scatter(differences, rows, "mean_ml", "difference_ml")
        figures.legend(drawn.figure, differences)
        scatter.set(
            title="Cranium scaling", xlabel="Factor (MNI152 = 1)", ylabel="Known volume (ml)"
        )
        for level, dashes in (("bias_ml", "-"), ("limit_low_ml", "--"), ("limit_high_ml", "--")):
            differences.axhline(agreement[level], color=figures.GREY, linestyle=dashes)
        differences.set(
            title="Intracranial volume (Bland-Altman)",
            xlabel="Mean of the two (ml)",
            ylabel="From the T1 − known (ml)",
        )
    return drawn.picture
