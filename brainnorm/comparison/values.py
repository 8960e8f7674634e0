"""Compare groups in any values that each subject has, with covariates held equal."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import covariates, groups, pairs, statistics
from brainnorm.comparison.covariates import Covariate
from brainnorm.comparison.regression import Model
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.tables import Table, column_key
from brainnorm.problems import listing, warn

_COLUMNS = (
    "mean_a{} mean_b{} difference{} adjusted_difference{} adjusted_low{} adjusted_high{} "
    "adjusted_d adjusted_p adjusted_q adjusted_df adjusted_n_a adjusted_n_b rests_on "
    "without_difference{} without_p rests_on_flagged unflagged_difference{} unflagged_p"
)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be compared. Make it before any slow work, since it refuses what cannot be."""

    cohort: Cohort
    group_by: str
    members: Mapping[str, Sequence[str]]
    covariates: Sequence[Covariate]

    @staticmethod
    def of(cohort: Cohort, group_by: str, names: Sequence[str], ledger: Ledger) -> "Plan":
        members = groups.members_of(cohort, group_by, ledger)
        groups.refuse_as_covariate(group_by, names)
        chosen = [Covariate.of(cohort, name) for name in names]
        return Plan(cohort, column_key(group_by), members, chosen)


@dataclass(frozen=True, eq=False)
class Comparison:
    table: Table
    """A row for each pair of groups and each measure. Differences are `group_b` minus `group_a`."""
    makeup: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each group that was compared: its subjects and covariates, in words."""


def compare_groups(
    plan: Plan,
    values: Mapping[str, Sequence[float]],
    measures: Table,
    ledger: Ledger,
    *,
    file: str,
    suffix: str = "",
    unit: str = "",
    sizes: Mapping[str, Mapping[str, float]] | None = None,
    ignored: Collection[str] = (),
) -> Comparison:
    """The measures are one family, over which `adjusted_q` controls false discoveries.

    `values` has, by subject, a number or NaN for each row of `measures`. That table has a `name`,
    and its columns lead the result's. `file` is where users find the values. `suffix` ends the
    columns that have their unit, and `unit` is for messages. `sizes` are further numbers to hold
    equal, by their name in words and then by subject. The groups may differ in the `ignored`
    columns without a warning. Whoever has failed in the `ledger` is left out.
    """
    columns = ("group_a", "group_b", *measures.columns, *_COLUMNS.replace("{}", suffix).split())
    members = _members(plan, values.keys() - ledger.failures.keys(), ledger)
    if not members or not len(measures):
        return Comparison(Table(columns, []))
    subjects = [subject for own in members.values() for subject in own]
    ids = [subject.id for subject in subjects]
    numbers = np.repeat(np.arange(len(members)), [len(own) for own in members.values()])
    groups.check_independent(subjects, file)
    held_equal, design = covariates.design(plan.covariates, subjects)
    further = {name: np.array([own[s] for s in ids], float) for name, own in (sizes or {}).items()}
    design = np.column_stack([design, *further.values()])
    model = Model(np.array([values[s] for s in ids], float), numbers, design, len(members))
    wording = pairs.Wording(list(members), ids, measures["name"], unit)

    rows = []
    for pair, found, resting in pairs.checked(model, held_equal | further, wording, ledger):
        first, second = (statistics.mean(model.values[numbers == n]) for n in pair)
        cells = (first, second, second - first, *pairs.adjusted_columns(found), *resting.columns)
        rows += [
            (*(wording.groups[n] for n in pair), *map(measure.get, measures.columns), *row)
            for measure, *row in zip(measures, *(own.tolist() for own in cells), strict=True)
            if not np.isnan(row[2])
        ]
    in_model = [own.name for own in plan.covariates]
    groups.check_members(members, in_model, (plan.group_by, *ignored))
    makeup = {
        name: covariates.makeup(
            own, plan.covariates, {words: size[numbers == n] for words, size in further.items()}
        )
        for n, (name, own) in enumerate(members.items())
    }
    return Comparison(Table.from_rows(columns, rows), makeup)


def _members(plan: Plan, measured: Collection[str], ledger: Ledger) -> dict[str, Sequence[Subject]]:
    """Of at least two groups, those who were measured and have every covariate."""
    by_id = {subject.id: subject for subject in plan.cohort}
    present = {name: [s for s in own if s in measured] for name, own in plan.members.items()}
    names = groups.comparable(present, ["covariates"] if plan.covariates else [])
    complete = {
        name: [
            by_id[s] for s in present[name] if covariates.has_all(by_id[s], plan.covariates, ledger)
        ]
        for name in names
    }
    kept: dict[str, Sequence[Subject]] = {n: own for n, own in complete.items() if len(own) > 1}
    counts = {name: len(complete.get(name, own)) for name, own in present.items()}
    small = [f"'{n}'" for n, count in counts.items() if count < 2 and n != groups.UNKNOWN_GROUP]
    if small and len(counts) > 1:
        warn(
            f"There is no comparison with {listing(small)}, where fewer than two subjects were "
            "measured and have every covariate. Check the groups."
        )
    return kept if len(kept) > 1 else {}
