"""Comparing groups.

Nothing is tested on volumes that were scaled within their own groups. That keeps each group's mean,
chance differences in brain size included, while it shrinks the SD.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.agsn import covariates, statistics
from brainnorm.agsn.analysis import UNKNOWN_GROUP, Group
from brainnorm.agsn.covariates import Covariate
from brainnorm.agsn.regression import Adjusted, adjusted_differences
from brainnorm.agsn.settings import Settings
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.people import person_of
from brainnorm.io.tables import Table, column_key
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array

COLUMNS = (
    *("group_a", "group_b", "label", "name", "difference_mm3", "scaled_difference_mm3"),
    *("cohens_d", "scaled_cohens_d", "p", "q"),
    *("relative_difference", "relative_p", "relative_q"),
    *("adjusted_difference_mm3", "adjusted_low_mm3", "adjusted_high_mm3"),
    *("adjusted_d", "adjusted_p", "adjusted_q", "adjusted_df", "adjusted_n_a", "adjusted_n_b"),
)
REFERENCE = "the reference's size"
_MOST_GROUPS = 12
_USUAL_COVARIATES = ("age", "sex", "site")
_FEWEST_TRUSTED = 5
_FEWEST_TO_TELL_COPIES = 3


@dataclass(frozen=True)
class Comparisons:
    table: Table
    makeup: Mapping[str, Mapping[str, str]]
    """For each group in the regression: its subjects, reference and covariates, in words."""


def chosen_covariates(cohort: Cohort, settings: Settings) -> list[Covariate]:
    """Those that the settings name. A column of reference sizes is in the model already."""
    if (grouping := column_key(settings.group_by)) in settings.covariates:
        raise InputError(f"`{grouping}` makes the groups, so it cannot be a covariate as well.")
    reference = column_key(settings.reference or "") if settings.method != "converted" else None
    return [Covariate.of(cohort, name) for name in settings.covariates if name != reference]


def compare(
    groups: Sequence[Group],
    cohort: Cohort,
    chosen: Sequence[Covariate],
    settings: Settings,
    ledger: Ledger,
) -> Comparisons:
    """Each pair of groups: as measured, as shares of the reference, and by regression."""
    groups = [group for group in groups if len(group.subjects) > 1 and group.name != UNKNOWN_GROUP]
    if len(groups) > _MOST_GROUPS:
        warn(f"There are over {_MOST_GROUPS} groups, so none are compared. Merge some of them.")
        return Comparisons(Table(COLUMNS, []), {})
    if len(groups) < 2:
        if chosen:
            warn(
                "The covariates are not used, since there are no two groups to compare. Add a "
                "column `group`, or name another with --group-by."
            )
        return Comparisons(Table(COLUMNS, []), {})

    by_id = {subject.id: subject for subject in cohort}
    subjects = [by_id[subject] for group in groups for subject in group.subjects]
    numbers = np.repeat(np.arange(len(groups)), [len(group.subjects) for group in groups])
    used = np.array([_has_all(subject, chosen, ledger) for subject in subjects])
    complete = list(itertools.compress(subjects, used))
    _check_independent(groups, subjects)
    held_equal = {
        REFERENCE: np.concatenate([group.reference_sizes for group in groups])[used],
        **{f"`{own.name}`": covariates.known_values(own, complete) for own in chosen},
    }
    design = [covariates.regressors(name.strip("`"), values) for name, values in held_equal.items()]
    volumes = np.concatenate([group.volumes for group in groups])[used]
    adjusted = adjusted_differences(volumes, numbers[used], np.hstack(design), len(groups))

    values = [
        {name: column[numbers[used] == n] for name, column in held_equal.items()}
        for n in range(len(groups))
    ]
    rows = []
    for (a, b), found in adjusted.items():
        _check_pair(groups[a].name, groups[b].name, values[a], values[b], found)
        rows += _rows(groups[a], groups[b], found)
    _check_unused(groups, cohort, by_id, settings)
    makeup = {
        group.name: {"subjects": str(len(own[REFERENCE]))}
        | {name.strip("`"): covariates.described(column) for name, column in own.items()}
        for group, own in zip(groups, values, strict=True)
        if len(own[REFERENCE])
    }
    if few := [
        f"'{name}'" for name, own in makeup.items() if int(own["subjects"]) < _FEWEST_TRUSTED
    ]:
        warn(
            f"Fewer than {_FEWEST_TRUSTED} subjects are compared in {listing(few)}, so the "
            "intervals and p-values are only rough. Add subjects before drawing conclusions."
        )
    return Comparisons(Table.from_rows(COLUMNS, rows), makeup)


def _has_all(subject: Subject, chosen: Sequence[Covariate], ledger: Ledger) -> bool:
    if lacking := [f"`{own.name}`" for own in chosen if own.value(subject) is None]:
        ledger.warn(
            subject.id,
            f"It has no usable {listing(lacking)}, so it is scaled but left out of the adjusted "
            "comparison. Fill that in.",
        )
    return not lacking


def _check_independent(groups: Sequence[Group], subjects: Sequence[Subject]) -> None:
    """By what the cohort says of them, and by volumes that are the same to the last digit."""
    people = {subject.id: person_of(subject) for subject in subjects}
    scans = Counter(people.values())
    rows = [row.tobytes() for group in groups for row in group.volumes]
    copies = Counter(rows if len(groups[0].labels) >= _FEWEST_TO_TELL_COPIES else ())
    pairs = zip(people.items(), rows, strict=True)
    if repeated := [s for (s, person), row in pairs if scans[person] > 1 or copies[row] > 1]:
        warn(
            f"The comparison counts each subject as a different person, but people repeat among "
            f"{listing(repeated)}. Its intervals and p-values are then wrong. Keep one scan of "
            "each person, or fit a mixed model to measurements.csv."
        )


def _rows(a: Group, b: Group, adjusted: Adjusted) -> list[tuple[Any, ...]]:
    absolute = statistics.difference(a.volumes, b.volumes)
    scaled = statistics.difference(a.scaled_volumes, b.scaled_volumes)
    shares = [group.volumes / group.reference_sizes[:, None] for group in (a, b)]
    relative = statistics.difference(*shares)
    columns = (
        statistics.mean(b.volumes) - statistics.mean(a.volumes),
        statistics.mean(b.scaled_volumes) - statistics.mean(a.scaled_volumes),
        absolute.cohens_d,
        scaled.cohens_d,
        absolute.p,
        absolute.q,
        statistics.mean(shares[1]) / statistics.mean(shares[0]) - 1,
        relative.p,
        relative.q,
        adjusted.difference,
        adjusted.difference - adjusted.margin,
        adjusted.difference + adjusted.margin,
        adjusted.difference / adjusted.residual_sd,
        adjusted.p,
        statistics.false_discovery_rates(adjusted.p),
        adjusted.freedom,
    )
    counts = (
        [None if np.isnan(count) else int(count) for count in column]
        for column in (adjusted.first_count, adjusted.second_count)
    )
    values = zip(a.labels, a.names, *(column.tolist() for column in columns), *counts, strict=True)
    return [(a.name, b.name, *row) for row in values if not np.isnan(row[2])]


def _check_pair(
    a: str, b: str, first: Mapping[str, Array], second: Mapping[str, Array], adjusted: Adjusted
) -> None:
    enough = min(len(first[REFERENCE]), len(second[REFERENCE])) > 1
    apart = [
        name for name in first if enough and covariates.barely_overlap(first[name], second[name])
    ]
    if np.isnan(adjusted.difference).all():
        cause = (
            f"The groups cannot be told apart from {listing(apart)}"
            if apart
            else "There are too few subjects, or the volumes do not vary apart from the reference"
        )
        warn(
            f"'{a}' and '{b}' have no adjusted comparison. {cause}. Add subjects, or name fewer "
            "covariates."
        )
        return
    for name in apart:
        warn(
            f"'{a}' and '{b}' barely overlap in {name} ({a}: {covariates.described(first[name])}; "
            f"{b}: {covariates.described(second[name])}). Their adjusted difference is then an "
            "extrapolation. Confirm it in subjects who are matched for that."
        )


def _check_unused(
    groups: Sequence[Group], cohort: Cohort, by_id: Mapping[str, Subject], settings: Settings
) -> None:
    """Warn of the usual confounders, if the cohort has them and the model does not."""
    differing = []
    for name in _USUAL_COVARIATES:
        if name not in (*settings.covariates, column_key(settings.group_by)):
            with suppress(InputError):
                covariate = Covariate.of(cohort, name)
                values = (
                    covariates.known_values(covariate, [by_id[s] for s in group.subjects])
                    for group in groups
                )
                pairs = itertools.combinations((own for own in values if len(own) > 2), 2)
                if any(covariates.clearly_differ(*pair) for pair in pairs):
                    differing.append(name)
    if differing:
        warn(
            f"The groups differ in {listing([f'`{name}`' for name in differing])}, which the "
            "comparison does not allow for. Unless that is what you are studying, add "
            f"--covariates {','.join([*settings.covariates, *differing])}."
        )
