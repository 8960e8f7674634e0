"""Other programs' transforms as nodes. Slicer's own reader takes every field for ITK's."""

from pathlib import Path
from typing import Any

from brainnorm.io.images import read_image
from brainnorm.io.transforms import read_stored_transform
from brainnorm.io.transforms.chains import TransformFiles, files_in
from brainnorm.io.transforms.joining import unmarked_field
from brainnorm.problems import collect_warnings
from brainnorm_slicer.nodes.names import savable
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind


def load(
    scene: Any, files: TransformFiles, fixed: str | Path | None, moving: str | Path | None
) -> Any:
    """The images are files, since FSL's numbers depend on a voxel order that Slicer may change."""
    first = files_in(files)[0].path
    with collect_warnings() as warnings:
        images = [read_image(path) if path else None for path in (fixed, moving)]
        stored = read_stored_transform(files, *images)
    if stored.is_unmarked and not moving:
        raise unmarked_field(first)
    node = add_transform(scene, first.name.partition(".")[0], stored.fixed_to_moving)
    lines = [f"It leads to {stored.fixed_space} space."] if stored.fixed_space else []
    node.SetDescription(savable("\n".join([*lines, *(f"Warning: {text}" for text in warnings)])))
    return identity.mark(node, Kind.RESULT)
