"""Shortest ways over the cortex."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.geometry import dot, half_edges, length


@dataclass(frozen=True, eq=False)
class Route:
    vertices: Array
    """From the start to the goal. Empty, with an infinite length, when there is no way."""
    length_mm: float


@dataclass(frozen=True, eq=False)
class Routes:
    """The shortest way from every vertex to one goal."""

    distance_mm: Array
    _next: Array

    def starting_at(self, vertex: int) -> Route:
        distance = float(self.distance_mm[vertex])
        visited = [int(vertex)] if np.isfinite(distance) else []
        while visited and self._next[visited[-1]] >= 0:
            visited.append(int(self._next[visited[-1]]))
        return Route(np.array(visited, dtype=np.intp), distance)


class SurfacePaths:
    """Ways run along edges and straight across pairs of faces, so a few percent too long."""

    def __init__(self, mesh: Mesh) -> None:
        count = len(mesh.vertices_mm)
        edges = np.sort(half_edges(mesh.faces))
        order = np.argsort(edges @ [count, 1])
        edges, apex = edges[order], mesh.faces[:, [2, 0, 1]].ravel()[order]
        paired = np.flatnonzero((edges[1:] == edges[:-1]).all(axis=1))
        apexes = np.column_stack([apex[paired], apex[paired + 1]])
        across = _unfolded_distance(mesh.vertices_mm[edges[paired]], mesh.vertices_mm[apexes])
        along = length(mesh.vertices_mm[edges[:, 0]] - mesh.vertices_mm[edges[:, 1]])
        links = np.vstack([edges, np.sort(apexes[np.isfinite(across)])])
        # A sparse matrix would add up a link that is listed twice.
        first = np.unique(links @ [count, 1], return_index=True)[1]
        lengths = np.r_[along, across[np.isfinite(across)]][first] + 1e-12
        graph = sparse.csr_matrix((lengths, tuple(links[first].T)), shape=(count, count))
        self._graph = graph + graph.T

    def to(self, goal: Array) -> Routes:
        """To the nearest vertex of `goal`: a mask, such as a parcel's, or vertex numbers."""
        vertices = np.atleast_1d(np.arange(self._graph.shape[0])[goal])
        if not len(vertices):
            raise InputError("A way over the surface needs a goal of at least one vertex.")
        found = dijkstra(self._graph, indices=vertices, min_only=True, return_predecessors=True)
        return Routes(*found[:2])


def _unfolded_distance(hinges: Array, apexes: Array) -> Array:
    """Between two faces' far corners, laid flat. Infinite when the line misses their hinge."""
    axis = hinges[:, 1] - hinges[:, 0]
    span = np.maximum(length(axis), 1e-12)
    offsets = apexes - hinges[:, :1]
    x = dot(offsets, axis[:, None]) / span[:, None]
    y = np.sqrt(np.maximum(dot(offsets, offsets) - x**2, 1e-24))
    crossing = dot(x, y[:, ::-1]) / y.sum(axis=1)
    distance = np.hypot(x[:, 0] - x[:, 1], y.sum(axis=1))
    return np.where((crossing > 0) & (crossing < span), distance, np.inf)
