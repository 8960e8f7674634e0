"""When each visit was, from whichever column tells."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta

from brainnorm.io.cohort import Cohort
from brainnorm.problems import InputError

COLUMNS = ("years", "date", "acq_time", "age")
"""The most exact first."""
_DAYS_A_YEAR = 365.25
_YEAR_FIRST = re.compile(r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)(?:[T ](\d\d?):(\d\d).*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?: .*)?")
# A spreadsheet counts days from here, and saves a date so if its cell loses its format.
_SPREADSHEET_START, _SPREADSHEET_DAYS = datetime(1899, 12, 30), (25_000, 75_000)


def read_times(cohort: Cohort) -> dict[str, dict[str, float]]:
    """For each of COLUMNS that the cohort has: by subject, a time in years from any start."""
    times = {}
    for column in (column for column in COLUMNS if column in cohort.columns):
        having = [subject for subject in cohort if column in subject.values]
        if column in ("date", "acq_time"):
            times[column] = _dates({s.id: s.text(column) or "" for s in having}, column)
            continue
        times[column] = {}
        for subject in having:
            try:
                times[column][subject.id] = subject.number(column)
            except InputError as error:
                raise InputError(f"{subject.id}: {error}") from error
    return times


def _dates(cells: Mapping[str, str], column: str) -> dict[str, float]:
    is_day_first = _is_day_first(cells, column)
    times = {}
    for subject, cell in cells.items():
        try:
            moment = _moment(cell.strip(), is_day_first)
        except ValueError:
            raise InputError(
                f"The `{column}` of {subject} is '{cell}', which is not a date. Write it like "
                "2021-03-28, or give the time since the first visit as `years`."
            ) from None
        times[subject] = (moment - _SPREADSHEET_START) / timedelta(days=_DAYS_A_YEAR)
    return times


def _moment(cell: str, is_day_first: bool) -> datetime:
    if re.fullmatch(r"\d{1,7}(\.\d+)?", cell):
        if not _SPREADSHEET_DAYS[0] < float(cell) < _SPREADSHEET_DAYS[1]:
            raise ValueError
        return _SPREADSHEET_START + timedelta(days=float(cell))
    if parts := _YEAR_LAST.fullmatch(cell):
        day, month = (parts[1], parts[3]) if is_day_first else (parts[3], parts[1])
        return datetime(int(parts[4]), int(month), int(day))
    if not (parts := _YEAR_FIRST.fullmatch(cell)) or re.fullmatch(r"\d{4}\D\d\d", cell):
        raise ValueError
    year, month, day, hour, minute = (int(part or 0) for part in parts.groups())
    return datetime(year, month, day, hour, minute)


def _is_day_first(cells: Mapping[str, str], column: str) -> bool:
    """Of dates that end with the year. Some day past the 12th must show it, or else dots."""
    dates = [parts for cell in cells.values() if (parts := _YEAR_LAST.fullmatch(cell.strip()))]
    first, second = (any(int(parts[n]) > 12 for parts in dates) for n in (1, 3))
    if first != second:
        return first
    if not first and all(parts[2] == "." or parts[1] == parts[3] for parts in dates):
        return True
    raise InputError(
        f"In `{column}`, dates such as {dates[0][0]} could have the day or the month first. Write "
        "them like 2021-03-28."
    )
