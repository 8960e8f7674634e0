"""Areas, normals, neighbours and derivatives on a triangle mesh."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(length(vectors), 1e-30)[..., None]


def area_vectors(mesh: Mesh) -> Array:
    """Each face's normal times its area."""
    a, b, c = (mesh.vertices_mm.take(corner, axis=0) for corner in mesh.faces.T)
    return np.cross(b - a, c - a) / 2


def face_areas(mesh: Mesh) -> Array:
    return length(area_vectors(mesh))


def sum_at_vertices(mesh: Mesh, per_face: Array) -> Array:
    return np.bincount(mesh.faces.ravel(), np.repeat(per_face, 3), len(mesh.vertices_mm))


def vertex_areas(mesh: Mesh) -> Array:
    return sum_at_vertices(mesh, face_areas(mesh) / 3)


def vertex_normals(mesh: Mesh) -> Array:
    return unit(np.column_stack([sum_at_vertices(mesh, part) for part in area_vectors(mesh).T]))


def centre_mm(mesh: Mesh) -> Array:
    return np.average(mesh.vertices_mm, axis=0, weights=vertex_areas(mesh))


def signed_volume_mm3(mesh: Mesh) -> float:
    """Of a closed mesh; positive when its faces are wound anticlockwise from outside."""
    corners = mesh.vertices_mm[mesh.faces[:, 0]] - mesh.vertices_mm.mean(axis=0)
    return float(dot(corners, area_vectors(mesh)).sum() / 3)


def half_edges(faces: Array) -> Array:
    """Start and end of each face's three sides. Side k of face f is row 3f + k."""
    return faces.take([0, 1, 1, 2, 2, 0], axis=1).reshape(-1, 2).astype(np.int64, copy=False)


def adjacency(mesh: Mesh) -> Any:
    """A sparse matrix with 1 wherever two vertices share an edge."""
    start, end = half_edges(mesh.faces).T.astype(np.int32, order="C")
    count = len(mesh.vertices_mm)
    matrix = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(count, count))
    matrix = matrix + matrix.T
    matrix.data[:] = 1
    return matrix


def neighbour_mean(mesh: Mesh) -> Any:
    """The sparse matrix that averages each vertex with its neighbours."""
    matrix = adjacency(mesh) + sparse.eye_array(len(mesh.vertices_mm))
    return (sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix).tocsr()


def smoothed(mesh: Mesh, values: Array, sigma_mm: float) -> Array:
    """Blur values at the vertices by about a Gaussian of this width along the surface."""
    mean = neighbour_mean(mesh)
    # Six of seven weights lie one edge away, which adds 3/7 edge² of variance along each axis.
    edge_squared = 4 / np.sqrt(3) * face_areas(mesh).mean()
    steps = sigma_mm**2 / (3 / 7 * edge_squared)
    values = repeated(mean, values, int(steps))
    return values + steps % 1 * (mean @ values - values)


def repeated(mean: Any, values: Array, count: int) -> Array:
    """`mean` applied `count` times, with only about 5·√count products.

    A power is a sum of Chebyshev polynomials with binomial weights, which soon vanish. Without
    this, blurring would take time as the square of a mesh's vertices.
    """
    degree = min(count, round(5 * math.sqrt(count)))
    weights = [
        math.comb(count, (count - k) // 2) * (2 if k else 1) * ((count - k) % 2 == 0)
        for k in range(degree + 1)
    ]
    total, before, now = 0 * values, None, values
    for k, weight in enumerate(weights):
        if k:
            before, now = now, mean @ now if before is None else 2 * (mean @ now) - before
        if weight:
            total = total + weight / sum(weights) * now
    return total


def largest_piece(mesh: Mesh) -> Mesh:
    """The same vertices, with only the faces of the largest connected piece."""
    piece = connected_components(adjacency(mesh), directed=False)[1][mesh.faces[:, 0]]
    return Mesh(mesh.vertices_mm, mesh.faces[piece == np.bincount(piece).argmax()])


def compacted(mesh: Mesh) -> tuple[Mesh, Array]:
    """Without the vertices that no face uses, and the former number of each that stays."""
    used = np.bincount(mesh.faces.ravel(), minlength=len(mesh.vertices_mm)) > 0
    return Mesh(mesh.vertices_mm[used], (np.cumsum(used) - 1)[mesh.faces]), np.flatnonzero(used)


def best_rotation(source: Array, target: Array, weights: Array) -> Array:
    """The rotation R, never a reflection, that brings `source @ R.T` nearest to `target`."""
    left, _, right = np.linalg.svd((target * weights[:, None]).T @ source)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return left @ right


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Sparse matrices from vertex values to their slopes along two axes in each face."""

    along: Any
    across: Any
    areas: Array

    @staticmethod
    def of(mesh: Mesh) -> "Derivatives":
        corners = mesh.vertices_mm[mesh.faces]
        sides = length(corners[:, [1, 2, 0]] - corners)
        # Lengthening every side alike gives a collapsed triangle some height.
        slack = sides.sum(axis=1) - 2 * sides.max(axis=1)
        ab, bc, ca = (sides + np.maximum(0, 1e-3 * sides.mean() - slack)[:, None]).T
        x = (ab**2 + ca**2 - bc**2) / (2 * ab)
        y = np.sqrt(ca**2 - x**2)
        layout = (mesh.faces.ravel(), np.arange(0, mesh.faces.size + 1, 3))
        shape = (len(mesh.faces), len(mesh.vertices_mm))
        along, across = (
            sparse.csr_array((np.column_stack(slopes).ravel(), *layout), shape=shape, copy=True)
            for slopes in ((-1 / ab, 1 / ab, 0 * ab), ((x / ab - 1) / y, -x / ab / y, 1 / y))
        )
        return Derivatives(along, across, ab * y / 2)

    def gather(self, along: Array, across: Array) -> Array:
        """The adjoint: from vectors on the faces back to the vertices, weighted by area."""
        areas = self.areas[:, None]
        return self.along.T @ (areas * along) + self.across.T @ (areas * across)

    def solver(self, diagonal: Array) -> Any:
        """Solves (cotangent Laplacian + diagonal) x = b."""
        areas = sparse.diags_array(self.areas)
        matrix = self.along.T @ areas @ self.along + self.across.T @ areas @ self.across
        matrix = sparse.csr_matrix(matrix + sparse.diags_array(diagonal))
        # Minimum degree halves the factors, but is slow unless neighbours have close numbers.
        order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
        factors = splu(
            matrix[order][:, order].tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        back = np.argsort(order)
        return lambda right: factors.solve(right.take(order, axis=0)).take(back, axis=0)
