"""What was said of a subject, as one study's table hands it to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from brainnorm.io.tables import Table

COLUMN = "brainnorm_verdict"
"""Where a `Subject` holds the `Verdict` that came with it."""
STATUSES = ("ok", "warning", "failed")
HEADINGS = ("status", "reason")
SPARE_HEADINGS = ("brainnorm_status", "brainnorm_reason")
"""For a cohort that has a `status` or a `reason` of the user's own."""


@dataclass(frozen=True)
class Verdict:
    """Why a subject failed, and what it was warned of. Adding two says each thing once."""

    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        return "failed" if self.failures else "warning" if self.warnings else "ok"

    @property
    def reason(self) -> str:
        return " ".join(self.failures or self.warnings)

    def __add__(self, other: "Verdict") -> "Verdict":
        return Verdict(
            _distinct(self.failures + other.failures), _distinct(self.warnings + other.warnings)
        )

    @staticmethod
    def of_cells(status: str, reason: str | None) -> "Verdict":
        said = (reason or f"An earlier table gives its status as '{status}'.",)
        return Verdict(said if status == "failed" else (), said if status == "warning" else ())


def _distinct(messages: Iterable[str]) -> tuple[str, ...]:
    """A table's cell joins several messages, so one may be part of another."""
    kept: list[str] = []
    for message in messages:
        if not any(message in earlier for earlier in kept):
            kept.append(message)
    return tuple(kept)


def verdict_of(values: Mapping[str, Any]) -> Verdict:
    """The one that came with a subject's values."""
    return values.get(COLUMN) or Verdict()


def headings_in(table: Table) -> tuple[str, str] | None:
    """The two columns that hold verdicts. A `status` such as 'patient' is a covariate."""
    for status, reason in (SPARE_HEADINGS, HEADINGS):
        if {status, reason} <= {*table.columns} and {*table[status]} <= {*STATUSES}:
            return status, reason
    return None
