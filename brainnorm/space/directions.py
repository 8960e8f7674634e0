"""Images whose values are directions, which moving the voxels does not turn."""

import numpy as np

from brainnorm.problems import warn
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Transform, linear_part, turn_degrees

# The numbers of volumes in vectors, tensors, several peaks, and even spherical harmonics.
_COUNTS = (3, 6, 9, 12, 15, 28, 45)
_FEWEST_VOXELS_JUDGED = 20_000


def warn_if_directions(image: Image, transform: Transform, name: str) -> None:
    """Say that they are not turned. Programs disagree on their axes, and no header says which."""
    if not _may_be_directions(image.data):
        return
    degrees = turn_degrees(linear_part(transform).matrix[:3, :3])
    warn(
        f"{name} looks like a map of directions, such as vectors or tensors. Its voxels were "
        f"moved, but its directions were not turned with the head, which turns by {degrees:.0f}°. "
        "If it is one, use FSL's `vecreg` or MRtrix's `mrtransform`, or move only scalar maps."
    )


def _may_be_directions(data: Array) -> bool:
    """Whether its values have both signs, or are of length 1, and no series of one head."""
    if data.ndim != 4 or data.shape[3] not in _COUNTS:
        return False
    step = max(1, int((data[..., 0].size / _FEWEST_VOXELS_JUDGED) ** (1 / 3)))
    values = np.nan_to_num(data[::step, ::step, ::step].reshape(-1, data.shape[3]).astype(float))
    values = values[values.any(axis=1)]
    if not len(values):
        return False
    signed = np.mean((values < 0).any(axis=1)) > 0.25
    if data.shape[3] == 3:
        # Probabilities add up to 1 instead, so their length is 1 only where they are certain.
        lengths = np.linalg.norm(values, axis=1)
        return bool(signed or np.mean(np.abs(lengths - 1) < 0.01) > 0.98)
    # A tensor's diagonal is positive, and far larger than the rest.
    sizes = np.abs(values).mean(axis=0)
    is_tensor = data.shape[3] in (6, 9) and np.count_nonzero(sizes > 0.5 * sizes.max()) <= 3
    return bool(signed or (is_tensor and values.max() < 0.1))
