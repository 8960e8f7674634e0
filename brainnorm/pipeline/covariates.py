"""Covariates that a run measures itself, such as `icv_ml`, for the studies that come later."""

from collections.abc import Sequence
from dataclasses import replace

from brainnorm.comparison.confounds import SCAN_MEASURES
from brainnorm.cranium.result import MEASURES
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.pipeline.parts import Context


def with_measured(cohort: Cohort, names: Sequence[str], context: Context) -> Cohort:
    """The cohort with those of these columns that `cranium` or `label` gives.

    Before they have run, any number stands in. As in `measures.csv`, the cohort's own column of
    such a name is `given_NAME`.
    """
    studies, done = context.settings.studies, context.done
    sources = {"cranium": MEASURES, "label": SCAN_MEASURES}
    measured = {n: s for s, own in sources.items() if s in studies for n in names if n in own}
    if not (given := {f"given_{n}": n for n in MEASURES if f"given_{n}" in names}) and not measured:
        return cohort
    rows = {
        "cranium": {r["subject"]: r for r in done["cranium"].cranium} if "cranium" in done else {},
        "label": {s.id: s.values for s in done["label"].labelled} if "label" in done else {},
    }

    def completed(subject: Subject) -> Subject:
        values = {new: subject.values.get(name) for new, name in given.items()} | {**subject.values}
        for name, study in measured.items():
            values[name] = rows[study].get(subject.id, {}).get(name) if done else 1.0
        return replace(subject, values=values)

    return replace(cohort, subjects=tuple(map(completed, cohort)))
