"""The brain within the intracranial mask: what is brighter than CSF, and the ventricles."""

import functools
import itertools

import numpy as np
from scipy import ndimage

from brainnorm.head.tissues.outside import largest_piece
from brainnorm.reference import load_reference
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.volume import Volume, move

# The reference's labels of the third, fourth and lateral ventricles.
_VENTRICLES = (4, 11, 51, 52)
_SHADING_DEGREE = 4
_SAMPLES = 20_000
# The brain's edge, as a share of the way from CSF to grey matter, at a tightness of 0 and of 1.
_EDGE_RANGE = (-0.1, 0.6)
_SURELY_FLUID = 0.22
# Sinuses and dura are as bright as a voxel half full of cortex, so more is asked where they lie.
_STRICTER_IN_CISTERNS = 0.8


def brain_within(
    image: Image, scan: Scan, within: Array, reference_to_scan: Affine, tightness: float
) -> Array:
    """The brain's voxels among those of `within`, a mask on the grid of `image`."""
    box = ndimage.find_objects(within.view(np.uint8))[0]
    inside = within[box]
    voxels = np.array([n + part.start for n, part in zip(np.nonzero(inside), box, strict=True)])
    points_mm = move(image.voxel_to_world, voxels)
    in_reference_mm = move(reference_to_scan.inverse().matrix, points_mm)
    ventricles, cisterns = (prior.at(in_reference_mm) for prior in _priors())

    values = scan.level(scan.resolution_mm).at(points_mm)
    # Evening out the shading brightens the rim, where wide CSF would then pass for cortex.
    csf, grey, _ = _tissue_levels(values, ventricles)
    is_fluid = values < csf + _SURELY_FLUID * (grey - csf)
    values /= _shading(values, in_reference_mm, ventricles).at(in_reference_mm)
    csf, grey, _ = _tissue_levels(values, ventricles)
    share = np.interp(tightness, (0, 1), _EDGE_RANGE) + _STRICTER_IN_CISTERNS * cisterns

    brain = np.zeros_like(inside)
    brain[inside] = (values > csf + share * (grey - csf)) & ~is_fluid | (ventricles > 0.2)
    mask = np.zeros_like(within)
    mask[box] = _tidied(brain, image.spacing_mm) & inside
    return mask


@functools.cache
def _priors() -> tuple[Volume, Volume]:
    """How near each point of the reference is to its ventricles, and to its deep cisterns."""
    reference = load_reference()
    labels, inside = Volume.of(reference.labels), Volume.of(reference.intracranial_mask)
    ventricles = labels.with_data(np.isin(labels.data, _VENTRICLES))
    cisterns = inside.with_data(inside.data > Volume.of(reference.brain_mask).data)
    return ventricles.blurred(3), cisterns.blurred(2.5)


def _shading(values: Array, in_reference_mm: Array, ventricles: Array) -> Volume:
    """The smooth gain that makes grey and white matter most even, on a grid of the reference."""
    some = slice(None, None, 1 + values.size // _SAMPLES)
    values, terms = values[some], _polynomials(in_reference_mm[:, some])
    weights = np.zeros(len(terms))
    for _ in range(8):
        even = values * np.exp(-weights @ terms)
        csf, grey, white = _tissue_levels(even, ventricles[some])
        used = (even > (csf + 2 * grey) / 3) & (even < 1.4 * white)
        excess = np.log(values[used] / np.where(even[used] > (grey + white) / 2, white, grey))
        products = terms[:, used] @ terms[:, used].T + np.eye(len(terms))
        weights = np.linalg.solve(products, terms[:, used] @ (excess - excess.mean()))
    grid = _priors()[0].grid.respaced(8)
    logs = np.tensordot(weights, _polynomials(grid.coordinates(grid.voxel_to_world)), 1)
    return Volume(np.exp(logs.clip(-1, 1)).astype(np.float32), grid)


def _polynomials(points_mm: Array) -> Array:
    """Every product of the three coordinates up to the degree, along a new first axis."""
    factors = (np.ones(points_mm.shape[1:]), *points_mm / 70)
    products = itertools.combinations_with_replacement(factors, _SHADING_DEGREE)
    return np.array([functools.reduce(np.multiply, product) for product in products])


def _tissue_levels(values: Array, ventricles: Array) -> tuple[float, float, float]:
    """CSF is the darkest of the ventricles. Grey and white matter are the two clusters above it."""
    central = values[ventricles > 0.2]
    csf = np.percentile(central if central.size else values, 4)
    sample = np.sort(values[:: 1 + values.size // _SAMPLES])
    grey, white = np.percentile(sample, (40, 80))
    for _ in range(12):
        low, high = np.searchsorted(sample, ((csf + grey) / 2, (grey + white) / 2))
        if not low < high < sample.size:
            break
        grey, white = sample[low:high].mean(), sample[high:].mean()
    return float(csf), float(grey), float(white)


def _tidied(brain: Array, spacing_mm: Array) -> Array:
    """One piece without holes, and without the thin sheets of dura that touch it."""
    cross = ndimage.generate_binary_structure(3, 1)
    for axis in np.flatnonzero(spacing_mm > 2.5):
        cross.swapaxes(0, axis)[::2] = False
    reach = max(1, round(1.6 / spacing_mm.min()))
    core = largest_piece(ndimage.binary_erosion(brain, cross, reach, border_value=1))
    brain = ndimage.binary_dilation(core, cross, reach + 1, mask=brain)
    return ~largest_piece(~np.pad(brain, 1))[1:-1, 1:-1, 1:-1]
