"""NRRD, MetaImage and DICOM series, through SimpleITK."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start
from brainnorm.io.images import spaces
from brainnorm.io.limits import check_image_size
from brainnorm.io.units import MM_PER_UNIT
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import LPS_TO_RAS, Array, Image

DICOM_ENDINGS = (".dcm", ".ima")
# The tag, perhaps its value representation, and its length.
_PIXEL_DATA = re.compile(rb"\xe0\x7f\x10\x00(?:O[BW]\0\0)?(....)", re.DOTALL)
# The storage classes of CT and MR slices.
_SLICE_CLASS = re.compile(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.[24](?![0-9.])")
_POSITION_TAG = "0020|0032"


def read(path: Path) -> tuple[Array, Array, str]:
    """Voxels, their voxel-to-RAS matrix, and the space that the header names."""
    reader = _open(path)
    check_image_size(path, (*reader.GetSize(), reader.GetNumberOfComponents()))
    data, voxel_to_world = from_itk(reader.Execute())
    if path.suffix.lower() in (".nrrd", ".nhdr"):
        header = _text_header(path)
        if not re.search(r"^space:", header, re.MULTILINE):
            warn(f"{path} names no space, so it is taken as LPS. Left and right may be swapped.")
        # ITK ignores the unit.
        if unit := re.search(r'^(?:space )?units:(?: *"")* *"([^"]+)"', header, re.MULTILINE):
            voxel_to_world[:3] *= MM_PER_UNIT.get(unit[1].lower(), 1.0)
    is_named = reader.HasMetaDataKey(spaces.HEADER_KEY)
    return data, voxel_to_world, reader.GetMetaData(spaces.HEADER_KEY) if is_named else ""


def read_fields(path: Path) -> dict[str, str]:
    """The key-value pairs in a file's header."""
    reader = _open(path)
    return {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}


def _open(path: Path) -> Any:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def _text_header(path: Path) -> str:
    return re.split(r"\r?\n\r?\n", read_start(path, 1 << 16).decode(errors="replace"))[0]


def has_lps_vectors(nrrd: Path) -> bool:
    """Whether the header names LPS or no space, and no measurement frame that turns vectors."""
    header = _text_header(nrrd)
    space = re.search(r"^space: *(\S+)", header, re.MULTILINE)
    frame = re.search(r"^measurement frame:(.*)", header, re.MULTILINE)
    is_turned = frame and not np.allclose(
        np.array(re.findall(r"[^\s(),]+", frame[1]), float), np.eye(3).ravel()
    )
    return not is_turned and (not space or space[1].lower() in ("left-posterior-superior", "lps"))


def data_files(header: Path) -> list[Path]:
    """The files that hold a detached header's voxels; all its neighbours if it lists several."""
    named = re.search(r"^(?:data ?file:|ElementDataFile *=) *(.+?)\s*$", _text_header(header), re.M)
    if named and (header.parent / named[1]).is_file():
        return [header.parent / named[1]]
    return sorted(file for file in header.parent.iterdir() if file.is_file())


def is_dicom(path: Path) -> bool:
    return read_start(path, 132)[128:] == b"DICM"


def read_dicom_series(path: Path) -> tuple[Array, Array]:
    """The one series in a folder, or the series that a file belongs to."""
    import SimpleITK as sitk

    files = _series_files(path)
    first = _open(Path(files[0]))
    check_image_size(path, (*first.GetSize(), len(files)))
    count = math.prod(first.GetSize())
    _refuse_damaged(path, [file.name for file in map(Path, files) if _is_cut(file, count)])
    if len(files) == 1:
        if first.GetSize()[2] == 1:
            raise InputError(f"{path} is a single DICOM slice. Put the whole series in its folder.")
        return from_itk(first.Execute())

    reader = sitk.ImageSeriesReader()
    reader.SetFileNames(files)
    reader.MetaDataDictionaryArrayUpdateOn()
    if first.HasMetaDataKey("0028|1053"):
        # ITK would take the voxel type from the first slice, though each has its own scaling.
        reader.SetOutputPixelType(sitk.sitkFloat32)
    data, voxel_to_world = from_itk(reader.Execute())
    positions = [reader.GetMetaData(n, _POSITION_TAG).split("\\") for n in range(len(files))]
    positions_ras = np.array(positions, dtype=float) @ LPS_TO_RAS[:3, :3]
    step = (positions_ras[-1] - positions_ras[0]) / (len(files) - 1)
    unevenness = np.linalg.norm(np.diff(positions_ras, axis=0) - step, axis=1).max()
    if unevenness >= 0.1 * np.linalg.norm(step):
        raise InputError(
            f"{path}: the DICOM slices are unevenly spaced, so some are missing or repeated "
            "(several echoes or time points). Give one complete volume."
        )
    # ITK stacks slices squarely, which distorts a series with a tilted gantry.
    voxel_to_world[:3, 2] = step
    return data, voxel_to_world


def _series_files(path: Path) -> list[str]:
    import SimpleITK as sitk

    unknown = InputError(
        f"{path} is not an image that BrainNorm reads. "
        "Give NIfTI, NRRD, MGZ, MINC, MetaImage, or a folder of DICOM slices."
    )
    if path.is_file() and not is_dicom(path) and path.suffix.lower() not in DICOM_ENDINGS:
        raise unknown
    folder = path if path.is_dir() else path.parent
    finder = sitk.ImageSeriesReader
    series = {
        uid: list(finder.GetGDCMSeriesFileNames(str(folder), uid))
        for uid in finder.GetGDCMSeriesIDs(str(folder))
    }
    # GDCM passes over a damaged slice, and at either end of the series that leaves no gap.
    listed = {Path(file).name for files in series.values() for file in files} | {path.name}
    others = (file for file in sorted(folder.iterdir()) if file.name not in listed)
    _refuse_damaged(path, [file.name for file in others if _was_slice(file)])
    if path.is_file():
        holding = (files for files in series.values() if path.name in [Path(f).name for f in files])
        return next(holding, [str(path)])
    if len(series) > 1:
        examples = listing([Path(files[0]).name for files in series.values()])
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
    is_stub = len(start) < 300 and file.suffix.lower() in DICOM_ENDINGS
    return is_stub or _SLICE_CLASS.search(start) is not None


def from_itk(image: Any) -> tuple[Array, Array]:
    """A SimpleITK image's voxels as [i, j, k, ...], and their voxel-to-RAS matrix."""
    import SimpleITK as sitk

    dimension = image.GetDimension()
    data = sitk.GetArrayFromImage(image)
    data = data.transpose(*reversed(range(dimension)), *range(dimension, data.ndim))
    voxel_to_lps = np.eye(4)
    if dimension >= 3:
        axes = np.reshape(image.GetDirection(), (dimension, dimension)) * image.GetSpacing()
        voxel_to_lps[:3, :3] = axes[:3, :3]
        voxel_to_lps[:3, 3] = image.GetOrigin()[:3]
    return data, LPS_TO_RAS @ voxel_to_lps


def to_itk(image: Image) -> Any:
    """The same image for SimpleITK. A fourth axis becomes its components."""
    import SimpleITK as sitk

    data = image.data.transpose(2, 1, 0, *range(3, image.data.ndim))
    converted = sitk.GetImageFromArray(data, isVector=data.ndim == 4)
    voxel_to_lps = LPS_TO_RAS @ image.voxel_to_world
    converted.SetSpacing(image.spacing_mm.tolist())
    converted.SetOrigin(voxel_to_lps[:3, 3].tolist())
    converted.SetDirection((voxel_to_lps[:3, :3] / image.spacing_mm).ravel().tolist())
    return converted


def write(image: Image, path: Path, fields: Mapping[str, str] | None = None) -> None:
    import SimpleITK as sitk

    converted = to_itk(image)
    for key, value in (fields or {}).items():
        converted.SetMetaData(key, value)
    if image.space:
        converted.SetMetaData(spaces.HEADER_KEY, image.space)
    try:
        sitk.WriteImage(converted, str(path), useCompression=True, compressionLevel=1)
        # ITK does not always notice a full disk.
        sitk.ReadImage(str(path))
    except RuntimeError as error:
        raise OSError(f"{path} could not be written. The disk may be full.") from error
