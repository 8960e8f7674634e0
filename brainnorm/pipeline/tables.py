"""The tables that gather all studies, with one row a subject."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from brainnorm.batch.ledger import with_statuses
from brainnorm.io.cohort import Cohort, covariates
from brainnorm.io.cohort.verdicts import HEADINGS
from brainnorm.io.tables import Table
from brainnorm.pipeline.findings import Findings
from brainnorm.pipeline.parts import Row, part_of
from brainnorm.problems import listing, warn

# A run has one of each of these for a subject, whichever studies give it.
_OF_THE_RUN = ("subject", *HEADINGS, "doubt", "corrected")
# These are the same in every study that gives them.
_SHARED = ("lesion_ml",)


def measures(cohort: Cohort, done: dict[str, Any], findings: Findings, steps: Table) -> Table:
    """Each subject's verdict, covariates and measures. What could not be measured is missing."""
    rows = {row["subject"]: {c: row.get(c) for c in _OF_THE_RUN} for row in steps}
    columns = ["doubt", "corrected"]
    for study, result in done.items():
        if (table := part_of(study).measures(result)) is None:
            continue
        own = (c for c in table.columns if c == "doubt" or c not in _OF_THE_RUN)
        names = {c: f"{study}_{c}" if c in columns and c not in _SHARED else c for c in own}
        columns += [name for name in names.values() if name not in columns]
        for subject, row in _rows_of(study, findings, part_of(study).measures).items():
            rows[subject] |= {name: row.get(column) for column, name in names.items()}
            marks = f"{rows[subject]['corrected'] or ''} {row.get('corrected') or ''}".split()
            rows[subject]["corrected"] = " ".join(dict.fromkeys(marks))

    taken = (*HEADINGS, *columns)
    given = {c: f"given_{c}" if c in taken else c for c in covariates(cohort)}
    if renamed := [f"`{column}` as `{name}`" for column, name in given.items() if column != name]:
        warn(f"measures.csv has our own columns of these names, so it keeps {listing(renamed)}.")
    for person in cohort:
        rows[person.id] |= {name: person.values.get(column) for column, name in given.items()}
    order = ("subject", *HEADINGS, *given.values(), *columns)
    return with_statuses(
        Table.from_rows(order, [[*map(r.get, order)] for r in rows.values()]), steps
    )


def steps(studies: Sequence[str], findings: Findings, subjects: Table) -> Table:
    """Each study's own status, and the highest doubt that any of them has."""
    doubts = [_rows_of(study, findings, part_of(study).doubts) for study in studies]
    rows = []
    for subject, verdicts in findings.verdicts.items():
        statuses = (verdicts[study].status if study in verdicts else "skipped" for study in studies)
        own = [found[subject]["doubt"] for found in doubts if subject in found]
        rows.append((subject, *statuses, max((d for d in own if d is not None), default=None)))
    return with_statuses(Table.from_rows(("subject", *studies, "doubt"), rows), subjects)


def _rows_of(
    study: str, findings: Findings, table_of: Callable[[Any], Table | None]
) -> dict[str, Row]:
    """Each subject's row, from the latest of the study's results that holds the subject."""
    by_subject = functools.cache(lambda result: {r["subject"]: r for r in table_of(result) or ()})
    latest = {s: own[study] for s, own in findings.results.items() if study in own}
    return {s: by_subject(result)[s] for s, result in latest.items() if s in by_subject(result)}
