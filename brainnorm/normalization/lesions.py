"""A fit that a lesion has no part in."""

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.head import Analysis, packing
from brainnorm.head.fit import fit_to_reference
from brainnorm.reference import Reference
from brainnorm.registration import Registration, Settings
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform
from brainnorm.space.volumes.grid import Grid, blur

_NEAR_SD_MM, _FAR_SD_MM = 4, 20


def fit_around_lesion(
    head: Analysis, healthy: Image, kind: str, target: Reference, initial: Transform | None
) -> Registration:
    """`healthy` is 0 in the lesion, on the scan's grid.

    Weights alone are not enough, since the coarse levels blur a lesion into the voxels around it.
    """
    settings = Settings(kind)

    def find() -> Arrays:
        fit = fit_to_reference(
            _filled(head.image, healthy),
            settings,
            stripped=head.stripped,
            mask=healthy,
            initial=initial,
            reference=target,
        )
        return packing.packed_fit(fit)

    inputs = settings, healthy, target.t1, initial
    return packing.unpacked_fit(head.kept("lesion-fit", inputs, find), settings, 1)


def _filled(image: Image, healthy: Image) -> Image:
    """With the lesion replaced by a smooth continuation of the tissue around it."""
    values, grid = np.nan_to_num(image.data).astype(np.float32), Grid.of(image)
    known = (healthy.data > 0) & (values != 0)
    total, share = (
        blur(part, grid, _NEAR_SD_MM) + 1e-3 * blur(part, grid, _FAR_SD_MM)
        for part in (values * known, known)
    )
    return image.with_data(np.where(healthy.data > 0, image.data, total / np.maximum(share, 1e-9)))
