"""Text as people and spreadsheets save it: encodings, missing values and numbers."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from brainnorm.io.files import read_bytes
from brainnorm.problems import InputError, warn

_MISSING = {"", "n/a", "na", "#n/a", "nan", "null", "-", "."}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A number's whole part is plain digits, or groups of three; `mark` is the decimal mark.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def read_text(path: Path) -> str:
    """Decode by the byte-order mark; else as UTF-16 or UTF-8; else, warning, as Windows-1252."""
    raw = read_bytes(path, "a text file")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(
                f"{path} is not UTF-8, so it was read as Windows-1252. "
                "If names look wrong, save it as UTF-8."
            )
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the file you meant.")
    return text


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str, decimal_mark: str | None = ".") -> float | None:
    """The cell's finite value, or None. With no known mark, '1,234' and '1.234' give None."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    marks = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
    if len(marks) == 2 and ("." in cell or "," in cell):
        marks = [decimal_mark] if decimal_mark else []
    if not marks:
        return None
    value = float(re.sub(rf"[^0-9eE+\-{marks[0]}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def number_advice(cell: str) -> str:
    """The remedy for a cell that was not taken as a number."""
    if parse_number(cell) is None:
        return "Write it like 1234.5, with no unit or thousands separator."
    return (
        "The table does not show whether that mark is a decimal or a thousands separator. "
        "Save it with commas between cells, decimal points, and no thousands separator."
    )


def parse_label(cell: str) -> int | None:
    """The cell's whole number, which a program may have saved as '17.0' or '1.7e+01', or None."""
    cell = unicodedata.normalize("NFKC", cell)
    if whole := re.fullmatch(r"(-?[0-9]{1,18})(?:[.,]0+)?", cell):
        return int(whole[1])
    value = parse_number(cell) if "e" in cell.lower() else None
    return int(value) if value is not None and value.is_integer() and abs(value) < 2**53 else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, as '1,5' and '1.234,5' prove a comma."""
    proven = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell)]
            if len(fitting) == 1:
                proven.add(fitting[0])
    return proven
