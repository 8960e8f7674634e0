"""Comparing groups.

Nothing is tested on volumes that were scaled within their own groups. That keeps each group's mean,
chance differences in brain size included, while it shrinks the SD.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brainnorm.agsn import whole_brain
from brainnorm.agsn.analysis import Group
from brainnorm.agsn.anatomy import Label
from brainnorm.agsn.sample import Sample
from brainnorm.agsn.settings import Settings
from brainnorm.agsn.whole_brain import WholeBrain
from brainnorm.agsn.whole_sizes import Reference
from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import covariates, pairs, statistics
from brainnorm.comparison.covariates import Covariate
from brainnorm.comparison.groups import check_independent, check_members, comparable
from brainnorm.comparison.influence import Influence
from brainnorm.comparison.regression import Adjusted, Model
from brainnorm.io.cohort import Cohort, Subject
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
    held_equal, others = covariates.design(chosen, sample.subjects)
    design = np.hstack([covariates.regressors("reference", sample.reference_sizes), others])
    model = Model(sample.volumes[:, places], sample.groups, design, len(groups))
    other = whole_brain.other_answer(sample, model, others, reference)
    unit, scale = (" in ml", 1000) if reference.in_mm3 else ("", 1)
    held_equal[reference.words + unit] = sample.reference_sizes / scale
    wording = pairs.Wording([group.name for group in groups], sample.ids, names, "mm³")

    rows, brains = [], {}
    for pair, found, resting in pairs.checked(model, held_equal, wording, ledger):
        a, b = (groups[n] for n in pair)
        second_answer = None
        if other and np.isfinite(found.difference).any():
            second_answer = other.words, other.differences[pair]
            if brain := other.brains.get(pair):
                brains[a.name, b.name] = brain
                words = reference.words, other.words
                whole_brain.check(a.name, b.name, brain, words, (found, second_answer[1]))
        rows += _rows(a, b, places, found, second_answer, resting)
        if tested and np.isfinite(found.difference).any():
            _check_tested(a.name, b.name, names, found)

    members = {group.name: sample.only(sample.groups == n) for n, group in enumerate(groups)}
    members = {name: own for name, own in members.items() if own.subjects}
    ignored = [column_key(name or "") for name in (settings.group_by, settings.reference)]
    check_members(
        {name: own.subjects for name, own in members.items()}, settings.covariates, ignored
    )
    volumes = zip(model.values.T, model.adjusted_values().T, strict=True)
    return Comparisons(
        Table.from_rows(COLUMNS, rows),
        {
            name: covariates.makeup(
                own.subjects, chosen, reference.with_heading(own.reference_sizes)
            )
            for name, own in members.items()
        },
        brains,
        [(subject, groups[n].name) for subject, n in zip(sample.ids, sample.groups, strict=True)],
        sample.reference_sizes.tolist(),
        dict(zip(tested or sample.labels, volumes, strict=True)),
    )


def _comparable(groups: Sequence[Group], settings: Settings) -> list[Group]:
    """None, unless there are at least two."""
    unused = [name for name in ("covariates", "structures") if getattr(settings, name)]
    members = {group.name: group.subjects for group in groups}
    names = comparable(members, unused if settings.controls is None else ())
    return [group for group in groups if group.name in names]


def _check_tested(a: str, b: str, names: Sequence[str], found: Adjusted) -> None:
    if untested := [name for name, p in zip(names, found.p, strict=True) if np.isnan(p)]:
        warn(
            f"'{a}' and '{b}' are not compared in {listing(untested)}, which too few subjects "
            "have, or which is the reference itself."
        )


def _check_independent(groups: Sequence[Group], subjects: Sequence[Subject]) -> None:
    """By what the cohort says of them, and by volumes that are the same to the last digit."""
    rows = [row.tobytes() for group in groups for row in group.volumes]
    counts = Counter(rows if len(groups[0].labels) >= _FEWEST_TO_TELL_COPIES else ())
    copies = {s.id for s, row in zip(subjects, rows, strict=True) if counts[row] > 1}
    check_independent(subjects, "measurements.csv", copies)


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
        *pairs.adjusted_columns(adjusted),
        np.full(len(places), words, object),
        *second.with_interval,
        second.p,
        second.q,
        *resting.columns,
    )
    values = zip(places, *(column.tolist() for column in columns), strict=True)
    return [
        (a.name, b.name, a.labels[place], a.names[place], *row)
        for place, *row in values
        if not np.isnan(row[0])
    ]
