"""The sizes of a subject's structures as a table lists them, and FreeSurfer's `aseg.stats`."""

import math
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.text import parse_label, parse_number, read_text
from brainnorm.problems import InputError

BRAIN_VOLUME = "BrainSegVol"
INTRACRANIAL_VOLUME = "EstimatedTotalIntraCranialVol"


@dataclass(frozen=True)
class Listed:
    """One structure of one subject. NaN stands for what the table does not give."""

    label: int | str
    name: str
    volume_mm3: float
    center_mm: tuple[float, ...] = (math.nan,) * 3
    distances_mm: tuple[float, ...] = (math.nan,) * 3
    directions: tuple[float, ...] = (math.nan,) * 9


def read_aseg_stats(path: Path) -> tuple[Listed, ...]:
    """The table's structures by their labels, then the volumes in its `# Measure` lines."""
    headers: list[str] = []
    rows, measures = [], {}
    promised = None
    for line in read_text(path).splitlines():
        words = line.split()
        if words[:2] == ["#", "ColHeaders"]:
            headers = words[2:]
        elif words[:2] == ["#", "NRows"] and len(words) > 2:
            promised = parse_label(words[-1])
        elif words[:2] == ["#", "Measure"] and line.strip().endswith("mm^3"):
            fields = [part.strip() for part in line.split(",")]
            if len(fields) >= 4:  # Some versions leave out the comma after the name.
                measures[canonical_name(fields[1].partition(" ")[0])] = fields[-2]
        elif words and not words[0].startswith("#"):
            rows.append(words)
    if not {"SegId", "Volume_mm3", "StructName"} <= set(headers):
        raise InputError(f"{path} holds no table of structures' volumes. Give `stats/aseg.stats`.")
    if promised not in (None, len(rows)) or any(len(row) != len(headers) for row in rows):
        raise InputError(f"{path} is truncated. Copy or make it again.")

    cells = [dict(zip(headers, row, strict=True)) for row in rows]
    entries = [(label_or_name(c["SegId"]), c["StructName"], c["Volume_mm3"]) for c in cells]
    listed = {}
    for label, name, cell in entries + [(name, name, cell) for name, cell in measures.items()]:
        volume = parse_number(cell)
        if volume is None or volume < 0:
            raise InputError(f"{path}: the volume of {name} is '{cell}'. Make the file again.")
        listed[label] = Listed(label, canonical_name(name), volume)
    return present(listed)


def canonical_name(name: str) -> str:
    """One name for what `aseg.stats` and its export call differently."""
    return INTRACRANIAL_VOLUME if name in ("eTIV", "ICV", "IntraCranialVol") else name


def label_or_name(cell: str) -> int | str:
    return cell if (label := parse_label(cell)) is None else label


def present(listed: dict[int | str, Listed]) -> tuple[Listed, ...]:
    """A structure with no volume is absent, not of size zero. Label 0 is the background."""
    return tuple(entry for entry in listed.values() if entry.volume_mm3 > 0 and entry.label != 0)
