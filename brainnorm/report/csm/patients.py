"""Each patient's sites on their own cortex and scan. Pillow draws these, as plots would be slow."""

import io
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from brainnorm.batch.runner import Runner
from brainnorm.csm.anatomy.packing import unpack
from brainnorm.csm.anatomy.portrait import SLICE_CENTRE_MM, SLICE_WIDTH_MM, Portrait
from brainnorm.csm.result import Result
from brainnorm.csm.sites.table import ACPC, SURFACE
from brainnorm.io.cortex import SIDES
from brainnorm.report import mosaic, slices
from brainnorm.report.cortex import CortexView, flat_view, shaded_view
from brainnorm.report.page import Block, Picture, Row, gallery, warnings_of
from brainnorm.space.image import Array, Image
from brainnorm.space.mesh import Mesh
from brainnorm.surface import FlatMap

_WIDTH, _MARGIN, _VIEW_PIXELS = 1040, 22, 480
_MOST_NAMED = 40
_NEAR_SLICE_MM = 3.0
_LANGUAGE = (220, 20, 20)


def blocks(result: Result, runner: Runner) -> list[Block]:
    if not result._pictures:
        return []
    warned = warnings_of(result.subjects)
    errors = Counter(r["subject"] for r in result.sites if r["error_type"] or r["stayed"] == 0)
    before = defaultdict(list)
    for row in result.sites:
        if row["method"] == ACPC:
            before[row["subject"]].append(row)
    order = sorted(result._pictures, key=lambda subject: (subject not in warned, -errors[subject]))
    work = {s: (s, result._pictures[s], before[s], warned.get(s, "")) for s in order}
    drawn = list(runner.map("Drawing patients", _patient, work))
    pictures = [outcome.value for outcome in drawn if outcome.value is not None]
    return [
        "Each patient's sites before normalization, in AC-PC space. Language sites are red and "
        "ringed. On the slices, the blue outline of the cortex should follow the edge of the grey "
        "matter. Patients with a warning come first, then those with the most errors.",
        *gallery(pictures, len(before), "the most doubtful of those that have a cortex or a T1"),
        *(f"{o.subject} could not be drawn. {o.failure}" for o in drawn if o.failure),
    ]


def _patient(subject: str, portrait: Portrait, sites: Sequence[Row], warning: str) -> Picture:
    from PIL import Image as Pillow

    strips, surfaces = [], []
    for side, packed in portrait.cortices.items():
        cortex = unpack(packed, side, subject)
        assert cortex.flat is not None
        own = [row for row in sites if (row["hemisphere"], row["contact"]) == (side, SURFACE)]
        lateral = shaded_view(cortex, pixels=_VIEW_PIXELS)
        flat = flat_view(FlatMap(cortex, cortex.flat), _VIEW_PIXELS)
        strips.append(_views([lateral, flat], own))
        surfaces.append(cortex.surface)
    if portrait.slices:
        strips.append(_slices(portrait.slices, surfaces, sites))
    file = io.BytesIO()
    Pillow.fromarray(np.vstack(strips)).save(file, "JPEG", quality=80, subsampling=0)
    return Picture(file.getvalue(), f"{subject}. {warning}".strip())


def _places(sites: Sequence[Row], keys: Sequence[str]) -> Array:
    """On their own side, even if they were mirrored."""
    places = np.array([[row[key] for key in keys] for row in sites], float).reshape(-1, len(keys))
    places[[bool(row["mirrored"]) for row in sites], 0] *= -1
    return places


def _views(views: Sequence[CortexView], sites: Sequence[Row]) -> Array:
    from PIL import Image as Pillow
    from PIL import ImageDraw, ImageFont

    images = [Pillow.fromarray(view.pixels()[::-1]) for view in views]
    height = max(image.height for image in images) + 2 * _MARGIN
    canvas = Pillow.new("RGB", (_WIDTH, height), "white")
    pen, font, small = ImageDraw.Draw(canvas), *map(ImageFont.load_default, (14, 11))
    for n, (view, image) in enumerate(zip(views, images, strict=True)):
        left, top = (2 * n + 1) * _WIDTH // 4 - image.width // 2, (height - image.height) // 2
        canvas.paste(image, (left, top), image)
        side = view.hemisphere.side
        title = f"{SIDES[side].capitalize()}, {view.aspect}"
        pen.text((left + image.width / 2, 3), title, "black", font, "ma")
        for x, mark in zip((0, image.width), "AP" if side == "lh" else "PA", strict=True):
            pen.text((left + x, 3), mark, "black", font, "ma")
        keys = ("flat_x", "flat_y") if view.aspect == "flat" else "xyz"
        for row, (x, y), hidden in zip(sites, *view.pixels_of(_places(sites, keys)), strict=True):
            if np.isfinite(x + y):
                x, y = left + x, top + image.height - y
                _dot(pen, x, y, row, 4 if len(sites) <= _MOST_NAMED else 3, hidden)
                if len(sites) <= _MOST_NAMED:
                    pen.text((x + 6, y - 4), row["site"], "black", small, "lb")
    return np.asarray(canvas)


def _dot(pen: Any, x: float, y: float, site: Row, radius: int, hollow: bool = False) -> None:
    colour = _LANGUAGE if site["language"] else slices.ORANGE
    box = np.array([-1, -1, 1, 1])
    at = np.array([x, y, x, y])
    pen.ellipse(list(at + radius * box), None if hollow else colour, colour if hollow else "black")
    if site["language"]:
        pen.ellipse(list(at + 2 * radius * box), None, _LANGUAGE, 2)


def _slices(planes: Sequence[Image], surfaces: Sequence[Mesh], sites: Sequence[Row]) -> Array:
    from PIL import Image as Pillow
    from PIL import ImageDraw

    pixels, points_mm = _WIDTH // len(planes), _places(sites, "xyz")
    window = (
        0.0,
        1.15 * float(np.nanpercentile([p.data[30:-30, :, 30:-30] for p in planes], 98)) or 1,
    )
    views, tiles = [], []
    for plane in planes:
        y_mm = plane.voxel_to_world[1, 3]
        view = slices.View(
            "coronal", SLICE_CENTRE_MM + np.array([0, y_mm, 0]), SLICE_WIDTH_MM, pixels
        )
        tile = slices.grey(view.sample(plane), window)
        for surface in surfaces:
            rows, columns = np.rint(view.pixels_of(_cut(surface, y_mm), 1)).astype(int)
            tile[rows, columns] = slices.SKY
        image = Pillow.fromarray(tile.astype(np.uint8))
        for n in np.flatnonzero(np.abs(points_mm[:, 1] - y_mm) < _NEAR_SLICE_MM):
            for y, x in view.pixels_of(points_mm[[n]], _NEAR_SLICE_MM).T:
                _dot(ImageDraw.Draw(image), x, y, sites[n], 3)
        views.append(view)
        tiles.append(np.asarray(image))
    return np.asarray(Pillow.open(io.BytesIO(mosaic.mosaic(tiles, views, "").data)))


def _cut(surface: Mesh, y_mm: float) -> Array:
    """Points along the lines in which a coronal plane meets the surface."""
    before = (surface.vertices_mm[:, 1] > y_mm).take(surface.faces.T)
    faces = surface.faces[(before[0] != before[1]) | (before[0] != before[2])]
    start, end = surface.vertices_mm[faces], surface.vertices_mm[faces[:, [1, 2, 0]]]
    crossing = (start[..., 1] > y_mm) != (end[..., 1] > y_mm)
    start, end = start[crossing], end[crossing]
    met = start + (end - start) * ((y_mm - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None]
    shares = np.linspace(0, 1, 5)[:, None, None]
    return (met[::2] + shares * (met[1::2] - met[::2])).reshape(-1, 3)
