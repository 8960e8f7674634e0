"""The high-dimensional warp: small smooth steps, composed, from coarse to fine."""

import numpy as np

from brainnorm.registration.fields import Field
from brainnorm.registration.forces import LocalCorrelation, T
from brainnorm.registration.grid import Filter
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array

T.update(
    its=(20, 20, 20, 10), fgrid=2.0, fluid=2.0, elastic=0.8, mom=0.6, gain=2.0, damp=0.3, cap=0.4
)


def fit_diffeomorphic(
    fixed: Scan, moving: Scan, linear: Array, field: Field, levels_mm: list[float]
) -> Field:
    """Improve `field`, which is followed by the matrix `linear`."""
    bounds = field.grid
    for spacing_mm in levels_mm:
        grid = bounds.respaced(T["fgrid"] * spacing_mm)
        field = field.on(grid)
        measure = LocalCorrelation(fixed, moving, linear, spacing_mm, field)
        fluid = Filter.between(grid, grid, T["fluid"] * spacing_mm)
        elastic = Filter.between(grid, grid, T["elastic"] * spacing_mm)
        velocity = np.zeros_like(field.shifts)
        for _ in range(T["its"][(8, 4, 2, 1).index(spacing_mm)]):
            forces = measure.forces(field)
            stiffness = fluid(forces.stiffness)
            typical = (stiffness * stiffness).sum() / (stiffness.sum() + 1e-9)
            velocity *= T["mom"]
            velocity += fluid(forces.gradient) * (
                T["gain"] / (stiffness + T["damp"] * typical + 1e-9)
            )
            length = np.sqrt(np.einsum("a...,a...->...", velocity, velocity))
            velocity *= T["cap"] / np.maximum(length, T["cap"])
            field = Field(elastic(field.after(velocity).shifts), grid).pinned()
        field = field.unfolded()
    return field
