"""`change` within `run`, where it shares each visit's fit, cranium, lesion and corrections."""

from brainnorm import change
from brainnorm.change.study import check
from brainnorm.change.summary import HEADLINES, RATE, headline_changes
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.pipeline.covariates import with_measured
from brainnorm.pipeline.parts import Context, Part

_COLUMNS = {
    f"{key}_{column}": (key, column) for key in HEADLINES for column in ("change_percent", RATE)
}


class _Change(Part):
    is_of_the_cohort = True
    scene_tables = ("changes", "comparisons")

    def check(self, cohort: Cohort, context: Context) -> None:
        settings = context.settings.of("change")
        check(with_measured(cohort, settings.covariates, context), settings)

    def run(self, cohort: Cohort, context: Context) -> change.Result:
        settings = context.settings.of("change")
        cohort = with_measured(cohort, settings.covariates, context)
        return change.measure(cohort, settings, runner=context.runner)

    def measures(self, result: change.Result) -> Table:
        """A person's change stands in the row of their last visit, so that it counts once."""
        changes, last = headline_changes(result), {r["person"]: r["subject"] for r in result.visits}
        rows = [
            (visit, *(changes[person].get(key, {}).get(own) for key, own in _COLUMNS.values()))
            for person, visit in last.items()
        ]
        return Table.from_rows(("subject", *_COLUMNS), rows)

    def doubts(self, result: change.Result) -> Table:
        return result.visits


PART = _Change()
