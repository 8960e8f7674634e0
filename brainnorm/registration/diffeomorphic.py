"""The high-dimensional warp: small smooth steps, composed, from coarse to fine."""

from dataclasses import dataclass

import numpy as np

from brainnorm.registration.forces import Forces, LocalCorrelation
from brainnorm.registration.scan import Scan
from brainnorm.space.image import Array
from brainnorm.space.volumes.fields import Field, dot
from brainnorm.space.volumes.grid import Filter


@dataclass(frozen=True)
class _Schedule:
    """`node_step` is the field's spacing, in voxels of the level."""

    iterations: int
    node_step: float


_COARSE = _Schedule(25, 2.0)
# The scans' own level costs most and has least left to do. At 1 mm, nodes 2 mm apart are enough.
_FINEST = _Schedule(10, 1.5)
_ONE_MM = _Schedule(10, 2.0)
# In voxels of a level: the SDs that smooth each step and the whole field, and the longest step.
_STEP_SD = 1.0
_FIELD_SD = 0.8
_LONGEST_STEP = 1.0
# Gauss-Newton takes unmatched detail for curvature, so its steps are far too short.
_GAIN = 3.0
_DAMPING = 0.6
_MOMENTUM = 0.6
# How far the log Jacobian diffuses in one iteration, in squared voxels of a level.
_EVENING = 0.4
_EVENED_DOWN_TO = 0.2


def fit_diffeomorphic(
    fixed: Scan, moving: Scan, linear: Array, field: Field, levels_mm: list[float]
) -> Field:
    """Improve `field`, which is followed by the matrix `linear`."""
    bounds = field.grid
    for spacing_mm in levels_mm:
        is_finest = spacing_mm <= max(fixed.resolution_mm, moving.resolution_mm)
        schedule = _ONE_MM if spacing_mm == 1 else _FINEST if is_finest else _COARSE
        field = field.on(bounds.respaced(schedule.node_step * spacing_mm))
        measure = LocalCorrelation(fixed, moving, linear, spacing_mm, field)
        field = _fit_level(measure, field, spacing_mm, schedule).unfolded()
    return field


def _fit_level(
    measure: LocalCorrelation, field: Field, spacing_mm: float, schedule: _Schedule
) -> Field:
    grid = field.grid
    smooth_step = Filter.between(grid, grid, _STEP_SD * spacing_mm)
    smooth_field = Filter.between(grid, grid, _FIELD_SD * spacing_mm)
    longest = _LONGEST_STEP / schedule.node_step
    step = np.zeros_like(field.shifts)
    for _ in range(schedule.iterations):
        step *= _MOMENTUM
        step += _newton_step(measure.forces(field), smooth_step)
        step *= longest / np.maximum(np.sqrt(dot(step, step)), longest)
        evened = step + _evening_step(field, schedule)
        field = Field(smooth_field(field.after(evened).shifts), grid).pinned()
    return field


def _newton_step(forces: Forces, smooth: Filter) -> Array:
    """Force over stiffness, damped where the images have little to say."""
    stiffness = smooth(forces.stiffness)
    typical = (stiffness * stiffness).sum() / (stiffness.sum() + 1e-9)
    step = smooth(forces.gradient)
    step *= _GAIN / (stiffness + (_DAMPING * typical + 1e-9))
    return step


def _evening_step(field: Field, schedule: _Schedule) -> Array:
    """A step up the slope of the log Jacobian, which spreads each change of volume to its sides.

    Unlike smoothing the field, it leaves alone the shears that bring one gyrus onto another.
    """
    step = np.stack(np.gradient(np.log(np.maximum(field.determinants(), _EVENED_DOWN_TO))))
    step *= _EVENING / schedule.node_step**2
    return step
