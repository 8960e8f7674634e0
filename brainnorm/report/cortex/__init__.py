"""Flat maps and shaded views of a cortex, with sulcal depth, parcel borders and sites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brainnorm.io.cortex import SIDES
from brainnorm.report.cortex.raster import Raster, rasterize
from brainnorm.report.figures import ORANGE
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import FlatMap, Hemisphere
from brainnorm.surface.geometry import unit, vertex_normals

_LIGHT = unit(np.array([-0.25, 0.4, 1.0]))
_CROWN, _FUNDUS = np.array([0.93, 0.91, 0.88]), np.array([0.40, 0.42, 0.46])
_DARKEST_DEPTH_MM = 16.0
_BORDER = (0, 77, 140)
_HIDDEN_MM = 3.0
_SCALE_BAR_MM = 50


@dataclass(frozen=True, eq=False)
class CortexView:
    """A cortex as pixels. Make it once, and draw it on as many panels as needed."""

    hemisphere: Hemisphere
    _raster: Raster
    _light: Array
    _project: Callable[[Array], tuple[Array, Array]]
    """From points to their place in the picture, and whether each is hidden."""
    aspect: str
    """'lateral', 'medial' or 'flat'."""

    @property
    def height_over_width(self) -> float:
        left, right, bottom, top = self._raster.extent_mm
        return (top - bottom) / (right - left)

    def draw(
        self,
        axes: Any,
        values: Array | None = None,
        *,
        colours: str = "RdBu_r",
        limits: tuple[float, float] = (-1, 1),
        borders: bool = True,
        by_parcel: bool = False,
    ) -> Any:
        """Sulcal depth in grey, or else `values` at the vertices. Returns what a colour bar needs.

        `limits` are the ends of the colour scale. Depth shows through where values are NaN.
        Values that are `by_parcel` are not blended across borders.
        """
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        scale, seen = ScalarMappable(Normalize(*limits), colours), self._raster.seen
        paint = None
        if values is not None:
            paint = scale.to_rgba(values[self._voted] if by_parcel else seen.interpolate(values))
        image = self.pixels(paint, borders)
        axes.imshow(image, origin="lower", extent=self._raster.extent_mm, interpolation="bilinear")
        axes.set_axis_off()
        self._mark(axes)
        return scale

    def pixels(self, paint: Array | None = None, borders: bool = True) -> Array:
        """RGBA bytes, with row 0 at the bottom. `paint` is RGBA from 0 to 1 for each one shown."""
        if paint is None and borders:
            return self._plain
        return self._painted(paint, borders)

    @cached_property
    def _plain(self) -> Array:
        return self._painted(None, borders=True)

    def _painted(self, paint: Array | None, borders: bool) -> Array:
        colours = self._by_depth
        if paint is not None:
            colours = np.where(paint[:, 3:] > 0, self._lit(paint[:, :3]), colours)
        image = self._raster.image(colours, 255)
        if borders and self.hemisphere.parcellation is not None:
            image[self._borders] = _BORDER
        return np.dstack([image, 255 * self._raster.covered.view(np.uint8)])

    def pixels_of(self, points_mm: Array) -> tuple[Array, Array]:
        """The column and row of each point in `pixels`, and whether cortex hides it."""
        places, hidden = self._project(points_mm)
        left, right, bottom, _ = self._raster.extent_mm
        return (places - (left, bottom)) * self._raster.covered.shape[1] / (right - left), hidden

    @cached_property
    def _by_depth(self) -> Array:
        depth = self._raster.seen.interpolate(self.hemisphere.depth_mm) / _DARKEST_DEPTH_MM
        return self._lit(_CROWN + depth.clip(0, 1)[:, None] * (_FUNDUS - _CROWN))

    def _lit(self, colours: Array) -> Array:
        return (colours * (255 * self._light)[:, None]).astype(np.uint8)

    def draw_sites(
        self, axes: Any, points_mm: Array, labels: Sequence[str] | None = None, **style: Any
    ) -> None:
        """Mark points, faintly where cortex hides them. `style` goes to `scatter`.

        They are (n, 3) in the cortex's space, or on a flat map (n, 2) in its coordinates.
        """
        if not len(points_mm):
            return
        places, hidden = self._project(points_mm)
        style = {"color": ORANGE, "edgecolors": "black", "linewidths": 0.4, "zorder": 3} | style
        axes.scatter(*places.T, **{"alpha": np.where(hidden, 0.35, 1.0)} | style)
        if labels is not None:
            for label, place in zip(labels, places, strict=True):
                if np.isfinite(place).all():
                    axes.annotate(label, place, (5, 5), textcoords="offset points", fontsize=7)

    def _mark(self, axes: Any) -> None:
        """Which hemisphere this is, where its front and back are, and a flat map's scale."""
        side = self.hemisphere.side
        front_is_left = (side == "lh") != (self.aspect == "medial")
        style = {"transform": axes.transAxes, "size": 9, "color": "#333333"}
        axes.text(0, 1, "A" if front_is_left else "P", va="top", **style)
        axes.text(1, 1, "P" if front_is_left else "A", va="top", ha="right", **style)
        axes.text(1, 0, f"{SIDES[side].capitalize()}, {self.aspect}", ha="right", va="top", **style)
        if self.aspect == "flat":
            left, _, bottom, _ = self._raster.extent_mm
            axes.plot([left + 2, left + 2 + _SCALE_BAR_MM], [bottom + 2] * 2, color="k", lw=1.2)
            axes.text(0, 0, f"{_SCALE_BAR_MM} mm", va="top", **style)

    @cached_property
    def _voted(self) -> Array:
        """For each pixel, a vertex of the parcel that it shows."""
        assert self.hemisphere.parcellation is not None
        seen = self._raster.seen
        labels = self.hemisphere.parcellation.labels.take(seen.corners)
        mixed = np.flatnonzero((labels[:, 0] != labels[:, 1]) | (labels[:, 0] != labels[:, 2]))
        # Corners of one parcel vote together, which gives straighter borders on a coarse mesh.
        own, vertices = labels[mixed], seen.corners[:, 0].copy()
        votes = np.einsum("nij,nj->ni", own[:, :, None] == own[:, None], seen.weights[mixed])
        vertices[mixed] = seen.corners[mixed, votes.argmax(axis=1)]
        return vertices

    @cached_property
    def _borders(self) -> Array:
        assert self.hemisphere.parcellation is not None
        image = self._raster.image(self.hemisphere.parcellation.labels[self._voted], -1)
        border = np.zeros(image.shape, bool)
        for axis in (0, 1):
            beside = np.roll(image, 1, axis)
            border |= (image != beside) & (beside >= 0)
        return border & self._raster.covered


def flat_view(flat: FlatMap, pixels: int = 760) -> CortexView:
    """Its axes are in the flat map's millimetres."""
    raster = rasterize(flat.mesh.vertices_mm, flat.mesh.faces, pixels)

    def project(points_mm: Array) -> tuple[Array, Array]:
        return points_mm, np.zeros(len(points_mm), bool)

    return CortexView(flat.hemisphere, raster, np.ones(raster.covered.sum()), project, "flat")


def shaded_view(
    hemisphere: Hemisphere, aspect: str = "lateral", shape: Array | None = None, pixels: int = 760
) -> CortexView:
    """From the 'lateral' or 'medial' side.

    `shape` gives other vertices to show, such as `hemisphere.inflated`.
    """
    from_the_left = (hemisphere.side == "lh") == (aspect == "lateral")
    towards, up = np.array([(-1 if from_the_left else 1, 0, 0), (0, 0, 1)])
    world_to_view = np.array([np.cross(up, towards), up, towards])
    vertices = hemisphere.surface.vertices_mm if shape is None else shape
    mesh = Mesh(vertices @ world_to_view.T, hemisphere.surface.faces)
    # A closed mesh of a sphere's topology, by Euler's formula.
    raster = rasterize(
        mesh.vertices_mm, mesh.faces, pixels, len(mesh.faces) == 2 * len(vertices) - 4
    )
    shown = np.bincount(raster.seen.faces, minlength=len(mesh.faces)) > 0
    normals = vertex_normals(Mesh(mesh.vertices_mm, mesh.faces[shown]))
    light = 0.4 + 0.6 * np.abs(unit(raster.seen.interpolate(normals)) @ _LIGHT)
    front = raster.image(raster.seen.interpolate(mesh.vertices_mm[:, 2]), -np.inf)

    def project(points_mm: Array) -> tuple[Array, Array]:
        x, y, z = world_to_view @ points_mm.T
        left, right, bottom, top = raster.extent_mm
        row, column = (
            (np.nan_to_num(share) * count).astype(int).clip(0, count - 1)
            for share, count in zip(
                ((y - bottom) / (top - bottom), (x - left) / (right - left)),
                front.shape,
                strict=True,
            )
        )
        return np.column_stack([x, y]), z < front[row, column] - _HIDDEN_MM

    return CortexView(hemisphere, raster, light, project, aspect)
