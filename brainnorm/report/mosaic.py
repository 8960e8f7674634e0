"""Many slices through a brain in one picture, each with its coordinate and its sides marked.

`views_through` chooses the slices. `outlined` draws masks or labels on a scan, and `flicker` shows
two images in turn. For anything else, make tiles with `slices` and lay them out with `mosaic`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.report import slices
from brainnorm.report.page import Flicker, Picture
from brainnorm.report.slices import Colour, View
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.transform import Transform

ACROSS = 5
_PIXELS, _TITLE_PIXELS = 208, 24
_MARGIN_MM = 10


def views_through(region: Image, across: int = ACROSS) -> list[View]:
    """A row of views for each plane, spread over where `region` is not zero."""
    step = np.maximum(np.array(region.shape) // 64, 1)
    voxels = np.argwhere(region.data[:: step[0], :: step[1], :: step[2]]) * step
    points_mm = map_points(
        region.voxel_to_world, voxels if len(voxels) else np.array([(0, 0, 0), region.shape])
    )
    first, last = np.array([(along.min(), along.max()) for along in points_mm.T]).T
    middle, width_mm = (first + last) / 2, float((last - first).max()) + 2 * _MARGIN_MM
    # Slightly off centre, since the exact midline shows mostly fluid.
    cuts_mm = np.rint(first + np.linspace(0.2, 0.84, across)[:, None] * (last - first))
    pixels = _PIXELS * ACROSS // across
    return [
        View(slices.PLANES[axis], np.where(np.arange(3) == axis, cut, middle), width_mm, pixels)
        for axis in (2, 1, 0)
        for cut in cuts_mm
    ]


def mosaic(
    tiles: Sequence[Array], views: Sequence[View], caption: str, title: str = "", name: str = ""
) -> Picture:
    """An RGB tile for each view, with a row for each plane."""
    from PIL import Image as Pillow
    from PIL import ImageDraw, ImageFont

    side, rows = views[0].pixels, len({view.plane for view in views})
    across, header = -(-len(views) // rows), _TITLE_PIXELS if title else 0
    canvas = Pillow.new("RGB", (side * across, header + side * rows), "black")
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(13)
    if title:
        pen.text((6, header / 2), title, "white", ImageFont.load_default(15), "lm")
    for n, (tile, view) in enumerate(zip(tiles, views, strict=True)):
        left, top = n % across * side, header + n // across * side
        canvas.paste(Pillow.fromarray(tile.astype(np.uint8)), (left, top))
        axis = slices.PLANES.index(view.plane)
        marks = (
            ((left + 6, top + 4), view.sides[0], "la"),
            ((left + side - 6, top + 4), view.sides[1], "ra"),
            ((left + 6, top + side - 4), f"{'xyz'[axis]} = {round(view.center_mm[axis])}", "ld"),
        )
        for at, text, anchor in marks:
            pen.text(at, text, "white", font, anchor, stroke_width=1, stroke_fill="black")
    return slices.encoded(canvas, 76, caption, name)


def grey_tiles(
    image: Image,
    views: Sequence[View],
    view_to_image: Transform | None = None,
    window: tuple[float, float] | None = None,
) -> list[Array]:
    """Without a `window`, it is set by the views' middles, where the brain is."""
    planes = [view.sample(image, view_to_image) for view in views]
    if window is None:
        rim = views[0].pixels // 4
        middles = np.array([plane[rim:-rim, rim:-rim] for plane in planes])
        middles = middles[np.isfinite(middles)]
        low = slices.window(image)[0]
        high = 1.2 * (float(np.percentile(middles, 98)) - low) if middles.size else 0
        window = low, low + (high if high > 0 else 1)
    return [slices.grey(plane, window) for plane in planes]


def draw_labels(tile: Array, labels: Array, colours: Mapping[int, Colour]) -> Array:
    """Outline each label that has a colour, along its own inner edge."""
    labels = np.nan_to_num(labels)
    padded = np.pad(labels, 1, mode="edge")
    neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    border = np.any([labels != beside for beside in neighbours], axis=0)
    tile = tile.copy()
    for label in np.unique(labels[border]).astype(int).tolist():
        if label in colours:
            tile[border & (labels == label)] = colours[label]
    return tile


def outlined(
    image: Image,
    views: Sequence[View],
    caption: str,
    *,
    masks: Sequence[tuple[Image, Colour]] = (),
    labels: tuple[Image, Mapping[int, Colour]] | None = None,
    view_to_image: Transform | None = None,
    title: str = "",
) -> Picture:
    """A scan with the outlines of masks, or of probabilities at one half, and of labels.

    The masks and labels are in the views' space. `view_to_image` leads from there to the scan.
    """
    tiles = grey_tiles(image, views, view_to_image)
    for n, view in enumerate(views):
        for mask, colour in masks:
            tiles[n] = slices.draw(tiles[n], slices.outline(view.sample(mask)), colour)
        if labels is not None:
            tiles[n] = draw_labels(tiles[n], view.sample(labels[0], nearest=True), labels[1])
    return mosaic(tiles, views, caption, title)


def flicker(
    fixed: Image,
    moving: Image,
    views: Sequence[View],
    caption: str,
    titles: tuple[str, str],
    fixed_to_moving: Transform | None = None,
) -> Flicker:
    """The two images in turn, in the fixed one's space. Where they match, nothing seems to move."""
    first = mosaic(grey_tiles(fixed, views), views, titles[0], titles[0])
    second = mosaic(grey_tiles(moving, views, fixed_to_moving), views, titles[1], titles[1])
    return Flicker(first, second, caption)
