"""Cohort columns as the numbers in [0, 1] that the splines take."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.io.cohort import Cohort, Subject, demographics
from brainnorm.lifespan.settings import Settings
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array

_USUAL = ("sex", "field_strength", "quality")
_NUMBERS, _CATEGORIES = ("age", "quality"), ("sex",)
_CONSTANT = "`{}` is the same for every subject, so it is not a predictor."
_BRACKET_YEARS = 2
_FEWEST_SUBJECTS = 10
_FEWEST_IN_A_DECADE = 5


@dataclass(frozen=True)
class Predictor:
    """A number that was seen from `low` to `high`, or a category with `levels`."""

    name: str
    low: float = 0.0
    high: float = 1.0
    levels: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        """How many columns it fills: one for a number, or one for each level but the first."""
        return max(1, len(self.levels) - 1)

    @property
    def covered(self) -> tuple[float, float]:
        """The numbers that it accepts. Ages reach to whole years, since most are given so."""
        if self.name == "age":
            return math.floor(self.low), math.ceil(self.high)
        return self.low, self.high

    def encode(self, person: Subject) -> list[float]:
        """A value that the model has not seen is refused."""
        if self.levels:
            level = _level(person, self.name)
            if level not in self.levels:
                raise InputError(
                    f"The model knows `{self.name}` as {listing(self.levels)}, not '{level}'."
                )
            return [float(level == other) for other in self.levels[1:]]
        value = person.number(self.name)
        low, high = self.covered
        if not low <= value <= high:
            raise InputError(
                f"The model covers `{self.name}` from {low:.10g} to {high:.10g}, not {value:.10g}."
            )
        return [min(max((value - self.low) / (self.high - self.low), 0), 1)]


def has(person: Subject, name: str) -> bool:
    value = person.values.get(name)
    return value is not None and not (isinstance(value, Real) and math.isnan(value))


def encode(predictors: Sequence[Predictor], people: Sequence[Subject]) -> Array:
    """(columns, people). What a person lacks is NaN."""
    rows = [
        [
            number
            for p in predictors
            for number in (p.encode(person) if has(person, p.name) else [math.nan] * p.width)
        ]
        for person in people
    ]
    return np.ascontiguousarray(np.array(rows).T)


def choose(
    cohort: Cohort, settings: Settings, ledger: Ledger, measured: Sequence[str] = ()
) -> dict[str, bool]:
    """Each predictor, and whether it is a number. Subjects without a usable value fail.

    `measured` names the numbers that the study itself will give every subject.
    """
    kinds = {}
    asked = settings.predictors or ("age", *_USUAL)
    for name in (name for name in asked if name not in measured):
        values = [s.values[name] for s in cohort if has(s, name)]
        if settings.predictors is None and name in _USUAL and 2 * len(values) <= len(cohort):
            if values:
                warn(f"`{name}` is not used, since only {len(values)} subjects have it.")
            continue
        cohort.require(name)
        if any(not isinstance(value, Real | str | np.bool_) for value in values):
            raise InputError(f"`{name}` holds files, so it cannot be a predictor. Leave it out.")
        if name != "age" and len(set(values)) < 2:
            warn(_CONSTANT.format(name))
            continue
        numbers = sum(not isinstance(value, str | Path) for value in values)
        kinds[name] = name in _NUMBERS or (name not in _CATEGORIES and 2 * numbers > len(values))
    for subject in cohort:
        with ledger.recording(subject.id):
            for name, is_number in kinds.items():
                if not has(subject, name):
                    raise InputError(f"It has no `{name}`. Fill that in, or leave the subject out.")
                if is_number:
                    subject.number(name)
    return kinds | {name: True for name in measured if name in asked}


def leave_out_thin_brackets(subjects: Sequence[Subject], fewest: int, ledger: Ledger) -> None:
    starts = {s.id: int(s.number("age") // _BRACKET_YEARS) * _BRACKET_YEARS for s in subjects}
    counts = Counter(starts.values())
    for subject, start in starts.items():
        if counts[start] < fewest:
            ledger.fail(
                subject,
                f"Only {counts[start]} subjects are aged {start} to under "
                f"{start + _BRACKET_YEARS}, and {fewest} are asked for in each bracket.",
            )


def require_enough(subjects: Sequence[Subject], ledger: Ledger) -> None:
    ledger.require_survivors()
    if len(subjects) < _FEWEST_SUBJECTS:
        reasons = [f"  {subject}: {reason}" for subject, reason in ledger.failures.items()]
        cause = (
            f"A model needs at least {_FEWEST_SUBJECTS} subjects, and {len(subjects)} can be used."
        )
        raise InputError("\n".join([cause, *reasons[:10]]))
    if len({s.number("age") for s in subjects}) < 2:
        raise InputError("Every subject has the same age. Average their maps instead.")


def describe(kinds: dict[str, bool], subjects: Sequence[Subject]) -> tuple[Predictor, ...]:
    """The predictors whose effects these subjects can tell apart, with a warning for the rest."""
    kept: list[Predictor] = []
    for name, is_number in kinds.items():
        if is_number:
            values = [s.number(name) for s in subjects]
            predictor = Predictor(name, min(values), max(values))
        else:
            levels = tuple(sorted({_level(s, name) for s in subjects}))
            predictor = Predictor(name, levels=levels)
        if predictor.low == predictor.high or len(predictor.levels) == 1:
            warn(_CONSTANT.format(name))
            continue
        x = encode([*kept, predictor], subjects)
        if 2 * len(x) > len(subjects):
            raise InputError(
                f"With `{name}` the predictors fill {len(x)} columns, too many for "
                f"{len(subjects)} subjects. Name fewer predictors, or merge levels."
            )
        if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(x)))[0] < 1e-6:
            others = listing([f"`{p.name}`" for p in kept])
            warn(f"`{name}` follows, wholly or in part, from {others}, so it is not a predictor.")
        else:
            kept.append(predictor)
    return tuple(kept)


def thin_ages(ages: Array) -> list[tuple[float, float]]:
    """The stretches of at least ten years that hold under five subjects."""
    ages = np.sort(ages)
    stretches: list[tuple[float, float]] = []
    for start, end in zip(ages.tolist(), ages[_FEWEST_IN_A_DECADE:].tolist(), strict=False):
        if end - start >= 10:
            joined = bool(stretches) and start <= stretches[-1][1]
            stretches.append((stretches.pop()[0] if joined else start, end))
    return stretches


def _level(person: Subject, name: str) -> str:
    text = person.text(name) or ""
    return (demographics.sexes([text])[0] or "") if name == "sex" else text
