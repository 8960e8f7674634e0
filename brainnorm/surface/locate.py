"""Positions on a mesh, as a face and barycentric weights, and the search for them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.geometry import dot, length, unit


@dataclass(frozen=True, eq=False)
class Positions:
    """Places on a mesh. They hold on every shape of it: pial, white, inflated or sphere."""

    faces: Array
    corners: Array
    """The three vertex numbers of each place's face."""
    weights: Array
    """Barycentric. NaN for a point whose coordinates were missing."""

    def interpolate(self, per_vertex: Array) -> Array:
        return np.einsum("nk,nk...->n...", self.weights, per_vertex.take(self.corners, axis=0))

    @property
    def known(self) -> Array:
        return np.isfinite(self.weights[:, 0])

    @property
    def nearest_vertices(self) -> Array:
        return self.corners[np.arange(len(self.faces)), self.weights.argmax(axis=1)]


class FacetSearch:
    """Finds the closest point of the nearest facet, exactly."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        corners = mesh.vertices_mm[mesh.faces]
        centres = corners.mean(axis=1)
        self._radii = length(corners - centres[:, None]).max(axis=1)
        self._largest_radius = self._radii.max()
        self._centres = KDTree(centres, balanced_tree=False)

    def closest(self, points_mm: Array) -> Positions:
        points_mm = np.asarray(points_mm, dtype=float).reshape(-1, 3)
        faces = np.zeros(len(points_mm), np.intp)
        weights = np.full(points_mm.shape, np.nan)
        for n in np.flatnonzero(np.isfinite(points_mm).all(axis=1)):
            point = points_mm[n]
            # A facet can beat the nearest centre only if its bounding ball comes as near.
            bound = self._centres.query(point)[0] + 1e-6
            near = np.array(self._centres.query_ball_point(point, bound + self._largest_radius))
            near = near[length(self._centres.data[near] - point) <= bound + self._radii[near]]
            corners = self._mesh.vertices_mm[self._mesh.faces[near]]
            best, weights[n] = _closest_to_origin(corners - point)
            faces[n] = near[best]
        return Positions(faces, self._mesh.faces[faces], weights)


def _closest_to_origin(corners: Array) -> tuple[int, Array]:
    """The nearest of these triangles. Its closest point lies inside it or on one of its sides."""
    following = corners[:, [1, 2, 0]]
    sides = following - corners
    along = np.clip(-dot(corners, sides) / np.maximum(dot(sides, sides), 1e-30), 0, 1)[..., None]
    on_sides = (1 - along) * np.eye(3) + along * np.eye(3)[[1, 2, 0]]
    normals = np.cross(sides[:, 0], sides[:, 1])
    shares = dot(np.cross(following, corners[:, [2, 0, 1]]), normals[:, None])
    inside = (shares > 0).all(axis=1)
    within = on_sides[:, 0].copy()
    within[inside] = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
    options = np.concatenate([on_sides, within[:, None]], axis=1)
    face, option = divmod(int(length(options @ corners).argmin()), 4)
    return face, options[face, option]


def locate_on_sphere(sphere: Mesh, directions: Array) -> Positions:
    """Where rays from the origin meet a mesh that is a sphere about it."""
    corners = unit(sphere.vertices_mm)[sphere.faces]
    centres = KDTree(unit(corners.sum(axis=1)), balanced_tree=False)
    walls = np.cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]])
    directions = unit(directions)
    faces = np.zeros(len(directions), np.intp)
    weights = np.full(directions.shape, np.nan)
    pending = np.flatnonzero(np.isfinite(directions).all(axis=1))
    for count in (1, 4, 16, 128):
        if not len(pending):
            break
        near = centres.query(directions[pending], min(count, len(corners)))[1]
        near = near.reshape(len(pending), -1)
        shares = np.einsum("nkij,nj->nki", walls[near], directions[pending])
        totals = shares.sum(axis=2, keepdims=True)
        shares = np.divide(shares, totals, out=np.full_like(shares, -1e9), where=totals != 0)
        best = np.arange(len(near)), shares.min(axis=2).argmax(axis=1)
        faces[pending], weights[pending] = near[best], shares[best]
        pending = pending[shares[best].min(axis=1) < -1e-9]
    weights = np.maximum(weights, 1e-30)
    return Positions(faces, sphere.faces[faces], weights / weights.sum(axis=1, keepdims=True))
