"""`agsn` within `run`, where it takes the structures from `label` and head sizes from `cranium`."""

from collections.abc import Mapping
from dataclasses import replace

from brainnorm import agsn
from brainnorm.agsn import requests
from brainnorm.agsn.model_labels import check_settings
from brainnorm.batch.edits import LABELLED_BY
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison.confounds import SCAN_MEASURES
from brainnorm.cranium.result import MEASURES
from brainnorm.io.cohort import Cohort, Subject, verdicts
from brainnorm.io.tables import column_key
from brainnorm.pipeline.parts import Context, Part, Row
from brainnorm.pipeline.settings import Settings
from brainnorm.problems import InputError, warn

OWN_LABELS_UNUSED = (
    "`agsn` uses the structures that `label` finds, and not the cohort's own `labels`. "
    "To use those, leave `label` out of the studies."
)


class _Agsn(Part):
    is_of_the_cohort = True
    scene_tables = ("factors", "structures", "comparisons", "individuals")

    def check(self, cohort: Cohort, context: Context) -> None:
        studies, settings = context.settings.studies, context.settings.agsn
        measured = _measured_sizes(cohort, context.settings)
        if measured and "cranium" not in studies:
            raise InputError(f"`{measured[0]}` is measured by `cranium`. Add that to the studies.")
        for column in (column for column in measured if column in cohort.columns):
            warn(
                f"`agsn` uses the `{column}` that `cranium` measures, and not the cohort's own. "
                f"To use that, name it `given_{column}`."
            )
        # The sizes are not known yet, and any number stands in for them.
        sized = _with_sizes(
            cohort, context.settings, {s.id: dict.fromkeys(MEASURES, 1.0) for s in cohort}
        )
        requests.check(sized, settings, Ledger(sized), SCAN_MEASURES)
        if "label" in studies:
            check_settings(sized, settings)
            if any("labels" in s.values and s.text("labelled_by") != LABELLED_BY for s in cohort):
                warn(OWN_LABELS_UNUSED)

    def run(self, cohort: Cohort, context: Context) -> agsn.Result:
        done = context.done
        if "label" in context.settings.studies:
            if "label" not in done:
                raise InputError("It needs the structures, and `label` found none.")
            labelled = done["label"].labelled
            judged = {s.id: {verdicts.COLUMN: verdicts.verdict_of(s.values)} for s in cohort}
            subjects = (replace(s, values={**s.values, **judged[s.id]}) for s in labelled)
            cohort = replace(labelled, subjects=tuple(subjects))
        sizes = (
            {row["subject"]: row for row in done["cranium"].cranium} if "cranium" in done else {}
        )
        cohort = _with_sizes(cohort, context.settings, sizes)
        return agsn.normalize(cohort, context.settings.agsn, runner=context.runner)


def _named_columns(settings: Settings) -> list[str]:
    return list(map(column_key, (settings.agsn.reference or "", *settings.agsn.covariates)))


def _measured_sizes(cohort: Cohort, settings: Settings) -> list[str]:
    """The head sizes that aGSN is told to use. Without `cranium`, the cohort's own will do."""
    has_cranium = "cranium" in settings.studies
    named = (column for column in _named_columns(settings) if column in MEASURES)
    return [column for column in named if has_cranium or column not in cohort.columns]


def _with_sizes(cohort: Cohort, settings: Settings, sizes: Mapping[str, Row]) -> Cohort:
    """As in `measures.csv`, the cohort's own column of such a name is `given_NAME`."""
    measured = _measured_sizes(cohort, settings)
    given = {
        f"given_{name}": name for name in MEASURES if f"given_{name}" in _named_columns(settings)
    }

    def sized(subject: Subject) -> Subject:
        values = {new: subject.values.get(name) for new, name in given.items()} | {**subject.values}
        values |= {column: sizes.get(subject.id, {}).get(column) for column in measured}
        return replace(subject, values=values)

    return replace(cohort, subjects=tuple(map(sized, cohort)))


PART = _Agsn()
