"""Simulated heads, made from the built-in reference."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm.io.cohort import Subject
from brainnorm.reference import Reference, load_reference
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Chain, Warp, affine_of

_FIELD_MM = 4.0
_BOX_MM = np.array([[-96.0, -128.0, -92.0], [96.0, 100.0, 108.0]])
# Real heads are this much smaller than MNI152 along each axis.
_REAL_SIZE = np.array([0.92, 0.93, 0.89])


def simulated_cohort(count: int = 12, spacing_mm: float = 2.0, seed: int = 0) -> list[Subject]:
    """Two groups with scans, labels, age, sex and their true `icv_true_ml`.

    Heads vary in size, shape and pose. Ventricles grow with age; patients' hippocampi are small.
    """
    reference, random = load_reference(), np.random.default_rng(seed)
    grid = _box(spacing_mm)
    smoothing = np.sqrt(np.maximum((spacing_mm / reference.t1.spacing_mm) ** 2 - 1, 0)) / 2.35
    t1 = reference.t1.with_data(ndimage.gaussian_filter(reference.t1.data, smoothing))
    subjects = []
    for n, age in enumerate(random.permutation(np.linspace(22, 78, count)).round(1).tolist()):
        group, sex = ("control", "patient")[n % 2], "FM"[n // 2 % 2]
        to_reference = _deformation(reference, random, age, group == "patient", sex == "M")
        values = resample(t1, grid, to_reference).data * random.uniform(4, 9)
        noise = random.normal(0, 0.012 * values.max(), (2, *grid.shape))
        image = np.hypot(values + noise[0], noise[1]).round().astype(np.int16)
        labels = resample(reference.labels, grid, to_reference, "nearest")
        columns = {
            "image": grid.with_data(image),
            "labels": labels,
            "group": group,
            "age": age,
            "sex": sex,
            "icv_true_ml": np.count_nonzero(labels.data) * spacing_mm**3 / 1000,
        }
        subjects.append(Subject(f"simulated-{n + 1:02}", columns))
    return subjects


def scaled_heads(count: int = 6) -> list[Subject]:
    """The reference's own voxels at other sizes, so that each `known_icv_ml` is exact."""
    random = np.random.default_rng(2004)
    reference = load_reference()
    t1, inside = reference.t1, reference.intracranial_mask
    head = t1.data * ndimage.binary_dilation(reference.head_mask.data)
    subjects = []
    for n in range(count):
        scales = random.normal(0.92, 0.03) + random.normal(0, 0.015, 3)
        placed = _pose(random, scales, 5, 5).matrix @ t1.voxel_to_world
        image = Image(np.abs(head + random.normal(0, 3, t1.shape)).astype(np.float32), placed)
        values = {
            "image": image,
            "group": ("control", "patient")[n % 2],
            "age": float(random.integers(25, 80)),
            "known_icv_ml": np.count_nonzero(inside.data) * image.voxel_volume_mm3 / 1000,
        }
        subjects.append(Subject(f"head-{n + 1:02}", values))
    return subjects


def _pose(random: np.random.Generator, scales: Array, degrees: float, mm: float) -> Affine:
    """A head of this size, turned and shifted at random with these SDs."""
    turn = Rotation.from_rotvec(random.normal(0, degrees, 3), degrees=True).as_matrix()
    return affine_of(turn * scales, random.normal(0, mm, 3))


def _box(spacing_mm: float) -> Image:
    matrix = np.diag([spacing_mm] * 3 + [1.0])
    matrix[:3, 3] = _BOX_MM[0]
    return empty_grid(np.ptp(_BOX_MM, axis=0) // spacing_mm + 1, matrix)


def _deformation(
    reference: Reference, random: np.random.Generator, age: float, patient: bool, male: bool
) -> Chain:
    """From a subject's points to the reference's."""
    size = np.exp(random.normal(0.017 if male else -0.017, 0.027) + random.normal(0, 0.02, 3))
    pose = _pose(random, _REAL_SIZE * size, 3, 2)

    field = _box(_FIELD_MM)
    shifts = ndimage.gaussian_filter(random.normal(size=(*field.shape, 3)), (3, 3, 3, 0))
    shifts *= 1.3 / shifts.std()
    points_mm = map_points(field.voxel_to_world, np.moveaxis(np.indices(field.shape), 0, -1))
    changes = {"LateralVentricle": (-0.006 * (age - 50), 16), "Hippocampus": (0.2 * patient, 13)}
    for label, name in reference.names.items():
        if (change := changes.get(name.partition("_")[0])) is not None:
            shifts += _shrinking(points_mm, reference.labels, label, *change)
    return Chain((pose.inverse(), Warp(field.with_data(shifts.astype(np.float32)))))


def _shrinking(points_mm: Array, labels: Image, label: int, share: float, reach_mm: float) -> Array:
    """Looking further out from a structure's centre makes it smaller."""
    center_mm = map_points(labels.voxel_to_world, np.argwhere(labels.data == label).mean(axis=0))
    offsets = points_mm - center_mm
    return share * offsets * np.exp(-np.sum(offsets**2, axis=3, keepdims=True) / (2 * reach_mm**2))
