"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.scratch import Scratch
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.pipeline.settings import Settings


@dataclass(frozen=True, eq=False)
class Result:
    measures: Table
    steps: Table
    subjects: Table
    """The rows of the CSV files of these names."""
    studies: Mapping[str, Any]
    """Each study's own result, by its name in STUDIES. One that could use nobody is missing."""
    warnings: tuple[str, ...]
    settings: Settings
    cohort: Cohort
    _checkpoints: Checkpoints
    _scratch: Scratch | None
    """Holds the checkpoints if the runner keeps none."""

    def studies_of(self, subject: str) -> list[str]:
        """The studies that have a result for this subject."""
        return [name for name in self.studies if self._steps[subject][name] in ("ok", "warning")]

    @cached_property
    def _steps(self) -> dict[str, Mapping[str, Any]]:
        return {row["subject"]: row for row in self.steps}

    def by_doubt(self) -> list[Mapping[str, Any]]:
        """The rows of `steps`: failures, then warnings, and within each the most doubtful first."""
        rank = {"failed": 0, "warning": 1, "ok": 2}
        status = dict(zip(self.subjects["subject"], self.subjects["status"], strict=True))
        return sorted(self.steps, key=lambda r: (rank[status[r["subject"]]], -(r["doubt"] or 0)))
