"""Growing a set of voxels that stays a ball topologically, and its boundary as a mesh.

Both cut each cube into the same six tetrahedra (Freudenthal's), which leaves no ambiguous case: the
boundary of such a ball is always a sphere.
"""

import itertools
from functools import cache

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh

_FORWARD = np.array(list(itertools.product((0, 1), repeat=3))[1:])
_NEIGHBOURS = np.vstack([_FORWARD, -_FORWARD])


@cache
def _simple_patterns() -> Array:
    """For each pattern of the 14 neighbours: may the middle voxel join and keep the topology?

    It may when the neighbours inside form one piece, and so do those outside.
    """
    offsets = _NEIGHBOURS[:, None, None] - _NEIGHBOURS[:, None]
    touching = (offsets == _NEIGHBOURS).all(axis=3).any(axis=2) @ (1 << np.arange(14))
    patterns = np.arange(1 << 14)
    reached = patterns & -patterns
    for _, bit in itertools.product(range(14), range(14)):
        reached |= (reached >> bit & 1) * touching[bit] & patterns
    one_piece = (reached == patterns) & (patterns > 0)
    return one_piece & one_piece[::-1]


def _strides(shape: tuple[int, ...]) -> Array:
    return np.array([shape[1] * shape[2], shape[2], 1])


def grow_ball(priority: Array, levels: Array) -> Array:
    """From the highest voxel, take in those above each falling level in turn.

    Where two fronts meet, a gap stays. No voxel on the array's border may pass the last level.
    """
    flat = priority.ravel()
    steps, simple = _NEIGHBOURS @ _strides(priority.shape), _simple_patterns()
    inside, tried = np.zeros(flat.size, bool), np.zeros(flat.size, bool)
    inside[flat.argmax()] = True
    tried[flat.argmax() + steps] = True
    for level in levels:
        front = np.flatnonzero(tried & ~inside & (flat > level))
        while len(front):
            # Voxels whose index sums agree modulo 4 never touch, so they may join together.
            group = sum(np.unravel_index(front, priority.shape)) % 4
            joined = []
            for voxels in (front[group == n] for n in range(4)):
                pattern = inside[voxels[:, None] + steps] @ (1 << np.arange(14))
                joined.append(voxels[simple[pattern]])
                inside[joined[-1]] = True
            near = (np.concatenate(joined)[:, None] + steps).ravel()
            tried[near] = True
            front = np.unique(near[~inside[near] & (flat[near] > level)])
    return inside.reshape(priority.shape)


def boundary(field: Array) -> Mesh:
    """Where the field changes sign, in voxel coordinates, wound outwards from the positive part."""
    flat, strides = field.ravel(), _strides(field.shape)
    positive = field > 0
    count = positive[:-1, :-1, :-1].astype(np.uint8)
    for x, y, z in _FORWARD:
        count += positive[x:, y:, z:][: count.shape[0], : count.shape[1], : count.shape[2]]
    cubes = np.argwhere((count > 0) & (count < 8)) @ strides
    triangles = []
    for order in itertools.permutations(range(3)):
        path = np.cumsum([(0, 0, 0), *np.eye(3, dtype=int)[list(order)]], axis=0)
        corners = cubes[:, None] + path @ strides
        case = (flat[corners] > 0) @ (1 << np.arange(4))
        for pattern in range(1, 15):
            triangles.append(corners[case == pattern][:, _cuts(path, pattern)].reshape(-1, 3, 2))
    keys, faces = np.unique(np.concatenate(triangles) @ [flat.size, 1], return_inverse=True)
    inner, outer = np.divmod(keys, flat.size)
    share = (flat[inner] / (flat[inner] - flat[outer])).clip(0.1, 0.9)[:, None]
    start, end = (np.column_stack(np.unravel_index(at, field.shape)) for at in (inner, outer))
    return Mesh(start + share * (end - start), faces.reshape(-1, 3))


def _cuts(corners: Array, pattern: int) -> Array:
    """The triangles across one tetrahedron. Each vertex is an inner and an outer corner."""
    inner = [n for n in range(4) if pattern >> n & 1]
    edges = np.array([(a, b) for a in inner for b in range(4) if b not in inner])
    triangles = edges[[[0, 1, 2]] if len(edges) == 3 else [[0, 1, 3], [0, 3, 2]]]
    a, b, c = corners[triangles[0]].sum(axis=1)
    outwards = corners[edges[0, 1]] - corners[edges[0, 0]]
    return triangles if np.cross(b - a, c - a) @ outwards > 0 else triangles[:, ::-1]
