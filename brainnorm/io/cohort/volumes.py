"""Cohorts of sizes measured elsewhere: long and wide tables, and FreeSurfer's exports."""

import functools
import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from brainnorm.io.cohort import freesurfer, headings, segment_statistics
from brainnorm.io.cohort.headings import ID_COLUMNS, SESSION_COLUMNS
from brainnorm.io.cohort.rows import cohort_from_table, id_column, row_ids, source_of
from brainnorm.io.cohort.subjects import FILE_COLUMN, Cohort, Subject
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.tables import TextTable, column_key, structure_names
from brainnorm.io.tables.frames import IN_MEMORY
from brainnorm.io.tables.volumes import Listed, canonical_name, label_or_name, present
from brainnorm.io.tables.words import MM3_IN, split_unit
from brainnorm.io.text import is_missing, number_advice, parse_number
from brainnorm.problems import InputError, listing, warn

_NOT_A_VOLUME = re.compile(r"-to-eTIV$|SurfaceHoles$", re.IGNORECASE)
# The first heading of asegstats2table's export, or of aparcstats2table's.
_EXPORT = re.compile(r"measure:(.*)|[lr]h\..+\.(\w+)")
_LABEL_COLUMNS = ("label", "segid", "label_id", "label_number")
_NAME_COLUMNS = (
    *("name", "structure", "structname", "structure_name", "label_name", "region", "roi"),
    *("segment", "segment_name"),
)
_SIDE_COLUMNS = ("hemisphere", "hemi", "side")
_STRUCTURE_COLUMN = re.compile(r"volume_.*|(scaled|center|distance|axis|area)_.*")
_OTHER_SOURCES = re.compile(r"labels|mask|stats|measurements|mesh(_.+)?")


def with_measurements(cohort: Cohort) -> Cohort:
    """A table's columns of volumes become `measurements`, unless it names files to measure."""
    if cohort._headings and not any(map(_OTHER_SOURCES.fullmatch, cohort.columns)):
        return _from_wide_table(cohort)
    return cohort


def is_wide(cohort: Cohort) -> bool:
    """Whether its `measurements` were a table's columns, which may well overlap."""
    return bool(cohort._headings) and "measurements" in cohort.columns


def from_any_table(table: TextTable) -> Cohort:
    """Whether it has a row for each subject, or for each of a subject's structures."""
    if table.columns and _EXPORT.fullmatch(table.columns[0]):
        return _from_freesurfer_export(table)
    if segment_statistics.is_table(table):
        table = segment_statistics.with_one_volume(table)
    if table.find(*_LABEL_COLUMNS, *_NAME_COLUMNS) and (volume := _volume_column(table)):
        ids = row_ids(table)
        if len(set(ids)) < len(ids) or not any(map(FILE_COLUMN.fullmatch, table.columns)):
            return _from_long_table(table, ids, volume)
    return cohort_from_table(table)


def _volume_column(table: TextTable) -> str | None:
    stated = [column for column in table.columns if headings.meaning(column) == "volume_mm3"]
    bare = table.find("volume", "vol")
    is_numeric = bare and any(parse_number(cell) is not None for cell in table[bare])
    return table.find("volume_mm3", *stated[::-1]) or (bare if is_numeric else None)


def _from_long_table(table: TextTable, ids: list[str], volume: str) -> Cohort:
    SUBJECTS.check(len(set(ids)), table.path)
    label_column, name_column = table.find(*_LABEL_COLUMNS), table.find(*_NAME_COLUMNS)
    names = table[name_column] if name_column else [""] * len(table)
    cells = table[label_column] if label_column else names
    label_in = functools.cache(label_or_name)
    labels = _in_one_spelling(table, [label_in(c or n) for c, n in zip(cells, names, strict=True)])
    if (side := table.find(*_SIDE_COLUMNS)) and len({*zip(ids, labels, strict=True)}) < len(ids):
        labels, names = _with_sides(table, side, labels, names)
    sizes = _sizes(table, volume)
    if (unit := headings.unit_of(table, volume, MM3_IN)) is None:
        unit = structure_names.likeliest_unit(list(zip(names, sizes, strict=True)))
        _state_unit(table.path, [table.headings[volume]], unit)

    def columns(names: list[str]) -> list[tuple[float, ...]]:
        if not set(names) <= set(table.columns):
            return [(math.nan,) * len(names)] * len(table)
        return list(zip(*map(table.numbers, names), strict=True))

    centers = columns([f"center_{axis}_mm" for axis in "xyz"])
    distances = columns([f"distance_{axis}_mm" for axis in "xyz"])
    directions = columns([f"axis_{axis}_{part}" for axis in "xyz" for part in "ras"])
    listed: dict[str, dict[int | str, Listed]] = {}
    rows_of: dict[str, list[int]] = {}
    for n, (subject, label) in enumerate(zip(ids, labels, strict=True)):
        if label == "":
            raise InputError(f"{table.place([n])} names no structure. Add a label or a name.")
        own = listed.setdefault(subject, {})
        if label in own:
            raise InputError(
                f"{table.place([n])} repeats label {label} of subject {subject}. Remove one of the "
                "rows, or add a column `side` or `session` that tells them apart."
            )
        is_label = isinstance(label, str) and names[n] and not (label_column and cells[n])
        name = str(label) if is_label else names[n]
        own[label] = Listed(label, name, sizes[n] * unit, centers[n], distances[n], directions[n])
        rows_of.setdefault(subject, []).append(n)

    used = {label_column, name_column, volume, "name", "structure"}
    kept = [c for c in table.columns if c not in used and not _STRUCTURE_COLUMN.fullmatch(c)]
    cohort = cohort_from_table(_subject_columns(table, kept, rows_of))
    return Cohort(tuple(_measured(s, listed[s.id]) for s in cohort), source_of(table))


def _with_sides(
    table: TextTable, column: str, labels: list[int | str], names: list[str]
) -> tuple[list[int | str], list[str]]:
    """Labels and names for a table in which only a column tells left from right."""
    sides = ["" if is_missing(cell) else f"{cell} " for cell in table[column]]
    rows = zip(sides, labels, names, strict=True)
    sided = [
        f"{side}{name or label}" if side and label != "" else label for side, label, name in rows
    ]
    sided = _in_one_spelling(table, sided)
    return sided, [
        str(new) if side else old for side, new, old in zip(sides, sided, names, strict=True)
    ]


def _in_one_spelling(table: TextTable, labels: list[int | str]) -> list[int | str]:
    """'HIPPOCAMPUS' is no other structure than 'Hippocampus'. The commonest spelling is kept."""
    usual: dict[str, str] = {}
    written = Counter(label for label in labels if isinstance(label, str))
    spelling = {
        name: usual.setdefault(structure_names.folded(name), name)
        for name, _ in written.most_common()
    }
    merged = [spelling[label] if isinstance(label, str) else label for label in labels]
    if rows := [n for n, label in enumerate(labels) if label != merged[n]]:
        changed = sorted({f"'{labels[n]}' as '{merged[n]}'" for n in rows})
        warn(f"{table.place(rows)}: a structure is spelt in two ways. Taking {listing(changed)}.")
    return merged


def _subject_columns(
    table: TextTable, columns: list[str], rows_of: dict[str, list[int]]
) -> TextTable:
    """One row a subject, of the columns that have one value for each, such as `group`."""
    kept: dict[str, list[str]] = {}
    for column in columns:
        cells = table[column]
        values = {
            subject: {cells[n].casefold(): n for n in rows[::-1] if not is_missing(cells[n])}
            for subject, rows in rows_of.items()
        }
        mixed = next((subject for subject, own in values.items() if len(own) > 1), None)
        if mixed is None:
            kept[column] = [cells[min(own.values())] if own else "" for own in values.values()]
            continue
        place = table.place(sorted(values[mixed].values()))
        if column == "group":
            raise InputError(f"{place}: {mixed} is in two groups. Choose one.")
        if headings.meaning(column) in ("age", "sex", "icv_ml"):
            warn(f"{place}: {mixed} has more than one `{column}`, so that column is not used.")
    ids = table[id_column(table)]
    kept[id_column(table)] = [ids[rows[0]] for rows in rows_of.values()]
    return table.with_columns(kept, [table.lines[rows[0]] for rows in rows_of.values()])


def _from_wide_table(cohort: Cohort) -> Cohort:
    """The cohort with its columns of volumes as `measurements`, if it has any."""
    where = cohort.source or IN_MEMORY
    sizes: dict[str, list[float]] = {}
    others = []
    for column, heading in cohort._headings.items():
        values = [subject.values.get(column) for subject in cohort]
        # Cells such as '3815 mm3', or 3,815 with no known decimal mark, are refused below.
        numeric = [
            v
            for v in values
            if isinstance(v, float)
            or parse_number(structure_names.without_unit(str(v))) is not None
        ]
        if not numeric or 2 * len(numeric) < sum(value is not None for value in values):
            continue
        if structure_names.is_volume(_spelling(column, heading)):
            sizes[column] = [_size(subject, column, heading) for subject in cohort]
        elif not (_is_ours(column) or structure_names.is_intracranial(heading)):
            others.append(heading)
    if not sizes and others and not any(map(FILE_COLUMN.fullmatch, cohort.columns)):
        raise InputError(
            f"{where} has no column `labels`, and none that is known to hold volumes. If "
            f"some of {listing(others)} do, end each heading with its unit, as in `(mm3)`. If a "
            "column names label maps, add --column labels=HEADING."
        )
    if not sizes:
        return cohort

    spelt = {column: _spelling(column, cohort._headings[column]) for column in sizes}
    stated = {
        column: split_unit(cohort._headings[column], MM3_IN)[1] or split_unit(column, MM3_IN)[1]
        for column in sizes
    }
    units = structure_names.likeliest_units({spelt[c]: sizes[c] for c in sizes if not stated[c]})
    for unit in sorted(set(units.values())):
        _state_unit(where, [name for name in units if units[name] == unit], unit)
    if others:
        warn(
            f"In {where}, these columns are taken for covariates: {listing(others, 12)}. "
            "If one is a volume, end its heading with its unit, as in `(mm3)`."
        )
    # A heading that the user has named is there under both.
    names = {cohort._headings[c]: (c, structure_names.without_unit(spelt[c])) for c in sizes}
    twice = Counter(structure_names.folded(name) for _, name in names.values())
    if repeated := [h for h, (_, name) in names.items() if twice[structure_names.folded(name)] > 1]:
        raise InputError(f"In {where}, {listing(repeated)} repeat a structure. Keep one.")

    def measured(n: int, subject: Subject) -> Subject:
        listed: dict[int | str, Listed] = {
            name: Listed(name, name, sizes[c][n] * (stated[c] or units[spelt[c]]))
            for c, name in names.values()
        }
        return _measured(subject, listed)

    return replace(cohort, subjects=tuple(map(measured, range(len(cohort)), cohort)))


def _spelling(column: str, heading: str) -> str:
    """The heading, unless the user gave the column another name."""
    return heading if column_key(heading) == column else column


def _is_ours(column: str) -> bool:
    return bool(headings.meaning(column)) or column in ("group", *ID_COLUMNS, *SESSION_COLUMNS)


def _size(subject: Subject, column: str, heading: str) -> float:
    value = subject.values.get(column, math.nan)
    if not isinstance(value, float) or _is_impossible(value):
        advice = "Leave it empty if it is missing." if isinstance(value, float) else ""
        raise InputError(
            f"{heading} of {subject.id} is '{subject.text(column)}'{subject._row_of(column)}, "
            f"which is no volume. {advice or number_advice(str(value))}"
        )
    return value


def _state_unit(path: Path, names: list[str], unit: float) -> None:
    warn(
        f"{path} gives no unit for {listing(names)}. Judging by size, it is "
        f"{'mm³' if unit == 1 else 'ml'}. To be sure, end the heading with `(mm3)` or `(ml)`."
    )


def _measured(subject: Subject, listed: dict[int | str, Listed]) -> Subject:
    return replace(subject, values={**subject.values, "measurements": present(listed)})


def _from_freesurfer_export(table: TextTable) -> Cohort:
    ids = table.columns[0]
    if not ids.endswith((":volume", ".volume")):
        raise InputError(
            f"{table.path} holds {table.headings[ids]}, not volumes. "
            "Export it with `asegstats2table --meas volume`."
        )
    is_volume = structure_names.is_volume
    if 2 * sum(map(is_volume, table[ids])) > len(table) and not any(
        is_volume(table.headings[column]) for column in table.columns[1:]
    ):
        raise InputError(
            f"{table.path} has a row for each structure and a column for each subject. "
            "Export it without `--transpose`."
        )
    names = [name.rstrip("/") for name in table[ids]]  # As `ls -d */` gives them.
    runs = freesurfer.longitudinal_only(names, table.path)
    rows = [n for n, name in enumerate(names) if name in runs]

    def is_covariate(column: str) -> bool:
        cells = [cell for cell in table[column] if not is_missing(cell)]
        is_text = bool(cells) and all(parse_number(cell) is None for cell in cells)
        return _is_ours(column) or is_text or column != column_key(table.headings[column])

    covariates = [column for column in table.columns[1:] if is_covariate(column)]
    taken = {table.headings[column] for column in covariates}
    volumes = {
        canonical_name(heading): _sizes(table, column)
        for column in table.columns[1:]
        if (heading := table.headings[column]) not in taken and not _NOT_A_VOLUME.search(heading)
    }
    own = {**{column: table[column] for column in covariates}, "subject": names}
    own = {column: [cells[n] for n in rows] for column, cells in own.items()}
    people = cohort_from_table(table.with_columns(own, [table.lines[n] for n in rows]))
    subjects = (
        _measured(subject, {name: Listed(name, name, sizes[n]) for name, sizes in volumes.items()})
        for n, subject in zip(rows, people, strict=True)
    )
    return Cohort(tuple(subjects), source_of(table))


def _sizes(table: TextTable, column: str) -> list[float]:
    values = table.numbers(column)
    for n, value in enumerate(values):
        if _is_impossible(value):
            raise InputError(
                f"{table.place([n])}: {table.headings[column]} is {value:g}. "
                "Leave the cell empty if the volume is missing."
            )
    return values


def _is_impossible(size: float) -> bool:
    """Programs mark a missing value with -1, or with the largest number that they can hold."""
    return size < 0 or size > 1e30
