"""Other programs' spline transforms, sampled as displacement fields."""

import numpy as np

from brainnorm.space.grids import Block, block_points, empty_grid, fill_block, for_blocks, regrid
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform, Warp, affine_of, chain, fit_affine

_FINEST_MM = 1.0
_MOST_NODES = 160
# A thin-plate spline has no end, so it is sampled until well past any head.
_THIN_PLATE_MARGIN_MM = 120


def cubic_b_spline(coefficients_mm: Image) -> Warp:
    """As in ITK, the warp ends at the second control point from each side."""
    from scipy.interpolate import BSpline

    cells = np.array(coefficients_mm.shape) - 3
    counts = np.minimum(np.ceil(cells * coefficients_mm.spacing_mm / _FINEST_MM), _MOST_NODES)
    steps = cells / counts
    shifts = coefficients_mm.data
    for axis, (count, step) in enumerate(zip(counts, steps, strict=True)):
        knots = np.arange(-2.0, shifts.shape[axis] + 2)
        shifts = BSpline(knots, shifts, 3, axis=axis)(1 + (np.arange(count) + 0.5) * step)
    grid = regrid(coefficients_mm, 1 + steps / 2, counts, steps)
    return Warp(grid.with_data(shifts.astype(np.float32)))


def thin_plate(source_mm: np.ndarray, target_mm: np.ndarray) -> Transform:
    """The 3D thin-plate spline, with kernel r, through pairs of landmarks."""
    from scipy.interpolate import RBFInterpolator

    linear = fit_affine(source_mm, target_mm)
    bends_mm = linear.inverse()(target_mm) - source_mm
    spline = RBFInterpolator(source_mm, bends_mm, kernel="linear", degree=1)
    extent_mm = np.ptp(source_mm, axis=0) + 2 * _THIN_PLATE_MARGIN_MM
    first_mm = source_mm.min(axis=0) - _THIN_PLATE_MARGIN_MM
    voxel_to_world = affine_of(np.diag(extent_mm / (_MOST_NODES - 1)), first_mm).matrix
    grid = empty_grid([_MOST_NODES] * 3, voxel_to_world)
    shifts = np.empty((*grid.shape, 3), np.float32, "F")

    def work(block: Block) -> None:
        fill_block(shifts, block, spline(block_points(grid, block, chain()).T).T)

    for_blocks(work, (0, 0, 0), grid.shape, threads=1)
    return chain(Warp(grid.with_data(shifts)), linear)
