"""Simulated heads whose sizes are known: the reference, scaled, turned and with noise."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm.io.cohort import Subject
from brainnorm.reference import load_reference
from brainnorm.space.image import Image
from brainnorm.space.transform import affine_of


def simulated_cohort(count: int = 6) -> list[Subject]:
    """Each has an `image`, `group`, `age`, and its true intracranial volume as `known_icv_ml`."""
    random = np.random.default_rng(2004)
    reference = load_reference()
    t1, inside = reference.t1, reference.intracranial_mask
    head = t1.data * ndimage.binary_dilation(reference.head_mask.data)
    subjects = []
    for n in range(count):
        scales = random.normal(0.92, 0.03) + random.normal(0, 0.015, 3)
        turn = Rotation.from_rotvec(random.normal(0, 5, 3), degrees=True).as_matrix()
        placed = affine_of(turn * scales, random.normal(0, 5, 3)).matrix @ t1.voxel_to_world
        image = Image(np.abs(head + random.normal(0, 3, t1.shape)).astype(np.float32), placed)
        values = {
            "image": image,
            "group": ("control", "patient")[n % 2],
            "age": float(random.integers(25, 80)),
            "known_icv_ml": np.count_nonzero(inside.data) * image.voxel_volume_mm3 / 1000,
        }
        subjects.append(Subject(f"head-{n + 1:02}", values))
    return subjects
