"""Counts the labels of the training heads and their mirror images at each voxel of the template."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import Subject
from brainnorm.head.structures.template import load_template, right_half
from brainnorm.reference import load_reference
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from training.structures.heads import warp_of

MARGIN_VOXELS = 5
CLASSES_A_VOXEL = 6


def class_numbers() -> Array:
    """Rows of (left, right). A structure on the midline has one number twice."""
    by_name = {name: number for number, name in load_reference().names.items()}
    twins = {name: name[:-2] + "_R" if name.endswith("_L") else name for name in by_name}
    rows = [(by_name[a], by_name[b]) for a, b in twins.items() if not a.endswith("_R")]
    return np.array([(0, 0), *rows], np.uint8)


def lookups(numbers: Array) -> tuple[Array, Array]:
    """For each label number: its class, and its side as -1, 0 or 1."""
    classes, sides = np.zeros(256, np.uint8), np.zeros(256, np.int8)
    classes[numbers] = np.arange(len(numbers))[:, None]
    sides[numbers[:, 0]] -= 1
    sides[numbers[:, 1]] += 1
    return classes, sides


def build_atlas(subjects: Sequence[Subject], cache: Path, path: Path) -> None:
    labels, numbers = load_template().labels, class_numbers()
    used = np.argwhere(labels.data)
    first = used.min(axis=0) - MARGIN_VOXELS
    grid = regrid(labels, first, tuple(used.max(axis=0) + MARGIN_VOXELS + 1 - first))
    class_of, side_of = lookups(numbers)
    counts = np.zeros((np.prod(grid.shape), len(numbers)), np.uint8)
    sides = np.zeros((2, *grid.shape), np.float32)
    for subject in subjects:
        warp = warp_of(subject, cache).fixed_to_moving
        moved = resample(subject.image("labels"), grid, warp, "nearest", threads=1).data
        counts[np.arange(len(counts)), class_of[moved].ravel()] += 1
        sides += side_of[moved], np.abs(side_of[moved])
    counts = counts.reshape(*grid.shape, -1)
    counts = right_half(counts + counts[::-1]).reshape(-1, len(numbers))
    sides += np.stack([-sides[0, ::-1], sides[1, ::-1]])
    counts[counts == 1] = 0  # Or each training head would find its own labels in the atlas.
    classes = np.argsort(~counts, axis=1, kind="stable")[:, :CLASSES_A_VOXEL]
    counts = np.take_along_axis(counts, classes, axis=1)
    signed, either = ndimage.gaussian_filter(sides, (0, 1, 1, 1))
    x_mm = grid.voxel_to_world[0, 0] * np.arange(grid.shape[0]) + grid.voxel_to_world[0, 3]
    side = (signed + np.clip(x_mm / 6, -1, 1)[:, None, None]) / (either + 1)
    np.savez_compressed(
        path,
        numbers=numbers,
        counts=np.ascontiguousarray(counts.T),
        classes=np.ascontiguousarray(np.where(counts, classes, 0).T, np.uint8),
        side=np.round(127 * right_half(side)).astype(np.int8),
        voxel_to_world=grid.voxel_to_world,
    )
