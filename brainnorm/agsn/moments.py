"""Volume, centre and covariance of voxels and of the solid inside a closed surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.mesh import Mesh

_VOXELS_AT_ONCE = 1 << 20
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


class Rows:
    """A dataclass of arrays whose first axis counts regions."""

    def __getitem__(self, which: Any) -> Self:
        return type(self)(*(value[which] for value in vars(self).values()))

    def records(self) -> Array:
        """All the fields in one structured array."""
        fields = vars(self)
        kinds = [(name, float, value.shape[1:]) for name, value in fields.items()]
        return np.rec.fromarrays(list(fields.values()), dtype=np.dtype(kinds))

    @classmethod
    def from_records(cls, records: Array) -> Self:
        return cls(*(np.array(records[name]) for name in records.dtype.names or ()))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True, eq=False)
class Moments(Rows):
    """Of n regions: shapes (n,), (n, 3) and (n, 3, 3). NaN stands for what is not known."""

    volume_mm3: Array
    center_mm: Array
    covariance_mm2: Array

    def union(self) -> "Moments":
        """The regions, which must not overlap, as one: the parallel-axis theorem."""
        if len(self.volume_mm3) == 1:
            return self
        volume = self.volume_mm3.sum()
        share = self.volume_mm3 / volume
        center = share @ self.center_mm
        offsets = self.center_mm - center
        spread = self.covariance_mm2 + offsets[:, :, None] * offsets[:, None, :]
        return Moments(volume[None], center[None], np.tensordot(share, spread, 1)[None])


def label_moments(labels: Image) -> tuple[Array, Moments]:
    """The non-zero labels, ascending, and the moments of their voxels' centres."""
    # Reordered so that the last axis is the contiguous one.
    order = np.argsort(-np.abs(labels.data.strides), kind="stable")
    data = labels.data.transpose(order)
    planes = min(64, max(1, _VOXELS_AT_ONCE // (data.shape[1] * data.shape[2])))
    slabs = [_run_sums(data[n : n + planes], n) for n in range(0, len(data), planes)]
    values, which = np.unique(np.concatenate([v for v, _ in slabs]), return_inverse=True)
    sums = np.zeros((len(values), 10))
    np.add.at(sums, which, np.concatenate([s for _, s in slabs]))

    count = sums[:, 0]
    center = sums[:, 1:4] / count[:, None]
    covariance = np.empty((len(values), 3, 3))
    for n, (a, b) in enumerate(_PAIRS):
        covariance[:, a, b] = sums[:, 4 + n] / count - center[:, a] * center[:, b]
        covariance[:, b, a] = covariance[:, a, b]
    to_world = labels.voxel_to_world[:, [*order, 3]]
    linear = to_world[:3, :3]
    return values, Moments(
        count * labels.voxel_volume_mm3,
        map_points(to_world, center),
        linear @ covariance @ linear.T,
    )


def _run_sums(slab: Array, first_plane: int) -> tuple[Array, Array]:
    """Each label's sums of 1, i, j, k and their products.

    A run of equal voxels along k has these sums in closed form, and runs are some thirty times
    fewer than voxels.
    """
    planes, rows, width = slab.shape
    flat = slab.ravel()
    begins = np.empty(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=begins[1:-1])
    begins[::width] = True
    bounds = np.flatnonzero(begins)
    run_values = flat.take(bounds[:-1])
    labelled = np.flatnonzero(run_values != 0)
    starts, run_values = bounds.take(labelled), run_values.take(labelled)
    n = (bounds[1:].take(labelled) - starts).astype(float)

    if run_values.size and run_values.min() > 0 and run_values.max() < 1 << 12:
        values, which = np.arange(int(run_values.max()) + 1), run_values.astype(np.intp)
    else:
        values, which = np.unique(run_values, return_inverse=True)
    row = starts // width
    plane = row // rows
    j, k = (row - plane * rows).astype(float), starts - row * width + (n - 1) / 2
    nj, nk = n * j, n * k
    # Summed plane by plane first, since i is the same throughout a plane.
    cell = plane * len(values) + which
    sums = [
        np.bincount(cell, weights, planes * len(values)).reshape(planes, len(values))
        for weights in (n, nj, nk, nj * j, nk * k + n * (n * n - 1) / 12, nj * k)
    ]
    present = sums[0].any(axis=0)
    s1, sj, sk, sjj, skk, sjk = (part[:, present] for part in sums)
    i = np.arange(first_plane, first_plane + planes)[:, None]
    by_plane = np.stack([s1, i * s1, sj, sk, i * i * s1, sjj, skk, i * sj, i * sk, sjk], axis=2)
    return values[present].astype(np.int64), by_plane.sum(axis=0)


def mesh_moments(mesh: Mesh, source: str = "The surface") -> Moments:
    """Exact integrals over the enclosed solid, as a sum of signed tetrahedra."""
    _require_closed(mesh, source)
    origin = mesh.vertices_mm.mean(axis=0, dtype=float)
    corners = (mesh.vertices_mm - origin)[mesh.faces]
    volumes = np.einsum("fi,fi->f", corners[:, 0], np.cross(corners[:, 1], corners[:, 2])) / 6
    volume = volumes.sum()
    if not abs(volume) > 1e-9 * np.abs(volumes).sum():
        raise InputError(f"{source} encloses no volume. Give a closed surface.")
    total = corners.sum(axis=1)
    center = volumes @ total / (4 * volume)
    points = np.concatenate([corners, total[:, None]], axis=1)
    weighted = points * volumes[:, None, None]
    second = weighted.reshape(-1, 3).T @ points.reshape(-1, 3) / (20 * volume)
    covariance = second - np.outer(center, center)
    return Moments(np.abs(volume)[None], (center + origin)[None], covariance[None])


def _require_closed(mesh: Mesh, source: str) -> None:
    """Each edge must be walked as often in one direction as in the other."""
    # STL files and meshes with split normals repeat their vertices.
    _, merged = np.unique(mesh.vertices_mm, axis=0, return_inverse=True)
    tails = merged.ravel()[mesh.faces].astype(np.int64)
    heads = np.roll(tails, 1, axis=1)
    count = len(mesh.vertices_mm)
    forward, backward = (tails * count + heads).ravel(), (heads * count + tails).ravel()
    if not np.array_equal(np.sort(forward), np.sort(backward)):
        raise InputError(
            f"{source} has holes or triangles that face opposite ways, so it has no inside. "
            "Close it and make its normals consistent, or give a label map."
        )


def mesh_area_mm2(mesh: Mesh, linear: Array | None = None) -> float:
    """The surface's area, after the 3 × 3 map `linear` if there is one."""
    vertices = np.asarray(mesh.vertices_mm, float)
    a, b, c = (vertices if linear is None else vertices @ linear.T)[mesh.faces.T]
    return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)
