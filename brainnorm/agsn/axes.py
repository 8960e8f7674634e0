"""Principal axes, and the distances and plane areas that they span."""

import itertools
from dataclasses import dataclass

import numpy as np

from brainnorm.agsn.moments import Moments, Rows
from brainnorm.space.image import Array

PERMUTATIONS = np.array(list(itertools.permutations(range(3))))
PLANES = ((0, 1), (0, 2), (1, 2))
SIZE_COLUMNS = (
    "volume_mm3",
    *(f"distance_{axis}_mm" for axis in "xyz"),
    *(f"area_{plane}_mm2" for plane in ("xy", "xz", "yz")),
    "area_surface_mm2",
)
# Two distances this close leave the two axes free to turn in their plane.
_NEAR_EQUAL = 0.02


@dataclass(frozen=True, eq=False)
class Axes(Rows):
    """Of n structures. Axis 0, 1 or 2 is the principal axis nearest to world x, y or z.

    `directions[n, axis]` is a unit vector. NaN stands for what is not known.
    """

    volume_mm3: Array
    center_mm: Array
    distances_mm: Array
    directions: Array
    surface_area_mm2: Array

    @classmethod
    def of(cls, moments: Moments) -> "Axes":
        """A distance is the square root of an eigenvalue of the covariance."""
        known = np.isfinite(moments.covariance_mm2).all(axis=(1, 2))
        variances, vectors = np.linalg.eigh(np.nan_to_num(moments.covariance_mm2))
        vectors = vectors.transpose(0, 2, 1)
        alignment = np.abs(vectors[:, PERMUTATIONS, np.arange(3)]).sum(axis=2)
        order = PERMUTATIONS[alignment.argmax(axis=1)]
        directions = np.take_along_axis(vectors, order[:, :, None], axis=1)
        directions *= np.where(np.diagonal(directions, axis1=1, axis2=2) < 0, -1, 1)[:, :, None]
        distances = np.sqrt(np.take_along_axis(variances, order, axis=1).clip(0))
        distances[~known], directions[~known] = np.nan, np.nan
        no_surface = np.full(len(distances), np.nan)
        return cls(moments.volume_mm3, moments.center_mm, distances, directions + 0.0, no_surface)

    def sizes(self, linear: Array | None = None) -> Array:
        """A row of SIZE_COLUMNS for each structure, after the 3 × 3 map `linear` if there is one.

        Distances follow equation A.2.2 and areas A.3.2. What needs unknown directions, or the
        surface itself, is NaN unless the map is the same in every direction.
        """
        linear = np.eye(3) if linear is None else linear
        volume = self.volume_mm3 * abs(np.linalg.det(linear))
        if is_isotropic(linear):
            distances = self.distances_mm * linear[0, 0]
            areas = [distances[:, a] * distances[:, b] for a, b in PLANES]
            surface = self.surface_area_mm2 * linear[0, 0] ** 2
        else:
            vectors = (self.directions * self.distances_mm[:, :, None]) @ linear.T
            distances = np.linalg.norm(vectors, axis=2)
            crosses = (np.cross(vectors[:, a], vectors[:, b]) for a, b in PLANES)
            areas = [np.linalg.norm(cross, axis=1) for cross in crosses]
            surface = np.full(len(volume), np.nan)
        return np.column_stack([volume, distances, *areas, surface])

    def undefined(self) -> list[str]:
        """For each structure, the axes whose directions mean nothing, such as 'xz', or ''."""
        close = np.zeros(self.distances_mm.shape, bool)
        for a, b in PLANES:
            first, second = self.distances_mm[:, a], self.distances_mm[:, b]
            near = np.abs(first - second) <= _NEAR_EQUAL * np.maximum(first, second) + 1e-6
            close[:, [a, b]] |= near[:, None]
        return ["".join(itertools.compress("xyz", row)) for row in close.tolist()]

    def tilt_degrees(self) -> Array:
        """The largest angle between a structure's axes and the world's."""
        cosines = np.diagonal(self.directions, axis1=1, axis2=2).min(axis=1)
        return np.degrees(np.arccos(cosines.clip(-1, 1)))


def is_isotropic(linear: Array) -> bool:
    return bool(np.abs(linear - linear[0, 0] * np.eye(3)).max() < 1e-12)
