"""Carrying points and values between two cortices whose spheres are in register."""

from dataclasses import dataclass

import numpy as np

from brainnorm.io.printing import printable
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface.hemisphere import Hemisphere, Snapped
from brainnorm.surface.locate import locate_on_sphere


def require_same_side(fixed: Hemisphere, moving: Hemisphere) -> None:
    if fixed.side != moving.side:
        raise InputError(
            f"{fixed.name} is {fixed.side} and {moving.name} is {moving.side}. "
            "Give the same hemisphere of both."
        )


@printable
@dataclass(frozen=True, eq=False)
class Correspondence:
    """Pair the points of two cortices, through one common sphere.

    Attributes
    ----------
    fixed, moving : Hemisphere
    fixed_sphere, moving_sphere : Mesh
        Each cortex's vertices on that sphere.

    Examples
    --------
    >>> brainnorm.surface.register_surface("fsaverage", "bert").carry(points_mm)
    """

    fixed: Hemisphere
    moving: Hemisphere
    fixed_sphere: Mesh
    moving_sphere: Mesh

    @staticmethod
    def from_sphere_reg(fixed: Hemisphere, moving: Hemisphere) -> "Correspondence":
        """Through an outside registration: each `sphere_reg`, or the atlas's own `sphere`."""
        require_same_side(fixed, moving)
        target = fixed.sphere if fixed.sphere_reg is None else fixed.sphere_reg
        if target is None or moving.sphere_reg is None:
            lacking = fixed if target is None else moving
            raise InputError(
                f"{lacking.name} has no {lacking.side}.sphere.reg. Give one, or register it."
            )
        spheres = Mesh(target, fixed.surface.faces), Mesh(moving.sphere_reg, moving.surface.faces)
        return Correspondence(fixed, moving, *spheres)

    def inverse(self) -> "Correspondence":
        return Correspondence(self.moving, self.fixed, self.moving_sphere, self.fixed_sphere)

    def carry(self, moving_points_mm: Array) -> Snapped:
        """Where points on the moving cortex land on the fixed one.

        `moved_mm` is how far each lay from the moving surface.
        """
        start = self.moving.snap(moving_points_mm)
        on_sphere = start.positions.interpolate(self.moving_sphere.vertices_mm)
        landed = locate_on_sphere(self.fixed_sphere, on_sphere)
        return Snapped(
            landed.interpolate(self.fixed.surface.vertices_mm),
            start.moved_mm,
            self.fixed.parcels_at(landed),
            landed.interpolate(self.fixed.depth_mm),
            landed,
        )

    def resample(self, moving_values: Array) -> Array:
        """The moving cortex's values at the fixed one's vertices. Integers are not blended."""
        if len(moving_values) != len(self.moving_sphere.vertices_mm):
            raise InputError(f"Give one value for each vertex of {self.moving.name}.")
        positions = locate_on_sphere(self.moving_sphere, self.fixed_sphere.vertices_mm)
        if np.issubdtype(moving_values.dtype, np.floating):
            return positions.interpolate(moving_values)
        return moving_values[positions.nearest_vertices]
