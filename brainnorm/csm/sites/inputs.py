"""The cohort's columns, as this study needs them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from brainnorm.csm.anatomy.brain import as_written, scan_of
from brainnorm.io.cohort import (
    ID_COLUMNS,
    Cohort,
    CohortSource,
    Request,
    Subject,
    cohort_from_table,
    is_table,
    read_cohort,
)
from brainnorm.io.cohort.subjects import FILE_COLUMN
from brainnorm.io.points import points_on_scan
from brainnorm.io.tables import TableSource, column_key, in_memory, name_of, read_table
from brainnorm.io.text import is_missing
from brainnorm.problems import InputError, collect_warnings, listing, warn
from brainnorm.space.names import mni_family
from brainnorm.space.points import Points

GIVEN = "given"
"""The method of sites that are in MNI space already."""

_FILE_COLUMNS = ("target", "parcellation")
# Among sites, `id` names the site.
_ID_COLUMNS = tuple(column for column in ID_COLUMNS if column != "id")
_METHOD_COLUMNS = ("surfaces", "transform", "sphere_", "sites_")


def read_patients(source: CohortSource, sites: TableSource | None = None) -> Cohort:
    """Any cohort, or one table of all patients' sites. `sites` is such a table beside a cohort."""
    request = source if isinstance(source, Request) else Request(source)
    given: Any = request.source
    given = given[0] if isinstance(given, list | tuple) and len(given) == 1 else given
    given = Path(given).absolute() if isinstance(given, str | Path) else given
    if (isinstance(given, Path) or in_memory(given)) and (patients := _patients_in(given)):
        request = replace(request, source=patients)
    cohort = read_cohort(request)
    if sites is None:
        return cohort
    with collect_warnings():  # They come again when it is split.
        if not _by_subject(as_written(sites)):
            raise InputError(
                f"{name_of(sites)} has no column `subject`. Add one that says whose each site is."
            )
    sites = as_written(sites) if in_memory(sites) else sites
    subjects = (replace(s, values={"sites": sites, **s.values}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def _patients_in(source: TableSource) -> Cohort | None:
    """Of a table of sites. A patient's files may be named in any of their rows."""
    if not (in_memory(source) or is_table(name_of(source))):
        return None
    with collect_warnings():  # They come again from the reader that it goes to.
        table = read_table(source, ID_COLUMNS)
    path = table.path
    has_points = all(table.find(axis, f"{axis}_mm") for axis in "xyz")
    if "sites" in table.columns or not has_points or not (ids := table.find(*_ID_COLUMNS)):
        return None
    if "method" in table.columns:
        raise InputError(f"{path} holds sites that are normalized already. Give it to `csm score`.")
    rows = _rows_by_subject(table[ids], str(path))
    cells = {"subject": list(rows)}
    for column in table.columns:
        if FILE_COLUMN.fullmatch(column) or column.startswith(_FILE_COLUMNS):
            every, cells[column] = table[column], []
            for subject, own in rows.items():
                if len(named := {every[n] for n in own if not is_missing(every[n])}) > 1:
                    raise InputError(f"{path} gives {subject} more than one `{column}`. Keep one.")
                cells[column].append(min(named, default=""))
    cohort = cohort_from_table(
        table.with_columns(cells, [table.lines[n[0]] for n in rows.values()])
    )
    sites = as_written(source) if in_memory(source) else path
    subjects = (replace(s, values={**s.values, "sites": sites}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def with_paths(cohort: Cohort) -> Cohort:
    """This study's own columns of files are relative to the table too."""
    folder = cohort.source.parent if cohort.source and cohort.source.is_file() else Path()

    def located(column: str, value: Any) -> Any:
        if column.startswith(_FILE_COLUMNS) and isinstance(value, str):
            path = (folder / Path(value.replace("\\", "/")).expanduser()).absolute()
            return value if column == "parcellation" and not path.is_file() else path
        return value

    subjects = (replace(s, values={c: located(c, v) for c, v in s.values.items()}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def with_given_positions(cohort: Cohort) -> Cohort:
    """Sites that declare MNI space, in a cohort with no other method, are a method of their own."""
    if any(c.startswith(_METHOD_COLUMNS) for c in cohort.columns) or any(map(scan_of, cohort)):
        return cohort

    def is_normalized(sites: Any) -> bool:
        try:
            with collect_warnings():
                return sites is not None and bool(mni_family(points_on_scan(sites, None).space))
        except InputError:  # The subject fails by itself, later.
            return False

    def given(subject: Subject) -> Subject:
        sites = subject.values.get("sites")
        more = {f"sites_{GIVEN}": sites} if is_normalized(sites) else {}
        return replace(subject, values={**subject.values, **more})

    return replace(cohort, subjects=tuple(map(given, cohort)))


def with_shared_tables_split(cohort: Cohort) -> Cohort:
    """A table that several subjects name is read once, and each is given its own rows."""
    columns = [column for column in cohort.columns if column.partition("_")[0] == "sites"]
    named = Counter(
        path
        for s in cohort
        for path in {s.values.get(c) for c in columns}
        if isinstance(path, Path)
    )
    shares: dict[Path, dict[str, Points]] = {}
    for path in (path for path, count in named.items() if count > 1 and path.is_file()):
        shares[path] = {}
        with suppress(InputError):  # Each of its subjects fails by itself, later.
            shares[path] = _by_subject(as_written(path))
        if others := [name for name in shares[path] if not any(_same(name, i) for i in cohort.ids)]:
            warn(
                f"{path} also has sites of {listing(others)}, who are not in the cohort. "
                "Their sites are not used."
            )

    def split(subject: Subject, value: Any) -> Any:
        own = _own(shares.get(value, {}), subject.id) if isinstance(value, Path) else None
        return value if own is None else own

    subjects = (
        replace(s, values={c: split(s, v) if c in columns else v for c, v in s.values.items()})
        for s in cohort
    )
    return replace(cohort, subjects=tuple(subjects))


def own_sites(points: Points, subject: str, where: str) -> Points:
    """This subject's rows, if the list has a `subject` column."""
    if not (shares := _by_subject(points)):
        return points
    if (own := _own(shares, subject)) is None:
        if len(shares) == 1:
            warn(
                f"{where} names its subject {listing(list(shares))}. Check that this is {subject}."
            )
            return points
        raise InputError(
            f"{where} has no row for {subject}. Its subjects are {listing(list(shares))}. Spell "
            "the ids alike in both tables."
        )
    return own


def _by_subject(points: Points) -> dict[str, Points]:
    columns = {column_key(heading): cells for heading, cells in points.columns.items()}
    ids = next((columns[key] for key in _ID_COLUMNS if key in columns), ())
    # A column that is empty throughout says nothing.
    rows = _rows_by_subject(ids, "The table of sites") if any(ids) else {}
    return {
        subject: replace(
            points,
            names=tuple(points.names[n] for n in own),
            positions_mm=points.positions_mm[own],
            columns={key: tuple(cells[n] for n in own) for key, cells in points.columns.items()},
        )
        for subject, own in rows.items()
    }


def _rows_by_subject(ids: Sequence[str], where: str) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for n, subject in enumerate(ids):
        rows[subject].append(n)
    if "" in rows:
        raise InputError(f"{where} has {len(rows[''])} sites without a subject. Fill in every row.")
    return rows


def _own(shares: dict[str, Points], subject: str) -> Points | None:
    if subject in shares:
        return shares[subject]
    alike = [points for name, points in shares.items() if _same(name, subject)]
    return alike[0] if len(alike) == 1 else None


def _same(one: str, other: str) -> bool:
    return one.casefold().removeprefix("sub-") == other.casefold().removeprefix("sub-")
