"""Images in NIfTI, Analyze, MGZ, MINC, NRRD, MetaImage and DICOM files."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import reading
from brainnorm.io.images import by_itk, by_nibabel, dicom, spaces
from brainnorm.io.images.dicom.series import DICOM_ENDINGS, files_with, is_dicom, may_be_dicom
from brainnorm.io.images.stored import Stored
from brainnorm.io.limits import FIELD_OF_VIEW
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Image

NIBABEL_ENDINGS = (".nii.gz", ".nii", ".mgz", ".mgh", ".mnc.gz", ".mnc", ".hdr", ".img")
_ITK_ENDINGS = (".seg.nrrd", ".seg.nhdr", ".nrrd", ".nhdr", ".mha", ".mhd")
_WRITABLE_ENDINGS = (".nii.gz", ".nii", ".mgz", ".mgh", ".nrrd", ".mha")

ImageSource: TypeAlias = Image | str | Path | Any
"""Any stands for the images of nibabel and SimpleITK, which are not imported for their types."""


def image_ending(path: Path) -> str:
    """The ending that marks an image file, such as '.nii.gz', or '' if there is none."""
    name = path.name.lower()
    return next(filter(name.endswith, NIBABEL_ENDINGS + _ITK_ENDINGS), "")


def read_image(path: ImageSource, *, components: bool = False) -> Image:
    """Read an image from a file, a DICOM series, or an image of nibabel or SimpleITK.

    Parameters
    ----------
    path : path or image
        A DICOM series is given by its folder, or by any of its files.
    components : bool
        Whether to accept several volumes, as a fourth axis.

    Returns
    -------
    Image
        Infinite voxels become NaN, which means missing.

    Examples
    --------
    >>> brainnorm.read_image("t1.nii.gz").spacing_mm
    """
    image, path = read_voxels(path), name_of(path)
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


def as_image(source: ImageSource, *, components: bool = False) -> Image:
    """Ours as it is, and any other as `read_image` gives it."""
    return source if isinstance(source, Image) else read_image(source, components=components)


def is_foreign(value: object) -> bool:
    """Whether it is an image of nibabel or SimpleITK. Neither is imported to find that out."""
    return _is_a(value, "nibabel.spatialimages", "SpatialImage") or _is_a(
        value, "SimpleITK", "Image"
    )


def _is_a(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def path_or_image(value: Any) -> Any:
    """A foreign image as its file if it still equals that, or else as ours. All else stays."""
    if not is_foreign(value):
        return value
    file = None if _is_a(value, "SimpleITK", "Image") else by_nibabel.unchanged_file(value)
    return file or _with_nan_for_infinity(read_voxels(value))


def _with_nan_for_infinity(image: Image) -> Image:
    if image.data.dtype.kind != "f" or not (infinite := np.isinf(image.data)).any():
        return image
    return image.with_data(np.where(infinite, np.nan, image.data))


def name_of(source: ImageSource) -> Path:
    """What a message calls it."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not (isinstance(source, Image) or is_foreign(source)):
        raise InputError(
            f"A {type(source).__name__} is not an image. Give a path, or an image of BrainNorm, "
            "nibabel or SimpleITK. For an array, make a `brainnorm.Image` with its matrix."
        )
    return Path((hasattr(source, "get_filename") and source.get_filename()) or "The image")


def read_voxels(source: ImageSource) -> Image:
    """Read whatever volumes it holds, without judging their values."""
    if isinstance(source, Image):
        return source
    path = name_of(source)
    data, voxel_to_world, space, timing = _stored(source, path)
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
        image = Image(
            data,
            voxel_to_world,
            spaces.refined_by_name(space, path),
            timing if data.ndim == 4 else None,
        )
    except InputError as error:
        raise InputError(
            f"{path} has no usable voxel size or position. Correct its header."
        ) from error
    FIELD_OF_VIEW.check((image.spacing_mm * image.shape).max(), path)
    return image


def _stored(source: ImageSource, path: Path) -> Stored:
    if _is_a(source, "SimpleITK", "Image"):
        return by_itk.from_memory(source)
    if is_foreign(source):
        if (file := by_nibabel.unchanged_file(source)) is None:
            return by_nibabel.from_memory(source, path)
        path = file
    with reading(path, "an image"):
        if path.is_file() and path.stat().st_size == 0:
            raise InputError(f"{path} is empty (0 bytes). Copy or make it again.")
        ending = image_ending(path) if path.is_file() else ""
        if ending in NIBABEL_ENDINGS:
            return by_nibabel.read(path)
        return by_itk.read(path) if ending else Stored(*dicom.read(path))


def write_image(image: ImageSource, path: str | Path) -> None:
    """Write an image as NIfTI, MGZ, NRRD or MetaImage.

    Parameters
    ----------
    image : image
        Of BrainNorm, nibabel or SimpleITK.
    path : path
        Its ending chooses the format. All formats but MGZ keep the name of the image's space.

    Examples
    --------
    >>> brainnorm.write_image(brainnorm.read_image("orig.mgz"), "t1.nii.gz")
    """
    image, path = read_voxels(image), Path(path)
    if not path.name.lower().endswith(_WRITABLE_ENDINGS):
        raise InputError(f"{path}: an image's name must end in {', '.join(_WRITABLE_ENDINGS)}.")
    if image.data.dtype.kind == "b":
        image = image.with_data(image.data.view(np.uint8))
    writer = by_nibabel if image_ending(path) in NIBABEL_ENDINGS else by_itk
    with atomic_path(path) as partial:
        writer.write(image, partial)


def write_volumes(volumes: Iterable[Image], count: int, path: Path) -> None:
    """Write `count` volumes on one grid as a 4D NIfTI of floats, holding only one at a time."""
    with atomic_path(path) as partial:
        by_nibabel.write_volumes(volumes, count, partial)


def files_of(path: Path) -> list[Path]:
    """Every file that the contents of `path` depend on: a header's data, or a DICOM series."""
    ending = image_ending(path)
    if path.is_dir():
        slices = [file for file in sorted(path.iterdir()) if may_be_dicom(file) and file.exists()]
        if any(file.suffix.lower() in DICOM_ENDINGS or is_dicom(file) for file in slices):
            return slices
        return sorted(file for file in path.rglob("*") if file.is_file())
    if path.suffix.lower() in DICOM_ENDINGS or is_dicom(path):
        return [file for file in files_with(path) if file.exists()]
    if ending in (".hdr", ".img"):
        pair = (path.with_suffix(end) for end in (".hdr", ".img", ".mat"))
        return [file for file in pair if file.exists()]
    if ending.endswith((".nhdr", ".mhd")):
        return [path, *by_itk.data_files(path)]
    return [path]
