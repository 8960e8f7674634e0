"""Differences between groups with covariates held equal, without assuming equal variances.

The estimate is that of least squares, and its standard error is HC2. The degrees of freedom are
Satterthwaite's, from each group's own residual variance. Without covariates this is Welch's test.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from brainnorm.comparison import statistics
from brainnorm.space.image import Array

CONFIDENCE = 0.95
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The second group minus the first, for each measure. NaN where it cannot be estimated."""

    difference: Array
    error: Array
    freedom: Array
    residual_sd: Array
    first_count: Array
    second_count: Array

    @property
    def margin(self) -> Array:
        """Half the width of the confidence interval."""
        from scipy.special import stdtrit

        return self.error * stdtrit(self.freedom, (1 + CONFIDENCE) / 2)

    @property
    def with_interval(self) -> tuple[Array, Array, Array]:
        return self.difference, self.difference - self.margin, self.difference + self.margin

    @property
    def p(self) -> Array:
        return statistics.two_sided_p(self.difference / self.error, self.freedom)

    @property
    def q(self) -> Array:
        return statistics.false_discovery_rates(self.p)


@dataclass(frozen=True, eq=False)
class Model:
    """One model of all groups, with a slope for each covariate."""

    values: Array
    """(subjects, measures), with NaN for missing."""
    groups: Array
    """Each subject's group, numbered from 0."""
    covariates: Array
    """(subjects, columns)."""
    group_count: int

    def without(self, left_out: Array) -> "Model":
        """`left_out` is true for the values to ignore."""
        return replace(self, values=np.where(left_out, np.nan, self.values))

    def differences(self) -> dict[tuple[int, int], Adjusted]:
        """For each pair of groups."""
        pairs = list(itertools.combinations(range(self.group_count), 2))
        return dict(zip(pairs, self._contrasts(pairs), strict=True))

    def difference(self, pair: tuple[int, int]) -> Adjusted:
        return self._contrasts([pair])[0]

    def pulls(self, pair: tuple[int, int]) -> Array:
        """(subjects, measures): the difference, minus what it would be without that subject."""
        pulls = np.zeros(self.values.shape)
        for known, measures, fit in self._fits():
            pulls[np.ix_(known, measures)] = fit.pulls(*pair)
        return pulls

    def adjusted_values(self) -> Array:
        """Each value as the slopes would make it at the covariates' means."""
        adjusted = np.full(self.values.shape, np.nan)
        for known, measures, fit in self._fits():
            adjusted[np.ix_(known, measures)] = fit.adjusted_values()
        return adjusted

    def _contrasts(self, pairs: Sequence[tuple[int, int]]) -> list[Adjusted]:
        found = np.full((len(pairs), len(fields(Adjusted)), self.values.shape[1]), np.nan)
        for _, measures, fit in self._fits():
            for pair, rows in zip(pairs, found, strict=True):
                rows[:, measures] = fit.contrast(*pair)
        return [Adjusted(*rows) for rows in found]

    def _fits(self) -> Iterator[tuple[Array, Array, "_Fit"]]:
        for known, measures in statistics.by_subjects_known(self.values):
            # One subject says nothing of a group's variance.
            sizes = np.bincount(self.groups[known], minlength=self.group_count)
            if (known := known & (sizes > 1)[self.groups]).any():
                members = self.groups[known, None] == np.arange(self.group_count)
                values = self.values[np.ix_(known, measures)]
                yield known, measures, _Fit(values, members, self.covariates[known])


def adjusted_differences(
    values: Array, groups: Array, covariates: Array, group_count: int
) -> dict[tuple[int, int], Adjusted]:
    """For each pair of groups, from one `Model` of them all."""
    return Model(values, groups, covariates, group_count).differences()


class _Fit:
    """Least squares for measures that the same subjects have. `members` is (subjects, groups)."""

    def __init__(self, values: Array, members: Array, covariates: Array) -> None:
        varying = covariates[:, statistics.sd(covariates) > 0]
        design = np.column_stack([members, (varying - varying.mean(axis=0)) / varying.std(axis=0)])
        basis, sizes, axes = np.linalg.svd(design, full_matrices=False)
        rank = int((sizes > _ROUNDING * sizes[0]).sum())
        self.basis, self.sizes, self.axes = basis[:, :rank], sizes[:rank], axes[:rank]
        self.values, self.members = values, members.astype(float)
        self.residuals = values - self.basis @ (self.basis.T @ values)
        self.squares = self.residuals**2
        self.free = 1 - np.vecdot(self.basis, self.basis)
        """One minus each subject's leverage."""

    def pulls(self, first: int, second: int) -> Array:
        weights = self.basis @ ((self.axes[:, second] - self.axes[:, first]) / self.sizes)
        return (weights / np.maximum(self.free, _ROUNDING))[:, None] * self.residuals

    def adjusted_values(self) -> Array:
        coefficients = (self.axes.T / self.sizes) @ (self.basis.T @ self.values)
        return self.residuals + self.members @ coefficients[: self.members.shape[1]]

    def contrast(self, first: int, second: int) -> Array:
        """The fields of `Adjusted`, as rows."""
        found = np.full((len(fields(Adjusted)), self.values.shape[1]), np.nan)
        along = self.axes[:, second] - self.axes[:, first]
        weights = self.basis @ (along / self.sizes)
        exact = self.free < _ROUNDING
        confounded = abs(along @ along - 2) > _ROUNDING
        if confounded or (np.abs(weights[exact]) > _ROUNDING).any():
            return found
        shares = np.where(exact, 0, weights**2 / np.maximum(self.free, _ROUNDING))
        both = self.members[:, first] + self.members[:, second]
        residual_sd = np.sqrt(both @ self.squares / (both @ self.free))
        # A measure that is a covariate itself leaves only rounding noise.
        varies = residual_sd > _ROUNDING * np.abs(self.values).mean(axis=0)
        found[:, varies] = np.broadcast_arrays(
            weights @ self.values[:, varies],
            np.sqrt(shares @ self.squares[:, varies]),
            self._freedom(shares, self.squares[:, varies]),
            residual_sd[varies],
            *self.members[:, [first, second]].sum(axis=0),
        )
        return found

    def _freedom(self, shares: Array, squares: Array) -> Array:
        """tr(GΣ)² / tr(GΣGΣ), where the squared error is yᵀGy and Σ holds the groups' variances.

        G is diag(shares) plus a matrix U W Uᵀ of low rank, so nothing is subjects × subjects.
        """
        rank = self.basis.shape[1]
        u = np.column_stack([self.basis, shares[:, None] * self.basis])
        w = np.block(
            [[self.basis.T @ u[:, rank:], -np.eye(rank)], [-np.eye(rank), np.zeros((rank, rank))]]
        )
        low_rank = np.vecdot(u @ w, u)
        parts = np.array([w @ (u.T * member) @ u for member in self.members.T])
        products = np.einsum("gij,hji->gh", parts, parts)
        products += np.diag((shares * (shares + 2 * low_rank)) @ self.members)
        variances = self.members.T @ squares
        variances /= np.maximum(self.free @ self.members, _ROUNDING)[:, None]
        expected = (shares + low_rank) @ self.members @ variances
        return expected**2 / np.einsum("gs,gh,hs->s", variances, products, variances)
