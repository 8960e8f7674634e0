"""What runs in the background process, which has no scene."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainnorm import csm
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.csm.result import read_overrules
from brainnorm.csm.simulate import simulated_cohort
from brainnorm.csm.sites.table import ACPC, KEYS
from brainnorm.csm.study import patient_cortices
from brainnorm.io.cohort import Cohort, CohortSource, Subject
from brainnorm.io.cohort.verdicts import verdict_of
from brainnorm.io.tables import Table
from brainnorm.problems import collect_warnings, listing
from brainnorm.surface import Hemisphere

_SAME_MM = 0.01


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The part of a result that goes into the scene."""

    scores: csm.Scores
    atlases: tuple[Hemisphere, ...]
    language_map: Table
    settings: csm.Settings
    subjects: Table
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Found:
    """One patient's cortex."""

    cortices: list[Hemisphere]
    subjects: Table
    warnings: tuple[str, ...]


def simulate(count: int, runner: Runner) -> list[Subject]:
    runner.progress("Simulating patients", 0, 0)
    return simulated_cohort(count)


def find_cortices(cohort: Cohort, settings: csm.Settings, runner: Runner) -> Found:
    (subject,) = cohort
    runner.progress("Finding the cortex and its parcels", 0, 0)
    with collect_warnings() as warnings:
        cortices = list(patient_cortices(subject, settings, runner))
        _ = [own.depth_mm for own in cortices]  # Measured here, and not while the user waits.
    return Found(
        cortices, Ledger(cohort).table(), (*verdict_of(subject.values).warnings, *warnings)
    )


def without_surfaces(cohort: Cohort) -> list[str]:
    """Those whose cortex is found in their T1."""
    return [subject.id for subject in cohort if "surfaces" not in subject.values]


def evaluate(
    cohort: CohortSource,
    settings: csm.Settings,
    overruled: Sequence[Mapping[str, Any]],
    overrules: Any,
    runner: Runner,
) -> csm.Result:
    """`overruled` are rows of the last run. Each holds only if its site has landed as it did.

    They come after the `overrules` of a table.
    """
    given = read_overrules(overrules) if overrules is not None else {}
    result = csm.normalize(cohort, settings, runner=runner)
    rows = {key_of(row): row for row in result.sites}

    def still_holds(old: Mapping[str, Any]) -> bool:
        new = rows.get(key_of(old))
        if new is None or new["automatic_error_type"] != old["automatic_error_type"]:
            return False
        own = rows[(*key_of(old)[:2], ACPC)]["parcel"] or ""
        old_mm, new_mm = (np.array([row[axis] for axis in "xyz"], float) for row in (old, new))
        return own == old["own_parcel"] and np.allclose(old_mm, new_mm, rtol=0, atol=_SAME_MM)

    kept = {key_of(row): int(row["error_type"]) for row in overruled if still_holds(row)}
    if lost := [" ".join(key_of(row)) for row in overruled if key_of(row) not in kept]:
        note = f"Your error types no longer apply, since the sites have changed: {listing(lost)}."
        result = replace(result, _study_warnings=(*result._study_warnings, note))
    return result.overruled({**given, **kept})


def keep(result: csm.Result) -> Evaluated:
    atlases = tuple(atlas.cortex for atlas in result.atlases.values())
    return Evaluated(
        result.scores,
        atlases,
        result.language_map,
        result.settings,
        result.subjects,
        result.warnings,
    )


def key_of(row: Mapping[str, Any]) -> tuple[str, str, str]:
    subject, site, method = (row[key] for key in KEYS)
    return subject, site, method
