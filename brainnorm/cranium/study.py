"""The cranium scaling factor and its validation (Fein et al. 2004)."""

from dataclasses import replace

import numpy as np

from brainnorm.batch.edits import with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.cranium.cost import cost
from brainnorm.cranium.head import measure_head
from brainnorm.cranium.result import MASKS, MEASURES, Head, Result
from brainnorm.cranium.settings import Settings
from brainnorm.cranium.validation import FEWEST_SUBJECTS, Validation, validate
from brainnorm.head.corrections import corrected_among
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.tables import Table, column_key
from brainnorm.problems import InputError, collect_warnings, listing, warn

# No cranium holds 20 litres, or as little as 20 ml.
_MM3_ABOVE = 20_000
_LITRES_BELOW = 20


@with_keywords(Settings)
def measure(
    cohort: CohortSource, settings: Settings | None = None, *, runner: Runner | None = None
) -> Result:
    """Find each subject's brain, intracranial space and skull, and from them its head size.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`.
    settings : Settings, optional
    runner : Runner, optional
    **options
        Any field of `Settings`; `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`;
        and `jobs`, `scheduler`, `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result
        A subject that cannot be used is left out, and named in `subjects`.

    Examples
    --------
    >>> brainnorm.cranium.measure("scans", jobs=2).cranium["icv_ml"]
    """
    settings, runner = settings or Settings(), runner or Runner()
    with collect_warnings() as warnings:
        cohort = with_edits(_with_masks_named(read_cohort(cohort)), runner.checkpoints)
        cohort.require("image")
        if settings.group_by != Settings.group_by:
            cohort.require(column_key(settings.group_by))
        known_ml = _known_ml(cohort, settings.validate_against)

        ledger = Ledger(cohort)
        expect(runner, cost(settings), ledger.usable(cohort))
        work = {s.id: (s, settings.tightness, runner.checkpoints) for s in ledger.usable(cohort)}
        found = dict(ledger.successes(runner.map("Measuring head size", measure_head, work)))
        ledger.require_survivors()
        rows = [
            (s.id, *found[s.id]["measures"].tolist(), corrected_among(s, *MASKS))
            for s in cohort
            if s.id in found
        ]
        table = Table.from_rows(("subject", *MEASURES, "corrected"), rows)
        validation = _validate(table, cohort, known_ml, settings)
    heads = {subject: Head(arrays) for subject, arrays in found.items()}
    subjects = ledger.table()
    table = with_statuses(table, subjects)
    return Result(table, subjects, heads, validation, tuple(warnings), settings, cohort)


def _with_masks_named(cohort: Cohort) -> Cohort:
    """A table's plain `mask` is the intracranial one. A BIDS folder's is another tool's brain."""
    if "mask" not in cohort.columns or (cohort.source and cohort.source.is_dir()):
        return cohort
    warn(
        "The column `mask` is taken as corrected intracranial masks, which give `icv_ml`. "
        "Name it `icv_mask` to confirm that, or `brain_mask` if it holds brains."
    )
    subjects = (Subject(s.id, {"icv_mask": s.values.get("mask"), **s.values}) for s in cohort)
    return replace(cohort, subjects=tuple(subjects))


def _known_ml(cohort: Cohort, heading: str | None) -> dict[str, float] | None:
    if heading is None or (heading == "icv_t2_ml" and heading not in cohort.columns):
        return None
    cohort.require(column := column_key(heading))
    known = {}
    for subject in (s for s in cohort if column in s.values):
        try:
            known[subject.id] = subject.number(column)
        except InputError as error:
            raise InputError(f"{subject.id}: {error}") from error
    if unsound := [subject for subject, volume in known.items() if volume <= 0]:
        warn(f"`{column}` is not above zero, and so is taken as missing, for {listing(unsound)}.")
    known = {subject: volume for subject, volume in known.items() if volume > 0}
    typical = np.median(list(known.values()) or np.nan)
    if typical > _MM3_ABOVE or typical < _LITRES_BELOW:
        unit, in_ml = ("mm³", 1e-3) if typical > _MM3_ABOVE else ("litres", 1e3)
        warn(f"The volumes in `{column}` are taken to be in {unit}, and converted to ml.")
        return {subject: volume * in_ml for subject, volume in known.items()}
    return known


def _validate(
    table: Table, cohort: Cohort, known_ml: dict[str, float] | None, settings: Settings
) -> Validation | None:
    against = settings.validate_against or "icv_t2_ml"
    if known_ml is None:
        known_ml = {row["subject"]: row["icv_t2_ml"] for row in table if row["icv_t2_ml"]}
    rows = [row for row in table if row["subject"] in known_ml and row["cranium_scaling"]]
    ids = [row["subject"] for row in rows]
    known = np.array([known_ml[subject] for subject in ids])
    scaling, icv_ml = (np.array([row[c] for row in rows]) for c in ("cranium_scaling", "icv_ml"))
    if len(rows) < FEWEST_SUBJECTS or not (np.ptp(known) and np.ptp(scaling)):
        if settings.validate_against:
            warn(
                f"There is no validation: it needs {FEWEST_SUBJECTS} subjects who differ in head "
                f"size and in `{against}`, and {len(rows)} have both."
            )
        return None
    by_id = {subject.id: subject for subject in cohort}
    groups = [by_id[subject].text(column_key(settings.group_by)) for subject in ids]
    ages = np.array([by_id[subject].values.get("age", np.nan) for subject in ids], float)
    return validate(against, ids, known, scaling, icv_ml, groups, ages)
