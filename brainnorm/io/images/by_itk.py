"""NRRD and MetaImage, through SimpleITK."""

import math
import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start, require_room_for
from brainnorm.io.images import spaces
from brainnorm.io.images.stored import Stored
from brainnorm.io.limits import check_image_size
from brainnorm.io.units import MM_PER_UNIT
from brainnorm.problems import InputError, warn
from brainnorm.space.image import LPS_TO_RAS, Array, Image, Timing

_LPS = ("left-posterior-superior", "lps")
_TURNED_BY_ITK = ("right-anterior-superior", "ras", "left-anterior-superior", "las")
_TIMING_KEY = "brainnorm_timing"
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)"
_TIMING = re.compile(rf"{_NUMBER} (unknown|[mu]?sec|hz|ppm|rads) from {_NUMBER}")
_CONSOLE = threading.RLock()


def read(path: Path) -> Stored:
    is_nrrd = path.suffix.lower() in (".nrrd", ".nhdr")
    header = _text_header(path)
    voxel_file = _voxel_file(path, header)
    if voxel_file and not voxel_file.is_file():
        raise InputError(f"{path} is only a header. Put {voxel_file.name}, its voxels, beside it.")
    with quietly(console=not is_nrrd):
        reader = open_header(path)
        shape = (*reader.GetSize(), reader.GetNumberOfComponents())
        check_image_size(path, shape)
        if voxel_file and not re.match("bz", _field(header, "encoding")):
            is_packed = re.match("gz|true", _field(header, "encoding|CompressedData"))
            require_room_for(math.prod(shape), voxel_file, packed=bool(is_packed))
        data, voxel_to_world = from_itk(reader.Execute())
    if is_nrrd:
        _check_nrrd_space(_field(header, "space"), path)
    elif not _field(header, "TransformMatrix|Orientation|Rotation"):
        warn(f"{path} gives no directions, so it is taken as LPS. Left and right may be swapped.")
    # ITK ignores the unit.
    if unit := re.search(r"[^\s\"?]+", _field(header, "space ?units|units|DistanceUnits")):
        if unit[0] not in MM_PER_UNIT:
            warn(f"{path} gives lengths in '{unit[0]}', which are taken as millimetres.")
        voxel_to_world[:3] *= MM_PER_UNIT.get(unit[0], 1.0)
    return _described(data, voxel_to_world, reader)


def from_memory(image: Any) -> Stored:
    return _described(*from_itk(image), image)


def _described(data: Array, voxel_to_world: Array, header: Any) -> Stored:
    """`header` is an image of SimpleITK, or its reader."""
    fields = {key: header.GetMetaData(key) for key in header.GetMetaDataKeys()}
    timing = None
    if noted := _TIMING.fullmatch(fields.get(_TIMING_KEY, "")):
        timing = Timing(float(noted[1]), noted[2], float(noted[3]))
    elif header.GetDimension() == 4 and (step := header.GetSpacing()[3]) > 0:
        # ITK turns the unit of a NIfTI file into seconds, and ignores that of any other.
        timing = Timing(step, "sec" if "xyzt_units" in fields else "unknown")
    return Stored(data, voxel_to_world, fields.get(spaces.HEADER_KEY, ""), timing)


def _check_nrrd_space(space: str, path: Path) -> None:
    if re.fullmatch("[rl]ast|(right|left)-anterior-superior-time", space):
        raise InputError(f"{path} has a time axis in its space. Save one volume on its own.")
    if space.removesuffix("-time").removesuffix("t") not in (*_LPS, *_TURNED_BY_ITK):
        warn(
            f"{path} names no anatomical space, such as RAS or LPS, so it is taken as LPS. Left "
            "and right may be swapped."
        )


@contextmanager
def quietly(*, console: bool = False) -> Iterator[None]:
    """Without ITK's own remarks. Its MetaImage reader writes straight to the `console`."""
    import SimpleITK as sitk

    with ExitStack() as undo:
        if sitk.ProcessObject.GetGlobalWarningDisplay():
            sitk.ProcessObject.SetGlobalWarningDisplay(False)
            undo.callback(sitk.ProcessObject.SetGlobalWarningDisplay, True)
        if console:
            undo.enter_context(_CONSOLE)
            # A program with windows may have no console.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                undo.callback(os.close, usual := os.dup(2))
                undo.callback(os.dup2, usual, 2)
                os.dup2(nowhere.fileno(), 2)
        yield


def read_fields(path: Path) -> dict[str, str]:
    """The key-value pairs in a file's header."""
    with quietly():
        reader = open_header(path)
    return {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}


def open_header(path: Path) -> Any:
    import SimpleITK as sitk

    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    return reader


def _text_header(path: Path) -> str:
    """NRRD's ends at an empty line, and MetaImage's after the name of its data."""
    start = read_start(path, 1 << 16)
    end = re.search(rb"\r?\n\r?\n" if start[:4] == b"NRRD" else rb"\nElementDataFile.*", start)
    return start[: end.end() if end else None].decode(errors="replace")


def _field(header: str, names: str, *, lower: bool = True) -> str:
    found = re.search(rf"^(?:{names})(?::(?!=)| *=)(.*)", header, re.MULTILINE | re.IGNORECASE)
    value = found[1].strip() if found else ""
    return value.lower() if lower else value


def has_lps_vectors(nrrd: Path) -> bool:
    """Whether the header names LPS or no space, and no measurement frame that turns vectors."""
    header = _text_header(nrrd)
    frame = np.array(re.findall(r"[^\s(),]+", _field(header, "measurement ?frame")), float)
    is_turned = frame.size and not np.allclose(frame, np.eye(3).ravel())
    return not is_turned and _field(header, "space") in ("", *_LPS)


def _voxel_file(path: Path, header: str) -> Path | None:
    """None if the header lists several."""
    name = _field(header, "data ?file|ElementDataFile", lower=False)
    if name.upper() in ("", "LOCAL"):
        return path
    return None if name.startswith("LIST") or "%" in name else path.parent / name


def data_files(header: Path) -> list[Path]:
    """The files that hold a detached header's voxels; all its neighbours if it lists several."""
    if (named := _voxel_file(header, _text_header(header))) is not None:
        return [named] if named.is_file() else []
    return sorted(file for file in header.parent.iterdir() if file.is_file())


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
    if timing := image.timing:
        converted.SetMetaData(
            _TIMING_KEY, f"{timing.step:.9g} {timing.unit} from {timing.start:.9g}"
        )
        warn(
            f"Other programs will not find the time step of a series that is written as "
            f"{path.suffix}. Write it as .nii.gz instead."
        )
    try:
        with quietly():
            sitk.WriteImage(converted, str(path), useCompression=True, compressionLevel=1)
            # ITK does not always notice a full disk.
            sitk.ReadImage(str(path))
    except RuntimeError as error:
        raise OSError(f"{path} could not be written. The disk may be full.") from error
