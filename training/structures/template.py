"""Makes the reference symmetric, by warping it to the mean of itself and its mirror image."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.head.fit import fit_to_reference
from brainnorm.head.structures import WARP
from brainnorm.head.structures.template import right_half, twins
from brainnorm.reference import IMAGES, load_reference
from brainnorm.reference.structures import LEFT
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine

ROUNDS = 3
MASKS = [name for name in IMAGES if name.endswith("_mask")]


def build_template(path: Path) -> None:
    reference, same = load_reference(), Affine(np.eye(4))
    grid = reference.t1
    volumes = {name: _symmetric(getattr(reference, name).data) for name in ("t1", *MASKS)}
    for _ in range(ROUNDS):
        images = {name: grid.with_data(volume) for name, volume in volumes.items()}
        to_reference = fit_to_reference(
            reference.t1, WARP, stripped=False, initial=same, reference=replace(reference, **images)
        ).fixed_to_moving
        for name in volumes:
            source = grid.with_data(getattr(reference, name).data.astype(np.float32))
            volumes[name] = _symmetric(resample(source, grid, to_reference, "cubic").data)
    halves = {name: right_half(volumes[name] > 0.5).astype(np.uint8) for name in MASKS}
    halves["t1"] = right_half(volumes["t1"]).round().clip(0, 255).astype(np.uint8)
    labels = right_half(resample(reference.labels, grid, to_reference, "nearest").data)
    labels = np.where(np.isin(labels, list(LEFT)), twins()[labels], labels).astype(np.uint8)
    np.savez_compressed(path, labels=labels, **halves)


def _symmetric(volume: Array) -> Array:
    return (volume.astype(np.float32) + volume[::-1]) / 2
