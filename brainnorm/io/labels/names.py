"""Names of labels, from colour tables, FreeSurfer look-up tables and spreadsheets."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from brainnorm.io.files import is_listed
from brainnorm.io.tables import Table, TableSource, column_key, read_rows, read_table
from brainnorm.io.tables.frames import is_frame
from brainnorm.io.text import parse_label, read_text
from brainnorm.problems import InputError

Label: TypeAlias = int | str
"""A label map's value, or the name of a structure that has no number."""

_NUMBER_COLUMNS = ("label_number", "labelvalue", "label_value", "index", "value", "number", "id")
_NAME_COLUMNS = ("name", "label_name", "labelname", "structname", "structure", "region", "roi")
_HEADINGS = (*_NUMBER_COLUMNS, *_NAME_COLUMNS, "label")
_COLOUR_ROW = re.compile(r"([0-9]{1,18}) ([^,;]+?)(?: [\d.]+){3,4} ?(?:#.*)?")
_ITK_SNAP_ROW = re.compile(r'([0-9]{1,18})(?: [\d.]+){6} "(.*)"')
_CONVENTIONAL_FILES = ("label-names.csv", "label-groups.csv", "dseg.tsv")


@dataclass(frozen=True)
class LabelNames:
    """A name for each label, and the labels of each named group such as 'Cerebellum'."""

    names: Mapping[int, str] = field(default_factory=dict)
    groups: Mapping[str, frozenset[int]] = field(default_factory=dict)


NamesSource: TypeAlias = TableSource | LabelNames | Mapping[int, str] | None


def names_for(cohort: Path | None, given: NamesSource) -> tuple[LabelNames, Path | None]:
    """The names given, or else those in a conventional file beside the cohort; and their file."""
    if given is None and cohort is not None:
        folder = cohort if cohort.is_dir() else cohort.parent
        given = next((folder / n for n in _CONVENTIONAL_FILES if is_listed(folder / n)), None)
    if isinstance(given, Table) or is_frame(given):
        return _from_columns(given), None
    if isinstance(given, str | Path):
        return read_label_names(given), Path(given)
    return given if isinstance(given, LabelNames) else LabelNames(dict(given or {})), None


def read_label_names(path: str | Path) -> LabelNames:
    """Read `value name R G B A` rows, a table with a header, or `value, name[, members…]` rows."""
    path = Path(path)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        lines = [" ".join(line.split()) for line in read_text(path).splitlines()]
        lines = [line for line in lines if line[:1] not in ("", "#")]
        rows = [_ITK_SNAP_ROW.fullmatch(line) or _COLOUR_ROW.fullmatch(line) for line in lines]
        if rows and all(rows):
            return LabelNames(_distinct(path, [(int(row[1]), row[2]) for row in rows if row]))

    filled = read_rows(path, _HEADINGS)[0]
    numbered = [(line, [cell for cell in row if cell]) for line, row in filled]
    if any(column_key(cell) in _HEADINGS for _, row in numbered[:10] for cell in row):
        return _from_columns(path)
    pairs, groups = [], {}
    for line, (first, *rest) in numbered:
        label = _label(path, line, first)
        members = {_label(path, line, cell) for cell in rest[1:]}
        if not rest:
            raise InputError(f"{path}, line {line}: label {label} has no name beside it. Add one.")
        if members <= {label}:
            pairs.append((label, rest[0]))
        else:
            groups[rest[0]] = frozenset(members)
    return LabelNames(_distinct(path, pairs), groups)


def _from_columns(source: TableSource) -> LabelNames:
    table = read_table(source, _HEADINGS)
    path = table.path
    # `label` heads the numbers in some tables and the names in others.
    names = table.find(*_NAME_COLUMNS, "label")
    numbers = table.find(*(["label"] if names != "label" else []), *_NUMBER_COLUMNS)
    if numbers is None or names is None:
        raise InputError(f"{path} needs a column `label` of numbers and a column `name`.")
    rows = zip(table.lines, table[numbers], table[names], strict=True)
    pairs = [(_label(path, line, number), name) for line, number, name in rows if name]
    return LabelNames(_distinct(path, pairs))


def _label(path: Path, line: int, cell: str) -> int:
    if (label := parse_label(cell)) is None:
        raise InputError(
            f"{path}, line {line}: '{cell}' is not a label number. Give a colour table, a "
            "FreeSurfer look-up table, or a table with the columns `label` and `name`."
        )
    return label


def _distinct(path: Path, pairs: list[tuple[int, str]]) -> dict[int, str]:
    names: dict[int, str] = {}
    for label, name in pairs:
        if names.setdefault(label, name) != name:
            raise InputError(
                f"{path} names label {label} both '{names[label]}' and '{name}'. Remove one."
            )
    return names
