"""Differences between groups with covariates held equal, without assuming equal variances.

The estimate is that of least squares, and its standard error is HC2. The degrees of freedom are
Satterthwaite's, from each group's own residual variance. Without covariates this is Welch's test.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass, fields

import numpy as np

from brainnorm.agsn import statistics
from brainnorm.space.image import Array

CONFIDENCE = 0.95
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Adjusted:
    """The second group minus the first, for each structure. NaN where it cannot be estimated."""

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
    def p(self) -> Array:
        return statistics.two_sided_p(self.difference / self.error, self.freedom)


def adjusted_differences(
    volumes: Array, groups: Array, covariates: Array, group_count: int
) -> dict[tuple[int, int], Adjusted]:
    """For each pair of groups, from one model of them all.

    `volumes` is (subjects, structures) with NaN for missing, `groups` numbers each subject's group
    from 0, and `covariates` is (subjects, columns).
    """
    pairs = list(itertools.combinations(range(group_count), 2))
    found = np.full((len(pairs), len(fields(Adjusted)), volumes.shape[1]), np.nan)
    alike = defaultdict(list)
    for structure, known in enumerate(np.isfinite(volumes).T):
        alike[known.tobytes()].append(structure)
    for pattern, structures in alike.items():
        known = np.frombuffer(pattern, bool)
        # One subject says nothing of a group's variance.
        known = known & (np.bincount(groups[known], minlength=group_count) > 1)[groups]
        if known.any():
            members = groups[known, None] == np.arange(group_count)
            fit = _Fit(volumes[:, structures][known], members, covariates[known])
            for pair, rows in zip(pairs, found, strict=True):
                rows[:, structures] = fit.contrast(*pair)
    return {pair: Adjusted(*rows) for pair, rows in zip(pairs, found, strict=True)}


class _Fit:
    """Least squares for structures that the same subjects have. `members` is (subjects, groups)."""

    def __init__(self, volumes: Array, members: Array, covariates: Array) -> None:
        varying = covariates[:, statistics.sd(covariates) > 0]
        design = np.column_stack([members, (varying - varying.mean(axis=0)) / varying.std(axis=0)])
        basis, sizes, axes = np.linalg.svd(design, full_matrices=False)
        rank = int((sizes > _ROUNDING * sizes[0]).sum())
        self.basis, self.sizes, self.axes = basis[:, :rank], sizes[:rank], axes[:rank]
        self.volumes, self.members = volumes, members.astype(float)
        self.squares = (volumes - self.basis @ (self.basis.T @ volumes)) ** 2
        self.free = 1 - np.vecdot(self.basis, self.basis)
        """One minus each subject's leverage."""

    def contrast(self, first: int, second: int) -> Array:
        """The fields of `Adjusted`, as rows."""
        found = np.full((len(fields(Adjusted)), self.volumes.shape[1]), np.nan)
        along = self.axes[:, second] - self.axes[:, first]
        weights = self.basis @ (along / self.sizes)
        exact = self.free < _ROUNDING
        confounded = abs(along @ along - 2) > _ROUNDING
        if confounded or (np.abs(weights[exact]) > _ROUNDING).any():
            return found
        shares = np.where(exact, 0, weights**2 / np.maximum(self.free, _ROUNDING))
        both = self.members[:, first] + self.members[:, second]
        residual_sd = np.sqrt(both @ self.squares / (both @ self.free))
        # A structure that is the reference itself leaves only rounding noise.
        varies = residual_sd > _ROUNDING * self.volumes.mean(axis=0)
        found[:, varies] = np.broadcast_arrays(
            weights @ self.volumes[:, varies],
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
