"""Refine a linear transform from coarse to fine."""

from collections.abc import Iterator

import numpy as np

from brainnorm.registration.pair import Pair
from brainnorm.registration.patches import Match, Patches, scatter
from brainnorm.registration.poses import Poses
from brainnorm.space.image import Array, map_points
from brainnorm.space.optimize import maximize
from brainnorm.space.threads import each
from brainnorm.space.volumes.volume import Volume

# By level in mm: how many patches, and the points along a side of each.
_PATCHES = {8.0: (150, 3), 4.0: (600, 3), 2.0: (550, 5)}
# Two scans of one head can match to a tenth of a millimetre, which takes more patches to find.
_FINEST_RIGID = (2500, 5)
_EVANS_SDS_MM = (16, 8, 4)
_EVANS_POINTS = 20_000
_POINTS_AT_ONCE = 24_000


def fit_patches(pair: Pair, fixed_to_moving: Array, kind: str, levels_mm: list[float]) -> Array:
    """The fixed-to-moving matrix of this kind with the highest local correlation."""
    for spacing_mm in levels_mm:
        is_last_of_rigid = kind == "rigid" and spacing_mm == 2
        sampling = _FINEST_RIGID if is_last_of_rigid else _PATCHES[spacing_mm]
        patches = pair.patches(pair.region, spacing_mm, *sampling)
        count = -(-patches.values.size // _POINTS_AT_ONCE)
        parts = [patches.part(slice(first, None, count)) for first in range(count)]
        fixed_to_moving = _refine(pair, parts, fixed_to_moving, kind, spacing_mm)
    return fixed_to_moving


def fit_evans(pair: Pair, fixed_to_moving: Array, kind: str) -> Array:
    """Evans 1993, section III: correlate intensity and gradient magnitude at three scales."""
    points_mm = scatter(pair.region, _EVANS_POINTS)[..., None]
    weights = pair.source.known_at(points_mm)
    source, target = pair.source.level(2), pair.target.level(2)
    for sd_mm in _EVANS_SDS_MM:
        shown = _alike(pair, source, target, pair.directed(fixed_to_moving))
        parts = [
            Patches(points_mm, of_source.at(points_mm), weights, of_target)
            for of_source, of_target in zip(*(_features(v, sd_mm) for v in shown), strict=True)
        ]
        fixed_to_moving = _refine(pair, parts, fixed_to_moving, kind, sd_mm / 4)
    return fixed_to_moving


def _alike(pair: Pair, source: Volume, target: Volume, matrix: Array) -> tuple[Volume, Volume]:
    """Strip a head that is matched to a brain, or wide blurs would mix its scalp in."""
    if pair.source.stripped == pair.target.stripped:
        return source, target
    if pair.target.stripped:
        return _alike(pair.reversed(), target, source, np.linalg.inv(matrix))[::-1]
    in_source_mm = target.grid.coordinates(np.linalg.inv(matrix) @ target.grid.voxel_to_world)
    return source, target.with_data(target.data * pair.source.brain.weight_at(in_source_mm))


def _features(volume: Volume, sd_mm: float) -> Iterator[Volume]:
    intensity = volume.blurred(sd_mm).coarsened(max(2, sd_mm / 4))
    yield intensity
    slopes = np.gradient(intensity.data, *intensity.grid.spacing_mm)
    # Times the scale, so that it is as far above the noise floor as intensity is.
    yield intensity.with_data(4 * sd_mm * np.sqrt(sum(slope**2 for slope in slopes)))


def _refine(
    pair: Pair, parts: list[Patches], fixed_to_moving: Array, kind: str, spacing_mm: float
) -> Array:
    source_to_target = pair.directed(fixed_to_moving)
    centre_mm = parts[0].points_mm.mean(axis=(1, 2), dtype=float)
    if pair.swapped:
        centre_mm = map_points(source_to_target, centre_mm)
    poses, start = Poses.near(fixed_to_moving, kind, centre_mm)
    laid = poses.inverse() if pair.swapped else poses

    def prepare(part: Patches) -> tuple[Match, Array]:
        # Weights stay as they are at the start, so that nothing is gained by changing the overlap.
        usable = pair.target.usable_at(part.landing_mm(source_to_target[None]))[0]
        if pair.source.mask is not None:
            usable *= pair.source.mask.weight_at(part.points_mm)
        match = Match(part.weighted(usable))
        return match, match.score_with_curvature(source_to_target[None])[2][0]

    matches, curvatures = zip(*each(prepare, parts), strict=True)
    chain = laid.derivatives(start)
    curvature = chain @ sum(curvatures) @ chain.T
    inverse = np.linalg.inv(curvature + (1e-4 * curvature.trace() + 1e-9) * np.eye(len(start)))

    def objective(parameters: Array) -> tuple[float, Array]:
        matrix = laid.matrices(parameters)[None]
        scores, gradients = zip(*each(lambda match: match.score(matrix), matches), strict=True)
        return float(np.sum(scores)), laid.derivatives(parameters) @ sum(gradients)[0]

    best = maximize(
        objective,
        start,
        lambda gradient: inverse @ gradient,
        longest_step=2 * spacing_mm,
        tolerance=spacing_mm / 200,
        evaluations=20,
    )
    return poses.matrices(best)
