"""Triangles to pixels with a depth buffer, so that drawing needs no OpenGL."""

from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array
from brainnorm.surface.locate import Positions


@dataclass(frozen=True, eq=False)
class Raster:
    covered: Array
    """Which pixels show the mesh. Row 0 is at the bottom."""
    seen: Positions
    """What each of them shows, in reading order."""
    extent_mm: tuple[float, float, float, float]

    def image(self, per_pixel: Array, background: float) -> Array:
        image = np.full(self.covered.shape + per_pixel.shape[1:], background, per_pixel.dtype)
        image[self.covered] = per_pixel
        return image


def rasterize(vertices_mm: Array, faces: Array, pixels: int, closed: bool = False) -> Raster:
    """The view down the z axis, with about `pixels` along its longer side.

    Of a mesh that is `closed`, the faces that look away are hidden, and so are passed over.
    """
    corners = np.ascontiguousarray(faces.T)
    used = vertices_mm[np.bincount(faces.ravel(), minlength=len(vertices_mm)) > 0, :2].T.copy()
    low, high = used.min(axis=1), used.max(axis=1)
    pixel_mm = (high - low).max() / pixels
    low = low - 3 * pixel_mm
    width, height = np.ceil((high - low) / pixel_mm).astype(int) + 3
    # Single precision leaves no cracks, since two faces round their shared edge alike.
    x, y = (
        ((vertices_mm[:, k] - low[k]) / pixel_mm).astype(np.float32).take(corners) for k in (0, 1)
    )
    left, bottom = np.ceil(x.min(axis=0)), np.ceil(y.min(axis=0))
    columns = (np.floor(x.max(axis=0)) - left + 1).astype(np.int32)
    rows = (np.floor(y.max(axis=0)) - bottom + 1).astype(np.int32)
    double_area = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
    counts = columns * rows * (double_area > 0 if closed else double_area != 0)

    # Every pixel of every face's bounding box is tried at once.
    face = np.repeat(np.arange(len(faces)), counts)
    within = np.arange(len(face), dtype=np.int32) - (counts.cumsum(dtype=np.int32) - counts).take(
        face
    )
    row, column = (part.astype(np.float32) for part in np.divmod(within, columns.take(face)))
    row, column = row + bottom.take(face), column + left.take(face)
    dx, dy = x.take(face, axis=1) - column, y.take(face, axis=1) - row
    weights = np.array([dx[a] * dy[b] - dx[b] * dy[a] for a, b in ((1, 2), (2, 0), (0, 1))])
    weights /= double_area.take(face)
    hit = np.flatnonzero(weights.min(axis=0) >= 0)
    face, weights = face.take(hit), weights.take(hit, axis=1)
    pixel = row.take(hit).astype(int) * width + column.take(hit).astype(int)

    nearness = (weights * vertices_mm[:, 2].take(corners.take(face, axis=1))).sum(axis=0)
    nearest = np.full(height * width, -np.inf)
    np.maximum.at(nearest, pixel, nearness)
    front = np.flatnonzero(nearness == nearest[pixel])
    winner = np.full(height * width, -1)
    winner[pixel[front]] = front
    shown = winner[winner >= 0]
    x0, y0 = low - pixel_mm / 2
    return Raster(
        (winner >= 0).reshape(height, width),
        Positions(face[shown], faces.take(face[shown], axis=0), weights.take(shown, axis=1).T),
        (x0, x0 + width * pixel_mm, y0, y0 + height * pixel_mm),
    )
