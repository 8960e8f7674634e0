"""Where sites would lie if a method only enlarged the heads, which gives the expected spread.

The paper takes the enlargement from the volume and area of its atlas, who is one person. An average
encloses too much or too little for that, so it is measured from what each method does to the heads.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from brainnorm.csm.atlas import WholeAtlas
from brainnorm.csm.normalizing.methods import Carried
from brainnorm.space.image import Array
from brainnorm.space.transform import Affine
from brainnorm.surface import FlatMap
from brainnorm.surface.geometry import best_rotation, vertex_areas

_SAMPLES = 2000
_FLAT_SAMPLES = 8000
# About half of the distance from one sulcus to the next.
_FLAT_BLUR_MM = 10.0
_SITES_AT_ONCE = 200
# The paper's sites are placed to within 5.1 mm.
_UNCERTAIN_MM = 5.0


def stretch_of(
    carried: Carried, aligned_mm: Array, to_acpc: Affine | None, atlas: WholeAtlas
) -> Array | None:
    """The symmetric matrix by which a method enlarges this head, along its AC-PC axes."""
    if to_acpc is None:
        return None
    if not carried.mappings:
        return _stretch_of_sites(aligned_mm, carried.points_mm)
    pairs = []
    for side, mapping in carried.mappings.items():
        cortex = atlas.sides[side].cortex
        vertices = _some_of(len(cortex.depth_mm), _SAMPLES)
        origins_mm = to_acpc(mapping.origins_mm(cortex, vertices))
        pairs.append(np.hstack([cortex.surface.vertices_mm[vertices], origins_mm]))
    on_atlas, own = _centred(np.vstack(pairs))
    # The patient's own folds are the noise, so they must be what is predicted.
    return _without_turn(np.linalg.pinv(np.linalg.lstsq(on_atlas, own, rcond=None)[0].T))


def _stretch_of_sites(before_mm: Array, after_mm: Array) -> Array | None:
    """From the sites alone. Across a flat grid, it is taken to be the same as along it."""
    if np.isfinite((before_mm + after_mm).sum(axis=1)).sum() < 2:
        return None
    before, after = _centred(np.hstack([before_mm, after_mm]))
    if not before.any():
        return None
    turn = best_rotation(before, after, np.ones(len(before)))
    alike = turn.T * np.sum(before @ turn.T * after) / np.sum(before**2)
    doubt = len(before) * _UNCERTAIN_MM**2 * np.eye(3)
    return _without_turn(
        np.linalg.solve(before.T @ before + doubt, before.T @ after + doubt @ alike).T
    )


def _centred(pairs: Array) -> list[Array]:
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return np.hsplit(pairs - pairs.mean(axis=0), 2)


def _without_turn(linear: Array) -> Array:
    _, scales, axes = np.linalg.svd(linear)
    return axes.T * scales @ axes


def _some_of(count: int, most: int) -> Array:
    return np.random.default_rng(0).permutation(count)[:most]


def enlarged(aligned_mm: Array, landed_mm: Array, stretches: Sequence[Array]) -> Array:
    """All patients' sites, enlarged by the mean stretch and laid as one body on the atlas."""
    grown_mm = aligned_mm @ np.mean(stretches, axis=0)
    if not (known := np.isfinite((grown_mm + landed_mm).sum(axis=1))).any():
        return grown_mm * np.nan
    grown, landed = _centred(np.hstack([grown_mm, landed_mm]))
    turn = best_rotation(grown, landed, np.ones(len(grown)))
    return (grown_mm - grown_mm[known].mean(axis=0)) @ turn.T + landed_mm[known].mean(axis=0)


def flat_shifts(flat: FlatMap, from_mm: Array, to_mm: Array) -> Array:
    """How far apart pairs of points lie on a flat map that is blurred over its single folds.

    The nearest point of the cortex would leap across each sulcus, and differently on each atlas.
    """
    shown = np.flatnonzero(np.isfinite(flat.mesh.vertices_mm[:, 0]))
    shown = shown[_some_of(len(shown), _FLAT_SAMPLES)]
    surface = flat.hemisphere.surface
    vertices_mm, areas = surface.vertices_mm[shown], vertex_areas(surface)[shown]

    def placed(points_mm: Array) -> Array:
        squares = cdist(points_mm, vertices_mm, "sqeuclidean")
        weights = areas * np.exp((squares.min(axis=1)[:, None] - squares) / (2 * _FLAT_BLUR_MM**2))
        return weights @ flat.mesh.vertices_mm[shown, :2] / weights.sum(axis=1)[:, None]

    parts = np.array_split(np.arange(len(from_mm)), 1 + len(from_mm) // _SITES_AT_ONCE)
    return np.vstack([placed(to_mm[part]) - placed(from_mm[part]) for part in parts])
