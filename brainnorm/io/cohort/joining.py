"""Pairing a cohort's subjects with the rows of another table."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from brainnorm.io.cohort import verdicts
from brainnorm.io.cohort.passed_over import pass_over
from brainnorm.io.cohort.people import entities_in, loosely, names_of, session_of
from brainnorm.io.cohort.subjects import Cohort, Subject
from brainnorm.io.cohort.verdicts import verdict_of
from brainnorm.io.tables.frames import IN_MEMORY
from brainnorm.problems import InputError, listing, warn


def join(cohort: Cohort, table: Cohort, left_out: Sequence[Subject] = ()) -> Cohort:
    """Add the table's values to each subject's. Say who has no row, and which row is nobody's.

    `left_out` are those whom the user chose not to use. Their rows need no remark.
    """
    where = table.source or IN_MEMORY
    rows = paired(cohort.subjects, table)
    lacking = [subject.id for subject, own in zip(cohort, rows, strict=True) if not own]
    if len(lacking) == len(cohort):
        raise InputError(
            f"{where} shares no subject with the cohort: its ids look like "
            f"'{table.ids[0]}', and the cohort's like '{lacking[0]}'. Make them match, or choose "
            "another column of ids with --column subject=HEADING."
        )
    if lacking:
        warn(f"{where} has no row for {listing(lacking)}.")
    pass_over_unpaired(table, rows, left_out)
    return replace(cohort, subjects=tuple(map(with_rows, cohort, rows)))


def pass_over_unpaired(
    table: Cohort, rows: Sequence[Sequence[Subject]], left_out: Sequence[Subject]
) -> None:
    used = {row.id for own in rows for row in own}
    if not (unpaired := [row for row in table if row.id not in used]):
        return
    unwanted = {loosely(name) for subject in left_out for name in names_of(subject)}
    ids = [row.id for row in unpaired if unwanted.isdisjoint(map(loosely, names_of(row)))]
    name = table.source.name if table.source else "the table"
    # Each person of a dataset may have such a table, and one warning should cover them all.
    name = "sessions.tsv" if name.endswith("_sessions.tsv") else name
    pass_over(ids, f"rows of {name} that match no subject")


def with_rows(subject: Subject, rows: Sequence[Subject], dropped: Collection[str] = ()) -> Subject:
    """Later rows replace the values of earlier ones, and of the subject. Verdicts add up."""
    values = {column: value for column, value in subject.values.items() if column not in dropped}
    for row in rows:
        earlier = verdict_of(values)
        values.update(row.values)
        if verdicts.COLUMN in row.values:
            values[verdicts.COLUMN] = earlier + verdict_of(row.values)
    places = (*subject._rows, *(place for row in rows for place in row._rows))
    return Subject(subject.id, values, _rows=places)


def paired(subjects: Sequence[Subject], table: Cohort) -> list[list[Subject]]:
    """Each subject's rows: the person's, then the visit's. No visit takes another visit's row.

    `sub-01` and `01` are paired, unless either side has both.
    """
    own_names = [names_of(subject) for subject in subjects]
    by_id = {row.id: row for row in table}
    if all(len(names) == 1 and names[0] in by_id for names in own_names):
        return [[by_id[subject.id]] for subject in subjects]
    spellings: dict[str, list[set[str]]] = defaultdict(lambda: [set(), set()])
    for name in (name for names in own_names for name in names):
        spellings[loosely(name)][0].add(name)
    by_name: dict[str, list[Subject]] = defaultdict(list)
    for row in table:
        for name in names_of(row):
            spellings[loosely(name)][1].add(name)
            by_name[name].append(row)

    def as_in_table(name: str) -> str:
        ours, theirs = spellings[loosely(name)]
        return next(iter(theirs)) if len(ours) == len(theirs) == 1 else name

    def rows_of(subject: Subject, names: list[str]) -> list[Subject]:
        session = session_of(subject)

        def is_this_visit(row: Subject) -> bool:
            return None in (session, other := session_of(row)) or _same_session(session, other)

        found = [by_id[name] for name in map(as_in_table, names) if name in by_id]
        found = [row for row in found if is_this_visit(row)]
        # The table may name the scan more fully than the cohort does, as `sub-01_T1w`.
        fuller = {row.id: row for name in names for row in by_name.get(as_in_table(name), ())}
        others = [
            row
            for row in fuller.values()
            if row not in found
            and is_this_visit(row)
            and (
                (session and session_of(row) and not _differ_in_run(subject, row))
                or (not found and as_in_table(subject.id) in names_of(row))
            )
        ]
        if len(others) == 1 and not any(map(session_of, found)):
            found = others + found
        return found[::-1]

    return list(map(rows_of, subjects, own_names))


def _same_session(first: str | None, second: str | None) -> bool:
    """A spreadsheet turns session 01 into 1."""
    return (first or "").casefold().lstrip("0") == (second or "").casefold().lstrip("0")


def _differ_in_run(subject: Subject, row: Subject) -> bool:
    ours, theirs = entities_in(subject.id), entities_in(row.id)
    return any(ours[key] != theirs[key] for key in ours.keys() & theirs.keys() - {"sub", "ses"})
