"""What a table's headings mean, however they are spelt, and the units that they state."""

import functools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from brainnorm.io.images import image_ending
from brainnorm.io.tables import TableSource, TextTable, column_key, read_table
from brainnorm.io.tables.words import INTRACRANIAL, MM3_IN, YEARS_IN, split_unit, words_of
from brainnorm.problems import InputError, listing, warn

ID_COLUMNS = (
    *("subject", "participant_id", "subject_id", "subjectid", "participant", "id"),
    *("participantid", "subj", "subj_id", "subjid", "sub", "sub_id", "subid", "subject_code"),
    *("subject_no", "subject_no.", "subject_number", "src_subject_id", "fsid", "eid", "ptid"),
    *("patient_id", "patientid", "patient", "case_id", "measure:volume"),
)
SESSION_COLUMNS = ("session_id", "session", "ses", "visit", "timepoint")

_FILE = r"( (path|file|filename|image|scan))?"
_AT_SCAN = r"( (at )?(scan|mri|visit|session))?"
# Not `diagnosis` for `group`: that would change how a cohort is scaled, without being asked.
_SPELLINGS = {
    "age": re.compile(rf"((scan|mri|subject|participant|patient|interview) )?age{_AT_SCAN}"),
    "sex": re.compile(r"(pt ?|patient |biological )?(sex|gender)( (id|code|at birth))?|m f"),
    "icv_ml": INTRACRANIAL,
    "volume_mm3": re.compile(r"vol|volume"),
    "field_strength": re.compile(r"(magnetic |mri )?field ?strength( t| tesla)?|tesla"),
    "person": re.compile(r"fsid base|person id"),
    "image": re.compile(rf"(t1 ?w?|image){_FILE}"),
    "t2": re.compile(rf"t2 ?w?{_FILE}"),
    "flair": re.compile(rf"flair{_FILE}"),
    "labels": re.compile(rf"(labels?|label ?map|seg|segmentation){_FILE}"),
    "lesion_mask": re.compile(rf"lesion( mask)?{_FILE}"),
}
_OF_IMAGES = ("image", "t2", "flair", "labels", "lesion_mask")
_INDEX = "row names"  # No heading's key has a space.


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> str | None:
    """The column of ours that a heading stands for, if any."""
    for name, spelling in _SPELLINGS.items():
        if name == "age":
            words = split_unit(heading, YEARS_IN)[0]
        elif name in ("icv_ml", "volume_mm3"):
            words, unit = split_unit(heading, MM3_IN)
            if unit is None:
                continue
        else:
            words = words_of(re.sub(r"[(\[].*", "", heading))  # As in 'Sex (1 = male)'.
        if spelling.fullmatch(words):
            return name
    return None


def unit_of(table: TextTable, column: str, units: Mapping[str, float]) -> float | None:
    """What the column's heading states, or else the name that the user gave it."""
    return split_unit(table.headings[column], units)[1] or split_unit(column, units)[1]


def recognized(table: TextTable) -> dict[str, str]:
    """Each of our columns that the table has under any spelling, and the column that holds it."""
    found = defaultdict(list)
    for column in table.columns:
        name = meaning(table.headings.get(column, column) if _is_own(table, column) else column)
        if name and (name not in _OF_IMAGES or names_images(table[column])):
            found[name].append(column)
    chosen = {name: name for name in _SPELLINGS if name in table.columns}
    for name, columns in found.items():
        if named := [column for column in columns if not _is_own(table, column)]:
            chosen[name] = named[-1]
        elif name in chosen:
            continue
        elif len(columns) == 1 or name in ("icv_ml", "volume_mm3"):  # Those differ only in unit.
            chosen[name] = columns[0]
        else:
            warn(
                f"In {table.path}, {listing([table.headings[c] for c in columns])} could each be "
                f"`{name}`, so none is used as that. Choose with --column {name}=HEADING."
            )
    return chosen


def _is_own(table: TextTable, column: str) -> bool:
    """Whether the file names it so, and not the user."""
    return column_key(table.headings.get(column, column)) == column


def names_images(cells: list[str]) -> bool:
    return any(image_ending(Path(cell.strip('"'))) for cell in cells[:100])


def _with_index_as_ids(table: TextTable) -> TextTable:
    """R and pandas save row names under no heading. Row numbers are no ids: they would misjoin."""
    cells = {column: table[column] for column in table.columns}
    index = cells.pop(_INDEX)
    if all(index) and not all(map(str.isdigit, index)):
        cells = {"subject": index, **cells}
    return table.with_columns(cells, table.lines)


class Renaming:
    """The user's names for headings, which hold in every table that is read through it."""

    def __init__(self, columns: Mapping[str, str] | None = None) -> None:
        self._keys = {column_key(name): column_key(h) for name, h in (columns or {}).items()}
        self._unmet = {column_key(name): heading for name, heading in (columns or {}).items()}
        self._seen: dict[str, None] = {}

    def read(self, source: TableSource, *expected: str) -> TextTable:
        """The table, with each named column also under its name."""
        ids = [name for name in ID_COLUMNS if name != "patient"]  # That also names a group.
        table = read_table(source, (*ids, *self._keys.values(), *expected), self._keys_of)
        if _INDEX in table.columns:
            table = _with_index_as_ids(table)
        self._seen |= dict.fromkeys(table.headings[column] for column in table.columns)
        if not (named := {name: key for name, key in self._keys.items() if key in table.columns}):
            return table
        for name in named:
            self._unmet.pop(name, None)
        cells = {column: table[column] for column in table.columns}
        cells |= {name: table[key] for name, key in named.items()}
        headings = {**table.headings, **{name: table.headings[key] for name, key in named.items()}}
        return replace(table.with_columns(cells, table.lines), headings=headings)

    def _keys_of(self, header: Sequence[str]) -> list[str]:
        keys = [column_key(heading) for heading in header]
        has_ids = {*keys, *self._keys} & {*ID_COLUMNS, "session_id", "filename"}
        return keys if keys[0] or has_ids else [_INDEX, *keys[1:]]

    def require_all_met(self) -> None:
        for name, heading in self._unmet.items():
            there = f"The headings are: {listing(list(self._seen), 20)}."
            raise InputError(
                f"No table has the heading '{heading}', which was given for `{name}`. "
                + (there if self._seen else "Add the table that has it with --join.")
            )
