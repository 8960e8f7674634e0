"""The search for a rotation, then a smooth one-to-one warp, that matches two spheres' folding."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.space.optimize import inner, quasi_newton_step
from brainnorm.surface.geometry import Derivatives, dot, smoothed, unit, vertex_areas
from brainnorm.surface.locate import locate_on_sphere
from brainnorm.surface.spheres import Chart, icosphere
from brainnorm.surface.unfold import SPHERE_RADIUS_MM

FEATURE_LEVEL = 6
"""Convexity and curvature are given at the nodes of this icosphere."""


@dataclass(frozen=True)
class _Stage:
    level: int
    sigma_mm: float
    curvature_share: float
    stiffness: float
    iterations: int


_STAGES = (
    _Stage(4, 8.0, 0.4, 1.4, 30),
    _Stage(4, 4.0, 0.5, 0.7, 40),
    _Stage(5, 2.0, 0.7, 0.7, 40),
    _Stage(5, 1.0, 0.8, 0.9, 40),
)
_SEARCH_SIGMA_MM = 10.0
_ROTATIONS_TRIED = 4000
_ROTATIONS_REFINED = 6
# Landmarks that are 5 mm off cost as much as wholly unrelated folding.
_LANDMARK_WEIGHT = 2 * (SPHERE_RADIUS_MM / 5) ** 2
_SMALLEST_AREA_RATIO = 0.02


def _prepared(features: Array, sigma_mm: float, curvature_share: float) -> Array:
    """Blurred, standardized so that units do not matter, and weighted."""
    blurred = smoothed(icosphere(FEATURE_LEVEL), features, sigma_mm / SPHERE_RADIUS_MM)
    scores = (blurred - blurred.mean(axis=0)) / np.maximum(blurred.std(axis=0), 1e-12)
    return scores.clip(-3, 3) * np.sqrt([1 - curvature_share, curvature_share])


def find_rotation(fixed: Array, moving: Array, fixed_marks: Array, moving_marks: Array) -> Array:
    """The best moving-to-fixed rotation, whatever the spheres' poses."""

    def cost_at(level: int, sigma_mm: float) -> Callable[[Array], Array]:
        nodes = icosphere(level).vertices_mm
        chart = Chart(FEATURE_LEVEL, _prepared(fixed, sigma_mm, 0)[:, :1])
        wanted = _prepared(moving, sigma_mm, 0)[: len(nodes), 0]

        def cost(rotations: Array) -> Array:
            transposed = rotations.reshape(-1, 3, 3).transpose(0, 2, 1)
            found = chart.at((nodes @ transposed).reshape(-1, 3)).reshape(-1, len(nodes))
            apart = np.square(moving_marks @ transposed - fixed_marks).sum(axis=(1, 2))
            return np.square(found - wanted).mean(axis=1) + 10 * apart / max(len(fixed_marks), 1)

        return cost

    def refined(start: Array, cost: Callable[[Array], Array]) -> tuple[Array, float]:
        def turned(vector: Array) -> Array:
            return Rotation.from_rotvec(vector).as_matrix() @ start

        simplex = np.vstack([np.zeros(3), 0.1 * np.eye(3)])
        options = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1e-4}
        best = minimize(
            lambda vector: cost(turned(vector))[0],
            simplex[0],
            method="Nelder-Mead",
            options=options,
        )
        return turned(best.x), float(best.fun)

    rough, fine = cost_at(3, _SEARCH_SIGMA_MM), cost_at(4, _SEARCH_SIGMA_MM / 2)
    tried = Rotation.from_quat(np.random.default_rng(0).normal(size=(_ROTATIONS_TRIED, 4)))
    matrices = tried.as_matrix()
    costs = np.concatenate([rough(batch) for batch in np.array_split(matrices, 50)])
    starts = [np.eye(3)]
    for _ in range(_ROTATIONS_REFINED):
        best = int(costs.argmin())
        starts.append(matrices[best])
        costs[(tried * tried[best].inv()).magnitude() < 0.5] = np.inf
    found = [refined(refined(start, rough)[0], fine) for start in starts]
    return min(found, key=lambda pair: pair[1])[0]


def find_warp(
    fixed: Array,
    moving: Array,
    rotation: Array,
    fixed_marks: Array,
    moving_marks: Array,
    stiffness: float,
) -> "Warp":
    """Refine the rotation from coarse folds to fine ones."""
    grid = icosphere(_STAGES[0].level)
    landed = grid.vertices_mm @ rotation.T
    for stage in _STAGES:
        if (finer := icosphere(stage.level)) is not grid:
            landed = Warp(grid, landed)(finer.vertices_mm)
            grid = finer
        energy = WarpEnergy(
            grid,
            Chart(FEATURE_LEVEL, _prepared(fixed, stage.sigma_mm, stage.curvature_share)),
            _prepared(moving, stage.sigma_mm, stage.curvature_share)[: len(landed)],
            fixed_marks,
            moving_marks,
            stiffness * stage.stiffness,
        )
        landed = _descend(energy, landed, stage.iterations * (3 if len(fixed_marks) else 1))
    return Warp(grid, landed)


@dataclass(frozen=True, eq=False)
class Warp:
    """An icosphere on the moving sphere, and where its nodes land on the fixed one."""

    grid: Mesh
    landed: Array

    def __call__(self, directions: Array) -> Array:
        return unit(locate_on_sphere(self.grid, directions).interpolate(self.landed))


class WarpEnergy:
    """Mismatch of folding and landmarks, plus a strain that is infinite before a face can flip."""

    def __init__(
        self,
        grid: Mesh,
        fixed: Chart,
        moving: Array,
        fixed_marks: Array,
        moving_marks: Array,
        stiffness: float,
    ) -> None:
        self._fixed, self._moving, self._fixed_marks = fixed, moving, fixed_marks
        self._marks = locate_on_sphere(grid, moving_marks)
        self._mark_weight = _LANDMARK_WEIGHT / max(len(fixed_marks), 1)
        self._slopes = Derivatives.of(grid)
        self._first_corners = grid.faces[:, 0]
        self._strain_weight = stiffness / self._slopes.areas.sum()
        held = np.bincount(self._marks.corners.ravel(), self._marks.weights.ravel(), len(moving))
        self.precondition = self._slopes.solver(
            20 * vertex_areas(grid) + held * self._mark_weight / self._strain_weight / 4
        )

    def __call__(self, landed: Array) -> tuple[float, Array]:
        a, b = self._slopes.along @ landed, self._slopes.across @ landed
        normals = np.cross(a, b)
        area = np.sqrt(dot(normals, normals))
        facing = dot(normals, landed.take(self._first_corners, axis=0))
        if facing.min() < _SMALLEST_AREA_RATIO:
            return np.inf, landed
        # Zero for a rotation: the first term grows with shear, the second with change of area.
        aa, bb, ab = dot(a, a), dot(b, b), dot(a, b)
        strain = ((aa + bb) / area - 2) + (area + 1 / area - 2)
        by_area = ((1 - (aa + bb + 1) / area**2) / area)[:, None]
        by_length = (2 / area)[:, None]
        strain_gradient = self._slopes.gather(
            by_length * a + by_area * (bb[:, None] * a - ab[:, None] * b),
            by_length * b + by_area * (aa[:, None] * b - ab[:, None] * a),
        )
        total, gradient = self._fixed.mismatch(landed, self._moving)
        total += self._strain_weight * float(dot(strain, self._slopes.areas))
        gradient += self._strain_weight * strain_gradient
        apart = self._marks.interpolate(landed) - self._fixed_marks
        total += self._mark_weight * float(np.square(apart).sum())
        pull = 2 * self._mark_weight * self._marks.weights[..., None] * apart[:, None]
        np.add.at(gradient, self._marks.corners, pull)
        return total, _tangent(gradient, landed)


def _tangent(vectors: Array, directions: Array) -> Array:
    return vectors - dot(vectors, directions)[:, None] * directions


def _descend(energy: WarpEnergy, landed: Array, iterations: int, memory: int = 8) -> Array:
    """L-BFGS. SciPy's takes no preconditioner, and cannot step back from an infinite energy."""

    value, gradient = energy(landed)
    history: list[tuple[Array, Array]] = []
    for _ in range(iterations):
        direction = _tangent(quasi_newton_step(-gradient, history, energy.precondition), landed)
        for halvings in range(20):
            trial = unit(landed + direction / 2**halvings)
            trial_value, trial_gradient = energy(trial)
            if trial_value < value:
                break
        else:
            break
        step, change = trial - landed, trial_gradient - gradient
        if inner(step, change) > 0:
            history = [*history[1 - memory :], (step, change)]
        landed, value, gradient = trial, trial_value, trial_gradient
    return landed
