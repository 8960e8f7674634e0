"""The tables that gather all studies, with one row a subject."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, covariates
from brainnorm.io.tables import Table
from brainnorm.problems import listing, warn
from brainnorm.reference.structures import NAMES

VOLUME_COLUMNS = {
    label: re.sub(r"\W+", "_", name.lower()).strip("_") + "_mm3" for label, name in NAMES.items()
}
# The table of each study's result that has a row for each subject.
_OWN_TABLES = {"cranium": "cranium", "segment": "tissues", "label": "quality", "normalize": "fits"}


def measures(cohort: Cohort, done: Mapping[str, Any]) -> Table:
    """Covariates, head sizes, tissue volumes and structure volumes. What failed is missing."""
    rows: dict[str, dict[str, Any]] = {subject: {} for subject in cohort.ids}
    columns: list[str] = []
    for study in ("cranium", "segment"):
        if study in done:
            table = getattr(done[study], _OWN_TABLES[study])
            names = {c: f"{study}_{c}" if c in columns else c for c in table.columns[1:]}
            columns += names.values()
            for row in table:
                rows[row["subject"]] |= {name: row[column] for column, name in names.items()}
    if "label" in done:
        columns += VOLUME_COLUMNS.values()
        for row in done["label"].volumes:
            rows[row["subject"]][VOLUME_COLUMNS[row["label"]]] = row["volume_mm3"]

    given = {c: f"given_{c}" if c in columns else c for c in covariates(cohort)}
    if renamed := [f"`{column}` as `{name}`" for column, name in given.items() if column != name]:
        warn(f"measures.csv has our own columns of these names, so it keeps {listing(renamed)}.")
    return Table.from_rows(
        ("subject", *given.values(), *columns),
        [(s.id, *map(s.values.get, given), *map(rows[s.id].get, columns)) for s in cohort],
    )


def attributed(studies: Sequence[str], message: str) -> str:
    return f"[{', '.join(studies)}] {message}"


class Fates:
    """What became of each subject in each study."""

    def __init__(self) -> None:
        self._by_subject: dict[str, dict[str, tuple[str, str]]] = defaultdict(dict)

    def add(self, study: str, subjects: Table) -> None:
        for row in subjects:
            self._by_subject[row["subject"]][study] = row["status"], row["reason"]

    def add_failures(self, study: str, failures: Mapping[str, str]) -> None:
        for subject, reason in failures.items():
            self._by_subject[subject][study] = "failed", reason

    def ledger(self, ids: Sequence[str]) -> Ledger:
        """A subject has failed if any study failed for it. What several say is said once."""
        ledger = Ledger(ids)
        for subject in ids:
            fates = self._by_subject[subject]
            studies_of: dict[tuple[bool, str], list[str]] = defaultdict(list)
            for study, (status, reason) in fates.items():
                if reason:
                    studies_of[status != "failed", reason].append(study)
            said = " ".join(attributed(studies_of[key], key[1]) for key in sorted(studies_of))
            if any(status == "failed" for status, _ in fates.values()):
                ledger.fail(subject, said)
            elif said:
                ledger.warn(subject, said)
        return ledger

    def steps(self, ids: Sequence[str], studies: Sequence[str], done: Mapping[str, Any]) -> Table:
        """Each study's status, and the highest doubt that any of them has."""
        doubts = defaultdict(list)
        for study in done.keys() & _OWN_TABLES.keys():
            for row in getattr(done[study], _OWN_TABLES[study]):
                if row.get("doubt") is not None and not math.isnan(row["doubt"]):
                    doubts[row["subject"]].append(row["doubt"])
        rows = [
            (
                subject,
                *(self._by_subject[subject].get(study, ("skipped",))[0] for study in studies),
                max(doubts[subject], default=None),
            )
            for subject in ids
        ]
        return Table.from_rows(("subject", *studies, "doubt"), rows)
