"""The pictures and plots of the cranium report."""

import numpy as np
from scipy import ndimage

from brainnorm.cranium.result import Head
from brainnorm.cranium.validation import Validation
from brainnorm.io.cohort import Subject
from brainnorm.report import figures, slices
from brainnorm.report.page import Key, Picture
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Transform, chain

_YELLOW = (255, 255, 120)
_T1_COLOURS = {"brain": slices.ORANGE, "icv": slices.SKY}
KEY = Key(
    {
        "Brain (inner line)": slices.ORANGE,
        "Intracranial surface (outer line)": slices.SKY,
        "Outer skull (dots)": _YELLOW,
    }
)
# In the reference's space, so that every head is shown upright and cut at the same places.
_VIEWS = (
    slices.View("sagittal", np.array([8, -18, 8]), 236),
    slices.View("coronal", np.array([0, -18, 8]), 236),
    slices.View("axial", np.array([0, -18, 8]), 236),
)
_SLAB_MM = 2


def outlines(subject: Subject, head: Head) -> Picture:
    """The T1 with its outlines and skull points, and the T2 with its outline."""
    masks, to_t1 = head.masks, head.subject_to_reference.inverse()
    skull_mm = head.subject_to_reference(head.skull.positions_mm)
    lines = [(masks[name], colour) for name, colour in _T1_COLOURS.items() if name in masks]
    tiles = _tiles(subject.image(), to_t1, lines)
    rows = [(subject.id, [_dotted(t, v, skull_mm) for t, v in zip(tiles, _VIEWS, strict=True)])]
    if "icv_t2" in masks:
        to_t2 = chain(to_t1, head.t1_to_t2)
        rows.append(("T2", _tiles(subject.image("t2"), to_t2, [(masks["icv_t2"], slices.SKY)])))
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


def _dotted(tile: Array, view: slices.View, points_mm: Array) -> Array:
    """With the points that lie close to the view, rimmed to show on white fat."""
    rows, columns = view.pixels_of(points_mm, _SLAB_MM).astype(int)
    dots = np.zeros((view.pixels, view.pixels), bool)
    for down, across in np.ndindex(2, 2):
        dots[rows + down, columns + across] = True
    return slices.draw(
        slices.tint(tile, ndimage.binary_dilation(dots), (0, 0, 0), 0.7), dots, _YELLOW
    )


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
    with figures.plot(caption, columns=2, height=4.2) as drawn:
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
