"""Lay a mesh on a sphere or a plane with little distortion, and without flipped faces.

Both use the as-rigid-as-possible iteration of Liu et al. 2008: turn each true triangle to face the
way it should, then find the vertices that agree best with all the turned triangles.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import spsolve

from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import geometry
from brainnorm.surface.geometry import Derivatives, dot, unit
from brainnorm.surface.topology import require_sphere_topology

SPHERE_RADIUS_MM = 100.0
_UP = np.array([0.0, 0.0, 1.0])
_TURNS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])
_SPHERE_STEPS = 25
_PLANE_STEPS = 40
_MOMENTUM = 0.6
_RELAXING_ROUNDS, _SOLVING_ROUNDS = 20, 5
_LEAST_AREA = 0.05


def inflate_to_sphere(mesh: Mesh, name: str = "The mesh") -> Array:
    """The vertices of a closed mesh on a sphere of radius 100 mm, turned as the mesh is."""
    require_sphere_topology(mesh, name)
    if geometry.signed_volume_mm3(mesh) < 0:
        mesh = Mesh(mesh.vertices_mm, mesh.faces[:, ::-1])
    centred = mesh.vertices_mm - geometry.centre_mm(mesh)
    slopes, areas = Derivatives.of(mesh), geometry.vertex_areas(mesh)
    radius_mm = np.sqrt(areas.sum() / (4 * np.pi))
    hold = areas / radius_mm**2
    solve = slopes.solver(hold)

    def rounded(shape: Array) -> Array:
        return radius_mm * unit(shape - np.average(shape, axis=0, weights=areas))

    def step(shape: Array) -> Array:
        outwards = unit(sum(shape.take(corner, axis=0) for corner in mesh.faces.T))
        return rounded(solve(_rigid_pull(slopes, shape, outwards) + hold[:, None] * shape))

    blurred = solve(hold[:, None] * solve(hold[:, None] * centred))
    spreads, axes = np.linalg.eigh(np.cov(blurred.T, aweights=areas))
    sphere = _iterate(step, rounded(blurred @ (axes / np.sqrt(spreads)) @ axes.T), _SPHERE_STEPS)
    sphere = sphere @ geometry.best_rotation(sphere, centred, areas).T
    sphere = untangled_sphere(Mesh(sphere, mesh.faces))
    if flipped := flipped_on_sphere(Mesh(sphere, mesh.faces)).sum():
        raise InputError(
            f"{name} could not be inflated: {flipped} faces stay flipped. Check it for spikes and "
            "self-intersections, or give its sphere."
        )
    return sphere


def flatten(patch: Mesh, start: Array) -> Array:
    """The vertices of an open patch in the plane z = 0, from a rough layout `start` (n, 2)."""
    slopes = Derivatives.of(patch)
    solve = slopes.solver(np.full(len(start), 1e-9))
    # In the plane a turn is a complex number, which makes `_rigid_pull` two sparse products.
    turns = (slopes.along - 1j * slopes.across).tocsr()
    gather = (turns.conj().T @ sparse.diags_array(slopes.areas)).tocsr()

    def step(shape: Array) -> Array:
        turned = turns @ (shape[:, 0] + 1j * shape[:, 1])
        pull = gather @ (turned / np.maximum(np.abs(turned), 1e-30))
        return solve(np.column_stack([pull.real, pull.imag]))

    flat = np.column_stack([_iterate(step, start, _PLANE_STEPS), np.zeros(len(start))])
    return _pushed_open(Mesh(flat, patch.faces), on_sphere=False)


def flipped_on_sphere(sphere: Mesh) -> Array:
    """Which faces look inwards or have no area."""
    return dot(geometry.area_vectors(sphere), sphere.vertices_mm[sphere.faces[:, 0]]) <= 0


def flipped_in_plane(flat: Mesh) -> Array:
    return geometry.area_vectors(flat)[:, 2] <= 0


def untangled_sphere(sphere: Mesh) -> Array:
    """Relax ever wider neighbourhoods of the flipped faces until none is left."""
    vertices, mean = _on_sphere(sphere.vertices_mm), geometry.neighbour_mean(sphere)
    for attempt in range(_RELAXING_ROUNDS + _SOLVING_ROUNDS):
        tangled = flipped_on_sphere(Mesh(vertices, sphere.faces))
        if not tangled.any():
            break
        near = geometry.sum_at_vertices(sphere, tangled)
        for _ in range(max(attempt // 4, 3 * (attempt - _RELAXING_ROUNDS + 1))):
            near = mean @ near
        free, held = np.flatnonzero(near), np.flatnonzero(near == 0)
        local_mean = mean[free]
        if attempt < _RELAXING_ROUNDS:
            for _ in range(3 + 2 * attempt):
                vertices[free] = _on_sphere(local_mean @ vertices)
        elif len(held) > len(free):
            # A part on a narrow neck relaxes too slowly, and ends too small to survive rounding.
            system = (sparse.identity(len(free)) - local_mean[:, free]).tocsc()
            vertices[free] = _on_sphere(spsolve(system, local_mean[:, held] @ vertices[held]))
            vertices = _pushed_open(Mesh(vertices, sphere.faces), on_sphere=True)
    return vertices


def _on_sphere(points: Array) -> Array:
    # Files hold single precision, and rounding must not flip a face afterwards.
    return (SPHERE_RADIUS_MM * unit(points)).astype(np.float32).astype(float)


def _pushed_open(mesh: Mesh, on_sphere: bool) -> Array:
    """Give each face near a flipped one some area. In the plane, relaxing would fold a rim."""
    flipped = flipped_on_sphere if on_sphere else flipped_in_plane
    vertices, mean = mesh.vertices_mm.copy(), geometry.neighbour_mean(mesh)
    least_area = _LEAST_AREA * np.median(geometry.face_areas(mesh))
    for rings in (2, 3, 4, 6, 8, 12):
        near = geometry.sum_at_vertices(mesh, flipped(Mesh(vertices, mesh.faces)))
        if not near.any():
            break
        for _ in range(rings):
            near = mean @ near
        local, used = geometry.compacted(Mesh(vertices, mesh.faces[near[mesh.faces].any(axis=1)]))
        found = minimize(
            _area_shortfall,
            local.vertices_mm.ravel(),
            (local.faces, near[used] > 0, least_area, on_sphere),
            method="L-BFGS-B",
            jac=True,
            options={"maxiter": 300},
        ).x.reshape(-1, 3)
        vertices[used] = _on_sphere(found) if on_sphere else found
    return vertices


def _area_shortfall(
    xyz: Array, faces: Array, free: Array, least_area: float, on_sphere: bool
) -> tuple[float, Array]:
    """With its gradient. A face's area is half the determinant of its corners, at unit height."""
    points = xyz.reshape(-1, 3)
    up = unit(points) if on_sphere else _UP
    # Each axis apart, by corner and face: numpy's cross product is slow on so few.
    x, y, z = (up if on_sphere else points + _UP).T.take(faces.T[_TURNS], axis=1)
    by_corner = [p[1] * q[2] - q[1] * p[2] for p, q in ((y, z), (z, x), (x, y))]
    volumes = sum(own[0, 0] * part[0] for own, part in zip((x, y, z), by_corner, strict=True))
    scale = SPHERE_RADIUS_MM if on_sphere else 1
    lack = np.maximum(1 - scale**2 * volumes / 2 / least_area, 0)
    pull: Array = np.column_stack(
        [np.bincount(faces.T.ravel(), (lack * part).ravel()) * free for part in by_corner]
    )
    pull -= dot(pull, up)[:, None] * up
    if on_sphere:
        pull = pull * (scale**2 / geometry.length(points)[:, None])
    return float(dot(lack, lack)), -pull.ravel() / least_area


def _rigid_pull(slopes: Derivatives, shape: Array, normals: Array) -> Array:
    along = slopes.along @ shape + np.cross(slopes.across @ shape, normals)
    along = unit(along - dot(along, normals)[:, None] * normals)
    return slopes.gather(along, np.cross(normals, along))


def _iterate(step: Callable[[Array], Array], shape: Array, count: int) -> Array:
    previous = shape
    for _ in range(count):
        previous, shape = shape, step(shape + _MOMENTUM * (shape - previous))
    return shape
