"""Reasons to doubt a scan's labels."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from brainnorm.head.voxels import box_round
from brainnorm.problems import InputError, listing, warn
from brainnorm.reference import load_reference
from brainnorm.reference.structures import DEEP, GROUPS, NAMES, PAIRS, both_sides
from brainnorm.space.image import Array, Image, voxels_in

LEAST_CONTRAST = 0.05
WEAK_CONTRAST = 0.18
LEAST_CONFIDENCE = 0.88
LEAST_AGREEMENT = 0.65
COARSEST_MM = 3.2
BRAIN_ML = (700, 2100)
MOST_UNSEEN = 0.05
MOST_ASYMMETRY = 1.6
MOST_NOISE = 0.2
MOST_BEYOND_CRANIUM_ML = 25
MOST_UNLABELLED = 0.12
LEAST_SHARE = 0.65
"""Of a lobe's usual share of the brain's tissue."""
_PARTS = [
    f"{side} {part}"
    for side in ("Left", "Right")
    for part in ("frontal lobe", "parietal lobe", "temporal lobe", "occipital lobe", "cerebellum")
]


@dataclass(frozen=True)
class Quality:
    confidence: float
    """The mean chance that the network gives to the label that it chose, over the brain."""
    agreement: float
    """The share of the reference's brain that keeps the label which the warp alone gives it."""
    contrast: float
    """How much darker cortex is than white matter, as a fraction."""
    asymmetry: float
    """The largest ratio between the two sides of a deep grey structure."""
    noise: float = 0.0
    """The SD of the grain in sound white matter, over its contrast or 0.3, whichever is more."""
    dark_white_matter: float = 0.0
    """The share of the deep white matter that is over a third of the way to the cortex's level."""

    @property
    def doubt(self) -> float:
        """The worst of its measures, on a scale where 1 raises a warning."""
        return max(
            (1 - self.confidence) / (1 - LEAST_CONFIDENCE),
            (1 - self.agreement) / (1 - LEAST_AGREEMENT),
            (self.asymmetry - 1) / (MOST_ASYMMETRY - 1),
            self.noise / MOST_NOISE,
        )


def asymmetries(volumes_mm3: Mapping[int, float]) -> dict[str, float]:
    """The larger side over the smaller. Ventricles are left out, since healthy ones differ."""
    pairs = {name: PAIRS[name] for name in DEEP if name != "lateral ventricle"}
    sides = {name: [volumes_mm3.get(n, 0) for n in pair] for name, pair in pairs.items()}
    return {name: max(sizes) / min(sizes) for name, sizes in sides.items() if min(sizes)}


def shares_of_usual(volumes_mm3: Mapping[int, float], usual: Array) -> dict[str, float]:
    """Each large part's share of the tissue, over its share in the `usual` sizes of the labels."""
    ratios = {
        name: sum(volumes_mm3.get(n, 0) for n in GROUPS[name]) / usual[list(GROUPS[name])].sum()
        for name in (*_PARTS, "Brain without ventricles")
    }
    return {name: ratios[name] / (ratios["Brain without ventricles"] or 1) for name in _PARTS}


def check_contrast(cortex_over_white: float) -> None:
    if not cortex_over_white < 1 - LEAST_CONTRAST:
        raise InputError(
            "Its white matter is no brighter than its cortex, so it cannot be labelled. "
            "Give a T1 as `image`, and check that it shows the whole brain."
        )


def check_scan(quality: Quality, spacing_mm: Array, expected: Array, seen: Array) -> bool:
    """Returns whether the scan misses part of the brain.

    `expected` is a sample of the reference's labels, and `seen` says which the scan covers.
    """
    unseen = np.bincount(expected, ~seen, 256) / np.bincount(expected, minlength=256).clip(1)
    if cut := [NAMES[n] for n in sorted(GROUPS["Brain"]) if unseen[n] > MOST_UNSEEN]:
        warn(f"The scan misses part of these structures: {listing(cut)}. Do not use their volumes.")
    if quality.confidence < LEAST_CONFIDENCE or quality.agreement < LEAST_AGREEMENT:
        warn(
            f"The labels are uncertain (confidence {quality.confidence:.2f}, agreement with the "
            f"atlas {quality.agreement:.2f}). Look for motion, noise or a lesion, and leave the "
            "subject out if the outlines are wrong."
        )
    if quality.noise > MOST_NOISE:
        warn(
            f"Its white matter is uneven (noise {quality.noise:.2f}), as after motion or in a "
            "noisy scan. Dark patches, as of old age, were not counted. Motion and noise make the "
            "deep structures measure too small, so look for ghosts or grain in the scan."
        )
    if quality.contrast < WEAK_CONTRAST:
        warn(
            f"Its cortex is only {quality.contrast:.0%} darker than its white matter, as in a spin "
            "echo scan. The volumes of small structures are rough, so compare it only with scans "
            "like it."
        )
    if spacing_mm.max() > COARSEST_MM:
        warn(
            f"Its slices are {spacing_mm.max():.1f} mm thick, so the volumes of small structures "
            "are rough. Compare it only with scans like it."
        )
    return bool(cut)


def check_volumes(volumes_mm3: Mapping[int, float], cut: bool) -> None:
    """What a correction of the labels can put right. `cut` is what `check_scan` returned."""
    brain_ml = sum(volumes_mm3.get(n, 0) for n in GROUPS["Brain"]) / 1000
    if not cut and not BRAIN_ML[0] < brain_ml < BRAIN_ML[1]:
        warn(f"Its brain measures {brain_ml:,.0f} ml, which is unlikely. Check its voxel sizes.")
    shares = shares_of_usual(volumes_mm3, _usual_voxels())
    if not cut and (small := [name for name in _PARTS if shares[name] < LEAST_SHARE]):
        warn(
            f"These parts are far smaller than usual: {listing(small)}. Look for a lesion, or for "
            "skull stripping that removed them."
        )
    if absent := [NAMES[n] for n in sorted(both_sides(*DEEP)) if n not in volumes_mm3]:
        warn(f"These structures were not found: {listing(absent)}. Check the outlines.")
    for name, ratio in asymmetries(volumes_mm3).items():
        if ratio > MOST_ASYMMETRY:
            left, right = (volumes_mm3[n] for n in PAIRS[name])
            warn(
                f"The {name} measures {left:,.0f} mm³ on the left and {right:,.0f} mm³ on the "
                "right. Check its outlines: this may be disease, or an error."
            )


def check_against_cranium(labels: Image, cranium: Image, lesion: Image | None) -> None:
    """The labels and the intracranial mask are found apart, so each checks the other."""
    box = box_round(cranium.data)
    voxel_ml, within = labels.voxel_volume_mm3 / 1000, cranium.data[box]
    is_brain = np.isin(np.arange(256), list(GROUPS["Brain"]))
    everywhere = np.bincount(voxels_in(labels.data > 0, labels.data), minlength=256)
    inside = np.bincount(voxels_in(within, labels.data[box]), minlength=256)
    remedy = "Check both outlines, and correct the label map or give an `icv_mask`."
    if (beyond_ml := (everywhere - inside)[is_brain].sum() * voxel_ml) > MOST_BEYOND_CRANIUM_ML:
        warn(f"{beyond_ml:.0f} ml of its labelled brain lies outside its cranium. {remedy}")
    unlabelled = inside[0] - (0 if lesion is None else np.count_nonzero(lesion.data[box] & within))
    if (share := unlabelled / inside.sum()) > MOST_UNLABELLED:
        warn(f"{share:.0%} of its cranium has no label, not even as CSF. {remedy}")


@functools.cache
def _usual_voxels() -> Array:
    return np.bincount(load_reference().labels.data.ravel(), minlength=256)
