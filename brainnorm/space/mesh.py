"""A triangle mesh in RAS millimetres."""

from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array
from brainnorm.space.transform import Transform, linear_part


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Hold a surface of triangles.

    Parameters
    ----------
    vertices_mm : ndarray of shape (n, 3)
        In RAS millimetres.
    faces : ndarray of shape (m, 3)
        The vertex numbers of each triangle.

    Examples
    --------
    >>> brainnorm.Mesh(numpy.eye(3), numpy.array([[0, 1, 2]]))
    """

    vertices_mm: Array
    faces: Array

    def __repr__(self) -> str:
        return f"<Mesh of {len(self.vertices_mm):,} vertices and {len(self.faces):,} triangles>"

    def moved(self, transform: Transform) -> "Mesh":
        """Through a transform. After a mirror, the triangles still face outwards."""
        mirrors = np.linalg.det(linear_part(transform).matrix) < 0
        return Mesh(transform(self.vertices_mm), self.faces[:, ::-1] if mirrors else self.faces)
