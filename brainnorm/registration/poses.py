"""Linear maps as twelve parameters, each scaled to move the brain's surface by about 1 mm."""

from dataclasses import dataclass, replace

import numpy as np

from brainnorm.space.image import Array, map_points
from brainnorm.space.transform import rotation_of

RADIUS_MM = 60.0

# Shifts, turns, then logarithms of the three scales, then three shears.
_ALL = np.eye(12)
FREEDOMS = {
    "rigid": _ALL[:6],
    "similarity": np.vstack([_ALL[:6], _ALL[6:9].sum(axis=0)]),
    "scaled": _ALL[:9],
    "affine": _ALL,
}


@dataclass(frozen=True, eq=False)
class Poses:
    """The maps of one kind near a base rotation: stretch about `centre_mm`, turn, then shift.

    Parameters have shape (..., freedoms). With `inverted`, `matrices` gives the inverse maps.
    """

    kind: str
    centre_mm: Array
    rotation: Array
    inverted: bool = False

    @staticmethod
    def near(matrix: Array, kind: str, centre_mm: Array) -> tuple["Poses", Array]:
        """The family about a matrix, and the parameters of its member nearest to that matrix."""
        rotation = rotation_of(matrix[:3, :3])
        stretch = rotation.T @ matrix[:3, :3]
        parameters = np.zeros(12)
        parameters[:3] = map_points(matrix, centre_mm) - centre_mm
        parameters[6:9] = np.log(stretch.diagonal()) * RADIUS_MM
        parameters[9:] = stretch[[0, 0, 1], [1, 2, 2]] * RADIUS_MM
        freedoms = FREEDOMS[kind]
        return Poses(kind, centre_mm, rotation), freedoms @ parameters / freedoms.sum(axis=1)

    def inverse(self) -> "Poses":
        return replace(self, inverted=not self.inverted)

    def matrices(self, parameters: Array) -> Array:
        full = parameters @ FREEDOMS[self.kind]
        stretch = np.zeros((*full.shape[:-1], 3, 3))
        stretch[..., [0, 1, 2], [0, 1, 2]] = np.exp(full[..., 6:9] / RADIUS_MM)
        stretch[..., [0, 0, 1], [1, 2, 2]] = full[..., 9:] / RADIUS_MM
        stretch[..., [1, 2, 2], [0, 0, 1]] = full[..., 9:] / RADIUS_MM
        linear = self.rotation @ rotations(full[..., 3:6] / RADIUS_MM) @ stretch
        matrices = assemble(linear, self.centre_mm, self.centre_mm + full[..., :3])
        return np.linalg.inv(matrices) if self.inverted else matrices

    def derivatives(self, parameters: Array) -> Array:
        """Of the top three rows of the matrices, with shape (..., freedoms, 12)."""
        nudge = 1e-4
        count = parameters.shape[-1]
        nudged = self.matrices(parameters[..., None, :] + nudge * np.eye(count + 1, count))
        changes = (nudged[..., :-1, :3, :] - nudged[..., -1:, :3, :]) / nudge
        return changes.reshape(*parameters.shape, 12)


def assemble(linear: Array, source_mm: Array, target_mm: Array) -> Array:
    """4 × 4 matrices with these linear parts that send `source_mm` to `target_mm`."""
    matrices = np.zeros((*linear.shape[:-2], 4, 4))
    matrices[..., :3, :3] = linear
    matrices[..., :3, 3] = target_mm - linear @ source_mm
    matrices[..., 3, 3] = 1
    return matrices


def rotations(vectors: Array) -> Array:
    """Rodrigues' formula: matrices that turn about each vector by its length in radians."""
    angle = np.linalg.norm(vectors, axis=-1)[..., None, None]
    cross = np.zeros((*vectors.shape, 3))
    cross[..., [2, 0, 1], [1, 2, 0]] = vectors
    cross[..., [1, 2, 0], [2, 0, 1]] = -vectors
    half = np.sinc(angle / (2 * np.pi))
    return np.eye(3) + np.sinc(angle / np.pi) * cross + half**2 / 2 * (cross @ cross)


def spread_evenly(count: int) -> Array:
    """Points of shape (count, 3) in the unit cube, of which any first few are evenly spread."""
    root = 1.2207440846057596  # Of x⁴ = x + 1, the golden ratio's kin in three dimensions.
    return (0.5 + np.arange(1, count + 1)[:, None] / root ** np.arange(1, 4)) % 1
