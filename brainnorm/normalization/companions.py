"""Moving the further images, label maps and surfaces of a subject along with its T1."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.head import Analysis, companions
from brainnorm.head.alignment import T1, Alignment, alignment, warn_of_doubt
from brainnorm.io import cortex
from brainnorm.io.cohort import Subject
from brainnorm.io.limits import check_image_size
from brainnorm.io.surfaces import read_mesh
from brainnorm.problems import InputError
from brainnorm.space.directions import warn_if_directions
from brainnorm.space.image import Image
from brainnorm.space.inverse import inverse_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points, check_placement
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Transform, chain


def surfaces_of(subject: Subject) -> dict[str, Mesh | Path]:
    """Its meshes by column, and the pial and white surfaces of its FreeSurfer folder by name."""
    found = {
        column: value
        for column, value in subject.values.items()
        if column.partition("_")[0] == "mesh" and isinstance(value, Mesh | Path)
    }
    if isinstance(folder := subject.values.get("surfaces"), Path):
        for side in cortex.SIDES:
            files = cortex.hemisphere_files(folder, side)
            found |= {f"{side}_{part}": files[part] for part in ("pial", "white") if part in files}
    return found


def moved_surface(source: Mesh | Path, scan: Image, target_to_scan: Transform, name: str) -> Mesh:
    mesh = source if isinstance(source, Mesh) else read_mesh(source)
    some_mm = mesh.vertices_mm[:: len(mesh.vertices_mm) // 100 + 1]
    check_placement(Points(("a vertex",) * len(some_mm), some_mm), scan, f"Its `{name}`")
    return Mesh(inverse_points(target_to_scan, mesh.vertices_mm), mesh.faces)


def moved_volume(
    head: Analysis, column: str, grid: Image, grid_to_t1: Transform
) -> tuple[Image | Segmentation, Alignment, Image]:
    """It on the grid; how it was aligned; and its own grid."""
    thing = companions.read(head, column)
    layers = thing.layers if isinstance(thing, Segmentation) else (thing,)
    check_image_size(Path(f"Its `{column}`, once moved,"), grid.shape + layers[0].data.shape[3:])
    found = alignment(head, column, thing)
    grid_to_own = chain(grid_to_t1, found.t1_to_image)
    how = "labels" if isinstance(thing, Segmentation) else "linear"
    moved = [resample(layer, grid, grid_to_own, how, threads=1) for layer in layers]
    if any(layer.data.any() for layer in layers) and not any(m.data.any() for m in moved):
        raise InputError("Nothing of it lands in the target. Check that it is this subject’s.")
    if found.follows == T1:
        warn_of_doubt(head, column, thing)
    if isinstance(thing, Segmentation):
        return replace(thing, layers=tuple(moved)), found, layers[0]
    warn_if_directions(thing, grid_to_own, f"Its `{column}`")
    return moved[0].with_data(moved[0].data.astype(np.float32, copy=False)), found, thing
