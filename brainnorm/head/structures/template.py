"""The reference made symmetric, which the atlas lies on.

A warp keeps some of its target's proportions. On the reference itself, every head would be given
part of the average head's asymmetry, even a head that is mirrored.
"""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.reference import FOLDER, IMAGES, Reference, load_reference
from brainnorm.reference.structures import PAIRS
from brainnorm.space.image import Array

TEMPLATE_FILE = FOLDER / "structure_template.npz"


def twins() -> Array:
    """For each label number, that of the same structure on the other side."""
    numbers = np.arange(256, dtype=np.uint8)
    for left, right in PAIRS.values():
        numbers[[left, right]] = right, left
    return numbers


def right_half(volume: Array) -> Array:
    """Of a volume whose first axis runs from right to left, with the midline as its last slice."""
    return volume[: len(volume) // 2 + 1]


def whole(right: Array, left: Array | None = None) -> Array:
    """Undo `right_half`. `left` is the same half, with the values that the left side is to have."""
    return np.concatenate([right, (right if left is None else left)[-2::-1]])


@functools.cache
def load_template(path: Path = TEMPLATE_FILE) -> Reference:
    """On the reference's grid."""
    reference = load_reference()
    with np.load(path) as stored:
        volumes = {name: whole(stored[name]) for name in IMAGES}
        volumes["labels"] = whole(stored["labels"], twins()[stored["labels"]])
    volumes["t1"] = volumes["t1"].astype(np.float32)
    images: dict[str, Any] = {name: reference.t1.with_data(own) for name, own in volumes.items()}
    return replace(reference, **images)
