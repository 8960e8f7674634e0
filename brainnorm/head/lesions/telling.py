"""What the user is told of a lesion."""

import numpy as np

from brainnorm.head.corrections import volume_ml
from brainnorm.problems import listing, warn
from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.image import Array, Image
from brainnorm.space.interpolation import Voxels
from brainnorm.space.transform import Affine
from brainnorm.space.volumes.volume import move

_LOBES = ("frontal lobe", "parietal lobe", "temporal lobe", "occipital lobe")
_PARTS = (*_LOBES, "insular cortex", "limbic cortex", "subcortical grey matter", "cerebellum")
_REGIONS = {
    **{f"{side} {part}": GROUPS[f"{side} {part}"] for side in ("Left", "Right") for part in _PARTS},
    "Brainstem": frozenset([35]),
}
_LEAST_SHARE = 0.2
"""Of the voxels in the region that has most of a lesion."""


def warn_of_found(lesion: Image, reference_to_scan: Affine) -> None:
    labels = load_reference().labels
    to_labels = labels.world_to_voxel @ reference_to_scan.inverse().matrix @ lesion.voxel_to_world
    counts = _counts(Voxels(labels.data).nearest(move(to_labels, np.argwhere(lesion.data).T)))
    sizes = {name.lower(): counts[list(own)].sum() for name, own in _REGIONS.items()}
    large = [name for name, size in sizes.items() if size > _LEAST_SHARE * max(sizes.values())]
    large.sort(key=lambda name: -sizes[name])
    where = f" ({listing(large)})" if large else ""
    warn(
        f"A lesion of {volume_ml(lesion):.3g} ml was found{where}, and is left out of the fits, "
        "tissues and structures. This is no diagnosis: check its outline. If that is wrong, give "
        "a corrected `lesion_mask`, or use --no-lesion-search."
    )


def warn_of_touched(labels: Image, lesion: Image) -> None:
    """`labels` are what would lie in the lesion's place."""
    counts = _counts(labels.data[lesion.data])
    touched = sorted((n for n in GROUPS["Brain"] if counts[n]), key=lambda n: (-counts[n], n))
    where = f" It touches {listing([NAMES[n] for n in touched])}." if touched else ""
    warn(f"Its lesion of {volume_ml(lesion):.3g} ml counts as no structure.{where}")


def _counts(labels: Array) -> Array:
    return np.bincount(labels, minlength=256)
