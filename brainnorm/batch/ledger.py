"""Who was used, who was warned and who failed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from brainnorm.batch.runner import Outcome
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.verdicts import COLUMN, HEADINGS, Verdict, verdict_of
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings

T = TypeVar("T")
_MOST_REASONS = 10


class NoSurvivors(InputError):
    """Every subject of a study has failed. `failures` gives each one's reason."""

    def __init__(self, failures: Mapping[str, str]) -> None:
        self.failures = dict(failures)
        super().__init__(self.failures)  # So that it can be pickled.

    def __str__(self) -> str:
        reasons = [f"  {subject}: {reason}" for subject, reason in self.failures.items()]
        if (more := len(reasons) - _MOST_REASONS) > 0:
            reasons[_MOST_REASONS:] = [f"  and {more} more."]
        return "\n".join(["No subject could be used.", *reasons])


@dataclass(frozen=True, eq=False, repr=False)
class Statuses(Table):
    """A table with a row for each subject, whose last two columns give its verdict."""

    found: Mapping[str, Verdict] = field(default_factory=dict)
    """In `subjects.csv`: what the study itself said, without what came with the cohort."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and (self.columns, self.rows) == (other.columns, other.rows)


class Ledger:
    """Each subject's warnings and failure, gathered over the stages of a study.

    A cohort's subjects start with the verdicts that came with them. Whoever has failed is passed
    on no further, and so enters no mean, template or test.
    """

    def __init__(self, subjects: Cohort | Sequence[str]) -> None:
        self._earlier = (
            {subject.id: verdict_of(subject.values) for subject in subjects}
            if isinstance(subjects, Cohort)
            else dict.fromkeys(subjects, Verdict())
        )
        self._found = dict.fromkeys(self._earlier, Verdict())
        self.failures = {s: own.reason for s, own in self._earlier.items() if own.failures}

    @classmethod
    def from_table(cls, table: Table) -> Self:
        """Continue from an earlier `table()`."""
        ledger = cls(table["subject"])
        for row in table:
            ledger.note(row["subject"], Verdict.of_cells(row["status"], row["reason"]))
        return ledger

    def note(self, subject: str, verdict: Verdict) -> None:
        """Take over what another study said."""
        self._found[subject] += Verdict((), verdict.warnings)
        if verdict.failures:
            self.fail(subject, verdict.reason)

    def warn(self, subject: str, message: str) -> None:
        self.note(subject, Verdict((), (message,)))

    def is_warned(self, subject: str) -> bool:
        return bool(self.verdict(subject).warnings)

    def fail(self, subject: str, reason: str) -> None:
        self.failures.setdefault(subject, reason)

    def verdict(self, subject: str) -> Verdict:
        return self._earlier[subject] + self._found_by_study(subject)

    def _found_by_study(self, subject: str) -> Verdict:
        has_failed_here = subject in self.failures and not self._earlier[subject].failures
        failures = (self.failures[subject],) if has_failed_here else ()
        return Verdict(failures, self._found[subject].warnings)

    def usable(self, cohort: Cohort) -> list[Subject]:
        """Those who have not failed so far."""
        return [subject for subject in cohort if subject.id not in self.failures]

    @contextmanager
    def recording(self, subject: str) -> Iterator[None]:
        """Lay the block's warnings, and its InputError if it raises one, on this subject."""
        with collect_warnings() as warnings:
            try:
                yield
            except InputError as error:
                self.fail(subject, str(error))
        for message in warnings:
            self.warn(subject, message)

    def successes(self, outcomes: Iterator[Outcome[T]]) -> Iterator[tuple[str, T]]:
        """Note each outcome, and pass on the subject and value of those that have not failed."""
        for outcome in outcomes:
            for message in outcome.warnings:
                self.warn(outcome.subject, message)
            if outcome.failure is not None:
                self.fail(outcome.subject, outcome.failure)
            if outcome.subject not in self.failures:
                yield outcome.subject, outcome.value  # type: ignore[misc]

    def require_survivors(self) -> None:
        """Refuse to go on when no subject is left."""
        if len(self.failures) == len(self._earlier):
            raise NoSurvivors(self.failures)

    def table(self) -> Statuses:
        """The rows of `subjects.csv`."""
        verdicts = {subject: self.verdict(subject) for subject in self._earlier}
        rows = [{"subject": s, "status": v.status, "reason": v.reason} for s, v in verdicts.items()]
        found = {subject: self._found_by_study(subject) for subject in self._earlier}
        return Statuses(("subject", *HEADINGS), rows, found)


def with_statuses(table: Table, subjects: Table) -> Statuses:
    """A table that has a row for each subject, with the `status` and `reason` in `subjects`."""
    said = {row["subject"]: {name: row[name] for name in HEADINGS} for row in subjects}
    rows = [{**row, **said[row["subject"]]} for row in table]
    return Statuses(tuple(dict.fromkeys([*table.columns, *HEADINGS])), rows)


def with_verdicts(cohort: Cohort, subjects: Table) -> Cohort:
    """Each subject with its verdict in `subjects`, for the next study to take over."""
    said = {row["subject"]: Verdict.of_cells(row["status"], row["reason"]) for row in subjects}
    judged = (replace(own, values={**own.values, COLUMN: said[own.id]}) for own in cohort)
    return replace(cohort, subjects=tuple(judged))


def doubtful_first(table: Table, subjects: Table) -> list[Mapping[str, Any]]:
    """The table's rows: failures, warnings and the rest, each by falling `doubt`."""
    ranks = {"failed": 0, "warning": 1, "ok": 2}
    rank = {row["subject"]: ranks[row["status"]] for row in subjects}
    return sorted(table, key=lambda row: (rank[row["subject"]], -(row["doubt"] or 0)))
