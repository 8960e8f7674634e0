"""Who was used, who was warned and who failed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from brainnorm.batch.runner import Outcome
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


class Ledger:
    """Each subject's warnings and failure, gathered over the stages of a study."""

    def __init__(self, subjects: Sequence[str]) -> None:
        self._warnings: dict[str, list[str]] = {subject: [] for subject in subjects}
        self.failures: dict[str, str] = {}

    @classmethod
    def from_table(cls, table: Table) -> Self:
        """Continue from an earlier `table()`."""
        ledger = cls(table["subject"])
        for row in table:
            if row["status"] == "failed":
                ledger.fail(row["subject"], row["reason"])
            elif row["reason"]:
                ledger.warn(row["subject"], row["reason"])
        return ledger

    def warn(self, subject: str, message: str) -> None:
        if not any(message in earlier for earlier in self._warnings[subject]):
            self._warnings[subject].append(message)

    def is_warned(self, subject: str) -> bool:
        return bool(self._warnings[subject])

    def fail(self, subject: str, reason: str) -> None:
        self.failures.setdefault(subject, reason)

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
        """Note each outcome, and pass on the subject and value of those that did not fail."""
        for outcome in outcomes:
            for message in outcome.warnings:
                self.warn(outcome.subject, message)
            if outcome.failure is None:
                yield outcome.subject, outcome.value  # type: ignore[misc]
            else:
                self.fail(outcome.subject, outcome.failure)

    def require_survivors(self) -> None:
        """Refuse to go on when no subject is left."""
        if len(self.failures) == len(self._warnings):
            raise NoSurvivors(self.failures)

    def table(self) -> Table:
        """The rows of `subjects.csv`."""
        rows = [
            {"subject": subject, "status": "failed", "reason": self.failures[subject]}
            if subject in self.failures
            else {
                "subject": subject,
                "status": "warning" if said else "ok",
                "reason": " ".join(said),
            }
            for subject, said in self._warnings.items()
        ]
        return Table(("subject", "status", "reason"), rows)


def doubtful_first(table: Table, subjects: Table) -> list[Mapping[str, Any]]:
    """The table's rows: those that `subjects` warns of first, and then by falling `doubt`."""
    warned = {row["subject"] for row in subjects if row["reason"]}
    return sorted(table, key=lambda row: (row["subject"] not in warned, -row["doubt"]))
