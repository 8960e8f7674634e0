"""Simulated label maps, made of ellipsoids, and simulated volumes."""

from collections.abc import Sequence

import numpy as np

from brainnorm.io.cohort import Subject
from brainnorm.space.image import Array, Image, map_points

# Name, centre and radii in mm, and the structure's own variability. Later ones are drawn on top.
_SHAPES = (
    ("Cortex", (0, -15, 18), (67, 86, 52), 0.0),
    ("White matter", (0, -15, 18), (55, 72, 41), 0.01),
    ("Cerebellum", (0, -58, -34), (48, 28, 21), 0.025),
    ("Brainstem", (0, -26, -34), (13, 16, 28), 0.025),
    ("Ventricles", (0, -10, 22), (9, 30, 13), 0.12),
    ("Left thalamus", (-14, -20, 2), (9, 16, 12), 0.02),
    ("Right thalamus", (14, -20, 2), (9, 16, 12), 0.02),
    ("Left putamen", (-30, 4, 6), (6, 17, 11), 0.03),
    ("Right putamen", (30, 4, 6), (6, 17, 11), 0.03),
    ("Left hippocampus", (-30, -26, -12), (9, 19, 6), 0.025),
    ("Right hippocampus", (30, -26, -12), (9, 19, 6), 0.025),
)
NAMES = {label: shape[0] for label, shape in enumerate(_SHAPES, start=1)}


def simulated_cohort(count: int = 24, seed: int = 0) -> list[Subject]:
    """Two groups at 2 mm, whose brains vary in size. The second has smaller hippocampi."""
    random = np.random.default_rng(seed)
    voxel_to_world = np.diag([2.0, 2.0, 2.0, 1.0])
    voxel_to_world[:3, 3] = -86, -122, -78
    world = map_points(voxel_to_world, np.moveaxis(np.indices((87, 108, 84)), 0, -1))
    subjects = []
    for n in range(count):
        group = ("control", "patient")[n % 2]
        stretch = np.exp(random.normal(0, 0.033) + random.normal(0, 0.02, 3))
        points = ((world - random.normal(0, 1, 3)) / stretch).astype(np.float32)
        labels = np.zeros(points.shape[:3], np.uint8)
        for label, (name, center, radii, variability) in enumerate(_SHAPES, start=1):
            size = np.exp(random.normal(0, variability))
            if group == "patient" and "hippocampus" in name:
                size *= 0.94
            offsets = (points - np.array(center, np.float32)) / (np.array(radii) * size).astype(
                np.float32
            )
            labels[np.einsum("...i,...i", offsets, offsets) <= 1] = label
        values = {"labels": Image(labels, voxel_to_world), "group": group}
        subjects.append(Subject(f"simulated-{n + 1:02}", values))
    return subjects


def null_volumes(
    random: np.random.Generator, counts: Sequence[int], structures: int, spread: float = 1.0
) -> tuple[Array, Array, Array, Array]:
    """Volumes in mm³, group numbers, intracranial volumes in ml, and ages.

    Each group has heads 10% larger and is 12 years older than the last, and has no effect of its
    own. Volumes grow less than in proportion to the head, as real ones do, and shrink with age.
    The first group's scatter is `spread` times the others'.
    """
    groups = np.repeat(np.arange(len(counts)), counts)
    icv_ml = 1400 * 1.1**groups * np.exp(random.normal(0, 0.08, len(groups)))
    age = random.uniform(20, 65, len(groups)) + 12 * groups
    expected = 4500 * (icv_ml / 1400) ** 0.7 * np.exp(-0.003 * age)
    noise = random.normal(0, 0.05, (len(groups), structures)) * np.where(groups, 1, spread)[:, None]
    return expected[:, None] * (1 + noise), groups, icv_ml, age
