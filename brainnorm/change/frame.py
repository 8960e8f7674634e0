"""A person's own space: upright, and of the mean size and shape of their visits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.reference.skull import load_vault
from brainnorm.space.grids import box_corners
from brainnorm.space.image import Array, map_points
from brainnorm.space.transform import affine_of, rotation_of
from brainnorm.space.volumes.grid import Grid

_FINEST_MM, _COARSEST_MM = 1.0, 2.0
_HEAD_MARGIN_MM = 24


@dataclass(frozen=True, eq=False)
class Frame:
    grid: Grid
    """Isotropic, round the whole cranium and its scalp. Its axes run along z, y and x."""
    centre_mm: Array
    to_visits: list[Array]
    """The affine fits of the brain."""

    @property
    def poses(self) -> list[Array]:
        """Their rigid parts."""
        return [_rigid(own, self.centre_mm) for own in self.to_visits]

    @property
    def corners_mm(self) -> Array:
        ends = box_corners(np.zeros(3), np.array(self.grid.shape) - 1)
        return map_points(self.grid.voxel_to_world, ends)


def frame_of(
    first_to_visits: Sequence[Array], reference_to_visits: Sequence[Array], voxels_mm3: Array
) -> Frame:
    """From the fits of one visit, and those of the reference, to every visit."""
    vault = load_vault()
    centre_mm = vault.centre_mm

    def from_reference(to_visits: Sequence[Array]) -> Array:
        return np.linalg.solve(to_visits, reference_to_visits).mean(axis=0)

    upright = _rigid(from_reference(first_to_visits), centre_mm)
    to_visits = [own @ upright for own in first_to_visits]
    stretch = np.mean([np.linalg.solve(_rigid(own, centre_mm), own) for own in to_visits], axis=0)
    to_visits = [own @ np.linalg.inv(stretch) for own in to_visits]

    typical_mm = np.cbrt(voxels_mm3).mean()
    spacing_mm = np.clip(np.round(4 * typical_mm) / 4, _FINEST_MM, _COARSEST_MM)
    wall_mm = map_points(from_reference(to_visits), vault.vertices_mm)
    low = np.floor((wall_mm.min(axis=0) - _HEAD_MARGIN_MM) / spacing_mm)
    high = np.ceil((wall_mm.max(axis=0) + _HEAD_MARGIN_MM) / spacing_mm)
    voxel_to_world = affine_of(spacing_mm * np.eye(3)[::-1], spacing_mm * low).matrix
    shape = tuple(int(size) for size in (high - low + 1)[::-1])
    return Frame(Grid(shape, voxel_to_world), centre_mm, to_visits)


def stretching(linear: Array, centre_mm: Array) -> Array:
    """The 4 × 4 matrix that leaves this point where it is."""
    return affine_of(linear, centre_mm - linear @ centre_mm).matrix


def _rigid(matrix: Array, centre_mm: Array) -> Array:
    rotation = rotation_of(matrix[:3, :3])
    return affine_of(rotation, map_points(matrix, centre_mm) - rotation @ centre_mm).matrix
