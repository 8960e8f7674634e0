"""Parcels from a label volume, the cutting of long gyri, and overlap between parcellations."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from brainnorm.io.cortex.names import freesurfer_parcel_names
from brainnorm.io.cortex.values import Parcellation
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Array, Image, map_points
from brainnorm.surface import geometry
from brainnorm.surface.hemisphere import Hemisphere

_HALF_THICKNESS_MM = 1.0
_LEAST_LABELLED = 0.7
_LONG_MM = 60.0
_LEAST_ELONGATION = 1.8
_PART_NAMES = (("posterior", "middle", "anterior"), ("ventral", "middle", "dorsal"))


def sample_parcels(
    hemisphere: Hemisphere,
    labels: Image,
    names: Mapping[int, str] | None = None,
    source: str = "The label volume",
) -> Parcellation:
    """Give each vertex the nearest cortical label to the middle of the cortex beneath it.

    Only the labels in `names` count as cortex. The default is FreeSurfer's cortical labels where
    the volume has them, and otherwise every label.
    """
    if names is None:
        present = np.unique(labels.data).tolist()
        names = freesurfer_parcel_names(hemisphere.side)
        if sum(value in names for value in present) < 20:
            names = {value: str(value) for value in present if value > 0}
    voxels = np.argwhere(np.isin(labels.data, list(names)))
    outer = hemisphere.surface.vertices_mm
    if hemisphere.white is None:
        middle = outer - _HALF_THICKNESS_MM * geometry.vertex_normals(hemisphere.surface)
    else:
        middle = (outer + hemisphere.white) / 2
    centres = KDTree(map_points(labels.voxel_to_world, voxels), balanced_tree=False)
    nearest = centres.query(middle, distance_upper_bound=1 + labels.spacing_mm.max())[1]
    values = np.append(labels.data[tuple(voxels.T)].astype(np.int64), -1)[nearest]
    reached = np.mean(nearest < len(voxels))
    remedy = "Check that both are of one subject, and in the same space."
    if reached == 0:
        raise InputError(f"{source} has no cortical label near the surface. {remedy}")
    if reached < _LEAST_LABELLED:
        warn(f"{source} labels only {reached:.0%} of the surface. {remedy}")
    return Parcellation.of(values, names)


def tidied(hemisphere: Hemisphere, parcels: Parcellation, within_mm: float) -> Parcellation:
    """After a vote among neighbours, which takes the voxels' steps and islands out of borders."""
    own = np.eye(len(parcels.names))[parcels.labels]
    votes = geometry.smoothed(hemisphere.surface, own, within_mm)
    return Parcellation(votes.argmax(axis=1), parcels.names)


def parcellation_of(hemisphere: Hemisphere) -> Parcellation:
    if hemisphere.parcellation is None:
        raise InputError(f"{hemisphere.name} has no parcels. Give an annotation or a label volume.")
    return hemisphere.parcellation


def long_gyri(hemisphere: Hemisphere) -> dict[str, str]:
    """The parcels worth cutting, each with the way it runs: 'y' (back to front) or 'z' (upwards).

    Choose them once, on the atlas, so that every subject's parts have the same names.
    """
    parcellation = parcellation_of(hemisphere)
    areas = geometry.vertex_areas(hemisphere.surface)
    found = {}
    for name in parcellation.names[1:]:
        inside = parcellation.mask(name)
        if inside.sum() > 3:
            spreads, axis = _spread(hemisphere.surface.vertices_mm[inside], areas[inside])
            # A uniform bar is √12 standard deviations long.
            if np.sqrt(12) * spreads[2] > _LONG_MM and spreads[2] > _LEAST_ELONGATION * spreads[1]:
                found[name] = "y" if abs(axis[1]) > abs(axis[2]) else "z"
    return found


def cut_gyri(hemisphere: Hemisphere, gyri: Mapping[str, str]) -> Parcellation:
    """Cut each of `gyri`, as `long_gyri` gives them, across its long axis into thirds by area.

    Parts are named as 'superiortemporal-middle' and 'precentral-ventral'.
    """
    parcellation = parcellation_of(hemisphere)
    areas = geometry.vertex_areas(hemisphere.surface)
    labels, names = parcellation.labels.copy(), list(parcellation.names)
    for name, direction in gyri.items():
        if direction not in ("y", "z"):
            raise InputError(f"The direction of '{name}' must be 'y' or 'z', not '{direction}'.")
        if name not in parcellation.names:
            continue
        inside = np.flatnonzero(parcellation.mask(name))
        points, world_axis = hemisphere.surface.vertices_mm[inside], "xyz".index(direction)
        axis = _spread(points, areas[inside])[1]
        if abs(axis[world_axis]) < 0.3:  # It runs another way here, and the names must stay true.
            axis = np.eye(3)[world_axis]
        inside = inside[np.argsort(points @ axis * np.sign(axis[world_axis]))]
        before = np.cumsum(areas[inside]) - areas[inside] / 2
        labels[inside] = len(names) + (3 * before / areas[inside].sum()).astype(int).clip(0, 2)
        names += [f"{name}-{part}" for part in _PART_NAMES[world_axis - 1]]
    return Parcellation.of(labels, dict(enumerate(names)))


def _spread(points: Array, areas: Array) -> tuple[Array, Array]:
    """Standard deviations along the principal axes, rising, and the longest axis."""
    variances, axes = np.linalg.eigh(np.cov(points.T, aweights=areas + 1e-12, ddof=0))
    return np.sqrt(variances.clip(0)), axes[:, 2]


def dice_by_parcel(one: Parcellation, other: Parcellation, areas: Array) -> dict[str, float]:
    """The overlap by area of each parcel that two parcellations of the same vertices both name."""
    overlaps = {}
    for name in one.names[1:]:
        if name in other.names:
            a, b = one.mask(name), other.mask(name)
            overlaps[name] = float(2 * areas[a & b].sum() / (areas[a].sum() + areas[b].sum()))
    return overlaps
