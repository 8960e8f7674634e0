"""DICOM: a series of slices, or the multi-frame files that current scanners write."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start, require_fetched
from brainnorm.io.images.dicom.contents import frames_in, parsed
from brainnorm.io.images.dicom.frames import Frame, one_volume
from brainnorm.io.images.dicom.series import DICOM_ENDINGS, files_with, is_dicom, may_be_dicom
from brainnorm.io.limits import check_image_size
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array

# The storage classes of CT and MR images, plain and enhanced.
_SLICE_CLASS = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.[24](\.1)?(?![0-9.])")


def read(path: Path) -> tuple[Array, Array]:
    """The one series in a folder, or the series that a file belongs to."""
    frames: list[Frame] = []
    damaged: list[Path] = []
    with warnings.catch_warnings():
        # pydicom remarks on every value that strays from the standard.
        warnings.filterwarnings("ignore", module="pydicom")
        for file, whole in _series(path):
            with _noting_damage(file, damaged):
                frames += frames_in(whole, file)
                check_image_size(path, (*frames[-1].pixels.shape, len(frames)))
    _refuse_damaged(path, damaged)
    order, voxel_to_world = one_volume(frames, path)
    return np.stack([frames[n].pixels for n in order]).T, voxel_to_world


def _series(path: Path) -> list[tuple[Path, Any]]:
    """Each file of the series, and what it holds."""
    if re.search(r"\.(HEAD|BRIK(\.gz)?)$", path.name):
        raise InputError(f"{path} is in AFNI's own format. Convert it with `3dAFNItoNIFTI`.")
    unknown = InputError(
        f"{path} is not an image that BrainNorm reads. "
        "Give NIfTI, NRRD, MGZ, MINC, MetaImage, or a folder of DICOM slices."
    )
    if path.is_file() and not is_dicom(path) and path.suffix.lower() not in DICOM_ENDINGS:
        raise unknown
    if path.is_dir():
        files = list(filter(may_be_dicom, sorted(path.iterdir())))
    else:
        files = [path, *(file for file in files_with(path) if file != path)]
    for file in files:
        require_fetched(file)
    first_of_series: dict[str, str] = {}
    members: list[tuple[Path, Any]] = []
    others: list[Path] = []
    for file in files:
        with _noting_damage(file, others):
            whole = parsed(file)
            # Reports and the like are no images. A structure set gets its own refusal if named.
            if "Rows" not in whole and (file, whole.get("Modality")) != (path, "RTSTRUCT"):
                raise EOFError
            uid = str(whole.get("SeriesInstanceUID"))
            first_of_series.setdefault(uid, file.name)
            if uid == next(iter(first_of_series)):
                members.append((file, whole))
    # A slice that is lost at either end of the series leaves no gap.
    _refuse_damaged(path, [file for file in others if file == path or _was_slice(file)])
    if path.is_dir() and len(first_of_series) > 1:
        raise InputError(
            f"{path} holds {len(first_of_series)} DICOM series. Name a file of one of them: "
            f"{listing(list(first_of_series.values()))}."
        )
    if not members:
        raise unknown
    return members


def _was_slice(file: Path) -> bool:
    start = read_start(file, 300)
    is_stub = len(start) < 300 and file.suffix.lower() in DICOM_ENDINGS
    return is_stub or _SLICE_CLASS.search(start) is not None


@contextmanager
def _noting_damage(file: Path, damaged: list[Path]) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError, PermissionError):
        raise
    except Exception:  # pydicom raises a dozen unrelated types for a bad file.
        damaged.append(file)


def _refuse_damaged(path: Path, files: list[Path]) -> None:
    if files:
        names = listing([file.name for file in files])
        raise InputError(f"{path} has truncated or damaged DICOM slices: {names}. Copy them again.")
