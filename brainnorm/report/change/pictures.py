"""One person's pictures: their first and last visit in turn, and the change in colour."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.change import Result
from brainnorm.change.template import WHITE
from brainnorm.io.images import read_image
from brainnorm.reference.structures import both_sides
from brainnorm.report import mosaic, slices
from brainnorm.report.page import Flicker, Key, Picture
from brainnorm.report.slices import View
from brainnorm.space.image import Array, Image, map_points

MOST_PEOPLE = 20
"""Each has three pictures."""
FAINTEST_PERCENT, STRONGEST_PERCENT = 1.5, 10.0
_LOSS = ((30, 90, 255), (120, 240, 255))
_GAIN = ((235, 50, 20), (255, 230, 60))
_HIPPOCAMPUS, _LESION = (60, 220, 90), (255, 60, 220)
_ACROSS, _CLOSE_UP_MM = 4, 100
_WINDOW = (0.0, 1.25 * WHITE)


@dataclass(frozen=True)
class Drawing:
    files: Mapping[str, Path]
    titles: tuple[str, str]


@dataclass(frozen=True)
class Drawn:
    flicker: Flicker
    coloured: Picture


def key(has_lesion: bool) -> Key:
    colours = {
        f"Lost {STRONGEST_PERCENT:g}% or more": _LOSS[1],
        "Lost 3%": _LOSS[0],
        "Gained 3%": _GAIN[0],
        f"Gained {STRONGEST_PERCENT:g}% or more": _GAIN[1],
        "Hippocampus": _HIPPOCAMPUS,
    }
    return Key(colours | ({"Lesion, left out": _LESION} if has_lesion else {}))


def to_draw(result: Result, person: str) -> Drawing:
    course = result._courses[person]
    first, *_, last = course.person.ids
    years, visits = course.person.years, course.template.visits
    files = {name: own for name, own in course.template.files.items() if name != "voxels"}
    files |= {"first": visits[first].file, "last": visits[last].file}
    files |= {name: course.measured.files[name] for name in ("labels", "own")}
    later = f", {years[-1]:.2f} years later" if years else ""
    return Drawing(files, (f"First visit: {first}", f"Last visit: {last}{later}"))


def draw(drawing: Drawing) -> Drawn:
    images = {name: read_image(file) for name, file in drawing.files.items()}
    views = _views(images["labels"])
    first, last = (
        mosaic.mosaic(mosaic.grey_tiles(images[name], views, window=_WINDOW), views, title, title)
        for name, title in zip(("first", "last"), drawing.titles, strict=True)
    )
    tiles = mosaic.grey_tiles(images["template"], views, window=_WINDOW)
    for n, view in enumerate(views):
        tile = _coloured(tiles[n], np.nan_to_num(view.sample(images["own"])))
        labels = view.sample(images["labels"], nearest=True)
        tiles[n] = mosaic.draw_labels(
            tile, labels, dict.fromkeys(both_sides("hippocampus"), _HIPPOCAMPUS)
        )
        if "lesion" in images:
            tiles[n] = slices.draw(tiles[n], slices.outline(view.sample(images["lesion"])), _LESION)
    return Drawn(
        Flicker(first, last, "The first and last visit in turn. The skull should stay still."),
        mosaic.mosaic(tiles, views, "The change of volume: loss is blue, and gain is red."),
    )


def _views(labels: Image) -> list[View]:
    """The coronal row is a close-up of the hippocampi and the ventricles."""
    views = mosaic.views_through(labels, _ACROSS)
    voxels = 2 * np.argwhere(np.isin(labels.data[::2, ::2, ::2], list(both_sides("hippocampus"))))
    if len(voxels):
        points_mm = map_points(labels.voxel_to_world, voxels)
        x, _, z = points_mm.mean(axis=0)
        views[_ACROSS : 2 * _ACROSS] = [
            View("coronal", np.array([x, y, z + 16]), _CLOSE_UP_MM, views[0].pixels)
            for y in np.rint(np.percentile(points_mm[:, 1], np.linspace(10, 92, _ACROSS)))
        ]
    return views


def _coloured(tile: Array, percents: Array) -> Array:
    sizes = np.abs(percents)
    strength = np.clip((sizes - 3) / (STRONGEST_PERCENT - 3), 0, 1)[..., None]
    loss, gain = (weak + strength * np.subtract(strong, weak) for weak, strong in (_LOSS, _GAIN))
    colours = np.where(percents[..., None] < 0, loss, gain)
    return slices.tint(tile, (sizes - FAINTEST_PERCENT) / (4 - FAINTEST_PERCENT), colours, 0.75)
