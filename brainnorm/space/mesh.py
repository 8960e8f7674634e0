"""A triangle mesh in RAS millimetres."""

from dataclasses import dataclass

from brainnorm.space.image import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices_mm` is (n, 3); each row of `faces` holds the three vertex numbers of a triangle."""

    vertices_mm: Array
    faces: Array
