"""Fewer and better-shaped triangles for a closed mesh of a sphere's topology."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import geometry

_MOST_ROUNDS = 30
_PASSES = 3
_CROWDED = 0.15


def without_short_edges(mesh: Mesh, shortest_mm: float) -> Mesh:
    """Collapse shorter edges to their middles, many at a time.

    Threads and tunnels thinner than that are pinched off, which leaves a sphere a sphere.
    """
    random = np.random.default_rng(0)
    for _ in range(_MOST_ROUNDS):
        vertices, links = mesh.vertices_mm.copy(), _links(mesh)
        a, b = np.repeat(np.arange(len(vertices)), np.diff(links.indptr)), links.indices
        a, b = a[a < b], b[a < b]
        short = geometry.length(vertices.take(a, axis=0) - vertices.take(b, axis=0)) < shortest_mm
        a, b = a[short], b[short]
        if not len(a) or len(vertices) < 20:
            break
        # While many edges are short, neighbours may collapse together, which halves the rounds.
        is_crowded = short.mean() > _CROWDED
        taken = _apart(a, b, len(vertices), None if is_crowded else links, random)
        a, b = a[taken], b[taken]
        vertices[a] = (vertices[a] + vertices[b]) / 2
        merged = np.arange(len(vertices))
        merged[b] = a
        faces = merged[mesh.faces]
        i, j, k = faces.T
        faces = faces.compress((i != j) & (j != k) & (k != i), axis=0)
        if is_crowded or (links[a].multiply(links[b]).sum(axis=1) > 2).any():
            faces = _main_sheet(faces)
        mesh = geometry.compacted(Mesh(vertices, faces))[0]
    return mesh


def _apart(a: Array, b: Array, count: int, links: Any, random: np.random.Generator) -> Array:
    """A random choice of edges that share no vertex. With `links`, they are not neighbours."""
    taken, blocked = np.zeros(len(a), bool), np.zeros(count, bool)
    ranks = random.permutation(len(a)) + 1
    for _ in range(_PASSES):
        open_edges = np.flatnonzero(~blocked[a] & ~blocked[b])
        best = np.zeros(count, int)
        for end in (a, b):
            np.maximum.at(best, end[open_edges], ranks[open_edges])
        if links is not None:
            best = np.maximum.reduceat(best[links.indices], links.indptr[:-1])
        taken[open_edges] = ranks[open_edges] >= np.maximum(best[a], best[b])[open_edges]
        ends = np.bincount(np.r_[a[taken], b[taken]], minlength=count)
        blocked = (ends if links is None else links @ ends) > 0
    return taken


def _links(mesh: Mesh) -> Any:
    """Its adjacency. A closed mesh has each edge once in each direction, so one way is enough."""
    start, end = geometry.half_edges(mesh.faces).T.astype(np.int32, order="C")
    count = len(mesh.vertices_mm)
    return sparse.csr_array((np.ones(len(start), np.float32), (start, end)), shape=(count, count))


def _main_sheet(faces: Array) -> Array:
    """The largest part, when the mesh is parted at each edge that has more than two faces."""
    start, end = geometry.half_edges(faces).T
    keys = np.minimum(start, end) * (faces.max() + 1) + np.maximum(start, end)
    order = np.argsort(keys)
    same = np.r_[False, np.diff(keys[order]) == 0, False]
    pairs = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    # Each side leads to the face beyond it, or else back to its own.
    beyond = np.arange(faces.size, dtype=np.int32) // 3
    first, second = order[pairs], order[pairs + 1]
    beyond[first], beyond[second] = second // 3, first // 3
    rows = np.arange(0, faces.size + 1, 3, dtype=np.int32)
    joined = sparse.csr_array((np.ones(faces.size), beyond, rows), (len(faces),) * 2)
    part = connected_components(joined, directed=False)[1]
    return faces[part == np.bincount(part).argmax()]


def faired(mesh: Mesh, steps: int) -> Mesh:
    """Taubin's smoothing, which removes roughness without shrinking."""
    mean, vertices = geometry.neighbour_mean(mesh), mesh.vertices_mm
    for factor in (0.6, -0.63) * steps:
        vertices = vertices + factor * (mean @ vertices - vertices)
    return Mesh(vertices, mesh.faces)
