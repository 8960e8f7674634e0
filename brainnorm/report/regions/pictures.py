"""A subject's regions, drawn on each image that was measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.head import Analysis
from brainnorm.head.alignment import T1
from brainnorm.io.images import read_voxels
from brainnorm.io.labels import as_mask
from brainnorm.regions import Result
from brainnorm.regions.values import mean_volume
from brainnorm.report import label, lesions, mosaic
from brainnorm.report.page import Block, Key, Picture
from brainnorm.report.slices import Colour
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Affine

_ACROSS = 4


@dataclass(frozen=True, eq=False)
class Drawing:
    """All that a worker needs, so that no head is analysed for its pictures."""

    files: Mapping[str, Path]
    t1_to_images: Mapping[str, Affine | None]
    """By column."""
    colours: Mapping[int, Colour]
    is_atlas: bool


def to_draw(result: Result) -> dict[str, Drawing]:
    """By subject. The T1 is drawn too if it shows the fit of an atlas, or if nothing else is."""
    is_atlas = result._atlas is not None
    colours = result.colours if is_atlas else label.OUTLINED
    drawings = {}
    for subject, own in result._found.items():
        images: dict[str, Affine | None] = {
            column: measured.alignment.t1_to_image for column, measured in own.images.items()
        }
        images |= {T1: None} if is_atlas or not images else {}
        drawings[subject] = Drawing(own.outlined.files, images, colours, is_atlas)
    return drawings


def draw(head: Analysis, drawing: Drawing) -> dict[str, Picture]:
    """By column, in the T1's space."""
    labels = read_voxels(drawing.files["labels"])
    if not drawing.is_atlas:
        labels = _merged(labels, drawing.colours)
    lesion = read_voxels(file) if (file := drawing.files.get("lesion")) else None
    views = lesions.through(mosaic.views_through(labels, _ACROSS), lesion)
    return {
        column: mosaic.outlined(
            _image(head, column),
            views,
            "",
            masks=lesions.outline(lesion),
            labels=(labels, drawing.colours),
            view_to_image=t1_to_image,
            title=f"{head.subject.id}: {'T1' if column == T1 else column}",
        )
        for column, t1_to_image in drawing.t1_to_images.items()
    }


def _merged(labels: Image, colours: Mapping[int, Colour]) -> Image:
    """Our structures of one colour as one, so that the cortex's parcels do not hide the image."""
    numbers, one_of = np.arange(256, dtype=np.uint8), {own: n for n, own in colours.items()}
    numbers[list(colours)] = [one_of[own] for own in colours.values()]
    return labels.with_data(numbers[labels.data])


def _image(head: Analysis, column: str) -> Image:
    if column == T1:
        return head.image
    source = head.subject.values[column]
    image = as_mask(source) if isinstance(source, Segmentation) else read_voxels(source)
    return mean_volume(image)


def key(is_atlas: bool, has_lesion: bool) -> list[Block]:
    """An atlas has too many colours to list."""
    own = lesions.key(Key({}) if is_atlas else label.KEY, has_lesion)
    return [own] if own.colours else []
