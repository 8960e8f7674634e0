"""Enhanced multi-frame DICOM, in which each frame has its own position, kind and scaling."""

import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.images import by_itk
from brainnorm.io.images.dicom.frames import Frame, one_volume, part_named_by
from brainnorm.io.limits import check_image_size
from brainnorm.problems import InputError
from brainnorm.space.image import Array

_GROUPS = ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence")
_RESCALING = ("RescaleSlope", "RescaleIntercept")


def read(files: Sequence[Path], path: Path) -> tuple[Array, Array]:
    """The files are one series: a file for each volume, or a volume split among several."""
    import pydicom

    frames, homes = [], []
    with warnings.catch_warnings():
        # pydicom remarks on every value that strays from the standard.
        warnings.filterwarnings("ignore", module="pydicom")
        for file in files:
            header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
            for number, groups in enumerate(_groups_by_frame(header, path)):
                frames.append(_frame(groups))
                homes.append((file, number, _rescaling(groups)))
            check_image_size(path, (header.Columns, header.Rows, len(frames)))
        order, voxel_to_world = one_volume(frames, path)
        kept = [homes[n] for n in order]
        stored = {file: _stored_frames(file) for file in dict.fromkeys(home[0] for home in kept)}
    data = np.stack([stored[file][number] for file, number, _ in kept])
    slopes, intercepts = np.array([home[2] for home in kept], np.float32).T[..., None, None]
    if (slopes != 1).any() or intercepts.any():
        data = data * slopes + intercepts
    return data.T, voxel_to_world


def _groups_by_frame(header: Any, path: Path) -> list[list[Any]]:
    """For each frame, the places where its attributes may stand, the most particular first."""
    if header.get("Modality") in ("SEG", "RTSTRUCT"):
        raise InputError(
            f"{path} is a DICOM segmentation, which is not read. Load it in Slicer, and save it "
            "as .seg.nrrd."
        )
    if "Rows" not in header:
        raise EOFError
    if not (own := header.get(_GROUPS[0])):
        raise InputError(
            f"{path} does not give the position of each DICOM frame. Export the original series "
            "again, or convert it with dcm2niix."
        )
    if len(own) != int(header.get("NumberOfFrames", 1)):
        raise EOFError
    return [[groups, *header.get(_GROUPS[1], ())] for groups in own]


def _value(groups: Sequence[Any], sequence: str, keyword: str, default: Any = ()) -> Any:
    found = (item.get(keyword) for group in groups for item in group.get(sequence) or ())
    return next((value for value in found if value not in (None, "")), default)


def _frame(groups: Sequence[Any]) -> Frame:
    kind = "MRImageFrameTypeSequence"
    component = _value(groups, kind, "ComplexImageComponent", "")
    return Frame(
        np.array(_value(groups, "PlanePositionSequence", "ImagePositionPatient"), float),
        np.array(_value(groups, "PlaneOrientationSequence", "ImageOrientationPatient"), float),
        np.array(_value(groups, "PixelMeasuresSequence", "PixelSpacing"), float),
        part_named_by([component] if component else _value(groups, kind, "FrameType")),
        f"{_value(groups, 'MREchoSequence', 'EffectiveEchoTime', 0):g}",
    )


def _rescaling(groups: Sequence[Any]) -> tuple[float, float]:
    slope, intercept = (
        float(_value(groups, "PixelValueTransformationSequence", keyword, default))
        for keyword, default in zip(_RESCALING, (1, 0), strict=True)
    )
    return slope, intercept


def _stored_frames(file: Path) -> Array:
    """The pixels before rescaling, as [frame, row, column]."""
    import pydicom
    import SimpleITK as sitk

    whole = pydicom.dcmread(file, force=True)
    shape = (int(whole.get("NumberOfFrames", 1)), whole.Rows, whole.Columns)
    if whole.get("SamplesPerPixel", 1) != 1:
        raise InputError(f"{file} holds colour voxels. Give the original series.")
    if not whole.file_meta.TransferSyntaxUID.is_compressed:
        return whole.pixel_array.reshape(shape)
    # Only ITK brings the JPEG decoders, and it would scale every frame as the first.
    for keyword in (*_GROUPS, *_RESCALING):
        whole.pop(keyword, None)
    with tempfile.TemporaryDirectory() as folder:
        whole.save_as(plain := Path(folder) / "frames.dcm")
        return sitk.GetArrayFromImage(by_itk.open_header(plain).Execute()).reshape(shape)
