"""Find the rough pose of one brain in another scan, wherever and however that is turned."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from brainnorm.registration import quality
from brainnorm.registration.linear import fit_patches
from brainnorm.registration.pair import Pair
from brainnorm.registration.patches import Match, Patches
from brainnorm.registration.poses import RADIUS_MM, Poses, assemble, rotations, spread_evenly
from brainnorm.space.image import Array
from brainnorm.space.threads import each

# Each round climbs from every pose left, and keeps the best:
# level in mm, patches, points along a patch's side, steps, and the fraction kept.
_ROUNDS = ((12.0, 20, 4, 7, 1 / 4), (8.0, 60, 4, 5, 1 / 4), (4.0, 150, 4, 4, 0))
_POSES_AT_ONCE = 16
_LARGEST_LOG_SCALE = 0.55


def find_pose(pair: Pair) -> Array:
    """A rough fixed-to-moving matrix. The search widens until a pose is surely right."""
    found = []
    for side, starts in _attempts(pair):
        pose = fit_patches(side, side.directed(_best_pose(side, starts)), "affine", [4.0])
        found.append((quality.measure(pair, pose).merit, pose))
        if found[-1][0] > quality.SURE_ABOVE:
            break
    return max(found, key=lambda candidate: candidate[0])[1]


def _attempts(pair: Pair) -> Iterator[tuple[Pair, Array]]:
    """Each batch of starts, from both sides: either scan's brain may have been misjudged."""
    for batches in zip(_ever_wider_starts(pair), _ever_wider_starts(pair.reversed()), strict=True):
        yield from zip((pair, pair.reversed()), batches, strict=True)


def _ever_wider_starts(pair: Pair) -> Iterator[Array]:
    """Batches of source-to-target matrices: the likely poses, then any turn, then any place."""
    source_mm, target_mm = pair.source.brain.centre_mm(), pair.target.brain.centre_mm()
    nods = rotations(np.radians([[angle, 0, 0] for angle in (0, -25, 25, -50, 50)]))
    tilts = rotations(np.radians(np.vstack([np.eye(3)[1:], -np.eye(3)[1:]]) * 35))
    sizes = [nods[:3] * 0.85, nods[:3] / 0.85]
    likely = assemble(np.vstack([nods, tilts, *sizes]), source_mm, target_mm)
    yield np.vstack([likely, np.eye(4)[None]])

    turns = np.vstack([_turns_within(90, 60), _turns_within(180, 160)])
    yield assemble(turns, source_mm, target_mm)

    # A slab's centre is not the brain's, and an infant's brain is far smaller than an adult's.
    count = 300
    shifts_mm = (spread_evenly(count) - 0.5) * 110
    scales = np.resize([1, 0.75, 1, 1.33], count)[:, None, None]
    turns = _turns_within(40, count)[np.arange(count) * 7 % count]
    yield assemble(turns * scales, source_mm, target_mm + shifts_mm)


def _best_pose(pair: Pair, starts: Array) -> Array:
    """The similarity transform that matches best after climbing from each start."""
    centre_mm = pair.source.brain.centre_mm()
    matrices = starts
    for spacing_mm, count, side, steps, kept in _ROUNDS:
        patches = pair.patches(pair.source.brain, spacing_mm, count, side)
        batches = np.array_split(matrices, -(-len(matrices) // _POSES_AT_ONCE))
        climb = partial(_climb, pair, patches, centre_mm, steps, spacing_mm)
        matrices, scores = map(np.concatenate, zip(*each(climb, batches), strict=True))
        best = np.argsort(-scores, kind="stable")
        matrices = matrices[best[: max(2, round(kept * len(best)))]]
    return matrices[0]


def _climb(
    pair: Pair, patches: Patches, centre_mm: Array, steps: int, longest_mm: float, matrices: Array
) -> tuple[Array, Array]:
    """Gauss-Newton steps for many poses at once. Returns the new poses and their scores."""
    nudges = Poses("similarity", centre_mm, np.eye(3))
    directions = np.zeros((7, 4, 4))
    directions[:, :3] = nudges.derivatives(np.zeros(7)).reshape(7, 3, 4)
    for _ in range(steps):
        match = Match(patches.weighted(pair.target.known_at(patches.landing_mm(matrices))))
        score, gradient, curvature = match.score_with_curvature(matrices)
        chain = (matrices[:, None] @ directions)[:, :, :3].reshape(-1, 7, 12)
        curvature = chain @ curvature @ chain.swapaxes(1, 2)
        damping = 0.02 * np.trace(curvature, axis1=1, axis2=2) / 7 + 1e-9
        curvature += damping[:, None, None] * np.eye(7)
        # Gauss-Newton takes unmatched detail for curvature, so its steps are far too short.
        step = 2 * np.linalg.solve(curvature, chain @ gradient[..., None])[..., 0]
        step *= longest_mm / np.maximum(np.abs(step).max(axis=1, keepdims=True), longest_mm)
        size = np.log(np.linalg.det(matrices)) / 3
        limits = (np.array([[-1], [1]]) * _LARGEST_LOG_SCALE - size) * RADIUS_MM
        step[:, 6] = np.clip(step[:, 6], *limits)
        matrices = matrices @ nudges.matrices(step)
    # Between the sum, which would drag a brain into a slab, and the mean, which loves a sliver.
    return matrices, score / np.sqrt(match.patches.weights.sum(axis=(1, 2)) + 1)


def _turns_within(degrees: float, count: int) -> Array:
    """Rotations spread evenly over those of at most this angle."""
    share, height, azimuth = spread_evenly(count).T
    angles = np.linspace(0, np.radians(degrees), 200)
    volumes = angles - np.sin(angles)
    z, azimuth = 2 * height - 1, 2 * np.pi * azimuth
    ring = np.sqrt(1 - z**2)
    axes = np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), z], axis=1)
    return rotations(axes * np.interp(share * volumes[-1], volumes, angles)[:, None])
