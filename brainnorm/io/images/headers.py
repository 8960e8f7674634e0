"""What a scan's header says about it, read without its voxels. Whatever is damaged is unknown."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from brainnorm.io.files import is_listed, reading
from brainnorm.io.images import NIBABEL_ENDINGS, by_itk, by_nibabel, image_ending
from brainnorm.io.images.dicom.series import header_of, text_in
from brainnorm.io.text import parse_number, read_text
from brainnorm.problems import InputError, collect_warnings, warn


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...] = ()
    """A fourth number counts the volumes."""
    spacing_mm: tuple[float, ...] = ()
    description: str = ""
    modality: str = ""
    echo_ms: float = math.nan
    image_type: str = ""
    """DICOM's words, such as ORIGINAL, DERIVED and LOCALIZER."""
    has_contrast_agent: bool = False
    patient: str = ""
    study: str = ""
    date: str = ""


def file_header(path: Path) -> Header:
    """With what dcm2niix saved in a JSON file beside it."""
    header, ending = Header(), image_ending(path)
    with suppress(InputError), collect_warnings(), reading(path, "an image"):
        if ending in NIBABEL_ENDINGS:
            shape, spacing_mm = by_nibabel.shape_and_spacing(path)
        else:
            with by_itk.quietly(console=True):
                reader = by_itk.open_header(path)
            shape = (*reader.GetSize(), reader.GetNumberOfComponents())
            spacing_mm = reader.GetSpacing()
        size = (*map(int, (*shape, 1, 1)[:3]), math.prod(map(int, shape[3:])))
        header = Header(size, tuple(abs(float(mm)) for mm in spacing_mm[:3]))
    sidecar = path.with_name(f"{path.name[: len(path.name) - len(ending)]}.json")
    if not is_listed(sidecar):
        return header
    try:
        fields = dict(json.loads(read_text(sidecar)))
    except InputError as error:
        warn(f"{error} It may tell what kind of scan {path.name} is.")
        return header
    except (ValueError, TypeError, RecursionError):
        warn(f"{sidecar} is not valid JSON, so it cannot tell what kind of scan {path.name} is.")
        return header
    return replace(
        header,
        description=str(fields.get("SeriesDescription") or fields.get("ProtocolName") or ""),
        modality=str(fields.get("Modality", "")),
        echo_ms=1000 * _number(str(fields.get("EchoTime"))),
        image_type=str(fields.get("ImageType", "")),
        has_contrast_agent=bool(fields.get("ContrastBolusIngredient")),
    )


def dicom_header(files: Sequence[Path]) -> Header:
    """That of the series' middle file, since pictures of the planning come at either end."""
    if (dataset := header_of(files[len(files) // 2])) is None:
        return Header()

    def text(keyword: str) -> str:
        return text_in(dataset, keyword).strip()

    frames = _number(text("NumberOfFrames"))
    shape = (_number(text("Columns")), _number(text("Rows")), len(files) * max(1, frames))
    in_plane = [_number(part) for part in text("PixelSpacing").strip("[]").split(",")]
    spacing_mm = (*in_plane, _number(text("SpacingBetweenSlices") or text("SliceThickness")))
    return Header(
        (*map(int, shape), 1) if all(map(math.isfinite, shape)) else (),
        spacing_mm if len(spacing_mm) == 3 and all(map(math.isfinite, spacing_mm)) else (),
        text("SeriesDescription") or text("ProtocolName"),
        text("Modality"),
        _number(text("EchoTime")),
        text("ImageType"),
        text("ContrastBolusAgent").lower() not in ("", "no", "none"),
        text("PatientID"),
        text("StudyInstanceUID"),
        text("StudyDate"),
    )


def _number(text: str) -> float:
    return math.nan if (value := parse_number(text)) is None else value
