"""A subject's further images and outlines."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainnorm.io.images import image_ending, read_image, read_voxels
from brainnorm.io.labels import as_mask, read_labels
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation, as_label_map, looks_labelled

if TYPE_CHECKING:
    from brainnorm.head.analysis import Analysis

LABEL_MAPS = ("labels", "corrected_labels")
MADE_FROM_THE_T1 = ("gm", "wm", "csf")
HOLDS_VALUES = "_holds_values"
"""A column `pet_holds_values` says that `pet` is no label map, however much it looks like one."""


def image_columns(head: "Analysis") -> list[str]:
    """Those that hold a volume of any sort, besides the T1."""
    return [column for column in head.file_columns() if holds_volume(head, column)]


def is_outline(column: str) -> bool:
    return column in (*LABEL_MAPS, "mask") or column.endswith("_mask")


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
    if is_outline(column) and column not in LABEL_MAPS:
        return Segmentation((as_mask(image, f"Its `{column}`"),))
    is_scan = column in ("t2", *MADE_FROM_THE_T1) or image.data.ndim == 4
    is_labelled = not is_scan and looks_labelled(image.data)
    if is_labelled and image.data.max() > 1 and column + HOLDS_VALUES in head.subject.values:
        return image
    if column in LABEL_MAPS or is_labelled:
        return Segmentation((as_label_map(image, f"Its `{column}`"),))
    return image


def holds_volume(head: "Analysis", column: str) -> bool:
    if column == "image" or column.startswith("transform"):
        return False
    if isinstance(value := head.subject.values[column], Path):
        is_named_so = is_outline(column) or column in ("t2", *MADE_FROM_THE_T1)
        return is_named_so or bool(image_ending(value))
    return isinstance(value, Image | Segmentation)
