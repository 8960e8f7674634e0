"""What each study of a run found of each subject, and the one verdict that follows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from brainnorm.batch.ledger import Ledger, Statuses, with_statuses
from brainnorm.io.cohort import Cohort
from brainnorm.io.cohort.verdicts import Verdict


class Findings:
    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        self.verdicts: dict[str, dict[str, Verdict]] = {subject: {} for subject in cohort.ids}
        """By subject, what each study that took it on said of it."""
        self.results: dict[str, dict[str, Any]] = {subject: {} for subject in cohort.ids}
        """By subject, each study's latest result that holds it."""

    def add(self, study: str, result: Any) -> None:
        failed = self.ledger().failures
        for subject, verdict in result.subjects.found.items():
            if subject not in failed:
                self.verdicts[subject][study] = verdict
                if not verdict.failures:
                    self.results[subject][study] = result

    def add_failures(self, study: str, failures: Mapping[str, str]) -> None:
        for subject in failures.keys() - self.ledger().failures.keys():
            self.verdicts[subject][study] = Verdict((failures[subject],))

    def holds_a_failure(self, study: str, result: Any) -> bool:
        """Whether the result holds someone who has failed since."""
        return any(self.results[s].get(study) is result for s in self.ledger().failures)

    def ledger(self) -> Ledger:
        """A subject has failed if any study failed for it. What several say is said once."""
        ledger = Ledger(self._cohort)
        for subject, verdicts in self.verdicts.items():
            earlier, studies_of = ledger.verdict(subject).reason, defaultdict(list)
            for study, verdict in verdicts.items():
                if verdict.failures:
                    ledger.fail(subject, attributed([study], verdict.reason))
                for message in verdict.warnings:
                    studies_of[message].append(study)
            for message in (message for message in studies_of if message not in earlier):
                ledger.warn(subject, attributed(studies_of[message], message))
        return ledger


def attributed(studies: Sequence[str], message: str) -> str:
    return f"[{', '.join(studies)}] {message}"


def with_run_verdicts(result: Any, subjects: Statuses) -> Any:
    """A study's result, in each of whose tables a subject has the verdict of the whole run."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    judged = {name: own for name, own in values.items() if isinstance(own, Statuses)}
    tables = {name: with_statuses(table, subjects) for name, table in judged.items()}
    return replace(result, **tables | {"subjects": subjects})
