"""How much disk a run will need, and its refusal if there is too little."""

import math
import os
import shutil
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.cost import Due
from brainnorm.io.cohort import Subject
from brainnorm.io.images import image_ending
from brainnorm.io.images.headers import file_header
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space.image import Image

OVERRULE = "BRAINNORM_NO_DISK_CHECK"
"""The environment variable for a disk that holds more than it says, as a compressing one does."""
_VOXELS_OF_A_HEAD = 10e6
_MOST_HEADERS = 20
_LEAST_TOLD_MB = 100


def require_room(steps: Sequence[Due], subjects: Sequence[Subject], kept: Checkpoints) -> str:
    """Refuse a run that would fill the disk. Returns what to tell the user of a large one."""
    scan_size = _usual_size(subjects)
    needed_mb = sum(due.megabytes(scan_size) for due in steps)
    folder = kept.output_folder or kept.folder or Path(tempfile.gettempdir())
    free_mb = _free_mb(folder)
    further = " further" if any(due.reused for due in steps) else ""
    needs = f"This run needs about {_in_words(needed_mb)} of{further} disk space"
    if free_mb is not None and needed_mb > free_mb and not os.environ.get(OVERRULE):
        raise InputError(
            f"{needs}, and the disk of {folder} has {_in_words(free_mb)} free. Free some space, or "
            "choose an output folder on another disk. To run all the same, set the environment "
            f"variable {OVERRULE} to 1."
        )
    if needed_mb < _LEAST_TOLD_MB:
        return ""
    return f"{needs}." if free_mb is None else f"{needs}. The disk has {_in_words(free_mb)} free."


def _usual_size(subjects: Sequence[Subject]) -> float:
    """In 1 mm heads. A DICOM series is taken for one."""
    sample = subjects[:: max(1, math.ceil(len(subjects) / _MOST_HEADERS))]
    sizes = [size for subject in sample if (size := _size(subject.values.get("image")))]
    return statistics.median(sizes) if sizes else 1.0


def _size(scan: object) -> float | None:
    """The lesser of two measures, since air compresses well and a header's unit may be wrong."""
    if isinstance(scan, Image):
        shape, spacing_mm = list(scan.shape), scan.spacing_mm.tolist()
    elif isinstance(scan, Path) and image_ending(scan):
        with collect_warnings():  # Whatever is wrong with the file is told when it is read.
            header = file_header(scan)
        shape, spacing_mm = list(header.shape), list(header.spacing_mm)
    else:
        return None
    if not (shape and (voxel_mm3 := math.prod(spacing_mm)) > 0):
        return None
    return min(math.prod(shape[:3]) / _VOXELS_OF_A_HEAD, 1 / voxel_mm3)


def _free_mb(folder: Path) -> float | None:
    """None if the disk does not say, as some network drives do not."""
    try:
        usage = shutil.disk_usage(next(own for own in (folder, *folder.parents) if own.exists()))
    except (OSError, StopIteration):
        return None
    return usage.free / 1e6 if usage.total else None


def _in_words(size_mb: float) -> str:
    """To two digits."""
    rounded = float(f"{size_mb:.2g}")
    return f"{rounded / 1000:,g} GB" if rounded >= 1000 else f"{rounded:.0f} MB"
