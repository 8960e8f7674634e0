"""The built-in reference's cortical surfaces, with their spheres, flat maps and parcels."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainnorm.io.arrays import write_arrays
from brainnorm.reference import FOLDER
from brainnorm.space.image import Array

FORMAT_VERSION = 1
# Stored as whole multiples of these steps, and as differences, which compress much better.
_STEPS = {
    "vertices_mm": 0.01,
    "depth_mm": 0.01,
    "sphere": 0.001,
    "flat_vertices_mm": 0.001,
    "faces": 1,
    "flat_faces": 1,
}


def _path(side: str) -> Path:
    return FOLDER / f"{side}.cortex.npz"


def read_cortex(side: str) -> dict[str, Array]:
    with np.load(_path(side)) as stored:
        arrays = dict(stored)
    return arrays | {name: arrays[name].cumsum(axis=-1).T * step for name, step in _STEPS.items()}


def write_cortex(side: str, arrays: Mapping[str, Array]) -> None:
    stored = {**arrays, "format_version": np.array(FORMAT_VERSION)}
    for name, step in _STEPS.items():
        whole = np.rint(np.nan_to_num(arrays[name]).T / step).astype(np.int32)
        stored[name] = np.ascontiguousarray(np.diff(whole, prepend=np.int32(0)))
    write_arrays(stored, _path(side), compressed=True)
