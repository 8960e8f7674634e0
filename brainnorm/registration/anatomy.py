"""Rough anatomy from one scan alone: whether it is stripped, and where its brain is.

This only says where to start and what to weigh, so it may be a centimetre out. It works on
intensities scaled to about 0 to 1, at 4 mm.
"""

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import spread
from brainnorm.space.volumes.grid import Filter, blur
from brainnorm.space.volumes.volume import Volume

_LARGEST_BRAIN_ML = 2700
_AIR_BELOW = 0.1
_BRAIN_REACH_MM = 105


def is_stripped(values: Volume, support: Volume) -> bool:
    """Whether the non-blank voxels are of a brain's size, with no dark skull under a scalp."""
    if support.total_ml() > _LARGEST_BRAIN_ML or support.data.mean() > 0.8:
        return False
    depth = support.blurred(8).data
    shell, core = values.data[(depth > 0.72) & (depth < 0.95)], values.data[depth >= 0.95]
    if not shell.size or not core.size:
        return True
    return bool(np.mean(shell < 0.45 * np.median(core)) < 0.12)


def find_brain(head: Volume) -> Volume:
    """Weights from 0 to 1 over the brain of a whole head and a few millimetres round it."""
    grid = head.grid
    radius_mm = _distances_mm(head, _cranium_centre_mm(head))
    central = head.data[radius_mm < 50]
    typical = np.median(central[central >= central.max() / 10])
    tissue = (head.data > 0.55 * typical) & (radius_mm < _BRAIN_REACH_MM)
    thick = blur(tissue, grid, 4) > 0.9
    # The bridges from brain to neck and face are too thin to be deep.
    deep = thick & (blur(tissue, grid, 7) > 0.93)
    radius_mm = _distances_mm(head, _peak_mm(head.with_data(thick).blurred(25)))
    core = _grown(deep & (radius_mm < 45), deep, steps=16)
    core = _grown(core, thick, steps=4)
    if Volume(core, grid).total_ml() < 300:
        core = radius_mm < 65
    return head.with_data(np.clip(blur(blur(core, grid, 9) > 0.09, grid, 3) * 1.5 - 0.25, 0, 1))


def _cranium_centre_mm(head: Volume) -> Array:
    """The middle of the blob most like a cranium in size: a neck is thinner and a trunk wider."""
    solid = head.with_data(head.blurred(3).data > _AIR_BELOW).coarsened(8)
    margin = 8
    grid = solid.grid.box(np.full(3, -margin), np.array(solid.grid.shape) + 2 * margin)
    padded = np.pad(solid.data, margin)
    inner, outer = (Filter.between(grid, solid.grid, sd_mm)(padded) for sd_mm in (40, 60))
    return _peak_mm(solid.with_data(inner - 0.8 * outer))


def _peak_mm(volume: Volume) -> Array:
    lowest, highest = volume.data.min(), volume.data.max()
    return volume.with_data(volume.data >= highest - 0.03 * (highest - lowest)).centre_mm()


def _distances_mm(volume: Volume, point_mm: Array) -> Array:
    offsets = volume.points_mm() - point_mm.astype(np.float32)[:, None, None, None]
    return np.sqrt((offsets**2).sum(axis=0))


def _grown(mask: Array, within: Array, steps: int) -> Array:
    for _ in range(steps):
        mask = spread(mask) & within
    return mask


def without_noisy_air(scan: Volume) -> Volume:
    """Darken air that is as bright as tissue, as in MP2RAGE, knowing it by its roughness."""
    size = np.maximum(np.array(scan.grid.shape) // 8, 2)
    ends = [(slice(n), slice(-n, None)) for n in size]
    corners = [scan.data[i, j, k] for i in ends[0] for j in ends[1] for k in ends[2]]
    steps = [np.abs(np.diff(corner)).mean() for corner in corners if corner.mean() > 0.25]
    if len(steps) < 4 or np.median(steps) < 0.1:
        return scan
    steps = [np.abs(np.diff(scan.data, axis=axis, prepend=0.5)) for axis in range(3)]
    # An edge is smooth along itself; noise is rough every way.
    roughness = np.min([blur(step, scan.grid, 2.5) for step in steps], axis=0)
    in_air = np.median(
        [roughness[i, j, k].mean() for i in ends[0] for j in ends[1] for k in ends[2]]
    )
    return scan.with_data(scan.data * np.clip((0.7 - roughness / in_air) / 0.2, 0, 1))
