"""What kind of scan it is."""

import numpy as np

from brainnorm.reference import load_reference
from brainnorm.space.image import Image, map_points
from brainnorm.space.interpolation import Voxels
from brainnorm.space.transform import Affine

_LATERAL_VENTRICLES = (51, 52)


def fluid_is_bright(image: Image, reference_to_scan: Affine) -> bool:
    """Whether the lateral ventricles are brighter than the white matter."""
    reference = load_reference()
    t1 = reference.t1.data

    def typical(where: np.ndarray) -> float:
        points_mm = reference_to_scan(map_points(reference.t1.voxel_to_world, np.argwhere(where)))
        voxels = map_points(image.world_to_voxel, points_mm).T
        return float(np.median(np.nan_to_num(Voxels(image.data).nearest(voxels))))

    ventricles = np.isin(reference.labels.data, _LATERAL_VENTRICLES)
    white = (reference.brain_mask.data > 0) & (t1 > 125)
    return typical(ventricles & (t1 < np.percentile(t1[ventricles], 30))) > typical(white)
