"""What a reader finds in a file, before anything is checked."""

from typing import NamedTuple

from brainnorm.space.image import Array, Timing


class Stored(NamedTuple):
    data: Array
    voxel_to_world: Array
    space: str = ""
    timing: Timing | None = None
