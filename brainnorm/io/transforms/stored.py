"""What one transform file holds, in its program's own coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from brainnorm.io.freesurfer_geometry import placement, surface_to_world
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import invert
from brainnorm.space.transform import Transform


@dataclass(frozen=True)
class Coordinates:
    """Coordinates that depend on an image's grid."""

    program: str
    from_world: Callable[[Image], Array]
    advice: str
    """Says which images to give."""
    needs_images: bool = True


@dataclass(frozen=True, eq=False)
class StoredTransform:
    """A transform, and what its files say of the two spaces."""

    fixed_to_moving: Transform
    fixed_grid: Image | None = None
    moving_grid: Image | None = None
    fixed_space: str = ""
    moving_space: str = ""
    coordinates: Coordinates | None = None
    """None for RAS millimetres. Only the reader of one file gives any other."""
    images_used: frozenset[str] = frozenset()
    """Which of the given images, 'fixed' and 'moving', the transform depends on."""
    is_unmarked: bool = False
    """Whether a field was taken for FSL's although it does not say who made it."""
    has_fitted_matrix: bool = False
    """Whether its matrix was fitted to a field here, and is not the registration's own."""

    def inverse(self) -> "StoredTransform":
        return replace(
            self,
            fixed_to_moving=invert(self.fixed_to_moving),
            fixed_grid=self.moving_grid,
            moving_grid=self.fixed_grid,
            fixed_space=self.moving_space,
            moving_space=self.fixed_space,
        )


def _world_to_fsl(image: Image) -> Array:
    """Voxels times their size, with the first axis reversed in a right-handed grid."""
    scaled = np.diag([*image.spacing_mm, 1])
    if np.linalg.det(image.voxel_to_world) > 0:
        scaled[0] = [-scaled[0, 0], 0, 0, scaled[0, 0] * (image.shape[0] - 1)]
    return scaled @ image.world_to_voxel


def _world_to_cardinal(image: Image) -> Array:
    """AFNI turns a grid about its first voxel until its axes are the world's."""
    from nibabel.orientations import io_orientation

    cardinal = image.voxel_to_world.copy()
    cardinal[:3, :3] = 0
    for axis, (nearest, sign) in enumerate(io_orientation(image.voxel_to_world)):
        cardinal[int(nearest), axis] = sign * image.spacing_mm[axis]
    return cardinal @ image.world_to_voxel


def _world_to_tkregister(image: Image) -> Array:
    return surface_to_world(*placement(image)).inverse().matrix


FSL = Coordinates(
    "FSL",
    _world_to_fsl,
    "Give the reference of FLIRT or FNIRT as the fixed image (--fixed), and its input as the "
    "moving one (--moving).",
)
AFNI = Coordinates(
    "AFNI",
    _world_to_cardinal,
    "If either image is oblique, give AFNI's base (--fixed) and source (--moving).",
    needs_images=False,
)
TKREGISTER = Coordinates(
    "FreeSurfer",
    _world_to_tkregister,
    "Give the subject's orig.mgz as the fixed image (--fixed), and the scan that was registered "
    "to it as the moving one (--moving).",
)
