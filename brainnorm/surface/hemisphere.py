"""One hemisphere's cortex, and what is derived from it on first use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from brainnorm.io.cortex import require_side
from brainnorm.io.cortex.values import Parcellation
from brainnorm.io.printing import printable
from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.surface import folding, geometry
from brainnorm.surface.locate import FacetSearch, Positions
from brainnorm.surface.unfold import inflate_to_sphere

SULCUS_DEPTH_MM = 5.0
"""Cortex deeper than this below the hull counts as lying in a sulcus."""


@printable
@dataclass(frozen=True, eq=False)
class Snapped:
    """Hold points that were moved onto a cortex.

    One with missing coordinates has NaN throughout, and no parcel.

    Attributes
    ----------
    points_mm : ndarray
    moved_mm : ndarray
        How far each had to go.
    parcels : list of str
        '' outside every parcel, or when the hemisphere has none.
    depth_mm : ndarray
    positions : Positions

    Examples
    --------
    >>> brainnorm.surface.read_hemisphere("bert").snap(points_mm).parcels
    """

    points_mm: Array
    moved_mm: Array
    parcels: list[str]
    depth_mm: Array
    positions: Positions


@printable
@dataclass(frozen=True, eq=False)
class Hemisphere:
    """Hold one side of a cortex. All its parts share the vertices of `surface`.

    Parameters
    ----------
    side : {'lh', 'rh'}
    surface : Mesh
        Where sites lie: the pial surface, in RAS millimetres.
    parcellation : Parcellation, optional
    white : ndarray, optional
    inflated : ndarray, optional
    sphere, sphere_reg : ndarray, optional
        About the origin.
    flat : Mesh, optional
        As it was given. `flat_map` puts it in the common position.
    sulc : ndarray, optional
    curv : ndarray, optional
    name : str
    files : mapping of str to Path

    Examples
    --------
    >>> brainnorm.surface.read_hemisphere("bert", "lh").snap(points_mm)
    """

    side: str
    surface: Mesh
    parcellation: Parcellation | None = None
    white: Array | None = None
    inflated: Array | None = None
    sphere: Array | None = None
    sphere_reg: Array | None = None
    flat: Mesh | None = None
    sulc: Array | None = None
    curv: Array | None = None
    name: str = "The surface"
    files: Mapping[str, Path] = field(default_factory=dict)
    _is_coarse: bool = field(default=False, kw_only=True)
    """Whether we drew it from a volume, so that it lacks the finer folds."""

    def __post_init__(self) -> None:
        require_side(self.side)
        vertices = np.asarray(self.surface.vertices_mm, dtype=float)
        surface = Mesh(vertices, np.asarray(self.surface.faces, dtype=np.intp))
        if not len(surface.faces) or not np.isfinite(vertices).all():
            raise InputError(f"{self.name} has no triangles, or NaN coordinates. Make it again.")
        if geometry.signed_volume_mm3(surface) < 0:
            surface = Mesh(vertices, np.ascontiguousarray(surface.faces[:, ::-1]))
        object.__setattr__(self, "surface", surface)
        parts = ("white", "inflated", "sphere", "sphere_reg", "sulc", "curv")
        given = {part: getattr(self, part) for part in parts}
        given["flat"] = self.flat and self.flat.vertices_mm
        given["parcellation"] = self.parcellation and self.parcellation.labels
        for part, values in given.items():
            if values is not None and len(values) != len(vertices):
                raise InputError(
                    f"{self.name} has {len(vertices)} vertices but its {part} has {len(values)}. "
                    "Give parts of the same subject and hemisphere."
                )

    @cached_property
    def area_cm2(self) -> float:
        return float(geometry.face_areas(self.surface).sum() / 100)

    @cached_property
    def volume_ml(self) -> float:
        """Enclosed by `surface`, which must be closed for this to mean anything."""
        return geometry.signed_volume_mm3(self.surface) / 1000

    @cached_property
    def depth_mm(self) -> Array:
        """Below the outer hull. Always measured, because `sulc` files differ in their units."""
        return folding.sulcal_depth_mm(self.surface)

    @cached_property
    def spherical(self) -> Mesh:
        """Its own sphere, else its registered one, else one that is inflated now."""
        vertices = self.sphere if self.sphere is not None else self.sphere_reg
        if vertices is None:
            vertices = inflate_to_sphere(self.folded, self.name)
        return Mesh(vertices, self.surface.faces)

    @property
    def folded(self) -> Mesh:
        """The white surface when there is one, since its folds are the crispest."""
        return self.surface if self.white is None else Mesh(self.white, self.surface.faces)

    @cached_property
    def _search(self) -> FacetSearch:
        return FacetSearch(self.surface)

    def snap(self, points_mm: Array) -> Snapped:
        """Move each point (n, 3) to the closest point of the nearest facet."""
        positions = self._search.closest(points_mm)
        landed = positions.interpolate(self.surface.vertices_mm)
        moved = geometry.length(landed - np.reshape(points_mm, (-1, 3)))
        depth = positions.interpolate(self.depth_mm)
        return Snapped(landed, moved, self.parcels_at(positions), depth, positions)

    def parcels_at(self, positions: Positions) -> list[str]:
        if self.parcellation is None:
            return [""] * len(positions.faces)
        names = self.parcellation.names_at(positions.nearest_vertices)
        return [name if known else "" for name, known in zip(names, positions.known, strict=True)]

    def moved(self, transform: Callable[[Array], Array]) -> "Hemisphere":
        """With its anatomical surfaces sent through a transform, such as to AC-PC space."""
        surface = Mesh(transform(self.surface.vertices_mm), self.surface.faces)
        white = None if self.white is None else transform(self.white)
        return replace(self, surface=surface, white=white)
