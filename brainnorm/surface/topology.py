"""Whether a mesh is one closed sheet without handles, as a map to the sphere needs."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.geometry import half_edges


def topology_fault(mesh: Mesh) -> str | None:
    """Why the mesh is not a sphere topologically, as a phrase that follows its name."""
    count = len(mesh.vertices_mm)
    start, end = half_edges(mesh.faces).T
    if collapsed := np.count_nonzero(start == end):
        return f"has {collapsed} edge(s) from a vertex to itself"
    if unused := count - len(np.unique(start)):
        return f"has {unused} vertices that belong to no triangle"
    if (pieces := _groups(start, end, count)) > 1:
        return f"is in {pieces} separate pieces, as when a file holds both hemispheres"
    keys = np.minimum(start, end) * count + np.maximum(start, end)
    edges, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    if branching := np.count_nonzero(uses > 2):
        return f"has {branching} edge(s) shared by more than two triangles"
    if (rim := uses[edge] == 1).any():
        holes = (
            _groups(start[rim], end[rim], count) - count + len(np.unique([start[rim], end[rim]]))
        )
        return f"is open: it has {holes} hole(s), bordered by {rim.sum()} edges"
    one, twin = np.argsort(keys).reshape(-1, 2).T
    if (start[one] == start[twin]).any():
        return "has neighbouring triangles that are wound in opposite directions"
    # Stepping to the twin side and on to the next one walks round a vertex.
    sides, twins = np.r_[one, twin], np.r_[twin, one]
    if pinches := _groups(sides, twins - twins % 3 + (twins + 1) % 3, len(sides)) - count:
        return f"touches itself at {pinches} vertices"
    if (euler := count - len(edges) + len(mesh.faces)) != 2:
        return f"has {1 - euler // 2} handle(s): its Euler number is {euler}, and a sphere's is 2"
    return None


def require_sphere_topology(mesh: Mesh, name: str) -> None:
    if fault := topology_fault(mesh):
        raise InputError(
            f"{name} {fault}, so it cannot be mapped to a sphere. Give one hemisphere's closed "
            "surface with corrected topology, such as FreeSurfer's lh.pial."
        )


def _groups(start: Array, end: Array, count: int) -> int:
    links = sparse.coo_matrix((np.ones(len(start), bool), (start, end)), shape=(count, count))
    return int(connected_components(links, directed=False)[0])
