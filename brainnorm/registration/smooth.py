"""The low-dimensional warp: about a thousand sine waves, held back by their bending energy.

This follows Ashburner and Friston 1999, the method of SPM2. Sines take the place of its cosines so
that the warp comes to rest at the edge of its grid.
"""

import numpy as np

from brainnorm.registration.forces import WINDOW_STEP, LocalCorrelation
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.optimize import maximize
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Filter, Grid

_WAVES = (7, 8, 7)
_NODE_SPACING_MM = 4.0
_BENDING_WEIGHT_MM2 = 150.0
_EVALUATIONS = {8.0: 15, 4.0: 25, 2.0: 8}


def fit_smooth(
    fixed: Scan, moving: Scan, linear: Array, field: Field, levels_mm: list[float]
) -> Field:
    """Improve the smooth part of `field`, which is followed by the matrix `linear`."""
    basis = _Basis(field.grid.respaced(_NODE_SPACING_MM))
    amplitudes_mm = basis.nearest(field.on(basis.grid))
    for spacing_mm in levels_mm:
        measure = LocalCorrelation(fixed, moving, linear, spacing_mm, basis.field(amplitudes_mm))
        amplitudes_mm = _fit_level(measure, basis, amplitudes_mm, spacing_mm)
    return basis.field(amplitudes_mm).unfolded()


class _Basis:
    """Products of sines along the three axes, each of mean square 1, as a flat vector of mm."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        orders = [np.arange(1, count + 1) for count in _WAVES]
        waves = [
            np.sqrt(2) * np.sin(np.pi * np.linspace(0, 1, size)[:, None] * order)
            for size, order in zip(grid.shape, orders, strict=True)
        ]
        self._synthesis = Filter(waves)
        self._analysis = self._synthesis.transposed()
        extents_mm = (np.array(grid.shape) - 1) * _NODE_SPACING_MM
        i, j, k = np.ix_(*(np.pi * n / mm for n, mm in zip(orders, extents_mm, strict=True)))
        self.bending = np.tile(((i**2 + j**2 + k**2) ** 2).ravel(), 3)

    def field(self, amplitudes_mm: Array) -> Field:
        amplitudes = (amplitudes_mm / _NODE_SPACING_MM).astype(np.float32)
        return Field(self._synthesis(amplitudes.reshape(3, *_WAVES)), self.grid)

    def project(self, vectors: Array) -> Array:
        """The sum over nodes of each wave times the vectors."""
        return self._analysis(vectors).ravel().astype(float)

    def nearest(self, field: Field) -> Array:
        cells = np.prod(np.array(self.grid.shape) - 1)
        return self.project(field.shifts) * _NODE_SPACING_MM / cells


def _fit_level(measure: LocalCorrelation, basis: _Basis, start: Array, spacing_mm: float) -> Array:
    # The score is a sum over windows, so the penalty is one over the same volume.
    penalty = (
        _BENDING_WEIGHT_MM2
        * basis.bending
        * np.prod(basis.grid.shape)
        * (_NODE_SPACING_MM / (WINDOW_STEP * spacing_mm)) ** 3
    )
    stiffness = measure.forces(basis.field(start)).stiffness.sum() / 3 / _NODE_SPACING_MM**2

    def objective(amplitudes_mm: Array) -> tuple[float, Array]:
        field = basis.field(amplitudes_mm)
        forces = measure.forces(field)
        gradient = basis.project(field.gradient_by_shifts(forces.gradient)) / _NODE_SPACING_MM
        return forces.score - penalty @ amplitudes_mm**2 / 2, gradient - penalty * amplitudes_mm

    return maximize(
        objective,
        start,
        lambda gradient: gradient / (stiffness + penalty),
        longest_step=spacing_mm / 8,
        tolerance=1e-3,
        evaluations=_EVALUATIONS[spacing_mm],
    )
