"""Sizes beyond which an input is refused before it is read."""

import math
from collections.abc import Sequence
from pathlib import Path

from brainnorm.problems import InputError

MOST_VOXELS = 1024**3
MOST_SUBJECTS = 100_000


def check_image_size(path: Path, shape: Sequence[int]) -> None:
    if math.prod(abs(int(length)) for length in shape) > MOST_VOXELS:
        raise InputError(
            f"{path} claims {' × '.join(map(str, shape))} voxels, and the limit is "
            f"{MOST_VOXELS:,} (1024³). If its header is right, crop or downsample it."
        )
