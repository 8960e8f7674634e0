"""Which frames of a DICOM series make its volume, in what order, and where that lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import LPS_TO_RAS, Array
from brainnorm.space.transform import affine_of

MAGNITUDE = "magnitude"
_PARTS = {
    **dict.fromkeys(("P", "PHASE", "PHASE MAP"), "phase"),
    **dict.fromkeys(("R", "REAL"), "real"),
    **dict.fromkeys(("I", "IMAGINARY"), "imaginary"),
}
# Some scanners put a few pictures of the planning in the series.
_MOST_STRAY_FRAMES = 3
_CONVERT = "Convert the series with dcm2niix, and give the volume that you need."


@dataclass(frozen=True, eq=False)
class Frame:
    """One plane of pixels, as its header describes it, in LPS."""

    pixels: Array
    """As [row, column], and rescaled."""
    position_mm: Array
    orientation: Array
    """The direction of a row, then that of a column."""
    spacing_mm: Array
    """Between rows, then between columns."""
    part: str
    """Of the complex signal."""
    echo_ms: str

    @property
    def steps_mm(self) -> Array:
        """The columns lead to the next pixel in a row, and to the next row."""
        return self.orientation.reshape(2, 3).T * self.spacing_mm[::-1]


def part_named_by(image_type: Sequence[str]) -> str:
    named = (_PARTS.get(word.strip().upper()) for word in image_type)
    return next(filter(None, named), MAGNITUDE)


def one_volume(frames: Sequence[Frame], path: Path) -> tuple[list[int], Array]:
    """The numbers of its frames, from one side to the other, and its voxel-to-RAS matrix."""
    for frame in frames:
        if (frame.position_mm.size, frame.orientation.size, frame.spacing_mm.size) != (3, 6, 2):
            raise InputError(
                f"{path} does not give the position, direction and pixel size of every DICOM "
                "slice. Export the original series again."
            )
    kept = _parallel(frames, _of_one_part(frames, path), path)
    if len(kept) < 2:
        raise InputError(f"{path} is a single DICOM slice. Put the whole series in its folder.")
    steps_mm = frames[kept[0]].steps_mm
    normal = np.cross(*steps_mm.T)
    kept.sort(key=lambda n: float(frames[n].position_mm @ normal))
    positions = np.array([frames[n].position_mm for n in kept])

    places = 1 + np.count_nonzero(np.linalg.norm(np.diff(positions, axis=0), axis=1) > 1e-3)
    if places < len(kept):
        echoes = sorted({frames[n].echo_ms for n in kept})
        kinds = f"echoes at {listing(echoes)} ms" if len(echoes) > 1 else "repeats or time points"
        raise InputError(
            f"{path} holds several volumes ({kinds}): {len(kept)} DICOM slices lie at {places} "
            f"places. {_CONVERT}"
        )
    # The step need not be square to the slices, as with a tilted gantry.
    step = (positions[-1] - positions[0]) / (len(kept) - 1)
    misses_mm = positions - positions[0] - np.outer(np.arange(len(kept)), step)
    if not np.linalg.norm(misses_mm, axis=1).max() < 0.1 * np.linalg.norm(step):
        raise InputError(
            f"{path}: the DICOM slices are unevenly spaced, so some may be missing. Give one "
            "complete volume."
        )
    return kept, LPS_TO_RAS @ affine_of(np.column_stack([steps_mm, step]), positions[0]).matrix


def _of_one_part(frames: Sequence[Frame], path: Path) -> list[int]:
    parts = sorted({frame.part for frame in frames})
    if len(parts) > 1 and MAGNITUDE not in parts:
        raise InputError(f"{path} holds {listing(parts)} images, and no magnitude. {_CONVERT}")
    if len(parts) > 1:
        warn(f"{path} holds {listing(parts)} images. Only the magnitude is read.")
    elif parts != [MAGNITUDE]:
        warn(
            f"{path} holds {parts[0]} images, not the magnitude. Check that it is the right series."
        )
    return [n for n, frame in enumerate(frames) if len(parts) == 1 or frame.part == MAGNITUDE]


def _parallel(frames: Sequence[Frame], numbers: list[int], path: Path) -> list[int]:
    """Those with the usual direction and pixel size."""
    steps_mm = np.array([frames[n].steps_mm for n in numbers])
    usual = np.median(steps_mm, axis=0)
    alike = np.abs(steps_mm - usual).max(axis=(1, 2)) <= 2e-3 * np.abs(usual).max()
    if (strays := np.count_nonzero(~alike)) > min(_MOST_STRAY_FRAMES, len(numbers) // 4):
        raise InputError(
            f"{path} holds DICOM slices of several directions or pixel sizes. {_CONVERT}"
        )
    if strays:
        warn(f"{path}: {strays} DICOM slices of another direction or pixel size are left out.")
    return [n for n, is_alike in zip(numbers, alike, strict=True) if is_alike]
