"""What kind of scan it is, from how brightness is laid out within the brain.

The fit to the reference only says where the brain is, because a fit is least sure on the very scans
that this must name. Each measure is taken in cubes of about 3 cm, and the median cube decides. That
removes shading, and outvotes the cubes that hold scalp, a large ventricle or a lesion.
"""

from dataclasses import dataclass

import numpy as np

from brainnorm.head.voxels import box_round, cropped
from brainnorm.reference import load_reference
from brainnorm.reference.structures import PAIRS
from brainnorm.registration import Registration
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.distance import distances_mm
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.volume import Volume, move

_GIVE_A_T1 = "Give a T1 as `image`."
COMPLAINTS = {
    "T2": f"It looks like a T2, not a T1: its CSF is bright. {_GIVE_A_T1}",
    "FLAIR": "It looks like a FLAIR, not a T1: its CSF is dark, but its cortex is no darker than "
    f"its white matter. {_GIVE_A_T1}",
    "unclear": "Its kind is unclear: its CSF is dark, as in a T1, but its cortex is hardly darker "
    "than its white matter. That is seen in a FLAIR, in a T1 of very weak contrast, and in the T1 "
    "of a child under about two, whose white matter has little myelin yet. Give a T1 with clear "
    "contrast as `image`, or for such a child use a tool made for infants.",
    "PD": "It looks like a proton-density scan or a weak T2, not a T1: neither its CSF nor its "
    f"cortex is dark. {_GIVE_A_T1}",
    "CT": f"It looks like a CT, not a T1: its brain is of one brightness. {_GIVE_A_T1}",
    "mask": "It looks like a mask, not a T1: it shows no contrast between grey and white matter. "
    f"{_GIVE_A_T1}",
    "infant": "It looks like an infant's brain: it is small, and its white matter is not yet "
    "brighter than its cortex. Use a tool made for infants, or, if it is an older person's, check "
    "the voxel sizes in the header.",
}
"""What to say of each kind but 'T1'."""

_CUBE_MM = 32
_LEAST_IN_CUBE_MM3 = 15_000
_FEWEST_CUBES = 4
_FLUID_SHARE = 0.12
_CORTEX_MM, _DEEPEST_MM = 4.1, 20.0
_BRAIN_SHARE = 0.9
# The cortex of a T1 measures 0.75 to 0.94 of its white matter, and that of a FLAIR over 1.
_BRIGHTEST_CORTEX = 0.975
# The smaller the head, the clearer its contrast must be: these limits go with these volumes.
_INFANT_ML, _INFANT_CORTEX = (800, 1100), (0.82, _BRIGHTEST_CORTEX)
# A toddler's head may be this large, and its T1 may be as flat as a FLAIR.
_TODDLER_ML, _TODDLER_CORTEX = 1400, 1.05


@dataclass(frozen=True)
class Pattern:
    darkest: float
    dark: float
    bright: float
    brightest: float
    """The 2nd, 10th, 90th and 98th percentiles, over the median."""
    over_calm: float
    """The 90th percentile over the brightness of the calmest voxels, which are white matter."""
    cortex: float
    """The brighter voxels beside the darkest tissue, over those that are furthest from it."""


def kind_of(scan: Scan, fit: Registration) -> str:
    """'T1', or a key of COMPLAINTS. `fit` has the reference fixed."""
    level = scan.level(2)
    inside = _brain_in(scan, fit) & (level.data > 0)
    if (found := _pattern_of(level, inside)) is None:
        return "T1"  # Too little to judge by. Other checks will say what is wrong.
    fluid, low, median, high = np.quantile(level.data[inside], (0.005, 0.25, 0.5, 0.75))
    if high - low < 0.03 * median and found.bright < 1.3:
        return "CT" if np.quantile(level.data, 0.995) > 1.2 * median else "mask"
    if found.over_calm < 1.06 and found.bright > 1.15 * found.over_calm:
        return "T1"  # White matter is the brightest tissue, and far above the median.
    leans_bright = found.bright - 1 > 1.1 * (1 - found.dark)
    if leans_bright and found.darkest > 0.6 and found.over_calm > 1.1:
        return "T2" if found.brightest > 1.22 else "PD"
    # Bone or a dark rim hides that lean, but not the ventricles.
    if found.over_calm > 1.15 and not fit.flagged and _in_ventricles(level, fit) > 1.2 * median:
        return "T2"
    size_ml = _intracranial_ml(scan, fit)
    # Anything much brighter than the calm white matter is further evidence of a bright cortex.
    cortex = found.cortex + max(found.over_calm - 1.06, 0)
    if cortex <= np.interp(size_ml, _INFANT_ML, _INFANT_CORTEX):
        return "T1"
    if size_ml < _INFANT_ML[1]:
        return "infant"
    if fluid >= 0.6 * median:
        return "PD"
    least_cortex = 1 if size_ml > _TODDLER_ML else _TODDLER_CORTEX
    return "FLAIR" if found.cortex > least_cortex else "unclear"


def _brain_in(scan: Scan, fit: Registration) -> Array:
    """A rough mask on the grid of the scan's 2 mm level, that keeps clear of the skull."""
    weights, least = scan.brain.data, 0.6 if scan.stripped else 0.9
    if not scan.stripped and not fit.flagged:
        in_reference_mm = move(fit.linear.inverse().matrix, scan.brain.points_mm())
        weights, least = Volume.of(load_reference().brain_mask).weight_at(in_reference_mm), 0.75
    return Filter.between(scan.brain.grid, scan.level(2).grid, 6)(weights) > least


def _in_ventricles(level: Volume, fit: Registration) -> float:
    """The median brightness where the middle of the lateral ventricles is expected."""
    labels = load_reference().labels
    core = ~spread(~np.isin(labels.data, PAIRS["lateral ventricle"]))
    to_scan = fit.linear.matrix @ labels.voxel_to_world
    return float(np.median(level.at(move(to_scan, np.argwhere(core).T))))


def _intracranial_ml(scan: Scan, fit: Registration) -> float:
    if scan.stripped:
        level = scan.level(2)
        return level.with_data(level.data > 0).total_ml() / _BRAIN_SHARE
    growth = abs(np.linalg.det(fit.linear.matrix))
    return growth * Volume.of(load_reference().intracranial_mask).total_ml()


def _pattern_of(level: Volume, inside: Array) -> Pattern | None:
    """None if the scan holds too little of a brain."""
    if not inside.any():
        return None
    box = box_round(inside, 3)
    level, inside = cropped(level, box), inside[box]
    spacing_mm = level.grid.spacing_mm
    along = [np.arange(n) * mm // _CUBE_MM for n, mm in zip(inside.shape, spacing_mm, strict=True)]
    i, j, k = np.ix_(*(np.array(places, np.int32) for places in along))
    cubes = ((i * (j.max() + 1) + j) * (k.max() + 1) + k)[inside]
    full = np.flatnonzero(np.bincount(cubes) * spacing_mm.prod() > _LEAST_IN_CUBE_MM3)
    if len(full) < _FEWEST_CUBES:
        return None

    smooth = level.blurred(0.8)
    maps = level.data, smooth.data, _unrest(smooth), _from_darkest_mm(level, inside)
    samples = np.array([values[inside][::3] for values in maps], np.float32)
    cubes = cubes[::3]
    measures = [_in_cube(*samples[:, cubes == cube]) for cube in full]
    return Pattern(*np.median(measures, axis=0).tolist())


def _in_cube(values: Array, smooth: Array, unrest: Array, depths_mm: Array) -> list[float]:
    darkest, dark, median, bright, brightest = _ranked(smooth, 0.02, 0.1, 0.5, 0.9, 0.98)
    (calm,) = _ranked(smooth[unrest <= _ranked(unrest, 0.1)], 0.5)
    (deep,) = _ranked(values[depths_mm >= _ranked(depths_mm, 0.92)], 0.5)
    beside = values[(depths_mm > 0) & (depths_mm < _CORTEX_MM)]
    cortex = _ranked(beside, 0.75)[0] if beside.size else deep
    return [*np.divide([darkest, dark, bright, brightest], median), bright / calm, cortex / deep]


def _ranked(values: Array, *shares: float) -> Array:
    """Quantiles, without the overhead that numpy's have on a small array."""
    return np.sort(values)[np.rint(np.multiply(shares, len(values) - 1)).astype(int)]


def _unrest(smooth: Volume) -> Array:
    """How steep the image is round each voxel, as a share of its brightness."""
    slopes = np.gradient(smooth.data, *smooth.grid.spacing_mm.tolist())
    steepness = smooth.with_data(np.sqrt(sum(slope * slope for slope in slopes)))
    return steepness.blurred(2).data / (smooth.data + 0.02)


def _from_darkest_mm(level: Volume, inside: Array) -> Array:
    """The distance from what is darkest for its surroundings: CSF, in a T1 or a FLAIR."""
    total, weight = (level.with_data(x).blurred(12).data for x in (level.data * inside, inside))
    relative = level.data * weight / (total + 1e-9)
    dark = relative < np.quantile(relative[inside], _FLUID_SHARE)
    return distances_mm(dark, level.grid.spacing_mm, _DEEPEST_MM)
