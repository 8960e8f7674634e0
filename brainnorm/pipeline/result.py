"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from brainnorm.batch.ledger import doubtful_first
from brainnorm.batch.step_files import Workspace
from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.pipeline.settings import Settings


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold the results of every study in a run.

    Attributes
    ----------
    measures, steps, subjects : Table
        The rows of the CSV files of these names.
    studies : mapping of str to Any
        Each study's own result, by its name. None of them holds a subject who has failed.
    warnings : tuple of str
    settings : Settings
    cohort : Cohort
    workspace : Workspace
        Where the analysis of each head waits.
    not_run : mapping of str to str
        Why each study that was asked for is missing from `studies`.

    Examples
    --------
    >>> brainnorm.run("scans").measures.to_pandas()
    """

    measures: Table
    steps: Table
    subjects: Table
    studies: Mapping[str, Any]
    warnings: tuple[str, ...]
    settings: Settings
    cohort: Cohort
    workspace: Workspace
    not_run: Mapping[str, str] = field(default_factory=dict)
    _before_failing: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def studies_of(self, subject: str) -> list[str]:
        """Those in `studies` that have a result for this subject."""
        return [] if subject in self._before_failing else list(self.results_of(subject))

    def results_of(self, subject: str) -> Mapping[str, Any]:
        """By study, a result that holds this subject. If it failed, those from before that."""
        if subject in self._before_failing:
            return self._before_failing[subject]
        steps = self._steps[subject]
        return {name: own for name, own in self.studies.items() if steps[name] in ("ok", "warning")}

    @cached_property
    def _steps(self) -> dict[str, Mapping[str, Any]]:
        return {row["subject"]: row for row in self.steps}

    def by_doubt(self) -> list[Mapping[str, Any]]:
        """The rows of `steps`: failures, then warnings, and within each the most doubtful first."""
        return doubtful_first(self.steps, self.subjects)
