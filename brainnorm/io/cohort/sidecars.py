"""What the JSON file beside a BIDS table says of its columns."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from brainnorm.io.files import is_listed
from brainnorm.io.tables import TextTable, column_key
from brainnorm.io.tables.words import YEARS_IN, words_of
from brainnorm.io.text import read_text
from brainnorm.problems import InputError, warn

_NOT_SINCE_BIRTH = re.compile(r"gestation|menstrual|concept", re.IGNORECASE)


def description(table: TextTable, column: str) -> dict[str, Any]:
    """The column's entry in the nearest sidecar that has one, with its keys in lower case."""
    return next((entry for _, entry in _entries(table, column)), {})


def _entries(table: TextTable, column: str) -> Iterator[tuple[Path, dict[str, Any]]]:
    heading = column_key(table.headings[column])
    for sidecar in _sidecars(table.path.absolute()):
        if not is_listed(sidecar):
            continue
        try:
            entries = json.loads(read_text(sidecar).strip() or "{}")
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(
                f"{sidecar} is not valid JSON ({error}). Correct it: it may give the units of "
                f"{table.path.name}, so it cannot be skipped."
            ) from error
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if column_key(name) == heading and isinstance(entry, dict):
                yield sidecar, {key.lower(): value for key, value in entry.items()}


def _sidecars(table: Path) -> list[Path]:
    """Its own, then those that a subject's table inherits from the dataset's top folder."""
    if table.suffix.lower() != ".tsv":
        return []
    subject = next((folder for folder in table.parents[:2] if folder.name.startswith("sub-")), None)
    kind = table.stem.rpartition("_")[2]
    if kind not in ("sessions", "scans"):
        return [table.with_suffix(".json")]
    top = subject.parent if subject else table.parent
    return [table.with_suffix(".json"), top / f"{kind}.json", top / "participants.json"]


def age_unit(table: TextTable, column: str) -> float | str | None:
    """The years in one unit; or the words for a unit that cannot be converted; or None."""
    for sidecar, entry in _entries(table, column):
        if (unit := _unit_in(entry)) is None:
            continue
        if unit != 1 and sidecar.stem == "participants" != table.path.stem:
            kind = table.path.stem.rpartition("_")[2]
            warn(
                f"The ages in {kind}.tsv state no unit, so the unit in {sidecar} is used, which is "
                f"not years. If that is wrong, give their `Units` in a {kind}.json beside it."
            )
        return unit
    return None


def _unit_in(entry: dict[str, Any]) -> float | str | None:
    stated = str(entry.get("units") or entry.get("unit") or "")
    told = " ".join(str(entry.get(key, "")) for key in ("longname", "description"))
    if not stated or stated.lower() == "n/a":
        named = re.findall(r"(?:\bin |\()(year|month|week|day)s\b", told.lower())
        if len(set(named)) != 1:
            return None
        stated = named[0]
    units = {YEARS_IN[word] for word in words_of(stated).split() if word in YEARS_IN}
    if len(units) != 1 or _NOT_SINCE_BIRTH.search(stated):
        return stated
    if units != {1.0} and _NOT_SINCE_BIRTH.search(told):
        return f"{stated} counted from before birth"
    return units.pop()
