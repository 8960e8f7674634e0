"""Flat maps and shaded views of a cortex, with sulcal depth, parcel borders and sites."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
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
_BORDER = (0.0, 0.30, 0.55)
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
    ) -> Any:
        """Sulcal depth in grey, or else `values` at the vertices. Returns what a colour bar needs.

        `limits` are the ends of the colour scale. Depth shows through where values are NaN.
        """
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LinearSegmentedColormap, Normalize

        greys = LinearSegmentedColormap.from_list("depth", [_CROWN, _FUNDUS])
        scale = by_depth = ScalarMappable(Normalize(0, _DARKEST_DEPTH_MM), greys)
        paint = np.zeros((len(self._light), 4))
        bare = np.ones(len(paint), bool)
        if values is not None:
            scale = ScalarMappable(Normalize(*limits), colours)
            shown = self._raster.seen.interpolate(values)
            paint, bare = scale.to_rgba(shown), ~np.isfinite(shown)
        if bare.any():
            depth_mm = self._raster.seen.interpolate(self.hemisphere.depth_mm)
            paint[bare] = by_depth.to_rgba(depth_mm[bare])
        paint[:, :3] *= self._light[:, None]
        image = self._raster.image(paint, 1.0)
        image[~self._raster.covered, 3] = 0
        if borders and self.hemisphere.parcellation is not None:
            image[self._borders(self.hemisphere.parcellation.labels), :3] = _BORDER
        axes.imshow(image, origin="lower", extent=self._raster.extent_mm)
        axes.set_axis_off()
        self._mark(axes)
        return scale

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

    def _borders(self, labels: Array) -> Array:
        seen = self._raster.seen
        # Corners of one parcel vote together, which gives straighter borders on a coarse mesh.
        corners = labels[seen.corners]
        votes = np.einsum("nij,nj->ni", corners[:, :, None] == corners[:, None], seen.weights)
        image = self._raster.image(corners[np.arange(len(votes)), votes.argmax(axis=1)], -1)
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
    raster = rasterize(mesh.vertices_mm, mesh.faces, pixels)
    light = 0.4 + 0.6 * np.abs(unit(raster.seen.interpolate(vertex_normals(mesh))) @ _LIGHT)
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
