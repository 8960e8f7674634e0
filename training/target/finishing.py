"""From the mean of the warped heads to the shipped images."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from brainnorm import Image
from brainnorm.head.tissues.bias import fit_bias
from brainnorm.reference.mni import GREY
from brainnorm.registration import Settings, register
from brainnorm.registration.placement import STILL
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array
from brainnorm.space.transform import Transform
from brainnorm.space.volumes.grid import Grid, blur
from brainnorm.space.volumes.volume import Volume

BRAINSTEM = 35
_BAND_SDS_MM = (0.8, 1.6, 3.2)
_MOST_GAIN = 3.0
_RIM_VOXELS = 3
_DARKEST_GREY = 0.7
_PADDING_VOXELS = 4
_QUANTILES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)


def votes(labels: Array, tissue_of: Array) -> tuple[Array, Array]:
    """Each voxel's commonest tissue, and that tissue's commonest label. Rows are heads.

    A plain vote would give white matter the cortex wherever two gyri share the grey votes.
    """
    best, most, total = np.zeros((3, tissue_of.max() + 1, labels.shape[1]), np.uint8)
    for label in np.unique(labels[:, ::5]):
        tissue, count = tissue_of[label], (labels == label).sum(axis=0, dtype=np.uint8)
        best[tissue, count > most[tissue]] = label
        np.maximum(most[tissue], count, out=most[tissue])
        total[tissue] += count
    # Nor may the cortex win at the brain's edge only because CSF and bone share the rest.
    total[GREY:, total[GREY:].sum(axis=0) * 2 < len(labels)] = 0
    tissues = total.argmax(axis=0)
    return np.take_along_axis(best, tissues[None], 0)[0], tissues


def head_mask(t1: Array, cranium: Array) -> Array:
    """What is brighter than air, and all that it encloses in each axial slice."""
    solid = ndimage.binary_closing(np.pad((t1 > 25) | cranium, 4, "edge"), iterations=3)
    solid = solid[4:-4, 4:-4, 4:-4]
    for k in range(solid.shape[2]):
        solid[:, :, k] = ndimage.binary_fill_holes(solid[:, :, k])
    parts, _ = ndimage.label(solid)
    return parts == np.bincount(parts[cranium]).argmax()


def without_strays(brain: Array) -> Array:
    core, _ = ndimage.label(ndimage.binary_opening(brain, iterations=2))
    core = core == np.bincount(core[core > 0]).argmax()
    return brain & ndimage.binary_dilation(core, iterations=2)


def tightened(brain: Array, tissues: Array, t1: Array) -> Array:
    """Without the dark rim that labels drawn at 2 mm take in, and that skull stripping removes."""
    rim = ~ndimage.binary_erosion(ndimage.binary_fill_holes(brain), iterations=_RIM_VOXELS)
    is_dark = t1 < _DARKEST_GREY * np.median(t1[tissues == GREY])
    return brain & ~(rim & is_dark & (tissues >= GREY))


def padded(image: Image) -> Image:
    """With its outermost voxels repeated, for a warp that looks a little beyond them."""
    data = np.pad(image.data, _PADDING_VOXELS, "edge")
    return regrid(image, np.full(3, -_PADDING_VOXELS), data.shape).with_data(data)


def unshaded(mean: Image, brain: Array) -> Image:
    """Without the scanner's own shading, which every head shares."""
    within = ndimage.binary_erosion(brain, iterations=2)
    field = fit_bias(Volume(np.ascontiguousarray(mean.data), Grid.of(mean)), within)
    return mean.with_data(mean.data / field.clip(field[within].min(), field[within].max()))


def like(real: Image, mean: Image, brain: Array) -> Image:
    """With the real template's sharpness and contrast, of which only 12 numbers are taken.

    They are the strength of its detail at three scales, and nine quantiles of its intensity.
    """
    theirs = real.data * np.float32(100 / real.data[brain].mean())
    ours = mean.data * np.float32(100 / mean.data[brain].mean())
    deep = ndimage.binary_erosion(brain, iterations=4)
    *bands, sharp = _bands(mean.with_data(ours))
    for band, wanted in zip(bands, _bands(real.with_data(theirs)), strict=False):
        gain = np.clip(wanted[deep].std() / band[deep].std(), 1, _MOST_GAIN)
        print(f"A band of detail is multiplied by {gain:.2f}")
        sharp += gain * band
    given, wanted = ([0, *np.quantile(v[brain], _QUANTILES), 1000] for v in (sharp, theirs))
    return mean.with_data(np.interp(sharp, given, wanted).astype(np.float32))


def _bands(image: Image) -> list[Array]:
    """From the finest detail to what is left. They sum to the image."""
    levels = [image.data, *(blur(image.data, Grid.of(image), sd) for sd in _BAND_SDS_MM)]
    return [*(fine - coarse for fine, coarse in pairwise(levels)), levels[-1]]


def settled(real: Image, mean: Image) -> Transform:
    """From the real template to the mean: what the heads' coarser warps all fell short by."""
    settings = Settings("diffeomorphic", coarsest_mm=2)
    return register(real, mean, settings, initial=STILL).fixed_to_moving
