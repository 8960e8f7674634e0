"""Images in NIfTI, Analyze, MGZ, MINC, NRRD, MetaImage and DICOM files."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import reading
from brainnorm.io.images import by_itk, by_nibabel, dicom, spaces
from brainnorm.io.images.dicom import is_dicom
from brainnorm.io.limits import FIELD_OF_VIEW
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Image

_NIBABEL_ENDINGS = (".nii.gz", ".nii", ".mgz", ".mgh", ".mnc.gz", ".mnc", ".hdr", ".img")
_ITK_ENDINGS = (".seg.nrrd", ".seg.nhdr", ".nrrd", ".nhdr", ".mha", ".mhd")
_WRITABLE_ENDINGS = (".nii.gz", ".nii", ".mgz", ".mgh", ".nrrd", ".mha")


def image_ending(path: Path) -> str:
    """The ending that marks an image file, such as '.nii.gz', or '' if there is none."""
    name = path.name.lower()
    return next((end for end in _NIBABEL_ENDINGS + _ITK_ENDINGS if name.endswith(end)), "")


def read_image(path: str | Path, *, components: bool = False) -> Image:
    """Read an image file, or a DICOM series from its folder or any of its files.

    Several volumes in one file are refused unless `components` asks for them as a fourth axis.
    Infinite voxels become NaN, which means missing.
    """
    path = Path(path)
    image = read_voxels(path)
    data = image.data
    if data.ndim == 4 and not components:
        raise InputError(
            f"{path} holds {data.shape[3]} volumes, and one is needed. Save that one on its own."
        )
    if data.dtype.kind == "f" and not (finite := np.isfinite(data)).all():
        warn(f"{path} has {data.size - np.count_nonzero(finite)} NaN voxels, treated as missing.")
        image = image.with_data(np.where(finite, data, np.nan))
        data = data[finite]
    require_signal(data.any(), path)
    return image


def require_signal(any_voxel_is_set: bool | np.bool_, path: Path) -> None:
    if not any_voxel_is_set:
        raise InputError(f"{path} is empty: every voxel is zero. Check the step that made it.")


def read_voxels(path: Path) -> Image:
    """Read whatever volumes a file holds, without judging their values."""
    with reading(path, "an image"):
        if path.is_file() and path.stat().st_size == 0:
            raise InputError(f"{path} is empty (0 bytes). Copy or make it again.")
        ending = image_ending(path) if path.is_file() else ""
        if ending in _NIBABEL_ENDINGS:
            data, voxel_to_world, space = by_nibabel.read(path)
        elif ending:
            data, voxel_to_world, space = by_itk.read(path)
        else:
            (data, voxel_to_world), space = dicom.read(path), ""

    if data.dtype.kind not in "biuf":
        raise InputError(f"{path} holds colour or complex voxels. Save it as a scalar image.")
    if data.ndim < 3 or min(data.shape[:3]) < 1:
        raise InputError(f"{path} is not a 3D image. Give the whole volume, not one slice.")
    if len(data) > 1000 and data.shape[1:3] == (1, 1):
        raise InputError(f"{path} holds values for a surface's vertices. Give a volume.")
    if data.ndim > 3:
        data = data.reshape((*data.shape[:3], -1), order="F")
        data = data[..., 0] if data.shape[3] == 1 else data
    data = data.astype(data.dtype.newbyteorder("="), copy=False)
    try:
        image = Image(data, voxel_to_world, spaces.refined_by_name(space, path))
    except InputError as error:
        raise InputError(
            f"{path} has no usable voxel size or position. Correct its header."
        ) from error
    FIELD_OF_VIEW.check((image.spacing_mm * image.shape).max(), path)
    return image


def write_image(image: Image, path: str | Path) -> None:
    """Write NIfTI, MGZ, NRRD or MetaImage, by the path's ending. All but MGZ keep its space."""
    path = Path(path)
    if not path.name.lower().endswith(_WRITABLE_ENDINGS):
        raise InputError(f"{path}: an image's name must end in {', '.join(_WRITABLE_ENDINGS)}.")
    if image.data.dtype.kind == "b":
        image = image.with_data(image.data.view(np.uint8))
    writer = by_nibabel if image_ending(path) in _NIBABEL_ENDINGS else by_itk
    with atomic_path(path) as partial:
        writer.write(image, partial)


def write_volumes(volumes: Iterable[Image], count: int, path: Path) -> None:
    """Write `count` volumes on one grid as a 4D NIfTI of floats, holding only one at a time."""
    with atomic_path(path) as partial:
        by_nibabel.write_volumes(volumes, count, partial)


def files_of(path: Path) -> list[Path]:
    """Every file that the contents of `path` depend on: a header's data, or a DICOM folder."""
    ending = image_ending(path)
    if path.is_dir() or path.suffix.lower() in dicom.ENDINGS or is_dicom(path):
        folder = path if path.is_dir() else path.parent
        return sorted(file for file in folder.rglob("*") if file.is_file())
    if ending in (".hdr", ".img"):
        pair = (path.with_suffix(end) for end in (".hdr", ".img", ".mat"))
        return [file for file in pair if file.exists()]
    if ending.endswith((".nhdr", ".mhd")):
        return [path, *by_itk.data_files(path)]
    return [path]
