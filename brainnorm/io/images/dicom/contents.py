"""The frames in one DICOM file: a plain slice, or the many of an enhanced multi-frame file.

pydicom parses the files. ITK's parser takes gigabytes or ends the process on a damaged one, so it
only unpacks compressed pixels.
"""

import copy
import io
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.images import by_itk
from brainnorm.io.images.dicom.frames import Frame, part_named_by
from brainnorm.io.limits import check_image_size
from brainnorm.problems import InputError
from brainnorm.space.image import Array

_PIXEL_KEYWORDS = (
    *("SOPClassUID", "SOPInstanceUID", "NumberOfFrames", "Rows", "Columns", "SamplesPerPixel"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", "PixelData"),
)


def parsed(file: Path) -> Any:
    import pydicom

    # Reading from the file itself sets aside as much memory as a damaged element claims.
    return pydicom.dcmread(io.BytesIO(file.read_bytes()), force=True)


def frames_in(whole: Any, file: Path) -> list[Frame]:
    if whole.get("Modality") in ("SEG", "RTSTRUCT"):
        raise InputError(
            f"{file} is a DICOM segmentation, which is not read. Load it in Slicer, and save it "
            "as .seg.nrrd."
        )
    if "MOSAIC" in _words(whole.get("ImageType")):
        raise InputError(
            f"{file} is a Siemens mosaic, which is not read. Convert its series with dcm2niix."
        )
    pixels = _stored_pixels(whole, file)
    own = whole.get("PerFrameFunctionalGroupsSequence")
    if not own and len(pixels) > 1:
        raise InputError(
            f"{file} does not give the position of each DICOM frame. Export the original series "
            "again, or convert it with dcm2niix."
        )
    shared = whole.get("SharedFunctionalGroupsSequence") or ()
    by_frame = [[groups, *shared] for groups in own] if own else [list(shared)]
    return [_frame(plane, groups, whole) for plane, groups in zip(pixels, by_frame, strict=True)]


def _frame(stored: Array, groups: Sequence[Any], whole: Any) -> Frame:
    def value(sequence: str, keyword: str, default: Any = ()) -> Any:
        """The frame's own, else the one that frames share, else that of a plain slice."""
        places = [*(item for group in groups for item in group.get(sequence) or ()), whole]
        found = (place.get(keyword) for place in places)
        return next((value for value in found if value not in (None, "")), default)

    slope = float(value("PixelValueTransformationSequence", "RescaleSlope", 1))
    intercept = float(value("PixelValueTransformationSequence", "RescaleIntercept", 0))
    kind = (
        value("MRImageFrameTypeSequence", "ComplexImageComponent")
        or value("MRImageFrameTypeSequence", "FrameType")
        or whole.get("ImageType")
    )
    echo_ms = value("MREchoSequence", "EffectiveEchoTime", whole.get("EchoTime") or 0)
    return Frame(
        stored if (slope, intercept) == (1, 0) else stored.astype(np.float32) * slope + intercept,
        np.array(value("PlanePositionSequence", "ImagePositionPatient"), float),
        np.array(value("PlaneOrientationSequence", "ImageOrientationPatient"), float),
        np.array(value("PixelMeasuresSequence", "PixelSpacing"), float),
        part_named_by(_words(kind)),
        f"{float(echo_ms):g}",
    )


def _words(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(value or ())


def _stored_pixels(whole: Any, file: Path) -> Array:
    """Before rescaling, as [frame, row, column]."""
    from pydicom.uid import ImplicitVRLittleEndian

    shape = (int(whole.get("NumberOfFrames") or 1), whole.Rows, whole.Columns)
    check_image_size(file, shape[::-1])
    if whole.get("SamplesPerPixel", 1) != 1:
        raise InputError(f"{file} holds colour voxels. Give the original series.")
    if "TransferSyntaxUID" not in whole.file_meta:
        whole.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    is_packed = whole.file_meta.TransferSyntaxUID.is_compressed
    pixels = (_unpacked(whole) if is_packed else whole.pixel_array).reshape(shape)
    if pixels.dtype.kind == "f":
        return pixels
    # Old scanners keep overlays in the bits that the values do not use.
    unused = max(8 * pixels.itemsize - whole.BitsStored, 0)
    pixels = pixels << unused
    is_negative = whole.get("PhotometricInterpretation") == "MONOCHROME1"
    return (~pixels if is_negative else pixels) >> unused


def _unpacked(whole: Any) -> Array:
    """ITK gets nothing but the pixels, or it would scale every frame as the first."""
    import SimpleITK as sitk
    from pydicom.datadict import tag_for_keyword

    bare = copy.deepcopy(whole)
    for tag in set(bare.keys()) - set(map(tag_for_keyword, _PIXEL_KEYWORDS)):
        del bare[tag]
    bare.PhotometricInterpretation = "MONOCHROME2"
    with tempfile.TemporaryDirectory() as folder, by_itk.quietly(console=True):
        bare.save_as(file := Path(folder) / "frames.dcm")
        return sitk.GetArrayFromImage(by_itk.open_header(file).Execute())
