"""Cohort columns as regressors, and whether two groups can be compared in spite of them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.comparison import statistics
from brainnorm.io.cohort import Cohort, Subject, demographics
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array

# Numbers in these columns are codes.
_CATEGORY = re.compile(r"(.+_)?(sex|site|scanner|cent(er|re)|batch|study|cohort)(_(id|code|no))?")
_MOST_CODES = 8
_FAR_APART_SDS = 2.0
_LEAST_SHARED = 0.25


@dataclass(frozen=True)
class Covariate:
    name: str
    is_number: bool

    @staticmethod
    def of(cohort: Cohort, name: str) -> "Covariate":
        """A column is a number if most of its cells are."""
        cohort.require(name)
        values = [subject.values[name] for subject in cohort if name in subject.values]
        if not all(isinstance(value, Real | str | np.bool_) for value in values):
            raise InputError(f"`{name}` holds files, so it cannot be a covariate. Leave it out.")
        numbers = sum(not isinstance(value, str) for value in values)
        is_number = name == "age" or (2 * numbers > len(values) and not _CATEGORY.fullmatch(name))
        if not is_number and len(set(values)) > max(2, len(values) / 2):
            raise InputError(
                f"`{name}` has {len(set(values))} different values that are not plain numbers, too "
                f"many categories for {len(values)} subjects. Merge some, or leave it out."
            )
        return Covariate(name, is_number)

    def value(self, subject: Subject) -> float | str | None:
        """None if the subject has no usable one."""
        value = subject.values.get(self.name)
        if value is None or value != value:
            return None
        if self.is_number:
            return None if isinstance(value, str) or not np.isfinite(value) else float(value)
        text = subject.text(self.name) or ""
        return demographics.sexes([text])[0] if self.name == "sex" else text


def column_names(given: str | Iterable[str] | None) -> tuple[str, ...]:
    """A setting's columns, each once, from a list or from text with commas."""
    names = given.replace(";", ",").split(",") if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(column_key(name) for name in names if name.strip()))


def has_all(subject: Subject, chosen: Sequence[Covariate], ledger: Ledger) -> bool:
    """A subject that lacks one is warned."""
    if lacking := [f"`{own.name}`" for own in chosen if own.value(subject) is None]:
        ledger.warn(
            subject.id,
            f"It has no usable {listing(lacking)}, so it is left out of the adjusted comparison. "
            "Fill that in.",
        )
    return not lacking


def regressors(name: str, values: Array) -> Array:
    """(subjects, columns): a number as it is, or a column for each category but the first."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        warn(f"`{name}` is the same for every subject, so it adjusts nothing.")
    if values.dtype.kind == "U":
        return (values[:, None] == distinct[1:]).astype(float)
    if 2 < len(distinct) <= _MOST_CODES and distinct[0] in (0, 1) and {*np.diff(distinct)} == {1}:
        warn(
            f"`{name}` is used as an amount from {distinct[0]:g} to {distinct[-1]:g}. If these "
            "numbers are codes for categories, write them as words or letters."
        )
    return values[:, None]


def design(
    chosen: Sequence[Covariate], subjects: Sequence[Subject]
) -> tuple[dict[str, Array], Array]:
    """Each covariate's values, by the name that a message gives it, and all their regressors."""
    values = {own.name: known_values(own, subjects) for own in chosen}
    columns = [regressors(name, own) for name, own in values.items()]
    named = {f"`{name}`": own for name, own in values.items()}
    return named, np.hstack([np.empty((len(subjects), 0)), *columns])


def barely_overlap(first: Array, second: Array) -> bool:
    """Whether few subjects of either group have a counterpart in the other."""
    if first.dtype.kind == "U":
        shared = sum(min(np.mean(first == v), np.mean(second == v)) for v in np.unique(first))
        return bool(shared < _LEAST_SHARED)
    within = (
        np.mean((own >= other.min()) & (own <= other.max()))
        for own, other in ((first, second), (second, first))
    )
    apart = np.abs(statistics.difference(first[:, None], second[:, None]).cohens_d[0])
    return bool(apart > _FAR_APART_SDS or max(within) < _LEAST_SHARED)


def clearly_differ(first: Array, second: Array, alpha: float) -> bool:
    """By Welch's test for amounts, and by Fisher's for each value of a category."""
    levels = np.union1d(first, second)
    if first.dtype.kind != "U" and len(levels) > 2:
        return bool(statistics.difference(first[:, None], second[:, None]).p[0] < alpha)
    counts = ((int((first == level).sum()), int((second == level).sum())) for level in levels)
    least = min(statistics.fisher_p(a, len(first), b, len(second)) for a, b in counts)
    return least < alpha / max(len(levels) - 1, 1)


def described(values: Array) -> str:
    """Such as '21 to 34', or 'F 12, M 9'."""
    if values.dtype.kind == "U":
        levels, counts = np.unique(values, return_counts=True)
        return ", ".join(f"{level} {count}" for level, count in zip(levels, counts, strict=True))
    style = ",.0f" if np.abs(values).max() >= 100 else ".3g"
    if values.min() == values.max():
        return f"all {values[0]:{style}}"
    return f"mean {values.mean():{style}}, from {values.min():{style}} to {values.max():{style}}"


def makeup(
    subjects: Sequence[Subject], chosen: Sequence[Covariate], sizes: Mapping[str, Array]
) -> dict[str, str]:
    """Who these subjects are, in words. `sizes` are their further values, by heading."""
    found = {"subjects": str(len(subjects))} | {h: described(own) for h, own in sizes.items()}
    for own in chosen:
        found["age (years)" if own.name == "age" else own.name] = described(
            known_values(own, subjects)
        )
    return found


def known_values(covariate: Covariate, subjects: Sequence[Subject]) -> Array:
    return np.array([v for s in subjects if (v := covariate.value(s)) is not None])
