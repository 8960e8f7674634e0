"""The brain within the intracranial mask: what is brighter than CSF, and the ventricles.

A fixed threshold takes in more CSF the larger the voxels are. So the brain's volume is settled
first, as a sum of partial volumes after blurring every scan to one resolution. The mask is then as
many of the scan's own brightest voxels.
"""

import functools

import numpy as np

from brainnorm.head import voxels
from brainnorm.head.extraction.ventricles import find_ventricles, places_of
from brainnorm.head.shading import envelope
from brainnorm.reference import load_reference
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.dilation import dilated, spread, steps_to
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import Volume, move

_SAMPLES = 20_000
_COMMON_SD_MM = 1.1
# Brightness is counted from CSF, at 0, to grey matter, at 1.
# A voxel is half brain at this brightness, at a tightness of 0 and of 1.
_EDGE_RANGE = (0.18, 0.68)
_RAMP = 0.5
_SURELY_TISSUE = 0.5
# Sinuses and dura are as bright as a voxel half full of cortex, so more is asked where they lie.
_STRICTER_IN_CISTERNS = 0.8
_THINNEST_MM, _REACH_MM = 1.6, 4.0
_VOLUME_TOLERANCE = 0.0003


def brain_within(
    image: Image, scan: Volume, within: Image, reference_to_scan: Affine, tightness: float
) -> Image:
    """The brain's voxels among those of `within`. `scan` is the image, made ready for matching."""
    whole = Volume.of(within).data > 0
    box = voxels.box_round(whole, 2)
    fine, cavity = voxels.cropped(scan, box), whole[box]
    coarse = _at_common_resolution(fine)
    inside = _at_common_resolution(fine.with_data(cavity)).data
    in_reference_mm = move(reference_to_scan.inverse().matrix, coarse.points_mm())

    to_fine = Filter.between(coarse.grid, fine.grid)

    core = inside > 0.5
    gain = envelope(coarse, coarse.with_data(inside).blurred(2).data > 0.95)
    # Narrow ventricles show pure CSF only before the blur.
    places = places_of(in_reference_mm)
    central = to_fine(places.usual.astype(np.float32)) > 0.5
    even = (fine.blurred(0.6).data / to_fine(gain))[central if central.any() else cavity]
    csf = float(np.percentile(even, 2))
    grey = _grey_level((coarse.data / gain)[core], csf)
    slope = 1 / (gain * np.float32(max(grey - csf, 1e-3)))
    offset = np.float32(csf) * gain * slope
    fluid = np.where(core, 1 - (coarse.data * slope - offset).clip(0, 1), 1)
    flooded = find_ventricles(coarse.with_data(fluid), places)
    ventricles = (flooded | places.usual).astype(np.float32)
    offset += _STRICTER_IN_CISTERNS * _cisterns().at(in_reference_mm)

    brightness = _attached(coarse.data * slope - offset, core, ventricles > 0, coarse.grid)
    edge = np.interp(tightness, (0, 1), _EDGE_RANGE)
    shares = (0.5 + (brightness - edge) / min(_RAMP, 2 * edge)).clip(0, 1) * core
    count = shares.sum(dtype=float) * coarse.grid.voxel_volume_mm3 / fine.grid.voxel_volume_mm3

    brightness = fine.data * to_fine(slope) - to_fine(offset)
    brightness = _attached(brightness, cavity, to_fine(ventricles) >= 0.5, fine.grid)
    mask = np.zeros_like(whole)
    mask[box] = _brightest(brightness, cavity, count)
    return image.with_data(voxels.in_order_of(image, scan, mask))


def _at_common_resolution(scan: Volume) -> Volume:
    """Blurred alike whatever its voxels, of which it keeps one about every 2 mm."""
    spacing_mm = scan.grid.spacing_mm
    steps = np.maximum(np.floor(2.3 / spacing_mm), 1)
    grid = scan.grid.box(np.zeros(3), np.ceil(scan.grid.shape / steps), steps)
    sd_mm = np.sqrt(np.maximum(_COMMON_SD_MM**2 - spacing_mm**2 / 12, 0))
    return Volume(Filter.between(scan.grid, grid, sd_mm)(scan.data), grid)


def _attached(brightness: Array, cavity: Array, ventricles: Array, grid: Grid) -> Array:
    """No brighter than the way to it from the bulk of the brain, which dims the dura beyond CSF."""
    brightness = np.where(ventricles, 1, brightness) * cavity
    thin = dilated(brightness < _SURELY_TISSUE, _THINNEST_MM, grid.spacing_mm)
    reached = np.maximum(brightness, 0) * (voxels.largest_piece(~thin) | ventricles)
    for axes in steps_to(max(_REACH_MM, grid.spacing_mm.max()), grid.spacing_mm):
        reached = np.minimum(spread(reached, axes), brightness)
    return reached


def _brightest(brightness: Array, cavity: Array, count: float) -> Array:
    """A mask without holes of about `count` voxels."""
    ranked = np.sort(brightness[brightness > 0])[::-1]
    if not ranked.size:
        return np.zeros_like(cavity)
    taken, mask = count, cavity
    before: tuple[float, float] | None = None
    for _ in range(5):
        mask = voxels.filled(brightness >= ranked[int(np.clip(taken, 0, ranked.size - 1))]) & cavity
        excess = np.count_nonzero(mask) - count
        if abs(excess) < _VOLUME_TOLERANCE * count or (excess < 0 and taken >= ranked.size):
            break
        # Filling holes adds voxels, so the mask does not grow one for one.
        slope = (
            1.1 if before is None else np.clip((excess - before[1]) / (taken - before[0]), 0.5, 2)
        )
        before, taken = (taken, excess), taken - excess / slope
    return mask


@functools.cache
def _cisterns() -> Volume:
    """How near each point of the reference is to its deep cisterns."""
    reference = load_reference()
    inside = Volume.of(reference.intracranial_mask)
    return inside.with_data(inside.data > Volume.of(reference.brain_mask).data).blurred(2.5)


def _grey_level(values: Array, csf: float) -> float:
    """Grey and white matter are the two clusters above CSF."""
    sample = np.sort(values[:: 1 + values.size // _SAMPLES])
    grey, white = np.percentile(sample, (40, 80))
    for _ in range(12):
        low, high = np.searchsorted(sample, ((csf + grey) / 2, (grey + white) / 2))
        if not low < high < sample.size:
            break
        grey, white = sample[low:high].mean(), sample[high:].mean()
    return float(grey)
