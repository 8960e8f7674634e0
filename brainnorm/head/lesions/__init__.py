"""Finds what is not normal brain in a T1, such as a cavity, an infarct or a tumour.

A small network, which learnt from simulated lesions, reads the scan after its affine fit.
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from brainnorm.head.lesions.network import NETWORK_FILE, chances_of_lesion
from brainnorm.head.lesions.view import LATTICE, PRIORS, UNSCANNED, doubled, view_of
from brainnorm.head.voxels import filled
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine

OUTLINED_ABOVE, SURE_ABOVE = 0.5, 0.9
LEAST_SURE_ML = 2.0
"""A patch counts only if the network is sure of this much of it, at the reference's size."""
# A patch up to this size that is mostly grey-looking white matter is left to old age.
_LARGEST_OF_AGE_ML, _SHARE_OF_AGE, _DARKEST_OF_AGE = 18, 0.65, 0.5


def find_lesion(
    image: Image, scan: Scan, reference_to_scan: Affine, cranium: Image | None
) -> Image | None:
    """Boolean, on the image's grid. `cranium` is the intracranial mask of a whole head."""
    weights = _weights()
    view = view_of(scan, reference_to_scan, cranium, weights["priors"])
    chances = chances_of_lesion(view, weights["priors"], weights) * (view.cover != UNSCANNED)
    white = doubled(weights["priors"][PRIORS.index("white")])
    as_of_age = white * (view.levels > _DARKEST_OF_AGE) * (view.levels < 1)
    if not (kept := sure_patches(chances, as_of_age)).any():
        return None
    chances = np.where(kept, chances.clip(OUTLINED_ABOVE), chances * (chances < OUTLINED_ABOVE))
    on_lattice = Image(chances, reference_to_scan.matrix @ LATTICE.voxel_to_world)
    within = resample(on_lattice, image, threads=1).data >= OUTLINED_ABOVE
    return image.with_data(within) if within.any() else None


def sure_patches(chances: Array, as_of_age: Array) -> Array:
    """The nodes of each patch that is surely a lesion, with the holes in it.

    `as_of_age` says, from 0 to 1, how like the dark white matter of old age each node is.
    """
    patches, _ = ndimage.label(within := chances > OUTLINED_ABOVE)
    whole_ml, sure_ml, aged_ml = (
        np.bincount(patches[within], share[within], 1) * LATTICE.voxel_volume_mm3 / 1000
        for share in (within, chances > SURE_ABOVE, as_of_age)
    )
    is_of_age = (whole_ml < _LARGEST_OF_AGE_ML) & (aged_ml > _SHARE_OF_AGE * whole_ml)
    return filled(((sure_ml >= LEAST_SURE_ML) & ~is_of_age)[patches])


@functools.cache
def _weights() -> Mapping[str, Array]:
    with np.load(NETWORK_FILE) as stored:
        return {name: array.astype(np.float32) for name, array in stored.items()}
