"""The linear fit's measure: squared correlation in small patches, averaged over the brain.

Each patch has its own gain and offset, of either sign. So a bias field or another contrast does not
matter, and a patch that matches nothing has little say.
"""

from dataclasses import dataclass, replace

import numpy as np

from brainnorm.registration.poses import spread_evenly
from brainnorm.space.image import Array
from brainnorm.space.volumes.sampling import sample_with_gradient
from brainnorm.space.volumes.volume import Volume, move

# Of intensities scaled to 1. Patches flatter than this count as noise.
NOISE_VARIANCE = 0.01**2


def scatter(region: Volume, count: int, in_pairs: bool = False) -> Array:
    """About `count` world points of shape (3, n), spread with the region's weight as density.

    `in_pairs` puts each beside its mirror image, across the middle of the last axis.
    """
    occupied = [np.flatnonzero(region.data.any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))]
    first, last = np.array([[axis[0], axis[-1]] for axis in occupied]).T
    density = region.data.sum() / region.data.max() / np.prod(last - first + 1)
    candidates = int(min(count / density, 100 * count))
    shares, numbers = spread_evenly(candidates), np.arange(candidates)
    if in_pairs:
        shares = shares[: (candidates + 1) // 2] * (1, 1, 0.5)
        shares = np.stack([shares, shares * (1, 1, -1) + (0, 0, 1)], axis=1).reshape(-1, 3)
        numbers = np.arange(len(shares)) // 2
    points_mm = move(region.grid.voxel_to_world, (first - 0.5 + shares * (last - first + 1)).T)
    thresholds = (0.5 + numbers * np.sqrt(2)) % 1 * region.data.max()
    return points_mm[:, region.at(points_mm) > thresholds]


def cubes(centres_mm: Array, side: int, step_mm: float) -> Array:
    """Points of shape (3, side³, patches) in a cube about each centre."""
    offsets_mm = (np.indices((side,) * 3).reshape(3, -1, 1) - (side - 1) / 2) * step_mm
    return centres_mm[:, None, :] + offsets_mm.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Patches:
    """Samples of a source image, to be laid on a target by matrices of shape (poses, 4, 4).

    `points_mm` has shape (3, points, patches); `values` and `weights` lack the first axis, and
    `weights` may have a first axis of poses instead.
    """

    points_mm: Array
    values: Array
    weights: Array
    target: Volume

    def part(self, patches: slice | Array) -> "Patches":
        arrays = (self.points_mm, self.values, self.weights)
        points_mm, values, weights = (np.ascontiguousarray(a[..., patches]) for a in arrays)
        return Patches(points_mm, values, weights, self.target)

    def weighted(self, weights: Array) -> "Patches":
        return replace(self, weights=self.weights * weights)

    def landing_mm(self, matrices: Array) -> Array:
        """Where the points land, with shape (3, poses, points, patches)."""
        rows = matrices[:, :3].astype(np.float32)
        moved = rows[..., :3] @ self.points_mm.reshape(3, -1) + rows[..., 3:]
        return moved.swapaxes(0, 1).reshape(3, len(matrices), *self.values.shape)


class Match:
    """The sum over patches of weight × squared correlation, and its derivatives."""

    def __init__(self, patches: Patches) -> None:
        self.patches = patches
        weights = patches.weights
        self._mass = weights.sum(axis=-2, keepdims=True) + np.float32(1e-6)
        self._shares = weights / self._mass
        source = self._centred(patches.values)
        source /= np.sqrt(self._mean(source * source) + NOISE_VARIANCE)
        self._source = source
        points = patches.points_mm.reshape(3, -1)
        self._homogeneous = np.vstack([points, np.ones_like(points[:1])])

    def score(self, matrices: Array) -> tuple[Array, Array]:
        """For each pose, the sum and its gradient by the matrix's top three rows."""
        return self._evaluate(matrices)[:2]

    def score_with_curvature(self, matrices: Array) -> tuple[Array, Array, Array]:
        """Also the Gauss-Newton estimate of minus the second derivative, of 12 × 12."""
        score, gradient, slopes, stiffness = self._evaluate(matrices)
        slopes = self._centred(slopes) * np.sqrt(stiffness * self.patches.weights)
        slopes = slopes.reshape(3, len(matrices), 1, -1).swapaxes(0, 1)
        rows = (slopes * self._homogeneous).reshape(len(matrices), 12, -1)
        chain = np.kron(self.patches.target.grid.world_to_voxel[:3, :3], np.eye(4))
        return score, gradient, chain.T @ (rows @ rows.swapaxes(1, 2)) @ chain

    def _evaluate(self, matrices: Array) -> tuple[Array, Array, Array, Array]:
        patches, poses = self.patches, len(matrices)
        to_voxel = patches.target.grid.world_to_voxel
        values, slopes = sample_with_gradient(
            patches.target.data, patches.landing_mm(to_voxel @ matrices)
        )
        values = self._centred(values)
        covariance = self._mean(values * self._source)
        variance = self._mean(values * values) + NOISE_VARIANCE
        gain = covariance / variance
        score = (self._mass * gain * covariance).sum(axis=(1, 2), dtype=float)
        pull = (self._source - gain * values) * (2 * gain) * patches.weights
        forces = (slopes * pull).reshape(3, poses, -1).swapaxes(0, 1)
        gradient = to_voxel[:3, :3].T @ (forces @ self._homogeneous.T)
        return score, gradient.reshape(poses, 12), slopes, 2 * gain * gain

    def _mean(self, values: Array) -> Array:
        return np.einsum("...np,...np->...p", values, self._shares)[..., None, :]

    def _centred(self, values: Array) -> Array:
        return values - self._mean(values)
