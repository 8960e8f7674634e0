"""Six tissue classes of one T1 scan (Wilke 2017, Tissue Segmentation)."""

from dataclasses import dataclass

import numpy as np

from brainnorm.head.fit import is_stripped, warn_if_cut
from brainnorm.head.tissues.brain import classify_brain, cropped
from brainnorm.head.tissues.checks import check_contrast, check_extent, check_result
from brainnorm.head.tissues.outside import bone_and_soft, is_blank, largest_piece
from brainnorm.head.tissues.quality import Quality
from brainnorm.io.labels import as_mask
from brainnorm.problems import InputError, warn
from brainnorm.registration import Registration
from brainnorm.registration.anatomy import without_noisy_air
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.threads import using_threads
from brainnorm.space.volumes.volume import Volume

CLASSES = ("gm", "wm", "csf", "bone", "soft", "background")

# Multiples of this sum to exactly 1 in single precision, and compress well.
_STEP = 1 / 256


@dataclass(frozen=True, eq=False)
class Tissues:
    """What `segment_image` finds. The images are on the scan's grid."""

    probabilities: Image
    """The share of each voxel that each class takes, along a fourth axis in CLASSES' order."""
    corrected: Image
    """The scan without its bias field, scaled so that white matter is 1."""
    quality: Quality
    stripped: bool
    fit: Registration | None
    """The affine fit of the reference to a whole head. A stripped brain needs none."""

    def probability(self, name: str) -> Image:
        """The map of one of CLASSES."""
        return self.probabilities.with_data(self.probabilities.data[..., CLASSES.index(name)])

    def volume_ml(self, name: str) -> float:
        share = self.probability(name)
        return float(share.data.sum(dtype=float)) * share.voxel_volume_mm3 / 1000


@dataclass(frozen=True, eq=False)
class _Outlines:
    """Masks, in the voxel order of `Volume.of`."""

    brain: Array
    cavity: Array
    fit: Registration | None = None


def segment_image(image: Image, mask: Image | None = None, *, threads: int | None = 1) -> Tissues:
    """Segment a T1 scan of a whole head or a stripped brain.

    `mask`, on any grid, outlines the brain in place of the automatic outline.
    """
    from scipy import ndimage

    # Some programs strip the skull by writing NaN.
    stripped = is_stripped(image.with_data(np.nan_to_num(image.data, posinf=0, neginf=0)))
    with using_threads(threads):
        scan = Volume.of(image)
        outlines = _stripped_outlines(scan) if stripped else _head_outlines(image, threads)
        if mask is not None:
            given = _given_brain(mask, image) & (outlines.cavity if stripped else True)
            outlines = _Outlines(given, outlines.cavity | given, outlines.fit)
        check_extent(scan.with_data(outlines.brain), stripped)
        scan = _measured(scan, outlines.brain, stripped)
        # A thresholded outline leaves out the voxels that are less than half brain.
        rim = ndimage.binary_dilation(outlines.brain, mask=outlines.cavity) & ~outlines.brain
        gm, wm, corrected, quality = _grey_and_white(scan, outlines.brain, rim)
        bone = soft = np.zeros_like(gm)
        if not stripped:
            bone, soft = bone_and_soft(without_noisy_air(corrected), outlines.cavity)
    shares = _summing_to_one([gm, wm, outlines.cavity - gm - wm, bone, soft], scan, image)
    corrected_image = image.with_data(_in_order_of(image, scan, corrected.data))
    tissues = Tissues(shares, corrected_image, quality, stripped, outlines.fit)
    check_result(tissues.volume_ml("gm"), tissues.volume_ml("wm"), quality, image.spacing_mm)
    return tissues


def _stripped_outlines(scan: Volume) -> _Outlines:
    """All that the stripping left, with its holes: CSF may be as dark as the background."""
    brain = ~largest_piece(np.pad(is_blank(scan.data), 1, constant_values=True))[1:-1, 1:-1, 1:-1]
    return _Outlines(brain, brain)


def _head_outlines(image: Image, threads: int | None) -> _Outlines:
    from brainnorm.head.extraction import extract

    found = extract(image, threads=threads)
    warn_if_cut(found.beyond_view_ml, "the volumes are too small")
    brain, cavity = (Volume.of(mask).data > 0 for mask in (found.brain, found.intracranial))
    return _Outlines(brain, cavity, found.fit)


def _given_brain(mask: Image, image: Image) -> Array:
    return Volume.of(resample(as_mask(mask), image)).data > 0.5


def _measured(scan: Volume, brain: Array, stripped: bool) -> Volume:
    """Finite intensities with black at zero, which a multiplying bias field needs."""
    from scipy import ndimage

    data, known = scan.data, np.isfinite(scan.data)
    if missing := int((brain & ~known).sum()):
        if missing > 0.2 * brain.sum():
            raise InputError(f"{missing:,} of the brain's voxels are NaN. Use the original scan.")
        warn(f"{missing:,} voxels of the brain are NaN, and take their nearest neighbour's value.")
        nearest = ndimage.distance_transform_edt(
            ~known, scan.grid.spacing_mm, return_distances=False, return_indices=True
        )
        data, known = data[tuple(nearest)], known | brain
    darkest, brightest = np.quantile(data[brain], (0.005, 0.95))
    if darkest < -0.05 * (brightest - darkest):
        warn(
            "The brain has negative intensities, as after z-scoring, so the bias field is only "
            "approximate. The original scan would be better."
        )
        data = data - (darkest - 0.2 * (brightest - darkest))
    return scan.with_data(np.where(known & brain if stripped else known, data, 0).clip(0))


def _grey_and_white(scan: Volume, brain: Array, rim: Array) -> tuple[Array, Array, Volume, Quality]:
    """Their shares on the whole grid, the corrected scan, and its quality."""
    part, box = cropped(scan, brain | rim)
    mask = (brain | rim)[box]
    found = classify_brain(part, mask)
    check_contrast(part.with_data(part.data / found.bias), brain[box])

    gm, wm = np.zeros((2, *brain.shape), np.float32)
    gm[box][mask], wm[box][mask] = found.fractions[1:]
    # What is bright out there is dura or a vessel.
    gm[rim], wm[rim] = np.where(gm[rim] + wm[rim] < 0.5, gm[rim], 0), 0
    bias = found.bias.clip(found.bias[mask].min(), found.bias[mask].max())
    beyond = [(kept.start, size - kept.stop) for kept, size in zip(box, brain.shape, strict=True)]
    bias = np.pad(bias, beyond, mode="edge")
    return gm, wm, scan.with_data(scan.data / (bias * float(found.pure.means[2]))), found.quality


def _summing_to_one(shares: list[Array], scan: Volume, image: Image) -> Image:
    """Add the background, rounding running totals so that no error builds up."""
    stack = np.empty((*image.shape, len(CLASSES)), np.float32, order="F")
    total, below = np.zeros((2, *scan.data.shape), np.float32)
    for index, share in enumerate([*shares, np.ones_like(total)]):
        total = np.minimum(total + np.maximum(share, 0), 1)
        rounded = np.rint(total / _STEP) * _STEP
        stack[..., index], below = _in_order_of(image, scan, rounded - below), rounded
    return image.with_data(stack)


def _in_order_of(image: Image, scan: Volume, data: Array) -> Array:
    """Undo the reordering of axes that made `scan` from `image`."""
    steps = np.rint(scan.grid.world_to_voxel @ image.voxel_to_world)[:3, :3].astype(int)
    signs = steps.sum(axis=0)
    return data.transpose(np.abs(steps).argmax(axis=0))[:: signs[0], :: signs[1], :: signs[2]]
