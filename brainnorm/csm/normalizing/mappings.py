"""The two ways in which a patient's cortex can correspond to the atlas's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from brainnorm.problems import collect_warnings
from brainnorm.space.image import Array
from brainnorm.space.inverse import inverse_points
from brainnorm.space.points import Points
from brainnorm.space.transform import Affine, Transform, fit_affine
from brainnorm.surface import Correspondence, Hemisphere
from brainnorm.surface.locate import Positions, locate_on_sphere


@dataclass(frozen=True, eq=False)
class VolumeMapping:
    atlas_to_patient: Transform

    def carry(self, points_mm: Array) -> Array:
        """Where the patient's points land. They need not land on the atlas's surface."""
        return inverse_points(self.atlas_to_patient, points_mm)

    def depth_on_atlas(self, patient: Hemisphere, atlas: Hemisphere) -> Array:
        search = KDTree(patient.surface.vertices_mm, balanced_tree=False)
        return patient.depth_mm[search.query(self.atlas_to_patient(atlas.surface.vertices_mm))[1]]

    def origins_mm(self, atlas: Hemisphere, vertices: Array) -> Array:
        """Where these vertices of the atlas lie in the patient."""
        return self.atlas_to_patient(atlas.surface.vertices_mm[vertices])

    def atlas_vertices(self, patient: Hemisphere, atlas: Hemisphere) -> Array:
        """The atlas's vertex for each of the patient's."""
        search = KDTree(self.atlas_to_patient(atlas.surface.vertices_mm), balanced_tree=False)
        return search.query(patient.surface.vertices_mm)[1]


@dataclass(frozen=True, eq=False)
class SurfaceMapping:
    """The atlas is the fixed cortex."""

    spheres: Correspondence

    def carry(self, points_mm: Array) -> Array:
        return self.spheres.carry(points_mm).points_mm

    def depth_on_atlas(self, patient: Hemisphere, atlas: Hemisphere) -> Array:
        return self._sources.interpolate(patient.depth_mm)

    def origins_mm(self, atlas: Hemisphere, vertices: Array) -> Array:
        return self._sources.interpolate(self.spheres.moving.surface.vertices_mm)[vertices]

    @cached_property
    def _sources(self) -> Positions:
        """Of the atlas's vertices, on the patient's cortex."""
        return locate_on_sphere(self.spheres.moving_sphere, self.spheres.fixed_sphere.vertices_mm)

    def atlas_vertices(self, patient: Hemisphere, atlas: Hemisphere) -> Array:
        return self.spheres.inverse().resample(np.arange(len(atlas.surface.vertices_mm)))


def between_spaces(source: str, target: str) -> Affine:
    """From MNI305 to MNI152 or back. Between any other two spaces, the identity."""
    corners = 100 * np.eye(4, 3)
    with collect_warnings():
        moved = Points(("",) * 4, corners, space=source).in_space(target)
    return fit_affine(corners, moved.positions_mm)
