"""Slices of images as pictures, drawn with numpy and Pillow.

`orthogonal_views` chooses where to look, `View.sample` gives any image's values there, `grey`,
`tint` and `draw` make RGB tiles of them, and `montage` lays tiles out as one picture. `maps` shows
images whose values matter, with colour bars.
"""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from brainnorm.report.figures import plot
from brainnorm.report.page import Picture
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import Voxels, inside
from brainnorm.space.transform import Affine, Transform

Colour: TypeAlias = tuple[int, int, int]

# These stay distinct under colour blindness, and show on grey.
ORANGE: Colour = (255, 140, 0)
SKY: Colour = (70, 190, 255)
# The directions in which a picture's columns and rows advance, and the marks at its two sides.
_PLANES = {
    "sagittal": ((0, -1, 0), (0, 0, -1), "AP"),
    "coronal": ((1, 0, 0), (0, 0, -1), "LR"),
    "axial": ((1, 0, 0), (0, -1, 0), "LR"),
}
PLANES = tuple(_PLANES)
_MARK = {"color": "white", "ha": "center", "va": "center", "bbox": {"color": "black", "pad": 1}}
_CROWN_TO_VENTRICLES_MM = 70
_PIXELS = 342
_TITLE_PIXELS, _GAP_PIXELS = 26, 6


@dataclass(frozen=True, eq=False)
class View:
    """A square of the 'sagittal', 'coronal' or 'axial' plane. The subject's left is on the left."""

    plane: str
    center_mm: Array
    width_mm: float
    pixels: int = _PIXELS

    @property
    def sides(self) -> str:
        """The letters at its left and right edges."""
        return _PLANES[self.plane][2]

    def pixels_of(self, points_mm: Array, within_mm: float) -> Array:
        """The rows and columns (2, n) at which it shows the points that lie this close to it."""
        across, down, _ = _PLANES[self.plane]
        places_mm = (points_mm - self.center_mm) @ np.array(
            [down, across, np.cross(down, across)]
        ).T
        shares = places_mm[np.abs(places_mm[:, 2]) < within_mm, :2] / self.width_mm + 0.5
        return (shares[((shares >= 0) & (shares < 1)).all(axis=1)] * (self.pixels - 1)).T

    def sample(
        self, image: Image, view_to_image: Transform | None = None, *, nearest: bool = False
    ) -> Array:
        """A 3D image's values by row and column, with NaN outside it."""
        voxels = self._voxels_in(image, view_to_image)
        source = Voxels(image.data)
        values = source.nearest(voxels) if nearest else source.linear(voxels)
        return np.where(inside(image.shape, voxels), values, np.nan)

    def _voxels_in(self, image: Image, view_to_image: Transform | None) -> Array:
        """Of each pixel, with shape (3, rows, columns)."""
        across, down, _ = _PLANES[self.plane]
        offsets_mm = np.linspace(-0.5, 0.5, self.pixels)[:, None] * self.width_mm
        rows_mm, columns_mm = self.center_mm + offsets_mm * down, offsets_mm * across
        matrix = image.world_to_voxel
        if isinstance(view_to_image, Affine):
            matrix = matrix @ view_to_image.matrix
        elif view_to_image is not None:
            points_mm = view_to_image(rows_mm[:, None] + columns_mm)
            return np.moveaxis(map_points(matrix, points_mm), -1, 0)
        rows = np.ascontiguousarray(map_points(matrix, rows_mm).T)
        return rows[:, :, None] + (matrix[:3, :3] @ columns_mm.T)[:, None]


def window(image: Image) -> tuple[float, float]:
    """The values to show as black and white."""
    values = _thinned(image)[0]
    values = values[np.isfinite(values)]
    if not values.size or values.min() == values.max():
        return 0.0, 1.0
    low = float(np.percentile(values, 1))
    brighter = values[values > low]
    return low, float(np.percentile(brighter, 99.5)) if brighter.size else low + 1


def _bounds_mm(image: Image) -> Array:
    """The lowest and highest corner of what an image shows."""
    values, step = _thinned(image)
    low, high = window(image)
    bright = np.argwhere(values > low + 0.15 * (high - low))
    voxels = bright * step if len(bright) else np.array([(0, 0, 0), image.shape])
    return np.percentile(map_points(image.voxel_to_world, voxels), [0.2, 99.8], axis=0)


def extent(image: Image) -> tuple[Array, float]:
    """The centre of what an image shows, and a width in millimetres that holds it."""
    first, last = _bounds_mm(image)
    return (first + last) / 2, 1.15 * max(float((last - first).max()), 10)


def orthogonal_views(image: Image) -> list[View]:
    """Three views that frame an image, and cut through the brain that it holds."""
    middle_mm, width_mm = extent(image)
    # The exact midline shows mostly fluid, and a head's middle lies low, above all with a neck.
    cut_mm = middle_mm + width_mm * np.array([0.04, 0, 0.06])
    cut_mm[2] = max(cut_mm[2], _bounds_mm(image)[1, 2] - _CROWN_TO_VENTRICLES_MM)
    return [
        View(plane, np.where(np.arange(3) == axis, cut_mm, middle_mm), width_mm)
        for axis, plane in enumerate(PLANES)
    ]


def grey(values: Array, black_and_white: tuple[float, float]) -> Array:
    """An RGB tile, from 0 to 255."""
    low, high = black_and_white
    shares = np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1)
    return np.repeat(255 * shares[..., None], 3, axis=2)


def tint(tile: Array, weights: Array, colour: Colour | Array, opacity: float = 0.5) -> Array:
    """Lay a colour, or an RGB array, over a tile as far as weights from 0 to 1 say."""
    shares = opacity * np.clip(np.nan_to_num(weights.astype(float)), 0, 1)[..., None]
    return tile + shares * (np.asarray(colour) - tile)


def draw(tile: Array, lines: Array, colour: Colour = ORANGE) -> Array:
    """Paint the pixels that `outline` or `edges` marks."""
    drawn = tile.copy()
    drawn[lines] = colour
    return drawn


def outline(mask: Array) -> Array:
    """The pixels above one half that touch one that is not."""
    held = np.pad(mask > 0.5, 1, mode="edge")
    surrounded = held[:-2, 1:-1] & held[2:, 1:-1] & held[1:-1, :-2] & held[1:-1, 2:]
    return held[1:-1, 1:-1] & ~surrounded


def edges(values: Array, sigma_pixels: float = 2.0) -> Array:
    """Thin lines along a slice's strongest edges: the ridges of its gradient's size."""
    smooth = np.nan_to_num(values)
    reach = int(3 * sigma_pixels)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_pixels) ** 2)
    for _ in range(2):
        padded = np.pad(smooth, [(reach, reach), (0, 0)], mode="edge")
        smooth = sum(w * padded[n : n + len(smooth)] for n, w in enumerate(kernel)).T
    down, across = np.gradient(smooth)
    size = np.hypot(down, across)
    sectors = np.rint(np.arctan2(down, across) * 4 / np.pi).astype(int) % 4
    ridges = np.zeros(size.shape, bool)
    for sector, step in enumerate(np.array([(0, 1), (1, 1), (1, 0), (1, -1)])):
        before, after = (np.roll(size, sign * step, axis=(0, 1)) for sign in (1, -1))
        ridges |= (sectors == sector) & (size > before) & (size >= after)
    return ridges & (size > 0.3 * np.percentile(size, 99)) & ~np.isnan(values)


def montage(
    rows: Sequence[tuple[str | Sequence[str], Sequence[Array]]],
    views: Sequence[View],
    caption: str,
    name: str = "",
) -> Picture:
    """Rows with a tile for each view, marked with its sides. A row has one title, or one a tile."""
    from PIL import Image as Pillow
    from PIL import ImageDraw, ImageFont

    side = views[0].pixels
    width, height = side + _GAP_PIXELS, side + _TITLE_PIXELS
    canvas = Pillow.new("RGB", (width * len(views) - _GAP_PIXELS, height * len(rows)), "white")
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(15)
    for row, (titles, tiles) in enumerate(rows):
        top = row * height + _TITLE_PIXELS
        for column, title in enumerate([titles] if isinstance(titles, str) else titles):
            pen.text((column * width, top - 20), title, "black", font)
        for column, (tile, view) in enumerate(zip(tiles, views, strict=True)):
            left = column * width
            drawn = Pillow.fromarray(tile.astype(np.uint8))
            canvas.paste(drawn.resize((side, side), Pillow.Resampling.BILINEAR), (left, top))
            for x, mark in zip((left + 12, left + side - 12), view.sides, strict=True):
                at = (x, top + 14)
                pen.text(at, mark, "white", font, "mm", stroke_width=2, stroke_fill="black")
    return encoded(canvas, 82, caption, name)


def encoded(canvas: Any, quality: int, caption: str, name: str) -> Picture:
    """A Pillow image as JPEG, or without loss if it is a main figure and so has a `name`."""
    file = io.BytesIO()
    if name:
        canvas.save(file, "PNG", compress_level=3)
    else:
        canvas.save(file, "JPEG", quality=quality, subsampling=0, optimize=True)
    return Picture(file.getvalue(), caption, name)


@dataclass(frozen=True)
class Layer:
    """A row of `maps`, coloured from `low` to `high`. Outside `within`, the scan shows through."""

    title: str
    image: Image
    colours: str
    low: float
    high: float
    unit: str
    within: Image | None = None


def maps(
    layers: Sequence[Layer],
    views: Sequence[View],
    caption: str,
    scan: Layer | None = None,
    name: str = "",
) -> Picture:
    """A row of views for each layer, with its colour bar."""
    count = len(views)
    with plot(caption, count, len(layers), height=0.2 + 3.35 * len(layers)) as drawn:
        for row, layer in enumerate(layers):
            panels = drawn.axes[count * row : count * (row + 1)]
            for axes, view in zip(panels, views, strict=True):
                values = np.nan_to_num(view.sample(layer.image))
                if scan is not None and layer.within is not None:
                    under = np.nan_to_num(view.sample(scan.image))
                    axes.imshow(under, cmap=scan.colours, vmin=scan.low, vmax=scan.high)
                    values = np.where(view.sample(layer.within, nearest=True) > 0, values, np.nan)
                scale = axes.imshow(values, cmap=layer.colours, vmin=layer.low, vmax=layer.high)
                for x, mark in zip((0.04, 0.96), view.sides, strict=True):
                    axes.text(x, 0.95, mark, transform=axes.transAxes, **_MARK)
                axes.set_axis_off()
            panels[0].set_title(layer.title)
            drawn.figure.colorbar(scale, ax=panels, label=layer.unit, shrink=0.85, pad=0.01)
    return replace(drawn.picture, name=name)


def _thinned(image: Image) -> tuple[Array, Array]:
    """About 50 voxels along each axis, and the step between them."""
    i, j, k = step = np.maximum(np.array(image.shape) // 50, 1)
    return image.data[::i, ::j, ::k].astype(np.float32), step
