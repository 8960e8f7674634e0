"""The 2 mm grids on which the network reads a scan."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from brainnorm.head.structures.network import SIDE_MULTIPLE
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import Sampler, Voxels, sampler
from brainnorm.space.transform import Affine, affine_of, rotation_of, turn_degrees
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.volume import Volume

SPACING_MM = 2.0
# The network knows heads of these sizes, as lengths over the reference's. Others are zoomed.
_KNOWN_SIZES = (0.84, 0.97)
_KNOWN_TILT_DEGREES = 30
_SAME_SPACING = 0.12
_MARGIN_NODES = 2


@dataclass(frozen=True, eq=False)
class Source:
    """A scan with air at 0, on axes that run right, forward and up as nearly as they can."""

    volume: Volume
    blank: Array
    """Where nothing was measured, or where the skull was stripped away."""

    @staticmethod
    def of(image: Image, stripped: bool) -> "Source":
        turned = Volume.of(image)
        data = turned.data.T
        grid = Grid(data.shape, turned.grid.voxel_to_world[:, [2, 1, 0, 3]])
        blank = ~np.isfinite(data)
        some = data[::3, ::3, ::3][~blank[::3, ::3, ::3]]
        if stripped and blank.mean() < 0.15:
            values, counts = np.unique(some, return_counts=True)
            background = values[counts.argmax()]
            blank |= data == background
            low = min(background, np.percentile(some[some != background], 0.1))
        else:
            low = min(0, np.percentile(some, 1)) if stripped else np.percentile(some, 1)
        data -= low
        data[blank] = 0
        return Source(Volume(data, grid), blank)

    def unscanned(self, voxels: tuple[Array, ...]) -> Array:
        """Whether each is missing, or in a block of zeros too wide to be dark fluid or bone."""
        step = np.maximum(np.rint(SPACING_MM / self.volume.grid.spacing_mm), 1).astype(int)
        zeros = self.volume.data[:: step[0], :: step[1], :: step[2]] == 0
        blocks = ndimage.maximum_filter(ndimage.minimum_filter(zeros, 5), 5)
        return self.blank[voxels] | blocks[tuple(np.array(voxels) // step[:, None])]

    @cached_property
    def _cubic(self) -> Sampler:
        return sampler(self.volume.data, "cubic")

    def on(self, lattice: Grid, node_mm: float) -> Array:
        """The flattened values at the nodes, about as sharp as the training scans."""
        data, grid = self.volume.data, self.volume.grid
        to_voxels = grid.world_to_voxel @ lattice.voxel_to_world
        voxels = lattice.coordinates(to_voxels).reshape(3, -1)
        spacing = grid.spacing_mm / node_mm
        if spacing.min() > 0.7:
            if np.allclose(to_voxels, np.rint(to_voxels), rtol=0, atol=1e-5):
                return Voxels(data).nearest(voxels)
            return self._cubic(voxels.clip(0, np.array(grid.shape)[:, None] - 1))
        if spacing.min() < 0.42:
            sd_voxels = 0.4 * np.sqrt(np.maximum((0.5 / spacing) ** 2 - 1, 0))
            data = ndimage.gaussian_filter(data, sd_voxels)
        return Voxels(data).linear(voxels)


def lattice_frame(scan: Grid, reference_to_scan: Affine) -> tuple[Array, bool]:
    """The matrix from nodes to the world, and whether the nodes are the scan's own voxels.

    The first axis points to the side of the view that the head lies on. So a mirrored scan gets
    mirrored lattices, and the network sees the very same in both.
    """
    linear, origin_mm = reference_to_scan.matrix[:3, :3], reference_to_scan.matrix[:3, 3]
    size = np.cbrt(abs(np.linalg.det(linear)))
    spacing_mm = SPACING_MM * size / np.clip(size, *_KNOWN_SIZES)
    axes = rotation_of(linear)
    tilt = turn_degrees(axes.T @ scan.voxel_to_world[:3, :3])
    own_voxels = bool(
        tilt < _KNOWN_TILT_DEGREES
        and np.abs(scan.spacing_mm / spacing_mm - 1).max() < _SAME_SPACING
    )
    frame = scan.voxel_to_world if own_voxels else affine_of(axes * spacing_mm, origin_mm).matrix
    is_left = map_points(scan.world_to_voxel, origin_mm)[0] < (scan.shape[0] - 1) / 2
    return frame * (-1 if is_left else 1, 1, 1, 1), own_voxels


def lattice_round(points_mm: Array, frame: Array, shift: Array, mirrored: bool) -> Grid:
    """Nodes of `frame`, moved by `shift` nodes, that cover points of shape (n, 3)."""
    nodes = map_points(np.linalg.inv(frame), points_mm)
    low, high = np.floor(nodes.min(axis=0)), np.ceil(nodes.max(axis=0))
    shape = SIDE_MULTIPLE * np.ceil((high - low + 2 * _MARGIN_NODES) / SIDE_MULTIPLE)
    first = np.floor((low + high - shape) / 2 + 1) + shift
    step = np.array([-1 if mirrored else 1, 1, 1])
    return Grid((1, 1, 1), frame).box(first + (step < 0) * (shape - 1), shape, step)
