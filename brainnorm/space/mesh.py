"""A triangle mesh in RAS millimetres."""

from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.transform import Transform, linear_part


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices_mm` is (n, 3); each row of `faces` holds the three vertex numbers of a triangle."""

    vertices_mm: Array
    faces: Array

    def moved(self, transform: Transform) -> "Mesh":
        """Through a transform. After a mirror, the triangles still face outwards."""
        mirrors = np.linalg.det(linear_part(transform).matrix) < 0
        return Mesh(transform(self.vertices_mm), self.faces[:, ::-1] if mirrors else self.faces)
