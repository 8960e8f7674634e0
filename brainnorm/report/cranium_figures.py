"""The pictures and plots of the cranium report."""

import numpy as np
from scipy import ndimage

from brainnorm.cranium.result import Head
from brainnorm.cranium.validation import Validation
from brainnorm.io.cohort import Subject
from brainnorm.report import figures, slices
from brainnorm.report.page import Picture
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Transform, chain

_RED, _BLUE, _YELLOW = (255, 70, 50), (70, 190, 255), (255, 235, 0)
_T1_COLOURS = {"brain": _RED, "icv": _BLUE}
# In the reference's space, so that every head is shown upright and cut at the same places.
_VIEWS = (
    slices.View("sagittal", np.array([8, -18, 8]), 236, 346),
    slices.View("coronal", np.array([0, -18, 8]), 236, 346),
    slices.View("axial", np.array([0, -18, 8]), 236, 346),
)
_SLAB_MM = 2


def outlines(subject: Subject, head: Head) -> Picture:
    """The T1 with its outlines and skull points, and the T2 with its outline."""
    masks, to_t1 = head.masks, head.subject_to_reference.inverse()
    skull_mm = head.subject_to_reference(head.skull.positions_mm)
    lines = [(masks[name], colour) for name, colour in _T1_COLOURS.items() if name in masks]
    tiles = _tiles(subject.image(), to_t1, lines)
    rows = [(subject.id, [_dotted(t, skull_mm, n) for n, t in enumerate(tiles)])]
    if "icv_t2" in masks:
        to_t2 = chain(to_t1, head.t1_to_t2)
        rows.append(("T2", _tiles(subject.image("t2"), to_t2, [(masks["icv_t2"], _BLUE)])))
    return slices.montage(rows, _VIEWS, subject.id)


def _tiles(
    scan: Image, to_scan: Transform, lines: list[tuple[Image, slices.Colour]]
) -> list[Array]:
    values = np.array([view.sample(scan, to_scan) for view in _VIEWS])
    masks = [np.array([view.sample(mask, to_scan) for view in _VIEWS]) for mask, _ in lines]
    # The scalp's fat would leave the brain too dark to judge.
    black, brightest = slices.window(scan)
    within = values[(masks[0] > 0.5) & (values > black)]
    tiles = slices.grey(
        values.reshape(-1, values.shape[2]),
        (
            black,
            1.2 * float(np.percentile(within - black, 98)) + black if within.size else brightest,
        ),
    ).reshape(*values.shape, 3)
    for mask, (_, colour) in zip(masks, lines, strict=True):
        tiles = slices.draw(tiles, np.array([slices.outline(plane) for plane in mask]), colour)
    return list(tiles)


def _dotted(tile: Array, points_mm: Array, axis: int) -> Array:
    """With the points that lie close to the view across this axis, rimmed to show on white fat."""
    view = _VIEWS[axis]
    offsets_mm = points_mm - view.center_mm
    right, front, up = offsets_mm[np.abs(offsets_mm[:, axis]) < _SLAB_MM].T
    places_mm = np.array([(-up, -front), (-up, right), (-front, right)][axis])
    rows, columns = np.floor((places_mm / view.width_mm + 0.5) * (view.pixels - 1)).astype(int)
    dots = np.zeros((view.pixels, view.pixels), bool)
    for down, across in np.ndindex(2, 2):
        dots[
            (rows + down).clip(0, view.pixels - 1), (columns + across).clip(0, view.pixels - 1)
        ] = 1
    return slices.draw(
        slices.tint(tile, ndimage.binary_dilation(dots), (0, 0, 0), 0.7), dots, _YELLOW
    )


def validation_plots(validation: Validation) -> Picture:
    points, agreement = validation.points, validation.agreement.rows[0]
    scaling, known_ml, icv_ml = (
        np.array(points[column]) for column in ("cranium_scaling", "known_ml", "icv_ml")
    )
    groups = np.array([group or "no group" for group in points["group"]])
    name = figures.shortened(validation.against)
    caption = (
        "Left: the regression line and its 95% prediction interval. Right: the mean difference "
        "and the 95% limits of agreement."
    )
    with figures.plot(caption, columns=2, height=4.2) as drawn:
        scatter, differences = drawn.axes
        along = np.linspace(scaling.min(), scaling.max(), 50)
        line, low, high = validation.line.predict(along)
        scatter.fill_between(along, low, high, color=figures.GREY, alpha=0.2, linewidth=0)
        scatter.plot(along, line, color=figures.GREY)
        for n, group in enumerate(dict.fromkeys(groups)):
            own, style = groups == group, {"s": 20, **figures.series_style(n)}
            scatter.scatter(scaling[own], known_ml[own], label=figures.shortened(group), **style)
            differences.scatter((icv_ml + known_ml)[own] / 2, (icv_ml - known_ml)[own], **style)
        if 1 < len(set(groups)) <= len(figures.COLOURS):
            scatter.legend(loc="upper left")
        scatter.set(title="Cranium scaling", xlabel="cranium_scaling", ylabel=f"{name} (ml)")
        for level, dashes in (("bias_ml", "-"), ("limit_low_ml", "--"), ("limit_high_ml", "--")):
            differences.axhline(agreement[level], color=figures.GREY, linestyle=dashes)
        differences.set(
            title="Intracranial volume (Bland-Altman)",
            xlabel="Mean of the two (ml)",
            ylabel=f"icv_ml − {name} (ml)",
        )
    return drawn.picture
