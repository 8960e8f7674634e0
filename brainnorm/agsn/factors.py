"""Mean-preserving scale factors for one group, as arrays with a row for each subject."""

import numpy as np

from brainnorm.agsn.axes import PERMUTATIONS
from brainnorm.space.image import Array


def shape_preserving(volumes: Array) -> Array:
    """sx = sy = sz = (<V> / V)^(1/3)."""
    return np.repeat(np.cbrt(volumes.mean() / volumes)[:, None], 3, axis=1)


def shape_standardizing(distances_mm: Array) -> Array:
    """sx = <X> / X, and likewise for y and z."""
    return distances_mm.mean(axis=0) / distances_mm


def converted(conventional: Array) -> Array:
    """Equation A.4.4: s' = s <1/s>, for factors that fit each subject to any template."""
    return conventional * (1 / conventional).mean(axis=0)


def isotropic(factors: Array) -> Array:
    """The one factor that changes volume as the three do."""
    return np.cbrt(factors.prod(axis=1))


def stretches(subject_to_template: Array) -> Array:
    """How much a 3 × 3 matrix stretches a head along each of the template's axes.

    Turning the head in the scanner mixes the matrix's columns, and keeps the lengths of its rows.
    The product is the determinant, so shear cannot bias a volume.
    """
    lengths = np.linalg.norm(subject_to_template, axis=1)
    return lengths * np.cbrt(abs(np.linalg.det(subject_to_template)) / lengths.prod())


def upright(linear: Array) -> Array:
    """The matrix with its columns reordered and negated to come nearest to the identity."""
    alignment = np.abs(linear / np.linalg.norm(linear, axis=0))
    ordered = linear[:, PERMUTATIONS[alignment[np.arange(3), PERMUTATIONS].sum(axis=1).argmax()]]
    return ordered * np.where(np.diag(ordered) < 0, -1, 1)


def orders_matching_shape(distances_mm: Array) -> Array:
    """For each subject, the order of its axes that gives it the group's usual proportions.

    A head tilted beyond 45° has its long axis nearest to the wrong world axis. The order changes
    only where it explains a gross mismatch, since two similar axes may truly trade places.
    """
    shape = np.log(distances_mm)
    shape -= shape.mean(axis=1, keepdims=True)
    misfit = np.abs(shape[:, PERMUTATIONS] - np.median(shape, axis=0)).max(axis=2)
    gross = (misfit[:, 0] > 0.1) & (misfit.min(axis=1) < 0.5 * misfit[:, 0])
    return PERMUTATIONS[np.where(gross, misfit.argmin(axis=1), 0)]
