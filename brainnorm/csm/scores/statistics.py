"""Intervals, paired tests and power, with the subject as the unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from brainnorm.space.image import Array

ALPHA = 0.05
POWER = 0.8
RESAMPLES = 4000
FEWEST_SUBJECTS = 3
_MOST_NEEDED = 1_000_000
_ROUNDING = 1e-9
# The sites of one patient share a fit, so they are taken to be at least this much alike.
_LEAST_CORRELATION = 0.05


def draws(subjects: int) -> Array:
    """How often each subject is taken: once in the first row, and with replacement in the rest."""
    resampled = np.random.default_rng(0).multinomial(subjects, [1 / subjects] * subjects, RESAMPLES)
    return np.vstack([np.ones(subjects), resampled])


@dataclass(frozen=True)
class Estimate:
    """With too few subjects, the standard error and all that follows from it are NaN."""

    value: float
    standard_error: float
    subjects: int

    @staticmethod
    def resampled(values: Array, subjects: int) -> "Estimate":
        """From a statistic's value at each row of `draws`."""
        if subjects < FEWEST_SUBJECTS:
            return Estimate(float(values[0]), np.nan, subjects)
        # Resampling understates the variance by (n − 1)/n, which matters for a dozen patients.
        variance = np.nanvar(values[1:]) * subjects / (subjects - 1)
        return Estimate(float(values[0]), float(np.sqrt(variance)), subjects)

    @staticmethod
    def mean_of(values: Array) -> "Estimate":
        """From a value for each subject. Of differences, its `p` is that of the paired t test."""
        count = len(values)
        error = np.std(values, ddof=1) / np.sqrt(count) if count >= FEWEST_SUBJECTS else np.nan
        return Estimate(float(np.mean(values)), float(error), count)

    @property
    def interval(self) -> tuple[float, float]:
        half = self.standard_error * float(special.stdtrit(self.subjects - 1, 1 - ALPHA / 2))
        return self.value - half, self.value + half

    @property
    def p(self) -> float:
        """Two-sided, against zero."""
        if self.standard_error < _ROUNDING:  # All subjects agree, so only the sign test is left.
            return 1.0 if abs(self.value) < _ROUNDING else 2.0 ** (1 - self.subjects)
        return float(2 * special.stdtr(self.subjects - 1, -abs(self.value) / self.standard_error))

    @property
    def subjects_needed(self) -> int | None:
        """To find an effect as large as this one. None when there is no effect or no spread."""
        if abs(self.value) < _ROUNDING or not self.standard_error > _ROUNDING:
            return None
        return subjects_for_power(abs(self.value) / self.standard_error / np.sqrt(self.subjects))


def share_interval(count: float, total: float) -> tuple[float, float]:
    """Clopper and Pearson's, for `count` of `total`. Neither need be a whole number."""
    low = special.betaincinv(count, total - count + 1, ALPHA / 2) if count > 0 else 0
    high = special.betaincinv(count + 1, total - count, 1 - ALPHA / 2) if count < total else 1
    return float(low), float(high)


def accuracy_interval(accuracy: Estimate, sites: Array) -> tuple[float, float]:
    """That of a share, at the number of independent sites that the subjects' `sites` are worth.

    This is Korn and Graubard's (1998) interval. Resampling alone sees no uncertainty when few sites
    are in error, so it may only lower that number.
    """
    if accuracy.subjects < FEWEST_SUBJECTS:
        return np.nan, np.nan
    worth = _independent_sites(accuracy, sites)
    return share_interval(min(max(accuracy.value, 0), 1) * worth, worth)


def _independent_sites(estimate: Estimate, sites: Array) -> float:
    share, total = min(max(estimate.value, 0), 1), sites.sum()
    worth = total / (1 + _LEAST_CORRELATION * (sites @ sites / total - 1))
    if estimate.standard_error > _ROUNDING:
        normal, t = special.stdtrit([total - 1, estimate.subjects - 1], 1 - ALPHA / 2)
        worth = min(worth, share * (1 - share) * (normal / t / estimate.standard_error) ** 2)
    return float(worth)


@dataclass(frozen=True)
class Rate:
    """The share of sites that are positive, and how many independent sites they are worth."""

    value: float
    worth: float

    @staticmethod
    def of(positive: Array, sites: Array) -> "Rate":
        """From each subject's counts, by Korn and Graubard (1998).

        Too few subjects cannot show how alike their sites are, so each is then worth one site.
        """
        count, value = len(sites), float(positive.sum() / sites.sum())
        if count < FEWEST_SUBJECTS:
            return Rate(value, count)
        variance = count / (count - 1) * np.sum((positive - value * sites) ** 2) / sites.sum() ** 2
        return Rate(value, _independent_sites(Estimate(value, np.sqrt(variance), count), sites))

    @property
    def interval(self) -> tuple[float, float]:
        return share_interval(self.value * self.worth, self.worth)

    def p_above(self, usual: float) -> float:
        """The chance of a rate this high, if the true one is `usual`."""
        count = self.value * self.worth
        return float(special.betainc(count, self.worth - count + 1, usual)) if count else 1.0


def shrunk(rates: Sequence[Rate], overall: float) -> Array:
    """Each rate, drawn towards the overall one as far as chance explains their differences.

    This is the empirical Bayes estimate, with DerSimonian and Laird's variance between the rates.
    """
    values = np.array([rate.value for rate in rates])
    if len(rates) < 2 or not 0 < overall < 1:
        return values
    weights = np.array([rate.worth for rate in rates]) / (overall * (1 - overall))
    excess = weights @ (values - overall) ** 2 - (len(rates) - 1)
    between = max(excess, 0) / (weights.sum() - weights @ weights / weights.sum())
    return overall + (values - overall) * between / (between + 1 / weights)


def subjects_for_power(effect_size: float) -> int | None:
    """The fewest with which a two-sided paired t test finds this many SDs of difference."""

    def enough(count: int) -> bool:
        limit, shift = special.stdtrit(count - 1, 1 - ALPHA / 2), effect_size * np.sqrt(count)
        # Far in a tail, the distribution function gives NaN for 0.
        above, below = np.nan_to_num(special.nctdtr(count - 1, shift, [limit, -limit]))
        return bool(1 - above + below >= POWER)

    low, high = FEWEST_SUBJECTS - 1, _MOST_NEEDED
    if not enough(high):
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def holm(p: Array) -> Array:
    """Holm's adjustment for testing them all."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
