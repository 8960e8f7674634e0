"""Six tissue classes of one T1 scan (Wilke 2017, Tissue Segmentation)."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.head.packing import deflated, inflated
from brainnorm.head.tissues.brain import classify_brain
from brainnorm.head.tissues.checks import check_extent, check_result
from brainnorm.head.tissues.outside import bone_and_soft
from brainnorm.head.tissues.quality import Quality
from brainnorm.head.voxels import Box, box_round, cropped, filled, in_order_of, is_blank
from brainnorm.io.labels import as_mask
from brainnorm.io.printing import printable
from brainnorm.problems import InputError, warn
from brainnorm.registration import Registration
from brainnorm.registration.anatomy import without_noisy_air
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.rounding import is_large
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import Volume

CLASSES = ("gm", "wm", "csf", "bone", "soft", "background")
STEPS = 256
"""Shares are counted in this many steps, which sum to exactly 1 in single precision."""
_STEPS_AT_A_TIME_OUTSIDE = 32
_BIAS_GRID_MM = 4.0
_MARGIN_VOXELS = 3


@printable
@dataclass(frozen=True, eq=False)
class Tissues:
    """Hold the tissue classes of one scan, on its grid.

    Attributes
    ----------
    corrected : Image
        The scan without its bias field, scaled so that white matter is 1.
    quality : Quality
    stripped : bool
        Whether the scan has no skull.
    fit : Registration or None
        The affine fit of the reference to a whole head. A stripped brain needs none.

    Examples
    --------
    >>> brainnorm.tissue.segment_image("t1.nii.gz").volume_ml("gm")
    """

    corrected: Image
    quality: Quality
    stripped: bool
    fit: Registration | None
    _parts: tuple[tuple[Array, Box], ...]
    """For each class but the background: its STEPS in the box that holds them, and that box."""
    _doubt: float = 0.0
    """The worst check of the volumes and the quality, on a scale where 1 raises a warning."""

    @property
    def probabilities(self) -> Image:
        """The share of each voxel that each class takes, along a fourth axis in CLASSES' order."""
        stack = np.empty((*self.corrected.shape, len(CLASSES)), np.float32, order="F")
        for index, name in enumerate(CLASSES):
            stack[..., index] = self.probability(name).data
        return self.corrected.with_data(stack)

    def probability(self, name: str) -> Image:
        """The map of one of CLASSES."""
        return self.corrected.with_data(steps_of(self, name) * np.float32(1 / STEPS))

    def volume_ml(self, name: str) -> float:
        index = CLASSES.index(name)
        steps = self._parts[index][0] if index < len(self._parts) else steps_of(self, name)
        return float(steps.sum(dtype=np.int64)) / STEPS * self.corrected.voxel_volume_mm3 / 1000


def steps_of(tissues: Tissues, name: str) -> Array:
    """A class's share of each voxel, as whole numbers from 0 to STEPS."""
    steps = np.zeros(tissues.corrected.shape, np.int16, order="F")
    if name == CLASSES[-1]:
        steps += STEPS
        for part, box in tissues._parts:
            steps[box] -= part
    else:
        part, box = tissues._parts[CLASSES.index(name)]
        steps[box] = part
    return steps


def find_tissues(
    image: Image,
    outlines: tuple[Image, Image] | None,
    mask: Image | None,
    lesion: Image | None = None,
) -> Arrays:
    """The classes within the cranium. `outlines` are a whole head's brain and intracranial masks.

    `mask`, on any grid, outlines the brain in place of the automatic outline. A `lesion`, on the
    image's grid, takes no part in the fit and is of no class.
    """
    scan, stripped = Volume.of(image), outlines is None
    if outlines is None:
        # With its holes: CSF may be as dark as the background.
        brain = cavity = filled(~is_blank(scan.data))
    else:
        brain, cavity = (Volume.of(outline).data > 0 for outline in outlines)
    if mask is not None:
        brain = (Volume.of(resample(as_mask(mask), image)).data > 0.5) & (cavity | (not stripped))
        cavity = cavity | brain
    check_extent(scan.with_data(brain), stripped)
    scan = _measured(scan, brain, stripped)
    box = box_round(cavity, _MARGIN_VOXELS)
    healthy = cavity[box] if lesion is None else cavity[box] & ~(Volume.of(lesion).data[box] > 0)
    gm, wm, gain, quality = _grey_and_white(cropped(scan, box), brain[box] & healthy, healthy)
    shares = {"gm": gm, "wm": wm, "csf": healthy - gm - wm}
    voxel_ml = scan.grid.voxel_volume_mm3 / 1000
    doubt = check_result(gm.sum() * voxel_ml, wm.sum() * voxel_ml, quality, image.spacing_mm)
    return {
        **_counted(shares, box, scan, image),
        "brain": deflated(np.packbits(brain)),
        "gain": gain.data,
        "gain_grid": gain.grid.voxel_to_world,
        "doubt": np.array(doubt),
        "quality": np.array(astuple(quality)),
    }


def corrected_scan(inner: Arrays, image: Image, stripped: bool) -> Volume:
    """Without its bias field. Here and below, `inner` is from `find_tissues`."""
    scan = Volume.of(image)
    scan = _measured(scan, _brain_of(inner, scan), stripped)
    gain = Volume(inner["gain"], Grid(inner["gain"].shape, inner["gain_grid"]))
    return scan.with_data(scan.data / Filter.between(gain.grid, scan.grid)(gain.data))


def find_outside(inner: Arrays, corrected: Volume, intracranial: Image) -> Arrays:
    """The classes outside the cranium of a whole head."""
    cavity = (Volume.of(intracranial).data > 0) | _brain_of(inner, corrected)
    bone, soft, box = bone_and_soft(without_noisy_air(corrected), cavity)
    # They follow the noise of the scalp, which would be a third of a large scan's file.
    at_a_time = _STEPS_AT_A_TIME_OUTSIDE if is_large(intracranial) else 1
    return _counted({"bone": bone, "soft": soft}, box, corrected, intracranial, at_a_time)


def tissues_from(
    found: Arrays, corrected: Volume, image: Image, fit: Registration | None
) -> Tissues:
    """`found` holds the inner and any outer classes. `fit` is None for a stripped brain."""
    return Tissues(
        image.with_data(in_order_of(image, corrected, corrected.data)),
        Quality(*found["quality"].tolist()),
        fit is None,
        fit,
        tuple(_part(found, name) for name in CLASSES[:-1]),
        float(found["doubt"]),
    )


def grey_and_white(inner: Arrays, image: Image) -> tuple[Image, Image]:
    """Their shares, on a part of the image's grid that holds both."""
    ends = np.vstack([inner["gm_box"], inner["wm_box"]])
    first = np.maximum(ends.min(axis=0) - _MARGIN_VOXELS, 0)
    shape = np.minimum(ends.max(axis=0) + _MARGIN_VOXELS, image.shape) - first
    grid, maps = regrid(image, first, shape, 1), []
    for name in ("gm", "wm"):
        shares = np.zeros(shape, np.float32, order="F")
        shares[tuple(map(slice, *(inner[f"{name}_box"] - first)))] = _part(inner, name)[0]
        maps.append(grid.with_data(shares / STEPS))
    return maps[0], maps[1]


def _part(found: Arrays, name: str) -> tuple[Array, Box]:
    if name not in found:
        return np.zeros((0, 0, 0), np.int16), (slice(0, 0),) * 3
    first, last = found[f"{name}_box"]
    steps = inflated(found[name], np.int16).reshape(last - first, order="F")
    return steps, tuple(map(slice, first, last))


def _brain_of(inner: Arrays, scan: Volume) -> Array:
    brain = np.unpackbits(inflated(inner["brain"], np.uint8), count=scan.data.size)
    return brain.view(bool).reshape(scan.data.shape)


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
    darkest, brightest = np.quantile(data[brain][:: 1 + brain.size // 2_000_000], (0.005, 0.95))
    if darkest < -0.05 * (brightest - darkest):
        warn(
            "The brain has negative intensities, as after z-scoring, so the bias field is only "
            "approximate. The original scan would be better."
        )
        data = data - (darkest - 0.2 * (brightest - darkest))
    if stripped or not known.all():
        data = np.where(known & brain if stripped else known, data, 0)
    return scan.with_data(np.maximum(data, 0))


def _grey_and_white(
    scan: Volume, brain: Array, cavity: Array
) -> tuple[Array, Array, Volume, Quality]:
    """Their shares, white matter's brightness on a coarse grid, and the scan's quality."""
    # A thresholded outline leaves out the voxels that are less than half brain.
    rim = spread(brain) & cavity & ~brain
    mask = brain | rim
    found = classify_brain(scan, mask, cavity & ~brain)

    gm, wm = np.zeros((2, *brain.shape), np.float32)
    gm[mask], wm[mask] = found.fractions[1:]
    # What is bright out there is dura or a vessel.
    gm[rim], wm[rim] = np.where(gm[rim] + wm[rim] < 0.5, gm[rim], 0), 0
    bias = found.bias.clip(found.bias[mask].min(), found.bias[mask].max())
    coarse = scan.grid.respaced(_BIAS_GRID_MM)
    gain = Filter.between(scan.grid, coarse)(bias) * np.float32(found.pure.means[2])
    return gm, wm, Volume(gain, coarse), found.quality


def _counted(
    shares: Mapping[str, Array], box: Box, scan: Volume, image: Image, at_a_time: int = 1
) -> Arrays:
    """Each class's STEPS and their box. Running totals are rounded, so that no error builds up."""
    whole, found = np.zeros(scan.data.shape, np.int16), {}
    total, below = np.zeros(whole[box].shape, np.float32), whole[box].copy()
    for name, share in shares.items():
        total = np.minimum(total + np.maximum(share, 0, dtype=np.float32), 1)
        reached = np.rint(total * (STEPS // at_a_time)).astype(np.int16) * np.int16(at_a_time)
        whole[box], below = reached - below, reached
        steps = in_order_of(image, scan, whole)
        own = box_round(steps)
        found[name] = deflated(steps[own])
        found[f"{name}_box"] = np.array([[side.start for side in own], [side.stop for side in own]])
    return found
