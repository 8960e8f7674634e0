"""What `brainnorm label` said of the label maps and volumes that lie in its output folder."""

import functools
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from brainnorm.batch import unlike_scans
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject, read_cohort
from brainnorm.io.cohort.verdicts import verdict_of
from brainnorm.io.filenames import file_name_for
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference.structures import COLOURS_FILE

# Where `label`'s folder is, seen from each table that holds its volumes.
_BESIDE = {"volumes.csv": ".", "groups.csv": ".", "measures.csv": "label"}


def with_earlier_findings(cohort: Cohort, ledger: Ledger) -> Cohort:
    """For those who did not come by that folder's cohort.csv, which says all this itself."""
    rows_in = functools.cache(_rows_in)

    def row_of(subject: Subject) -> Subject | None:
        if isinstance(labels := subject.values.get("labels"), Path):
            return rows_in(labels.parent.parent).get(labels.name)
        if cohort.source and (beside := _BESIDE.get(cohort.source.name)):
            return rows_in(cohort.source.parent / beside).get(f"{file_name_for(subject.id)}.nii.gz")
        return None

    subjects = []
    for subject in cohort:
        if "scan_stripped" not in subject.values and (row := row_of(subject)):
            ledger.note(subject.id, verdict_of(row.values))
            measured = {column: row.values.get(column) for column in unlike_scans.COLUMNS}
            subject = replace(subject, values={**measured, **subject.values})
        subjects.append(subject)
    return replace(cohort, subjects=tuple(subjects))


def _rows_in(folder: Path) -> dict[str, Subject]:
    """By the name of the subject's label map."""
    if (folder / COLOURS_FILE).is_file():
        # Its warnings would be about a table that the user did not give.
        with suppress(InputError), collect_warnings():
            return {row.require("labels").name: row for row in read_cohort(folder / "cohort.csv")}
    return {}
