"""The smooth field that multiplies a scan, fitted together with the tissues' intensities.

As in Van Leemput 1999, classifying voxels alternates with a weighted least-squares fit of the
field's logarithm. The field starts stiff, so that it cannot settle on the wrong tissue.
"""

from functools import reduce

import numpy as np

from brainnorm.head.tissues.intensities import Intensities, pure_intensities
from brainnorm.space.image import Array
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.volume import Volume

_SAMPLE_MM = 2.0
_KNOT_MM = 32.0
_ENVELOPE_STIFFNESS = (30.0, 1.0, 0.3)
_STIFFNESS = (0.3,) * 4 + (0.03,) * 4 + (0.01,) * 6
_MOMENTUM = 0.5
_ENVELOPE_MM = 24.0


class _Field:
    """Cubic B-splines over a grid, which is sampled at every `step`-th voxel.

    They are fitted to blocks of eight samples, within which so smooth a field hardly changes.
    """

    def __init__(self, grid: Grid, steps: Array) -> None:
        self.bases = [
            _b_splines(np.arange(size) * mm / _KNOT_MM)
            for size, mm in zip(grid.shape, grid.spacing_mm, strict=True)
        ]
        self.sampled = [basis[::step] for basis, step in zip(self.bases, steps, strict=True)]
        self.blocks = [_pooled(basis, np.add, (0,)) / 2 for basis in self.sampled]
        self.shape: tuple[int, ...] = tuple(basis.shape[1] for basis in self.bases)
        self.bending = _bending(self.shape)

    def fit(self, weighted: Array, weights: Array, stiffness: float) -> Array:
        """The coefficients that minimize squares plus bending, from each block's weighted sum."""
        from scipy.linalg import cho_factor, cho_solve

        pairs = [(b[:, :, None] * b[:, None, :]).reshape(len(b), -1).T for b in self.blocks]
        paired = _contract(weights, pairs).reshape(np.repeat(self.shape, 2).tolist())
        gram = paired.transpose(0, 2, 4, 1, 3, 5).reshape(self.bending.shape)
        weight_per_knot = weights.sum() / len(gram)
        right = _contract(weighted, [basis.T for basis in self.blocks])
        left = gram + stiffness * weight_per_knot * self.bending
        factor = cho_factor(left.T, overwrite_a=True, check_finite=False)
        return cho_solve(factor, right.ravel(), check_finite=False).reshape(self.shape)


def fit_bias(scan: Volume, flat: Array) -> Array:
    """The field on the scan's grid, with a geometric mean of 1 over the `flat` brain voxels."""
    steps = np.maximum(np.round(_SAMPLE_MM / scan.grid.spacing_mm - 0.01), 1).astype(int)
    sample = tuple(slice(None, None, step) for step in steps)
    values, used = scan.data[sample], flat[sample] & (scan.data[sample] > 0)
    field = _Field(scan.grid, steps)
    brightest = _pooled(values * used, np.maximum)
    coefficients = _fit_envelope(field, brightest, 2 * scan.grid.spacing_mm * steps)
    measured = values[used]
    shape = brightest.shape
    blocks = np.ravel_multi_index(tuple(at // 2 for at in np.nonzero(used)), shape)
    at, sampled = np.flatnonzero(used), [basis.astype(np.float32) for basis in field.sampled]

    def summed(values: Array) -> Array:
        return np.bincount(blocks, values, brightest.size).reshape(shape)

    previous = coefficients
    for stiffness in _STIFFNESS:
        # Running ahead of the last step converges sooner.
        ahead = coefficients + _MOMENTUM * (coefficients - previous)
        log_field = _contract(ahead.astype(np.float32), sampled).take(at)
        corrected = measured * np.exp(-log_field)
        residuals, weights = _log_residuals(corrected, pure_intensities(corrected))
        sums = summed(weights * (log_field + residuals)), summed(weights)
        previous, coefficients = coefficients, field.fit(*sums, stiffness)
    coefficients -= _contract(coefficients, field.sampled)[used].mean()
    bases = [basis.astype(np.float32) for basis in field.bases]
    return np.exp(_contract(coefficients.astype(np.float32), bases))


def _fit_envelope(field: _Field, values: Array, spacing_mm: Array) -> Array:
    """A first field, from the white matter that lies near nearly every part of a brain."""
    from scipy import ndimage

    window = 2 * np.round(_ENVELOPE_MM / spacing_mm / 2).astype(int) + 1
    used, coefficients = values > 0, np.zeros(field.shape)
    for stiffness in _ENVELOPE_STIFFNESS:
        log_field = _contract(coefficients, field.blocks)
        brightest = ndimage.maximum_filter(values * np.exp(-log_field), window)
        targets = log_field + np.log(np.where(used, brightest, 1))
        coefficients = field.fit(targets * used, used.astype(float), stiffness)
    return coefficients


def _log_residuals(values: Array, pure: Intensities) -> tuple[Array, Array]:
    """How far each voxel is from its tissue, and its weight. CSF is too dark to tell anything."""
    means, sds = pure.means[1:, None], pure.sds[1:, None]
    densities = np.exp(-0.5 * ((values - means) / sds) ** 2) / sds
    neither = 0.2 / sds.max()
    precisions = densities / (densities.sum(axis=0) + neither) * (means / sds) ** 2
    weights = precisions.sum(axis=0)
    return np.log(values) - (precisions * np.log(means)).sum(axis=0) / (weights + 1e-30), weights


def _pooled(data: Array, combine: np.ufunc, axes: tuple[int, ...] = (0, 1, 2)) -> Array:
    """Each pair of neighbours along the axes, combined. An odd last one is paired with itself."""
    for axis in axes:
        first = np.arange(0, data.shape[axis], 2)
        data = combine(data.take(first, axis), data.take(first + 1, axis, mode="clip"))
    return data


def _b_splines(at_knots: Array) -> Array:
    """One column a spline, with the knots centred on the positions."""
    count = int(np.ceil(at_knots[-1])) + 3
    gaps = np.abs((at_knots - at_knots[-1] / 2)[:, None] - (np.arange(count) - (count - 1) / 2))
    return (np.maximum(2 - gaps, 0) ** 3 - 4 * np.maximum(1 - gaps, 0) ** 3) / 6


def _bending(shape: tuple[int, ...]) -> Array:
    """The sum of squared second differences of the coefficients, as a quadratic form."""

    def squared(orders: Array) -> Array:
        differences = [
            np.diff(np.eye(size), order, axis=0) for size, order in zip(shape, orders, strict=True)
        ]
        return reduce(np.kron, [matrix.T @ matrix for matrix in differences])

    axes = np.eye(3, dtype=int)
    return sum(squared(first + second) for first in axes for second in axes) + 1e-9 * squared(
        0 * axes[0]
    )


def _contract(data: Array, matrices: list[Array]) -> Array:
    """Multiply each axis by its matrix."""
    for matrix in matrices:
        data = np.tensordot(data, matrix, axes=(0, 1))
    return data
