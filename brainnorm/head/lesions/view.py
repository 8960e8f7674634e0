"""A scan as the search for lesions sees it: in the reference's pose and size, without its skull.

It is not warped, because a warp would pull healthy tissue into a cavity.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm.head.structures.contrast import Contrast, contrast_of, places_in
from brainnorm.head.voxels import filled
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, Image
from brainnorm.space.interpolation import Voxels, inside
from brainnorm.space.transform import Affine, affine_of
from brainnorm.space.volumes.grid import Grid

NODE_MM = 2.4
LATTICE = Grid((64, 80, 72), affine_of(NODE_MM * np.eye(3), np.array([-75.6, -112, -82])).matrix)
"""Round the reference's cranium. Reversing its first axis mirrors it about the midline."""
COARSE = LATTICE.box(np.full(3, 0.5), np.array(LATTICE.shape) // 2, 2)
PRIORS = ("white", "cortex", "ventricles", "hindbrain", "brain")
"""What the priors give the chance of, at each node of COARSE."""
IN_CRANIUM, UNSCANNED = 1, -1
_BRIGHTEST, _FEWEST_SAMPLES = 0.85, 200


@dataclass(frozen=True, eq=False)
class View:
    """Arrays on LATTICE."""

    levels: Array
    """Cortex is at 0.7 and white matter at 1."""
    cover: Array
    """IN_CRANIUM, UNSCANNED or 0. A stripped scan does not show where its cranium is."""


def view_of(scan: Scan, reference_to_scan: Affine, cranium: Image | None, priors: Array) -> View:
    """`cranium` is the intracranial mask of a whole head."""
    points_mm = LATTICE.coordinates(reference_to_scan.matrix @ LATTICE.voxel_to_world)
    values, seen = scan.level(2).at(points_mm), scan.known_at(points_mm) > 0.5
    expected = doubled(priors[PRIORS.index("brain")]) > 0.05
    if cranium is None:
        cover = UNSCANNED * (expected & ~seen)
    else:
        to_mask = cranium.world_to_voxel @ reference_to_scan.matrix @ LATTICE.voxel_to_world
        voxels = LATTICE.coordinates(to_mask)
        within = (Voxels(cranium.data).nearest(voxels) > 0) & inside(cranium.shape, voxels)
        padding = _padding(values, within)
        cover = np.where(expected & ~seen | padding, UNSCANNED, IN_CRANIUM * within)
        seen &= within
    values *= seen
    places = places_in(LATTICE.shape, np.indices(LATTICE.shape, np.float32).reshape(3, -1))
    levels = contrast_in(values, _without_dark_white(values, priors)).level(values.ravel(), places)
    return View(levels.reshape(LATTICE.shape), cover.astype(np.float32))


def contrast_in(values: Array, priors: Array) -> Contrast:
    """Of a scan on LATTICE. Its shading is only quadratic, or it would even out a faint lesion."""
    nodes = 2 * np.indices(COARSE.shape, np.float32).reshape(3, -1)
    white, cortex = (priors[PRIORS.index(name)].ravel() for name in ("white", "cortex"))
    some = values[::2, ::2, ::2].ravel()
    return contrast_of(some, places_in(LATTICE.shape, nodes), white, cortex, degree=2)


def _without_dark_white(values: Array, priors: Array) -> Array:
    """The priors, with no white matter where the scan is nearer to cortex than to the brightest.

    Widespread disease would otherwise be taken for shading, and the deep grey for a bright lesion.
    """
    some, at = values[::2, ::2, ::2], PRIORS.index("white")
    white, cortex = ((priors[PRIORS.index(n)] > 0.6) & (some > 0) for n in ("white", "cortex"))
    if min(white.sum(), cortex.sum()) < _FEWEST_SAMPLES:
        return priors

    def terms(chosen: Array) -> Array:
        x, y, z = places_in(COARSE.shape, np.argwhere(chosen).T)
        return np.stack([x**0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z], axis=1)

    basis, logs, weights = terms(white), np.log(some[white]), np.ones(white.sum())
    for _ in range(10):  # A quantile regression, by reweighting.
        weighted = basis.T * weights
        brightest = np.linalg.lstsq(weighted @ basis, weighted @ logs)[0]
        misfit = logs - basis @ brightest
        weights = np.where(misfit > 0, _BRIGHTEST, 1 - _BRIGHTEST) / np.abs(misfit).clip(0.01)
    of_cortex = np.median(np.log(some[cortex]) - terms(cortex) @ brightest)
    priors = priors.copy()
    priors[at][white] *= misfit > 0.6 * of_cortex
    return priors


def doubled(coarse: Array) -> Array:
    """From COARSE to LATTICE."""
    return coarse.repeat(2, -3).repeat(2, -2).repeat(2, -1)


def _padding(values: Array, within: Array) -> Array:
    """Zeros that reach into the cranium from outside: the scan was cut, or defaced too deeply."""
    zeros = values <= 0
    if np.count_nonzero(zeros & within) < 100:
        return np.zeros_like(within)
    return ndimage.maximum_filter(~filled(~zeros), 3) & within
