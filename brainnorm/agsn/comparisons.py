"""Comparing groups.

Nothing is tested on volumes that were scaled within their own groups. That keeps each group's mean,
chance differences in brain size included, while it shrinks the SD.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainnorm.agsn import confounds, covariates, influence, statistics, whole_brain
from brainnorm.agsn.analysis import UNKNOWN_GROUP, Group
from brainnorm.agsn.anatomy import Label
from brainnorm.agsn.covariates import Covariate
from brainnorm.agsn.influence import Influence
from brainnorm.agsn.regression import Adjusted, Model
from brainnorm.agsn.sample import Sample
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.whole_brain import WholeBrain
from brainnorm.agsn.whole_sizes import Reference
from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cohort.people import person_of
from brainnorm.io.tables import Table, column_key
from brainnorm.problems import listing, warn
from brainnorm.space.image import Array

COLUMNS = (
    *("group_a", "group_b", "label", "name", "difference_mm3", "scaled_difference_mm3"),
    *("cohens_d", "scaled_cohens_d", "p", "q"),
    *("relative_difference", "relative_p", "relative_q"),
    *("adjusted_difference_mm3", "adjusted_low_mm3", "adjusted_high_mm3"),
    *("adjusted_d", "adjusted_p", "adjusted_q", "adjusted_df", "adjusted_n_a", "adjusted_n_b"),
    *("other_reference", "other_difference_mm3", "other_low_mm3", "other_high_mm3"),
    *("other_p", "other_q", "rests_on", "without_difference_mm3", "without_p"),
    *("rests_on_flagged", "unflagged_difference_mm3", "unflagged_p"),
)
_MOST_GROUPS = 12
_FEWEST_TRUSTED = 5
_FEWEST_TO_TELL_COPIES = 3


@dataclass(frozen=True, eq=False)
class Comparisons:
    table: Table = field(default_factory=lambda: Table(COLUMNS, []))
    makeup: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For each group in the regression: its subjects, reference and covariates, in words."""
    whole_brains: Mapping[tuple[str, str], WholeBrain] = field(default_factory=dict)
    subjects: Sequence[tuple[str, str]] = ()
    """Each subject in the regression, with its group."""
    reference_sizes: Sequence[float] = ()
    volumes: Mapping[Label, tuple[Array, Array]] = field(default_factory=dict)
    """Those subjects' volumes as measured, and with the reference and covariates held equal."""


def compare(
    groups: Sequence[Group],
    cohort: Cohort,
    chosen: Sequence[Covariate],
    tested: Sequence[Label] | None,
    reference: Reference,
    settings: Settings,
    ledger: Ledger,
) -> Comparisons:
    """Each pair of groups: as measured, as shares of the reference, and by regression.

    `tested` are the structures of interest, or None for all.
    """
    if not (groups := _comparable(groups, settings)):
        return Comparisons()
    everyone = Sample.of(groups, cohort)
    _check_independent(groups, everyone.subjects)
    sample = everyone.only(
        np.array([covariates.has_all(subject, chosen, ledger) for subject in everyone.subjects])
    )
    if not sample.subjects:
        warn("No subject of these groups has every covariate, so none are compared. Name fewer.")
        return Comparisons()
    places = sample.places(tested or sample.labels)
    names = [sample.names[place] for place in places]
    held_equal = {f"`{own.name}`": covariates.known_values(own, sample.subjects) for own in chosen}
    others = np.hstack(
        [
            np.empty((len(sample.subjects), 0)),
            *(covariates.regressors(name.strip("`"), v) for name, v in held_equal.items()),
        ]
    )
    design = np.hstack([covariates.regressors("reference", sample.reference_sizes), others])
    model = Model(sample.volumes[:, places], sample.groups, design, len(groups))
    other = whole_brain.other_answer(sample, model, others, reference)
    unit, scale = (" in ml", 1000) if reference.in_mm3 else ("", 1)
    held_equal[reference.words + unit] = sample.reference_sizes / scale
    is_flagged = np.array([ledger.is_warned(subject) for subject in sample.ids], bool)

    rows, brains = [], {}
    for pair, found in model.differences().items():
        a, b = (groups[n] for n in pair)
        first, second = (
            {name: values[sample.groups == n] for name, values in held_equal.items()} for n in pair
        )
        _check_pair(a.name, b.name, first, second, found)
        second_answer = None
        if other and np.isfinite(found.difference).any():
            second_answer = other.words, other.differences[pair]
            if brain := other.brains.get(pair):
                brains[a.name, b.name] = brain
                words = reference.words, other.words
                whole_brain.check(a.name, b.name, brain, words, (found, second_answer[1]))
        resting = influence.of_pair(model, pair, found, sample.ids, is_flagged)
        flagged = sample.only(is_flagged & np.isin(sample.groups, pair)).ids
        influence.check(a.name, b.name, names, found, resting, flagged)
        rows += _rows(a, b, places, found, second_answer, resting)
        if tested and np.isfinite(found.difference).any():
            _check_tested(a.name, b.name, names, found)

    members = {group.name: sample.only(sample.groups == n) for n, group in enumerate(groups)}
    members = {name: own for name, own in members.items() if own.subjects}
    _check_members(members, settings)
    volumes = zip(model.volumes.T, model.adjusted_volumes().T, strict=True)
    return Comparisons(
        Table.from_rows(COLUMNS, rows),
        {
            name: covariates.makeup(own.subjects, own.reference_sizes, chosen, reference)
            for name, own in members.items()
        },
        brains,
        [(subject, groups[n].name) for subject, n in zip(sample.ids, sample.groups, strict=True)],
        sample.reference_sizes.tolist(),
        dict(zip(tested or sample.labels, volumes, strict=True)),
    )


def _comparable(groups: Sequence[Group], settings: Settings) -> list[Group]:
    """None, unless there are at least two."""
    groups = [group for group in groups if len(group.subjects) > 1 and group.name != UNKNOWN_GROUP]
    if len(groups) > _MOST_GROUPS:
        warn(f"There are over {_MOST_GROUPS} groups, so none are compared. Merge some of them.")
        return []
    unused = [name for name in ("covariates", "structures") if getattr(settings, name)]
    if len(groups) < 2 and unused and settings.controls is None:
        warn(
            f"The {' and '.join(unused)} are not used, since there are no two groups to compare. "
            "Add a column `group`, or name another with --group-by."
        )
    return groups if len(groups) > 1 else []


def _check_members(members: Mapping[str, Sample], settings: Settings) -> None:
    if len(members) > 1:
        ignored = [column_key(name or "") for name in (settings.group_by, settings.reference)]
        subjects = {name: own.subjects for name, own in members.items()}
        confounds.check(subjects, settings.covariates, ignored)
    if few := [f"'{name}'" for name, own in members.items() if len(own.subjects) < _FEWEST_TRUSTED]:
        warn(
            f"Fewer than {_FEWEST_TRUSTED} subjects are compared in {listing(few)}, so the "
            "intervals and p-values are only rough. Add subjects before drawing conclusions."
        )


def _check_tested(a: str, b: str, names: Sequence[str], found: Adjusted) -> None:
    if untested := [name for name, p in zip(names, found.p, strict=True) if np.isnan(p)]:
        warn(
            f"'{a}' and '{b}' are not compared in {listing(untested)}, which too few subjects "
            "have, or which is the reference itself."
        )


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


def _rows(
    a: Group,
    b: Group,
    places: Sequence[int],
    adjusted: Adjusted,
    other: tuple[str, Adjusted] | None,
    resting: Influence,
) -> list[tuple[Any, ...]]:
    volumes = [group.volumes[:, places] for group in (a, b)]
    scaled = [group.scaled_volumes[:, places] for group in (a, b)]
    shares = [v / group.reference_sizes[:, None] for v, group in zip(volumes, (a, b), strict=True)]
    absolute, relative = statistics.difference(*volumes), statistics.difference(*shares)
    words, second = other or (None, Adjusted(*np.full((6, len(places)), np.nan)))
    columns = (
        statistics.mean(volumes[1]) - statistics.mean(volumes[0]),
        statistics.mean(scaled[1]) - statistics.mean(scaled[0]),
        absolute.cohens_d,
        statistics.difference(*scaled).cohens_d,
        absolute.p,
        absolute.q,
        statistics.mean(shares[1]) / statistics.mean(shares[0]) - 1,
        relative.p,
        relative.q,
        *_with_interval(adjusted),
        adjusted.difference / adjusted.residual_sd,
        adjusted.p,
        adjusted.q,
        adjusted.freedom,
        *(
            np.array([None if np.isnan(count) else int(count) for count in column], object)
            for column in (adjusted.first_count, adjusted.second_count)
        ),
        np.full(len(places), words, object),
        *_with_interval(second),
        second.p,
        second.q,
        np.array(resting.person, object),
        *resting.without_person,
        resting.on_flagged.astype(int),
        *resting.without_flagged,
    )
    values = zip(places, *(column.tolist() for column in columns), strict=True)
    return [
        (a.name, b.name, a.labels[place], a.names[place], *row)
        for place, *row in values
        if not np.isnan(row[0])
    ]


def _with_interval(found: Adjusted) -> tuple[Array, Array, Array]:
    return found.difference, found.difference - found.margin, found.difference + found.margin


def _check_pair(
    a: str, b: str, first: Mapping[str, Array], second: Mapping[str, Array], adjusted: Adjusted
) -> None:
    enough = all(len(values) > 1 for values in (*first.values(), *second.values()))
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
