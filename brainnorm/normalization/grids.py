"""The grid of the normalized images, if it is not the target's own."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.io.images import read_voxels
from brainnorm.normalization.targets import Target
from brainnorm.problems import InputError, warn
from brainnorm.reference.mni import MNI, MNI6
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.names import mni_family
from brainnorm.space.transform import affine_of

RES_2 = "res-2"
# The shape and first voxel of each template's 2 mm files, from its template_description.json.
_TEMPLATEFLOW_2MM = {
    MNI: ((97, 115, 97), (-96.5, -132.5, -78.5)),
    MNI6: ((91, 109, 91), (-90.0, -126.0, -72.0)),
}


@dataclass(frozen=True)
class OutputGrid:
    """A grid in plain numbers, as `summary.json` and a checkpoint's key need it."""

    shape: tuple[int, ...]
    voxel_to_world: tuple[tuple[float, ...], ...]
    space: str = ""

    @staticmethod
    def of(image: Image) -> "OutputGrid":
        rows = tuple(map(tuple, image.voxel_to_world.tolist()))
        return OutputGrid(image.shape, rows, image.space)

    def as_image(self, space: str) -> Image:
        return empty_grid(self.shape, np.array(self.voxel_to_world), space)


def output_grid(
    target: Target, asked: str | Path | OutputGrid | None, voxel_size_mm: float | None
) -> OutputGrid:
    if asked is None:
        return OutputGrid.of(target.grid(voxel_size_mm))
    if asked in (RES_2, "res-02"):
        if target.space not in _TEMPLATEFLOW_2MM:
            raise InputError(
                f"The grid {RES_2} is known only for mni and mni6. For another template of "
                f"TemplateFlow's, end its name with :{RES_2}. Otherwise give an image as the grid."
            )
        shape, first_mm = _TEMPLATEFLOW_2MM[target.space]
        return OutputGrid.of(empty_grid(shape, affine_of(2 * np.eye(3), np.array(first_mm)).matrix))
    if isinstance(asked, OutputGrid):
        return _checked(asked, target, "The image that gives the grid")
    return _checked(OutputGrid.of(read_voxels(asked)), target, str(asked))


def _checked(grid: OutputGrid, target: Target, name: str) -> OutputGrid:
    brain, image = target.coarse[1], grid.as_image(grid.space)
    to_voxels = image.world_to_voxel @ brain.voxel_to_world
    held = inside(image.shape, map_points(to_voxels, np.argwhere(brain.data)).T).mean()
    if not held:
        raise InputError(f"{name} lies outside the target's brain. Give an image in its space.")
    if mni_family(grid.space) and grid.space not in (target.space, mni_family(target.space)):
        warn(
            f"{name} is in {grid.space}, and the target is {target.space}. The outputs take only "
            "its grid, so the two may not line up. To use its space, choose that as the target."
        )
    if held < 0.9:
        warn(f"{name} holds only {held:.0%} of the target's brain, and so do the outputs.")
    return grid
