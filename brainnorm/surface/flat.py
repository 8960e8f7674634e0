"""Flat maps, all in one position and orientation so that their coordinates can be compared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brainnorm.io.printing import printable
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.space.transform import rotation_of
from brainnorm.surface import geometry, unfold
from brainnorm.surface.geometry import length, unit
from brainnorm.surface.hemisphere import Hemisphere
from brainnorm.surface.locate import FacetSearch
from brainnorm.surface.topology import topology_fault

FLAT_POSITION = (
    "Each flat map is scaled to the area of the cortex that it shows. Its origin is the centre of "
    "the lateral surface, and it is turned to match the side view of that surface, with dorsal up."
)
"""For a report's methods."""

_CUT_REACH_MM = 4.0
# Angles on the sphere: the medial wall's radius, and each cut's bearing (from the front, over the
# top) and reach. They run to the frontal pole, through the cingulate twice, along the calcarine
# sulcus and to the temporal pole, and all stop short of the lateral surface.
_WALL_DEGREES = 28.0
_CUTS_DEGREES = ((15, 85), (65, 70), (120, 70), (180, 88), (285, 65))


@printable
@dataclass(frozen=True, eq=False)
class FlatMap:
    """Hold a hemisphere that is cut and laid flat.

    Attributes
    ----------
    hemisphere : Hemisphere
    mesh : Mesh
        The hemisphere's vertices at z = 0, or NaN where they are cut away, and the faces that stay.
        x runs to the right of the side view: backwards on a left hemisphere, forwards on a right
        one.

    Examples
    --------
    >>> brainnorm.surface.flat_map(hemisphere).place(points_mm)
    """

    hemisphere: Hemisphere
    mesh: Mesh

    @property
    def _folded(self) -> Mesh:
        return Mesh(self.hemisphere.surface.vertices_mm, self.mesh.faces)

    @cached_property
    def _search(self) -> FacetSearch:
        return FacetSearch(self._folded)

    def place(self, points_mm: Array) -> Array:
        """Flat coordinates (n, 2) of points, by way of the nearest point of the cortex.

        One on a cut goes to its nearer bank. One on the removed medial wall gets NaN.
        """
        cortex = self.hemisphere.snap(points_mm).points_mm
        positions = self._search.closest(cortex)
        flat = positions.interpolate(self.mesh.vertices_mm)[:, :2]
        flat[length(positions.interpolate(self._folded.vertices_mm) - cortex) > _CUT_REACH_MM] = (
            np.nan
        )
        return flat

    @cached_property
    def distortion(self) -> float:
        """The median change of an edge's length, as a fraction."""
        start, end = geometry.half_edges(self.mesh.faces).T
        flat, true = (
            length(m.vertices_mm[start] - m.vertices_mm[end]) for m in (self.mesh, self._folded)
        )
        return float(np.median(np.abs(flat / np.maximum(true, 1e-9) - 1)))


def flat_map(hemisphere: Hemisphere) -> FlatMap:
    """Give a hemisphere's own flat mesh, or else cut and flatten one.

    Parameters
    ----------
    hemisphere : Hemisphere
        The side view is that of its coordinates, so move subjects to AC-PC space before comparing
        their maps.

    Returns
    -------
    FlatMap
        In the position that `FLAT_POSITION` describes.

    Examples
    --------
    >>> brainnorm.surface.flat_map(brainnorm.surface.read_hemisphere("bert"))
    """
    flat = hemisphere.flat or _flattened(hemisphere)
    patch, used = geometry.compacted(Mesh(hemisphere.surface.vertices_mm, flat.faces))
    plane = flat.vertices_mm[used] - flat.vertices_mm[used].mean(axis=0)
    spreads, axes = np.linalg.eigh(plane.T @ plane)
    if not spreads[0] < 1e-4 * spreads[2]:
        raise InputError(f"The flat mesh of {hemisphere.name} is not flat. Flatten it, or omit it.")
    plane = plane @ axes[:, 1:]
    vertices = np.full((len(flat.vertices_mm), 3), np.nan)
    vertices[used] = _in_common_position(plane, patch, hemisphere.side)
    return FlatMap(hemisphere, Mesh(vertices, flat.faces))


def _in_common_position(plane: Array, patch: Mesh, side: str) -> Array:
    outwards = -1 if side == "lh" else 1
    areas = geometry.vertex_areas(patch)
    lateral = areas * (outwards * (patch.vertices_mm - geometry.centre_mm(patch))[:, 0] >= -1e-6)
    view = patch.vertices_mm[:, 1:] * [outwards, 1]
    plane, view = (xy - np.average(xy, axis=0, weights=lateral) for xy in (plane, view))
    # A reflection is allowed, since a file may hold the map as seen from either side.
    turn = rotation_of((plane * lateral[:, None]).T @ view)
    placed = np.column_stack([plane @ turn, np.zeros(len(plane))])
    return placed * np.sqrt(areas.sum() / geometry.face_areas(Mesh(placed, patch.faces)).sum())


def _flattened(hemisphere: Hemisphere) -> Mesh:
    surface = hemisphere.surface
    if hemisphere.sphere is None and _is_open_sheet(surface):
        kept, start = surface.faces, _seen_face_on(surface)
    else:
        kept, start = _cut(hemisphere)
    patch, used = geometry.compacted(geometry.largest_piece(Mesh(surface.vertices_mm, kept)))
    flat = unfold.flatten(patch, start[used])
    if flipped := unfold.flipped_in_plane(Mesh(flat, patch.faces)).sum():
        warn(f"{hemisphere.name} has {flipped} overlapping faces in its flat map. Check the map.")
    vertices = np.zeros(surface.vertices_mm.shape)
    vertices[used] = flat
    return Mesh(vertices, used[patch.faces])


def _is_open_sheet(surface: Mesh) -> bool:
    """A piece of cortex that faces one way, unlike a whole hemisphere with a hole in it."""
    areas = geometry.area_vectors(surface)
    facing = length(areas.sum(axis=0)) / length(areas).sum()
    return bool(facing > 0.15) and topology_fault(surface) is not None


def _seen_face_on(surface: Mesh) -> Array:
    normal = unit(geometry.area_vectors(surface).sum(axis=0))
    right = unit(np.cross(np.eye(3)[np.abs(normal).argmin()], normal))
    return surface.vertices_mm @ np.column_stack([right, np.cross(normal, right)])


def _cut(hemisphere: Hemisphere) -> tuple[Array, Array]:
    """The faces that stay, and a first layout: the sphere opened out around its lateral pole."""
    faces = hemisphere.surface.faces
    medial, front, up = (unit(hemisphere.spherical.vertices_mm) @ _poles(hemisphere).T).T
    from_wall, bearing = np.arccos(medial.clip(-1, 1)), np.arctan2(up, front)
    removed = (from_wall[faces] < np.radians(_WALL_DEGREES)).any(axis=1)
    for direction, reach in np.radians(_CUTS_DEGREES):
        across = np.sin(bearing - direction)[faces] > 0
        near = ((np.cos(bearing - direction) > 0) & (from_wall < reach))[faces].any(axis=1)
        removed |= near & across.any(axis=1) & ~across.all(axis=1)
    handed = -1 if hemisphere.side == "lh" else 1
    layout = np.column_stack([handed * np.cos(bearing), np.sin(bearing)])
    return faces[~removed], (np.pi - from_wall)[:, None] * layout


def _poles(hemisphere: Hemisphere) -> Array:
    """The directions on the sphere of the medial wall, the front and the top."""
    surface, sphere = hemisphere.surface, unit(hemisphere.spherical.vertices_mm)
    if unfold.flipped_on_sphere(hemisphere.spherical).mean() > 0.5:
        raise InputError(f"The sphere of {hemisphere.name} is mirrored. Give its own, or none.")
    areas = geometry.vertex_areas(surface)
    centred = surface.vertices_mm - geometry.centre_mm(surface)
    inwards = 1 if hemisphere.side == "lh" else -1
    # The wall lies on the medial side, a little below the centre of the hemisphere.
    wall = inwards * centred[:, 0] > 0
    closeness = wall * np.exp(-(centred[:, 1] ** 2 + (centred[:, 2] + 5) ** 2) / (2 * 15**2))
    medial = unit((areas * closeness) @ sphere)
    front = (areas * centred[:, 1]) @ sphere
    front = unit(front - (front @ medial) * medial)
    return np.array([medial, front, inwards * np.cross(medial, front)])
