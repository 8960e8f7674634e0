"""The brain within the intracranial mask: what is brighter than CSF, and the ventricles."""

import numpy as np
from scipy import ndimage

from brainnorm.reference import load_reference
from brainnorm.registration.scan import Scan
from brainnorm.registration.volume import Volume, move
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine

# The reference's labels of the third, fourth and lateral ventricles.
_VENTRICLES = (4, 11, 51, 52)
_SHADING_SD_MM = 22
# The brain's edge, as a share of the way from CSF to grey matter, at a tightness of 0 and of 1.
_EDGE_RANGE = (0.15, 0.85)


def brain_within(
    image: Image, scan: Scan, within: Array, reference_to_scan: Affine, tightness: float
) -> Array:
    """The brain's voxels among those of `within`, a mask on the grid of `image`."""
    box = ndimage.find_objects(within.view(np.uint8))[0]
    inside = within[box]
    first = np.array([part.start for part in box])
    grid = regrid(image, first, inside.shape)
    points_mm = move(grid.voxel_to_world, np.array(np.nonzero(inside), np.float32))

    coarse = scan.level(2)
    coarse_inside = Volume.of(grid.with_data(inside)).weight_at(coarse.points_mm()) > 0.5
    shading = _shading(coarse, coarse_inside)
    near_ventricles = _near_ventricles().weight_at(
        move(reference_to_scan.inverse().matrix, points_mm)
    )
    values = scan.level(scan.resolution_mm).at(points_mm) / shading.at(points_mm)
    csf, grey = _csf_and_grey(values, near_ventricles)
    edge = csf + np.interp(tightness, (0, 1), _EDGE_RANGE) * (grey - csf)

    brain = np.zeros_like(inside)
    brain[inside] = (values > edge) | (near_ventricles > 0.12)
    mask = np.zeros_like(within)
    mask[box] = _tidied(brain, image.spacing_mm) & inside
    return mask


def _shading(head: Volume, inside: Array) -> Volume:
    """The brightness of the white matter nearby."""
    shading, chosen = head.with_data(np.ones_like(head.data)), inside
    for _ in range(2):
        flattened = head.data / shading.data
        chosen = inside & (flattened > np.percentile(flattened[inside], 55))
        total, weight = (
            head.with_data(values).blurred(_SHADING_SD_MM).data
            for values in (head.data * chosen, chosen)
        )
        shading = head.with_data((total + 1e-4 * head.data[inside].mean()) / (weight + 1e-4))
    return shading


def _near_ventricles() -> Volume:
    labels = load_reference().labels
    return Volume.of(labels.with_data(np.isin(labels.data, _VENTRICLES))).blurred(3)


def _csf_and_grey(values: Array, near_ventricles: Array) -> tuple[float, float]:
    """CSF is the darkest of the ventricles. Grey matter is the middle of three clusters."""
    central = values[near_ventricles > 0.2]
    csf = np.percentile(central if central.size else values, 4)
    sample = np.sort(values[:: 1 + values.size // 50_000])
    grey, white = np.percentile(sample, (40, 80))
    for _ in range(12):
        low, high = np.searchsorted(sample, ((csf + grey) / 2, (grey + white) / 2))
        if not 0 <= low < high < sample.size:
            break
        grey, white = sample[low:high].mean(), sample[high:].mean()
    return float(csf), float(grey)


def _tidied(brain: Array, spacing_mm: Array) -> Array:
    """One piece without holes, and without the thin sheets of dura that touch it."""
    cross = ndimage.generate_binary_structure(3, 1)
    for axis in np.flatnonzero(spacing_mm > 2.5):
        cross.swapaxes(0, axis)[::2] = False
    reach = max(1, round(1.6 / spacing_mm.min()))
    core = _largest(ndimage.binary_erosion(brain, cross, reach, border_value=1))
    brain = ndimage.binary_dilation(core, cross, reach + 1, mask=brain)
    return ~_largest(~np.pad(brain, 1))[1:-1, 1:-1, 1:-1]


def _largest(mask: Array) -> Array:
    parts, count = ndimage.label(mask)
    return parts == 1 + np.bincount(parts[mask])[1:].argmax() if count else mask
