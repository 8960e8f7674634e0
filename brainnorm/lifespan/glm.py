"""The general linear model with cubic age, against which the splines are compared."""

import numpy as np

from brainnorm.lifespan.mars import centred, explained_share
from brainnorm.space.image import Array


def design(x: Array) -> Array:
    """The predictors, whose first is age, and the square and cube of age."""
    return np.vstack([x, (x[0] - 0.5) ** 2, (x[0] - 0.5) ** 3])


def orthonormal_basis(x: Array) -> Array:
    _, sizes, rows = np.linalg.svd(centred(design(x)), full_matrices=False)
    return rows[sizes > 1e-9 * sizes[0]]


def r2(basis: Array, y: Array) -> Array:
    """For each centred row of `y`, given the `orthonormal_basis`."""
    return explained_share(((y @ basis.T) ** 2).sum(axis=1), np.vecdot(y, y))


def fitted_curve(x: Array, totals: Array, at: Array) -> Array:
    """The fit to one response, at the predictors `at`."""
    means = design(x).mean(axis=1, keepdims=True)
    beta = np.linalg.lstsq((design(x) - means).T, centred(totals), rcond=1e-9)[0]
    return totals.mean() + beta @ (design(at) - means)
