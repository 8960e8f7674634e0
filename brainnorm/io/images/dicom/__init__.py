"""DICOM: a series of slices, or the multi-frame files that current scanners write."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start
from brainnorm.io.images import by_itk
from brainnorm.io.images.dicom import enhanced
from brainnorm.io.images.dicom.frames import Frame, one_volume, part_named_by
from brainnorm.io.limits import check_image_size
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Array

ENDINGS = (".dcm", ".ima")
# The tag, perhaps its value representation, and its length.
_PIXEL_DATA = re.compile(rb"\xe0\x7f\x10\x00(?:O[BW]\0\0)?(....)", re.DOTALL)
# The storage classes of CT and MR images, plain and enhanced.
_SLICE_CLASS = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.[24](\.1)?(?![0-9.])")
_POSITION, _ORIENTATION, _PIXEL_SPACING = "0020|0032", "0020|0037", "0028|0030"
_IMAGE_TYPE, _ECHO_TIME, _RESCALE_SLOPE = "0008|0008", "0018|0081", "0028|1053"


def is_dicom(path: Path) -> bool:
    return read_start(path, 132)[128:] == b"DICM"


def read(path: Path) -> tuple[Array, Array]:
    """The one series in a folder, or the series that a file belongs to."""
    with by_itk.quietly():
        files = _series_files(path)
        try:
            first = by_itk.open_header(files[0])
        except RuntimeError:
            return enhanced.read(files, path)
        check_image_size(path, (*first.GetSize(), len(files)))
        if first.GetSize()[2] > 1 or not first.HasMetaDataKey(_POSITION):
            return enhanced.read(files, path)
        count = math.prod(first.GetSize())
        _refuse_damaged(path, [file.name for file in files if _is_cut(file, count)])
        return _read_slices(files, first, path)


def _read_slices(files: list[Path], first: Any, path: Path) -> tuple[Array, Array]:
    import SimpleITK as sitk

    if "MOSAIC" in (first.GetMetaData(_IMAGE_TYPE) if first.HasMetaDataKey(_IMAGE_TYPE) else ""):
        raise InputError(
            f"{path} is a Siemens mosaic, which is not read. Convert it with dcm2niix."
        )
    if len(files) == 1:
        raise InputError(f"{path} is a single DICOM slice. Put the whole series in its folder.")
    reader = sitk.ImageSeriesReader()
    reader.SetFileNames(list(map(str, files)))
    reader.MetaDataDictionaryArrayUpdateOn()
    if first.HasMetaDataKey(_RESCALE_SLOPE):
        # ITK would take the voxel type from the first slice, though each has its own scaling.
        reader.SetOutputPixelType(sitk.sitkFloat32)
    data = by_itk.from_itk(reader.Execute())[0]

    def frame(n: int) -> Frame:
        def values(tag: str) -> list[str]:
            return reader.GetMetaData(n, tag).split("\\") if reader.HasMetaDataKey(n, tag) else []

        geometry = (
            np.array(values(tag), float) for tag in (_POSITION, _ORIENTATION, _PIXEL_SPACING)
        )
        position, orientation, spacing = geometry
        echo = "".join(values(_ECHO_TIME)).strip()
        return Frame(position, orientation, spacing, part_named_by(values(_IMAGE_TYPE)), echo)

    order, voxel_to_world = one_volume([frame(n) for n in range(len(files))], path)
    is_in_order = order == list(range(len(files)))
    return data if is_in_order else np.asfortranarray(data[:, :, order]), voxel_to_world


def _series_files(path: Path) -> list[Path]:
    import SimpleITK as sitk

    if re.search(r"\.(HEAD|BRIK(\.gz)?)$", path.name):
        raise InputError(f"{path} is in AFNI's own format. Convert it with `3dAFNItoNIFTI`.")
    unknown = InputError(
        f"{path} is not an image that BrainNorm reads. "
        "Give NIfTI, NRRD, MGZ, MINC, MetaImage, or a folder of DICOM slices."
    )
    if path.is_file() and not is_dicom(path) and path.suffix.lower() not in ENDINGS:
        raise unknown
    folder = path if path.is_dir() else path.parent
    finder = sitk.ImageSeriesReader
    series = {
        uid: list(map(Path, finder.GetGDCMSeriesFileNames(str(folder), uid)))
        for uid in finder.GetGDCMSeriesIDs(str(folder))
    }
    # GDCM passes over a damaged slice, and at either end of the series that leaves no gap.
    listed = {file.name for files in series.values() for file in files} | {path.name}
    others = (file for file in sorted(folder.iterdir()) if file.name not in listed)
    _refuse_damaged(path, [file.name for file in others if _was_slice(file)])
    if path.is_file():
        holding = (files for files in series.values() if path.name in [f.name for f in files])
        return next(holding, [path])
    if len(series) > 1:
        examples = listing([files[0].name for files in series.values()])
        raise InputError(
            f"{path} holds {len(series)} DICOM series. Name a file of one of them: {examples}."
        )
    if not series:
        raise unknown
    return next(iter(series.values()))


def _refuse_damaged(path: Path, names: list[str]) -> None:
    if names:
        raise InputError(
            f"{path} has truncated or damaged DICOM slices: {listing(names)}. Copy them again."
        )


def _is_cut(file: Path, pixels: int) -> bool:
    """Whether its uncompressed pixels end early, which SimpleITK 2.5.2 does not notice."""
    content = file.read_bytes()
    for found in _PIXEL_DATA.finditer(content):
        length = int.from_bytes(found[1], "little")
        if length in (pixels + pixels % 2, 2 * pixels, 4 * pixels):
            return found.end() + length > len(content)
    return False


def _was_slice(file: Path) -> bool:
    if file.name.startswith(".") or not file.is_file():
        return False
    start = read_start(file, 300)
    is_stub = len(start) < 300 and file.suffix.lower() in ENDINGS
    return is_stub or _SLICE_CLASS.search(start) is not None
