"""Sizes measured elsewhere: long tables, `asegstats2table` exports and `aseg.stats` files."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.cohort import (
    ID_COLUMNS,
    Cohort,
    CohortSource,
    Subject,
    cohort_from_table,
    id_column,
    is_table,
    read_cohort,
)
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.tables import TextTable, read_table
from brainnorm.io.text import is_missing, parse_label, parse_number, read_text
from brainnorm.problems import InputError

BRAIN_VOLUME = "BrainSegVol"
INTRACRANIAL_VOLUME = "EstimatedTotalIntraCranialVol"
_NOT_A_VOLUME = re.compile(r"-to-eTIV$|SurfaceHoles$", re.IGNORECASE)
_VOLUME_COLUMNS = {"volume_mm3": 1.0, "volume_ml": 1000.0, "volume_cm3": 1000.0}
_STRUCTURE_COLUMN = re.compile(
    r"label|name|structure|volume_.*|(scaled|center|distance|axis|area)_.*"
)


@dataclass(frozen=True)
class Listed:
    """One structure of one subject. NaN stands for what the table does not give."""

    label: int | str
    name: str
    volume_mm3: float
    center_mm: tuple[float, ...] = (math.nan,) * 3
    distances_mm: tuple[float, ...] = (math.nan,) * 3
    directions: tuple[float, ...] = (math.nan,) * 9


def read_measured_cohort(source: CohortSource) -> Cohort:
    """Read any cohort of label maps. A table of sizes fills the column `measurements` instead."""
    if isinstance(source, list) and len(source) == 1 and not isinstance(source[0], Subject):
        source = source[0]
    if not isinstance(source, str | Path) or not is_table(Path(source)):
        return read_cohort(source, "labels")
    table = read_table(source, (*ID_COLUMNS, "measure:volume"))
    if table.columns[0].startswith("measure:"):
        return _from_freesurfer_export(table)
    if table.find(*_VOLUME_COLUMNS) and table.find("label", "name", "structure"):
        return _from_long_table(table)
    return cohort_from_table(table)


def _from_long_table(table: TextTable) -> Cohort:
    ids = id_column(table)
    SUBJECTS.check(len(set(table[ids])), table.path)
    volume = table.find(*_VOLUME_COLUMNS) or ""
    volumes_mm3 = [value * _VOLUME_COLUMNS[volume] for value in _sizes(table, volume)]

    def columns(names: list[str]) -> list[tuple[float, ...]]:
        if not set(names) <= set(table.columns):
            return [(math.nan,) * len(names)] * len(table)
        return list(zip(*map(table.numbers, names), strict=True))

    centers = columns([f"center_{axis}_mm" for axis in "xyz"])
    distances = columns([f"distance_{axis}_mm" for axis in "xyz"])
    directions = columns([f"axis_{axis}_{part}" for axis in "xyz" for part in "ras"])
    listed: dict[str, dict[int | str, Listed]] = {}
    rows_of: dict[str, list[int]] = {}
    for n, (line, row) in enumerate(zip(table.lines, table, strict=True)):
        name = row.get("name") or row.get("structure") or ""
        label = _label(row.get("label") or name)
        if label == "" or not row[ids]:
            raise InputError(f"{table.path}, line {line} lacks its subject or its label. Add it.")
        own = listed.setdefault(row[ids], {})
        if label in own:
            raise InputError(
                f"{table.path}, line {line} repeats label {label} of subject {row[ids]}. "
                "Remove one, or give each scan its own id."
            )
        own[label] = Listed(label, name, volumes_mm3[n], centers[n], distances[n], directions[n])
        rows_of.setdefault(row[ids], []).append(n)

    cohort = cohort_from_table(_subject_columns(table, ids, list(rows_of.values())))
    subjects = (Subject(s.id, {**s.values, "measurements": _present(listed[s.id])}) for s in cohort)
    return Cohort(tuple(subjects), table.path)


def _subject_columns(table: TextTable, ids: str, rows_of: list[list[int]]) -> TextTable:
    """One row a subject, of the columns that have one value for each, such as `group`."""
    kept: dict[str, list[str]] = {}
    for column in table.columns:
        if _STRUCTURE_COLUMN.fullmatch(column):
            continue
        cells = table[column]
        values = [{cells[n] for n in rows if not is_missing(cells[n])} for rows in rows_of]
        mixed = next(
            (rows for rows, own in zip(rows_of, values, strict=True) if len(own) > 1), None
        )
        if mixed is None:
            kept[column] = [next(iter(own), "") for own in values]
        elif column == "group":
            raise InputError(f"{table.path} puts {table[ids][mixed[0]]} in two groups. Choose one.")
    kept[ids] = [table.rows[rows[0]][ids] for rows in rows_of]
    return table.with_columns(kept, [table.lines[rows[0]] for rows in rows_of])


def _from_freesurfer_export(table: TextTable) -> Cohort:
    ids, *columns = table.columns
    if ids != "measure:volume":
        raise InputError(
            f"{table.path} holds {table.headings[ids]}, not volumes. "
            "Export it with `asegstats2table --meas volume`."
        )
    covariates = [column for column in columns if column in ("group", "age", "sex")]
    volumes = {
        _canonical(table.headings[column]): _sizes(table, column)
        for column in columns
        if column not in covariates and not _NOT_A_VOLUME.search(table.headings[column])
    }
    own = {"subject": table[ids], **{name: table[name] for name in covariates}}
    people = table.with_columns(own, table.lines)
    subjects = []
    for n, subject in enumerate(cohort_from_table(people)):
        listed = {name: Listed(name, name, values[n]) for name, values in volumes.items()}
        subjects.append(Subject(subject.id, {**subject.values, "measurements": _present(listed)}))
    return Cohort(tuple(subjects), table.path)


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
            if len(fields) >= 4:
                measures[_canonical(fields[1])] = fields[-2]
        elif words and not words[0].startswith("#"):
            rows.append(words)
    if not {"SegId", "Volume_mm3", "StructName"} <= set(headers):
        raise InputError(f"{path} is not a segmentation's statistics. Give `stats/aseg.stats`.")
    if promised not in (None, len(rows)) or any(len(row) != len(headers) for row in rows):
        raise InputError(f"{path} is truncated. Copy or make it again.")

    cells = [dict(zip(headers, row, strict=True)) for row in rows]
    entries = [(_label(c["SegId"]), c["StructName"], c["Volume_mm3"]) for c in cells]
    listed = {}
    for label, name, cell in entries + [(name, name, cell) for name, cell in measures.items()]:
        volume = parse_number(cell)
        if volume is None or volume < 0:
            raise InputError(f"{path}: the volume of {name} is '{cell}'. Make the file again.")
        listed[label] = Listed(label, _canonical(name), volume)
    return _present(listed)


def _canonical(name: str) -> str:
    """One name for what `aseg.stats` and its export call differently."""
    return INTRACRANIAL_VOLUME if name == "eTIV" else name


def _label(cell: str) -> int | str:
    return cell if (label := parse_label(cell)) is None else label


def _sizes(table: TextTable, column: str) -> list[float]:
    values = table.numbers(column)
    for line, value in zip(table.lines, values, strict=True):
        if value < 0:
            raise InputError(
                f"{table.path}, line {line}: {table.headings[column]} is {value:g}. "
                "Leave the cell empty if the volume is missing."
            )
    return values


def _present(listed: dict[int | str, Listed] | dict[str, Listed]) -> tuple[Listed, ...]:
    """A structure with no volume is absent, not of size zero. Label 0 is the background."""
    return tuple(entry for entry in listed.values() if entry.volume_mm3 > 0 and entry.label != 0)
