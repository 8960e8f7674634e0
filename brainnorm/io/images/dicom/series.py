"""Which files are DICOM, and which series each belongs to, from the start of its header alone."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from brainnorm.io.files import read_start

DICOM_ENDINGS = (".dcm", ".ima")
# Old files have no preamble, and open with an element of one of these groups.
_FIRST_GROUPS = (b"\x02\0", b"\x08\0")
# The element (0020,000E) in little-endian order, with or without its type.
_SERIES_UID = re.compile(rb"\x20\0\x0e\0(?:UI(.)\0|(.)\0\0\0)", re.DOTALL)
# These come soon after a file's own UID, and after any that it only refers to.
_AFTER_UID = re.compile(rb"\x20\0[\x10-\x13\x32]\0")
_USUAL_HEADER_BYTES, _LONGEST_HEADER_BYTES = 1 << 13, 1 << 22


def is_dicom(path: Path) -> bool:
    return read_start(path, 132)[128:] == b"DICM"


def may_be_dicom(file: Path) -> bool:
    """Also by its name alone, so that a damaged or unfetched slice is not overlooked."""
    if file.name.startswith("."):
        return False
    if file.suffix.lower() in DICOM_ENDINGS:
        return not file.is_dir()
    return file.is_file() and (is_dicom(file) or read_start(file, 2) in _FIRST_GROUPS)


def by_series(files: Iterable[Path]) -> dict[str | None, list[Path]]:
    """Under None are the files that name no series, or cannot be read."""
    series = defaultdict(list)
    for file in files:
        series[_series_of(file)].append(file)
    return series


def files_with(file: Path) -> list[Path]:
    """The files of its series, and those beside it that are too damaged to name theirs."""
    series = by_series(filter(may_be_dicom, sorted(file.parent.iterdir())))
    return sorted({file, *series[_series_of(file)], *series[None]})


def header_of(file: Path) -> Any:
    """pydicom's dataset without the pixels, or None if it cannot be read."""
    import pydicom

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom")
            # Reading from the file itself sets aside as much memory as a damaged element claims.
            start = io.BytesIO(read_start(file, _LONGEST_HEADER_BYTES))
            return pydicom.dcmread(start, force=True, stop_before_pixels=True)
    except Exception:  # pydicom raises a dozen unrelated types for a bad file.
        return None


def _series_of(file: Path) -> str | None:
    """A search of the first bytes is thirty times as fast as pydicom, and usually enough."""
    try:
        start = read_start(file, _USUAL_HEADER_BYTES)
    except OSError:
        return None
    if len(found := list(_SERIES_UID.finditer(start))) == 1:
        end = found[0].end() + (found[0][1] or found[0][2])[0]
        if _AFTER_UID.match(start, end):
            return start[found[0].end() : end].rstrip(b"\0 ").decode(errors="replace") or None
    return text_in(header_of(file), "SeriesInstanceUID") or None


def text_in(header: Any, keyword: str) -> str:
    """An element's value, or '' if it is absent or damaged. pydicom parses it only now."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pydicom")
            value = header.get(keyword)
    except Exception:
        return ""
    return "" if value is None else str(value)
