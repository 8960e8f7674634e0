"""The adjusted difference of each pair of groups, with a warning wherever it may mislead."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import covariates, influence
from brainnorm.comparison.influence import Influence
from brainnorm.comparison.regression import Adjusted, Model
from brainnorm.problems import listing, warn
from brainnorm.space.image import Array


@dataclass(frozen=True)
class Wording:
    """What messages call the parts of a model."""

    groups: Sequence[str]
    subjects: Sequence[str]
    measures: Sequence[str]
    unit: str


def checked(
    model: Model, held_equal: Mapping[str, Array], wording: Wording, ledger: Ledger
) -> Iterator[tuple[tuple[int, int], Adjusted, Influence]]:
    """Each pair's numbers, its difference, and on whom that rests."""
    is_flagged = np.array([ledger.is_warned(subject) for subject in wording.subjects], bool)
    for pair, found in model.differences().items():
        a, b = (wording.groups[n] for n in pair)
        first, second = (
            {name: values[model.groups == n] for name, values in held_equal.items()} for n in pair
        )
        _check_overlap(a, b, first, second, found)
        resting = influence.of_pair(model, pair, found, wording.subjects, is_flagged)
        flagged = itertools.compress(wording.subjects, is_flagged & np.isin(model.groups, pair))
        influence.check(a, b, wording.measures, found, resting, list(flagged), wording.unit)
        yield pair, found, resting


def adjusted_columns(found: Adjusted) -> tuple[Array, ...]:
    """From `adjusted_difference` to `adjusted_n_b` in a table of comparisons."""
    counts = (
        np.array([None if np.isnan(count) else int(count) for count in column], object)
        for column in (found.first_count, found.second_count)
    )
    effect = found.difference / found.residual_sd
    return *found.with_interval, effect, found.p, found.q, found.freedom, *counts


def _check_overlap(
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
            else "There are too few subjects, or the covariates explain all of the values"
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
