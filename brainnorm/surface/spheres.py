"""Regular grids on the unit sphere, and quick look-up of values between their nodes."""

from functools import cache

import numpy as np
from scipy.spatial import ConvexHull

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.geometry import half_edges, unit
from brainnorm.surface.locate import Positions, locate_on_sphere
from brainnorm.surface.unfold import flipped_on_sphere

_ROWS = 180


@cache
def icosphere(level: int) -> Mesh:
    """10·4^level + 2 unit vectors, which begin with those of the level below."""
    if level == 0:
        golden = (1 + np.sqrt(5)) / 2
        rectangle = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
        vertices = unit(np.vstack([np.roll(rectangle, shift, axis=1) for shift in range(3)]))
        faces = ConvexHull(vertices).simplices
        inward = flipped_on_sphere(Mesh(vertices, faces))
        return Mesh(vertices, np.where(inward[:, None], faces[:, ::-1], faces))
    coarse = icosphere(level - 1)
    count = len(coarse.vertices_mm)
    keys, edge = np.unique(np.sort(half_edges(coarse.faces)) @ [count, 1], return_inverse=True)
    middles = unit(coarse.vertices_mm[keys // count] + coarse.vertices_mm[keys % count])
    six = np.column_stack([coarse.faces, count + edge.reshape(-1, 3)])
    faces = six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)
    return Mesh(np.vstack([coarse.vertices_mm, middles]), faces)


@cache
def _chart_nodes(level: int) -> Positions:
    polar, azimuth = np.mgrid[: _ROWS + 1, -_ROWS : _ROWS + 1].reshape(2, -1) * np.pi / _ROWS
    nodes = [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    return locate_on_sphere(icosphere(level), np.column_stack(nodes))


class Chart:
    """An icosphere's values (n, channels) on a grid of latitude and longitude."""

    def __init__(self, level: int, values: Array) -> None:
        self._nodes = _chart_nodes(level).interpolate(values)

    def at(self, directions: Array) -> Array:
        return self._bilinear(directions)[0]

    def mismatch(self, directions: Array, wanted: Array) -> tuple[float, Array]:
        """The mean squared difference from `wanted`, and its gradient along the sphere."""
        values, southward, eastward = self._bilinear(directions)
        residual = values - wanted
        x, y, z = directions.T
        ring = np.maximum(np.hypot(x, y), 1e-9)
        south = (residual * southward).sum(axis=1) / ring
        east = (residual * eastward).sum(axis=1) / ring**2
        gradient = [south * z * x - east * y, south * z * y + east * x, -south * ring**2]
        scale = 2 * _ROWS / np.pi / len(x)
        return float(np.square(residual).sum() / len(x)), scale * np.column_stack(gradient)

    def _bilinear(self, directions: Array) -> tuple[Array, Array, Array]:
        x, y, z = directions.T
        row = np.arccos(z.clip(-1, 1)) * (_ROWS / np.pi)
        column = np.arctan2(y, x) * (_ROWS / np.pi) + _ROWS
        i, j = row.astype(int).clip(0, _ROWS - 1), column.astype(int).clip(0, 2 * _ROWS - 1)
        down, right = (row - i)[:, None], (column - j)[:, None]
        width = 2 * _ROWS + 1
        a, b, c, d = (self._nodes.take(i * width + j + k, axis=0) for k in (0, 1, width, width + 1))
        upper, lower = a + right * (b - a), c + right * (d - c)
        return upper + down * (lower - upper), lower - upper, b - a + down * (d - c - b + a)
