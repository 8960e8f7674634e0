"""Rays through the wall of a head: one through each vertex of the reference's vault.

A surface in the scan is then one number a ray, its depth: millimetres outwards from the vertex.
Depths are in the reference's millimetres, so a small head is searched like a large one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from brainnorm.reference.skull import Vault
from brainnorm.space.grids import covering
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.transform import Affine

DEPTHS_MM = np.arange(-28, 39, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Rays:
    vault: Vault
    reference_to_scan: Affine

    def points_mm(self, depths_mm: Array) -> Array:
        """The scan's point on each ray, of shape (rays, 3)."""
        vault = self.vault
        return self.reference_to_scan(vault.vertices_mm + depths_mm[:, None] * vault.normals)

    def samples_mm(self) -> Array:
        """The scan's points at all DEPTHS_MM, of shape (3, rays, depths)."""
        starts = self.reference_to_scan(self.vault.vertices_mm).T.astype(np.float32)
        steps = (self.reference_to_scan.matrix[:3, :3] @ self.vault.normals.T).astype(np.float32)
        return starts[..., None] + steps[..., None] * DEPTHS_MM

    def averaged(self, values: Array, passes: int) -> Array:
        """Blurred over neighbouring rays, with an SD of about 2.5 mm times the root of `passes`."""
        for _ in range(passes):
            values = self._mean_of_neighbours @ values
        return values

    def fitted(self, depths_mm: Array, weights: Array, stiffness: float) -> Array:
        """A membrane drawn to the depths by their weights. It spans the rays that have none."""
        weights = weights + 1e-4
        system = stiffness * self._laplacian + sparse.diags_array(weights)
        scaling = sparse.diags_array(1 / system.diagonal())
        return linalg.cg(system, weights * depths_mm, rtol=1e-4, maxiter=300, M=scaling)[0]

    def enclosed(self, depths_mm: Array, grid: Image) -> tuple[Array, float]:
        """The grid's voxels within the surface, and the volume in ml that lies beyond the grid."""
        points_mm = self.points_mm(depths_mm)
        box = covering(grid, points_mm)
        within = _filled(map_points(box.world_to_voxel, points_mm), self.vault.faces, box.shape)
        first = np.round(map_points(grid.world_to_voxel, box.voxel_to_world[:3, 3])).astype(int)
        low, high = np.clip([first, first + box.shape], 0, grid.shape)
        mask = np.zeros(grid.shape, bool, "F")
        mask[tuple(map(slice, low, high))] = within[tuple(map(slice, low - first, high - first))]
        beyond = np.count_nonzero(within) - np.count_nonzero(mask)
        return mask, beyond * grid.voxel_volume_mm3 / 1000

    @cached_property
    def _edges(self) -> sparse.csr_array:
        starts, ends = self.vault.faces.ravel(), np.roll(self.vault.faces, 1, axis=1).ravel()
        return sparse.csr_array((np.ones(len(starts), np.float32), (starts, ends)))

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self._edges.sum(axis=1)) - self._edges)

    @cached_property
    def _mean_of_neighbours(self) -> sparse.csr_array:
        linked = self._edges + sparse.eye_array(self._edges.shape[0], dtype=np.float32)
        return sparse.csr_array(sparse.diags_array(1 / linked.sum(axis=1)) @ linked)


def along(profiles: Array, depths_mm: Array) -> Array:
    """Each ray's profile, which is known at DEPTHS_MM, at depths of shape (rays, n)."""
    count = len(DEPTHS_MM)
    places = np.clip(depths_mm.astype(np.float32) - DEPTHS_MM[0], 0, np.float32(count - 1.001))
    below = np.floor(places)
    index = below.astype(np.intp) + count * np.arange(len(profiles))[:, None]
    low, high = profiles.take(index), profiles.take(index + 1)
    return low + (places - below) * (high - low)


def _filled(vertices: Array, faces: Array, shape: tuple[int, int, int]) -> Array:
    """The voxels inside a closed surface, whose vertices are in voxels.

    Each triangle turns on or off the columns that pass through it. Counting crossings with their
    sign, unlike VTK's stencil, leaves no streak where the surface folds over itself.
    """
    # The odd shift keeps a column from passing exactly through an edge.
    corners = (vertices + np.array([1.23e-5, 3.71e-5, 0]))[faces]
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    sizes = np.floor(corners[..., :2].max(axis=1)).astype(int) + 1 - low
    counts = sizes.prod(axis=1)
    face = np.repeat(np.arange(len(faces)), counts)
    nth = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    i, j = low[face].T + np.divmod(nth, sizes[face, 1])
    x, y, z = (
        corners[face, :, 0] - i[:, None],
        corners[face, :, 1] - j[:, None],
        corners[face, :, 2],
    )
    areas = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
    hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
    areas = areas[hit]
    k = np.ceil((areas * z[hit]).sum(axis=1) / areas.sum(axis=1)).astype(int)
    crossings = np.zeros((shape[0], shape[1], shape[2] + 1), np.int8)
    np.add.at(crossings, (i[hit], j[hit], k), np.sign(areas[:, 0]).astype(np.int8))
    return np.cumsum(crossings, axis=2, dtype=np.int8)[..., :-1] != 0
