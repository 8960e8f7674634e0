"""The high-dimensional warp: small smooth steps, composed, from coarse to fine."""

from dataclasses import dataclass

import numpy as np

from brainnorm.registration.forces import WINDOW_SD, Forces, LocalCorrelation, domain
from brainnorm.registration.scan import Scan
from brainnorm.registration.stepping import Stepper
from brainnorm.space.image import Array, map_points
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Grid


@dataclass(frozen=True)
class _Schedule:
    """Lengths are in voxels of the level."""

    iterations: int
    node_step: float
    voxel_step: float = 1.0
    step_sd: float = 1.0
    evening: float = 0.4
    """How far the log Jacobian diffuses in one iteration, in squared voxels."""


_COARSE = _Schedule(25, 2.0)
# The scans' own level costs most and has least left to do.
_FINEST = _Schedule(10, 1.5, step_sd=1.2, evening=0.45)
# Here the nodes' spacing limits the match, so not every voxel is sampled.
_ONE_MM = _Schedule(10, 2.0, voxel_step=1.3, evening=0.45)
# In voxels of a level: the SD that smooths the whole field, and the longest step.
_FIELD_SD = 0.8
_LONGEST_STEP = 1.0
# Gauss-Newton takes unmatched detail for curvature, so its steps are far too short.
_GAIN = 3.0
_DAMPING = 0.6
_MOMENTUM = 0.6
_MARGIN_NODES = 2


def fit_diffeomorphic(
    fixed: Scan, moving: Scan, linear: Array, field: Field, levels_mm: list[float]
) -> Field:
    """Improve `field`, which is followed by the matrix `linear`."""
    bounds = field.grid
    for level_mm in levels_mm:
        is_finest = level_mm <= max(fixed.resolution_mm, moving.resolution_mm)
        schedule = _ONE_MM if level_mm == 1 else _FINEST if is_finest else _COARSE
        field = field.on(bounds.respaced(schedule.node_step * level_mm)).pinned()
        voxel_mm, window_sd_mm = schedule.voxel_step * level_mm, WINDOW_SD * level_mm
        box = _box_round(domain(fixed, voxel_mm, masked=True).grid, field.grid)
        part = field.within(box)
        measure = LocalCorrelation(
            fixed, moving, linear, voxel_mm, part, window_sd_mm, schedule.step_sd * level_mm
        )
        field.shifts[:, *box] = _fit_level(measure, part, schedule)
        field = field.unfolded()
    return field


def _box_round(voxels: Grid, nodes: Grid) -> tuple[slice, ...]:
    """The nodes that the voxels can move, and a few more."""
    corners = np.array([(0, 0, 0), voxels.shape]) - 0.5
    first, last = map_points(nodes.world_to_voxel @ voxels.voxel_to_world, corners)
    first = np.clip(np.floor(first) - _MARGIN_NODES, 0, np.array(nodes.shape) - 2).astype(int)
    return tuple(
        map(slice, first, np.maximum(np.ceil(last) + _MARGIN_NODES, first).astype(int) + 2)
    )


def _fit_level(measure: LocalCorrelation, field: Field, schedule: _Schedule) -> Array:
    """The new shifts. Those of the outermost nodes stay as they are."""
    stepper = Stepper(
        field.shifts,
        momentum=_MOMENTUM,
        longest_step=_LONGEST_STEP / schedule.node_step,
        smoothing_sd=_FIELD_SD / schedule.node_step,
        evening=schedule.evening / schedule.node_step**2,
    )
    for _ in range(schedule.iterations):
        stepper.take(_newton_step(measure.forces(Field(stepper.shifts, field.grid))))
    return stepper.shifts


def _newton_step(forces: Forces) -> Array:
    """Force over stiffness, damped where the images have little to say."""
    stiffness, step = forces.stiffness, forces.gradient
    typical = (stiffness * stiffness).sum() / (stiffness.sum() + 1e-9)
    step *= _GAIN / (stiffness + (_DAMPING * typical + 1e-9))
    return step
