"""Differences between groups, painted by structure on the built-in reference."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainnorm.agsn import Result
from brainnorm.agsn.summary import SIGNIFICANT_Q
from brainnorm.reference.mni import load_mni
from brainnorm.reference.structures import NAMES
from brainnorm.report import mosaic, slices
from brainnorm.report.figures import plot, shortened
from brainnorm.report.page import Picture, Row
from brainnorm.report.slices import View
from brainnorm.space.image import Array, Image, map_points

# Between them, these cut the hippocampus, the basal ganglia, every lobe and the cerebellum.
_CUTS_MM = {"axial": (-32, -16, 6, 44), "coronal": (-62, -22, -4, 26)}
_CENTRE_MM, _WIDTH_MM, _PIXELS = (0.0, -18.0, 8.0), 190, 380
_FAINT, _LEAST_LIMIT = 0.3, 5.0
_NUMBERS = {name: number for number, name in NAMES.items()}


def differences(result: Result, a: str, b: str, rows: Sequence[Row]) -> Picture | None:
    """None unless the structures are our own, and so have a place in the reference."""
    members = [_members(result, row) for row in rows] if result.model_labelled else []
    if not any(members):
        return None
    import matplotlib

    percent, clear = np.full(max(NAMES) + 1, np.nan), np.zeros(max(NAMES) + 1, bool)
    # A single structure is drawn over a sum that holds it.
    for labels, row in sorted(zip(members, rows, strict=True), key=lambda own: -len(own[0])):
        percent[labels], clear[labels] = 100 * row["share"], row["adjusted_q"] < SIGNIFICANT_Q
    sizes = np.abs(percent[clear] if clear.any() else percent[np.isfinite(percent)])
    limit = max(1.3 * float(np.percentile(sizes, 90)), _LEAST_LIMIT)
    scale = matplotlib.cm.ScalarMappable(matplotlib.colors.Normalize(-limit, limit), "RdBu_r")

    reference = load_mni()[0]
    ranked = sorted(zip(members, rows, strict=True), key=lambda own: own[1]["adjusted_p"])
    views = _views(
        reference.labels, [labels for labels, _ in ranked if labels and clear[labels[0]]]
    )
    caption = (
        f"The adjusted difference, {b} minus {a}, painted on BrainNorm’s average brain in MNI "
        f"space. Structures with q < {SIGNIFICANT_Q:g} are solid and outlined, and the other "
        "tested ones are faint. Each structure has one colour: this is no map of voxels."
    )
    with plot(caption, columns=4, rows=2, height=4.9) as drawn:
        tiles = mosaic.grey_tiles(reference.t1, views)
        for axes, view, tile in zip(drawn.axes, views, tiles, strict=True):
            labels_shown = np.nan_to_num(view.sample(reference.labels, nearest=True)).astype(int)
            tile = tile * np.where(labels_shown > 0, 0.8, 0.25)[..., None]
            colours = 255 * scale.to_rgba(np.nan_to_num(percent[labels_shown]))[..., :3]
            weights = np.where(clear, 1, _FAINT * np.isfinite(percent))[labels_shown]
            outlines = dict.fromkeys(np.flatnonzero(clear).tolist(), (0, 0, 0))
            tile = mosaic.draw_labels(
                slices.tint(tile, weights, colours, 1), labels_shown, outlines
            )
            axes.imshow(tile.astype(np.uint8))
            axes.set_axis_off()
            axis = slices.PLANES.index(view.plane)
            place = f"{'xyz'[axis]} = {view.center_mm[axis]:.0f}".replace("-", "−")
            for x, y, text in ((0.03, 0.93, "L"), (0.93, 0.93, "R"), (0.03, 0.03, place)):
                axes.text(x, y, text, transform=axes.transAxes, color="white", size=8)
        label = f"Difference (% of the mean of {shortened(a)})"
        drawn.figure.colorbar(
            scale, ax=drawn.axes, label=label, shrink=0.8, pad=0.01, extend="both"
        )
    return replace(drawn.picture, name=f"brain {b} minus {a}")


def _members(result: Result, row: Row) -> list[int]:
    """A table of our volumes may give their names without their numbers."""
    labels = result._sums.get(row["label"], [row["label"]])
    numbers = (_NUMBERS.get(label) if isinstance(label, str) else label for label in labels)
    return [number for number in numbers if number is not None and number in NAMES]


def _views(labels: Image, findings: Sequence[Sequence[int]]) -> list[View]:
    """The usual cuts. Each of the clearest findings that they miss draws the nearest to itself."""
    some = labels.data[::2, ::2, ::2]
    places_mm = [
        map_points(labels.voxel_to_world, 2 * np.argwhere(np.isin(some, own)))
        for own in findings[:3]
    ]
    views = []
    for plane, usual in _CUTS_MM.items():
        axis, cuts_mm = slices.PLANES.index(plane), np.array(usual, float)
        taken = np.zeros(len(cuts_mm), bool)
        for along_mm in (own[:, axis] for own in places_mm if len(own)):
            low, middle, high = np.percentile(along_mm, (20, 50, 80))
            if not (through := (low <= cuts_mm) & (cuts_mm <= high)).any():
                through[np.where(taken, np.inf, np.abs(cuts_mm - middle)).argmin()] = True
                cuts_mm[through] = np.rint(middle)
            taken[through.argmax()] = True
        views += [View(plane, _centre_mm(axis, cut), _WIDTH_MM, _PIXELS) for cut in sorted(cuts_mm)]
    return views


def _centre_mm(axis: int, cut_mm: float) -> Array:
    return np.where(np.arange(3) == axis, cut_mm, _CENTRE_MM)
