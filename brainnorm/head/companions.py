"""A subject's further images and outlines, and where each lies on its T1."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainnorm import registration
from brainnorm.batch.steps import step
from brainnorm.io.images import image_ending, read_image, read_voxels
from brainnorm.io.labels import as_mask, read_labels
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation, as_label_map, looks_labelled
from brainnorm.space.transform import Affine

if TYPE_CHECKING:
    from brainnorm.head.analysis import Analysis

ALREADY_ALIGNED = "already_aligned"
"""Under this column, a subject lists those of its images that need no alignment to the T1."""
_LABEL_MAPS = ("labels", "corrected_labels")
_MADE_FROM_THE_T1 = ("gm", "wm", "csf")
_IDENTITY = Affine(np.eye(4))


def image_columns(head: "Analysis") -> list[str]:
    """Those that hold a volume of any sort, besides the T1."""
    return [column for column in head.file_columns() if _holds_volume(head, column)]


def is_outline(column: str) -> bool:
    return column in (*_LABEL_MAPS, "mask") or column.endswith("_mask")


def read(head: "Analysis", column: str) -> Image | Segmentation:
    source = head.subject.values[column]
    if isinstance(source, Segmentation):
        return source
    if isinstance(source, Path) and image_ending(source).startswith(".seg"):
        return read_labels(source)
    if isinstance(source, Image):
        image = source
    elif is_outline(column):  # That of a control may be empty.
        image = read_voxels(source)
    else:
        image = read_image(source, components=True)
    if not image.data.any():
        return Segmentation((image.with_data(np.zeros(image.shape, np.uint8)),))
    if is_outline(column) and column not in _LABEL_MAPS:
        return Segmentation((as_mask(image, f"Its `{column}`"),))
    is_scan = column in ("t2", *_MADE_FROM_THE_T1) or image.data.ndim == 4
    if column in _LABEL_MAPS or (not is_scan and looks_labelled(image.data)):
        return Segmentation((as_label_map(image, f"Its `{column}`"),))
    return image


def t1_to(head: "Analysis", column: str, thing: Image | Segmentation) -> Affine:
    """`thing` is what `read` gives. An outline goes with the scan on whose grid it was drawn."""
    if isinstance(thing, Image):
        return _aligned(head, column) if _needs_alignment(head, column) else _IDENTITY
    if not same_grid(thing.layers[0], head.image):
        for other in head.file_columns():
            if _needs_alignment(head, other) and _has_grid_of(head, other, thing.layers[0]):
                return _aligned(head, other)
    return _IDENTITY


def same_grid(one: Image, other: Image) -> bool:
    return one.shape == other.shape and np.allclose(
        one.voxel_to_world, other.voxel_to_world, atol=1e-2
    )


def _holds_volume(head: "Analysis", column: str) -> bool:
    if column == "image" or column.startswith("transform"):
        return False
    if isinstance(value := head.subject.values[column], Path):
        is_named_so = is_outline(column) or column in ("t2", *_MADE_FROM_THE_T1)
        return is_named_so or bool(image_ending(value))
    return isinstance(value, Image | Segmentation)


def _needs_alignment(head: "Analysis", column: str) -> bool:
    in_place = (*_MADE_FROM_THE_T1, *head.subject.values.get(ALREADY_ALIGNED, ()))
    return not is_outline(column) and column not in in_place and _holds_volume(head, column)


def _has_grid_of(head: "Analysis", column: str, outline: Image) -> bool:
    try:
        with collect_warnings():  # It may turn out to have nothing to do with the outline.
            scan = read(head, column)
    except InputError:
        return False
    return isinstance(scan, Image) and same_grid(scan, outline)


@step(lambda column: f"head-aligned-{column}")
def _aligned(head: "Analysis", column: str) -> Affine:
    scan = read(head, column)
    assert isinstance(scan, Image)
    if scan.data.ndim == 4:
        scan = scan.with_data(scan.data.mean(axis=3))
    rigid, cavity = registration.Settings("rigid"), head.intracranial
    with collect_warnings():  # They are put in other words below.
        fit = registration.register(head.image, scan, rigid, fixed_mask=cavity, threads=1)
    stays = fit.flagged and same_grid(scan, head.image)
    if fit.flagged:
        outcome = "It is on the T1’s grid, so it was left there" if stays else "Check the result"
        warn(
            f"Its `{column}` fits its T1 badly (quality {fit.quality:.2f}). {outcome}. If it "
            f"is aligned already, say so with --already-aligned {column}."
        )
    return _IDENTITY if stays else fit.linear
