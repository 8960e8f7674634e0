"""Whether a difference between groups rests on one person, or on subjects with warnings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainnorm.comparison.regression import Adjusted, Model
from brainnorm.comparison.statistics import ALPHA
from brainnorm.problems import listing, warn
from brainnorm.space.image import Array

_FEWEST_FREEDOM = 10
_SHARE_KEPT = 0.8


@dataclass(frozen=True, eq=False)
class Influence:
    """For each measure of one pair of groups."""

    person: list[str | None]
    """On whom the difference rests, if on anyone."""
    without_person: Array
    """Rows: the difference and its p without that person. NaN where there is none."""
    on_flagged: Array
    without_flagged: Array
    """The same rows, without all who have a warning. NaN if nobody has."""

    @property
    def columns(self) -> tuple[Array, ...]:
        """From `rests_on` to `unflagged_p` in a table of comparisons."""
        person, flagged = np.array(self.person, object), self.on_flagged.astype(int)
        return person, *self.without_person, flagged, *self.without_flagged


def of_pair(
    model: Model, pair: tuple[int, int], found: Adjusted, ids: Sequence[str], flagged: Array
) -> Influence:
    measures = np.arange(model.values.shape[1])
    person: list[str | None] = [None] * len(measures)
    without_person, without_flagged = np.full((2, 2, len(measures)), np.nan)
    pulls = model.pulls(pair)
    # Who does most for the difference, and then who moves it farthest either way.
    for strength in (pulls * np.sign(np.nan_to_num(found.difference)), np.abs(pulls)):
        who = strength.argmax(axis=0)
        left_out = np.arange(len(ids))[:, None] == who
        rest = model.without(left_out).difference(pair)
        # In small groups someone moves some of the many null results by chance.
        matters = _is_finding(found, rest) | flagged[who]
        changes = _is_lost(found, rest) | (_moves(found, rest) & matters)
        for n in np.flatnonzero(changes & np.isfinite(rest.difference)):
            person[n] = ids[who[n]]
            without_person[:, n] = rest.difference[n], rest.p[n]

    on_flagged = np.zeros(len(measures), bool)
    if flagged[np.isin(model.groups, pair)].any():
        rest = model.without(flagged[:, None]).difference(pair)
        without_flagged = np.array([rest.difference, rest.p])
        # Fewer subjects give a larger p in any case, so the difference itself must shrink too.
        holds = rest.difference * np.sign(found.difference) > _SHARE_KEPT * np.abs(found.difference)
        on_flagged = _is_lost(found, rest) & ~holds
        on_flagged |= _moves(found, rest) & _is_finding(found, rest)
    return Influence(person, without_person, on_flagged, without_flagged)


def _is_finding(found: Adjusted, rest: Adjusted) -> Array:
    """Significant with them, or else without them and with enough subjects left to believe it."""
    return (found.q < ALPHA) | ((rest.q < ALPHA) & (rest.freedom >= _FEWEST_FREEDOM))


def _is_lost(found: Adjusted, rest: Adjusted) -> Array:
    """Significant after correction, and then not even before it."""
    return (found.q < ALPHA) & ~(rest.p < ALPHA)


def _moves(found: Adjusted, rest: Adjusted) -> Array:
    """Outside the confidence interval that the others give."""
    return np.abs(found.difference - rest.difference) > rest.margin


def _amount(value: float, unit: str) -> str:
    is_whole = unit == "mm³" or abs(value) >= 100
    return f"{value:{'+,.0f' if is_whole else '+.3g'}} {unit}".rstrip()


def check(
    a: str,
    b: str,
    names: Sequence[str],
    found: Adjusted,
    own: Influence,
    flagged: Sequence[str],
    unit: str,
) -> None:
    """Warn of the differences that rest on one person, and of those that rest on the `flagged`."""

    def change(n: int, rest: Array) -> str:
        after = "no estimate" if np.isnan(rest[0, n]) else _amount(rest[0, n], unit)
        if found.q[n] < ALPHA and rest[1, n] >= ALPHA:
            after += f" and p = {rest[1, n]:.2f}"
        text = f"{_amount(found.difference[n], unit)}, or {after}"
        return text.replace("-", "−")

    if resting := [n for n, person in enumerate(own.person) if person is not None]:
        resting.sort(key=lambda n: -abs(found.difference[n] - own.without_person[0, n]))
        cases = [
            f"{names[n]} ({change(n, own.without_person)} without {own.person[n]})" for n in resting
        ]
        warn(
            f"The difference of '{b}' from '{a}' rests on one person in {listing(cases, 3)}. Check "
            "that person's pictures, and report the result with and without them. `rests_on` in "
            "comparisons.csv names each."
        )
    if resting := np.flatnonzero(own.on_flagged).tolist():
        cases = [f"{names[n]} ({change(n, own.without_flagged)} without them)" for n in resting]
        warn(
            f"The difference of '{b}' from '{a}' rests on flagged subjects in {listing(cases, 3)}. "
            f"They are {listing(flagged)}. Look at their warnings, and leave out the faulty with "
            "--exclude."
        )
