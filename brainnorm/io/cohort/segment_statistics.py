"""The tables of Slicer's Segment Statistics, which may measure each volume in three ways."""

import re

from brainnorm.io.cohort.headings import ID_COLUMNS
from brainnorm.io.tables import TextTable, column_key
from brainnorm.io.tables.words import words_of
from brainnorm.problems import listing, warn

# As in 'Volume mm3 (LM)', 'Volume [cm3] (2)' and 'LabelmapSegmentStatisticsPlugin.volume_mm3'.
_VOLUME = re.compile(r"(?:(.+) segment statistics plugin )?volume (mm3|cm3)(?: (\w+))?")
_OF_THE_LABEL_MAP = ("", "labelmap", "lm", "1")


def is_table(table: TextTable) -> bool:
    return "segment" in table.columns and bool(_volumes(table))


def with_one_volume(table: TextTable, subject: str = "") -> TextTable:
    """A long table. Slicer writes no `subject`, so without one the file's name is taken."""
    volumes = _volumes(table)
    if (
        "volume_mm3" in volumes
        and table.find(*ID_COLUMNS)
        and column_key(table.headings["volume_mm3"]) != "volume_mm3"
    ):
        return table  # The user has chosen the column.
    column = min(
        volumes, key=lambda c: (volumes[c][0] not in _OF_THE_LABEL_MAP, "cm3" in volumes[c])
    )
    way, unit = volumes[column]
    others = [table.headings[c] for c, (own, _) in volumes.items() if own != way]
    if others:
        warn(
            f"Segment Statistics measured each volume in several ways. '{table.headings[column]}' "
            f"is used, and not {listing([repr(heading) for heading in others])}."
        )
    cells = {c: table[c] for c in table.columns if c not in volumes}
    if not table.find(*ID_COLUMNS):
        cells = {"subject": [subject or table.path.stem] * len(table), "segment": table["segment"]}
    return table.with_columns({**cells, f"volume_{unit}": table[column]}, table.lines)


def _volumes(table: TextTable) -> dict[str, tuple[str, str]]:
    """Each column of volumes, with the way in which it was measured, and its unit."""
    found = {c: _VOLUME.fullmatch(words_of(table.headings[c])) for c in table.columns}
    return {c: (said[1] or said[3] or "", said[2]) for c, said in found.items() if said}
