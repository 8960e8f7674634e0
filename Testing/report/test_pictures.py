"""Sides and colours of pictures."""

import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image as Pillow
from PIL import ImageDraw

from brainnorm import Image, tissue
from brainnorm.csm.atlas import load_atlas
from brainnorm.csm.settings import Settings
from brainnorm.report import figures, mosaic, segment, slices
from brainnorm.report.cortex import flat_view, shaded_view
from brainnorm.report.cranium import plots as cranium_figures
from brainnorm.report.csm.scores import ERROR_COLOURS
from brainnorm.report.lifespan import plots as lifespan_figures
from brainnorm.space.image import map_points
from helpers import tissue_phantom
from report.colour_vision import least_difference

pytestmark = pytest.mark.slow

ORDERS = list(
    itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))
)


def stored_as(image, axes, signs):
    """The same head in the same place, with its voxels in another order."""
    data = image.data.transpose(axes)[:: signs[0], :: signs[1], :: signs[2]]
    new_to_old = np.eye(4)[:, [*axes, 3]] * [*signs, 1]
    for axis, sign in zip(axes, signs, strict=True):
        new_to_old[axis, 3] = 0 if sign > 0 else image.shape[axis] - 1
    return Image(data, image.voxel_to_world @ new_to_old)


def world_mm(image):
    return map_points(image.voxel_to_world, np.moveaxis(np.indices(image.shape), 0, -1))


def phantom():
    """A ball that is bright only towards its left, its front and its top."""
    matrix = np.diag([5.0, 5, 5, 1])
    matrix[:3, 3] = -70, -80, -75
    grid = Image(np.zeros((29, 33, 31), np.float32), matrix)
    x, y, z = np.moveaxis(world_mm(grid), -1, 0)
    ball = x**2 + y**2 + z**2 < 65**2
    return grid.with_data((ball * (1.0 + (x < 0) + (y > 0) + (z > 0))).astype(np.float32))


def halves(tile):
    """How much brighter its left is than its right, and its top than its bottom."""
    half = len(tile) // 2
    return tile[:, :half].mean() - tile[:, half:].mean(), tile[:half].mean() - tile[half:].mean()


def pixels(picture):
    return np.asarray(Pillow.open(io.BytesIO(picture.data)).convert("RGB"), float)


@pytest.fixture
def letters(monkeypatch):
    """The single letters that Pillow draws, from left to right within each row."""
    drawn, draw = [], ImageDraw.ImageDraw.text

    def text(self, at, words, *rest, **options):
        if len(words) == 1:
            drawn.append((at[1], at[0], words))
        draw(self, at, words, *rest, **options)

    monkeypatch.setattr(ImageDraw.ImageDraw, "text", text)
    return lambda: "".join(letter for *_, letter in sorted(drawn))


def test_slices_show_left_and_front_on_the_left_in_all_48_voxel_orders():
    for order in ORDERS:
        image = stored_as(phantom(), *order)
        for view in slices.orthogonal_views(image):
            tile = np.nan_to_num(replace(view, pixels=40).sample(image))
            assert min(halves(tile)) > 0.3, (order, view.plane)


def test_a_montage_marks_the_side_that_it_shows(letters):
    image = stored_as(phantom(), (2, 0, 1), (1, -1, -1))
    views = slices.orthogonal_views(image)
    tiles = [slices.grey(view.sample(image), (0, 4)) for view in views]
    shown = pixels(slices.montage([("", tiles)], views, ""))[-views[0].pixels :]
    assert letters() == "APLRLR"
    assert all(min(halves(tile)) > 15 for tile in np.array_split(shown, 3, axis=1))


def test_a_mosaic_marks_each_slices_sides_and_outlines_a_mask_where_it_lies(letters):
    image = stored_as(phantom(), (2, 0, 1), (1, -1, -1))
    x, y, z = np.moveaxis(world_mm(image), -1, 0)
    corner = image.with_data((x < -10) & (y > 10) & (z > 10) & (image.data > 0))
    views = mosaic.views_through(image)
    shown = pixels(mosaic.outlined(image, views, "", masks=[(corner, slices.ORANGE)]))
    assert letters() == "LR" * 10 + "AP" * 5
    tiles = [tile for row in np.array_split(shown, 3) for tile in np.array_split(row, 5, axis=1)]
    for tile, view in zip(tiles, views, strict=True):
        axis = slices.PLANES.index(view.plane)
        drawn = np.argwhere(np.abs(tile - slices.ORANGE).sum(axis=2) < 90)
        assert min(halves(tile)) > 10
        assert bool(len(drawn)) == (view.center_mm[axis] * (-1, 1, 1)[axis] > 12.5)
        assert (drawn < view.pixels / 2).all()


def test_maps_with_colour_bars_mark_the_side_that_they_show(monkeypatch):
    made, plot = [], figures.Plot
    monkeypatch.setattr(figures, "Plot", lambda *given: made.append(plot(*given)) or made[-1])
    image = stored_as(phantom(), (1, 2, 0), (-1, 1, -1))
    slices.maps([slices.Layer("", image, "gray", 0, 4, "")], slices.orthogonal_views(image), "")
    for axes, sides in zip(made[0].axes, ("AP", "LR", "LR"), strict=True):
        marks = sorted((text.get_position()[0], text.get_text()) for text in axes.texts)
        assert "".join(mark for _, mark in marks) == sides
        assert axes.images[0].origin == "upper"
        assert min(halves(axes.images[0].get_array())) > 0.3


def test_a_point_is_dotted_where_the_slice_shows_it():
    spot_mm, image = np.array([-30.0, 20, 35]), phantom()
    image = image.with_data(np.exp(-np.sum((world_mm(image) - spot_mm) ** 2, axis=-1) / 200))
    for axis, plane in enumerate(slices.PLANES):
        view = slices.View(plane, spot_mm * np.eye(3)[axis], 140, 141)
        brightest = np.unravel_index(np.nanargmax(view.sample(image)), (141, 141))
        # The second point is off every plane.
        dotted = view.pixels_of(np.array([spot_mm, spot_mm + 9]), within_mm=2)
        np.testing.assert_allclose(dotted, np.transpose([brightest]), atol=0.5)


def test_the_axial_view_of_a_head_with_a_long_neck_cuts_the_brain():
    matrix = np.diag([5.0, 5, 5, 1])
    matrix[:3, 3] = -100, -100, -220
    grid = Image(np.zeros((41, 41, 64), np.float32), matrix)
    x, y, z = np.moveaxis(world_mm(grid), -1, 0)
    body = (x**2 + y**2 + z**2 < 85**2) | ((x**2 + y**2 < 50**2) & (z < 0))
    axial = slices.orthogonal_views(grid.with_data(body.astype(np.float32)))[2]
    assert 0 < axial.center_mm[2] < 30


@pytest.mark.parametrize("order", [((0, 1, 2), (1, 1, 1)), ((2, 0, 1), (-1, -1, 1))])
def test_segment_overlays_show_a_left_frontal_cyst_at_the_left_and_front(order, letters):
    image = tissue_phantom.brain()
    x, y, z = np.moveaxis(world_mm(image) - world_mm(image).mean(axis=(0, 1, 2)), -1, 0)
    cyst = (x > -45) & (x < 15) & (y > -12) & (y < 45) & (z > -6) & (z < 35)
    data = np.where(cyst, tissue_phantom.T1["csf"], image.data).astype(np.float32)
    scan = stored_as(image.with_data(data), *order)
    shown = pixels(segment.picture(scan, tissue.segment_image(scan), ""))
    assert [mark for mark in letters() if mark in "LRAP"] == [*"LR" * 8, *"AP" * 4]
    # The middle of the third axial slice, which crosses the cyst.
    side = shown.shape[1] // 4
    middle = shown[:side, 2 * side : 3 * side][side // 5 : -side // 5, side // 5 : -side // 5]
    rows, columns = np.nonzero(middle.max(axis=2) < 80)
    assert max(rows.mean(), columns.mean()) < 0.42 * len(middle)
    left_edge = middle[int(rows.mean()), : int(columns.mean())]
    assert np.ptp(left_edge, axis=1).max() > 80, "The cyst is outlined in colour."


@pytest.mark.parametrize(("side", "word"), [("lh", "Left"), ("rh", "Right")])
@pytest.mark.parametrize("aspect", ["lateral", "medial", "flat"])
def test_a_cortex_is_marked_with_its_side_and_its_front(side, word, aspect):
    atlas, axes = load_atlas(Settings(hemisphere=side)), Figure().subplots()
    view = (
        flat_view(atlas.flat, 80)
        if aspect == "flat"
        else shaded_view(atlas.cortex, aspect, pixels=80)
    )
    y_mm = atlas.cortex.surface.vertices_mm[:, 1]
    view.draw(axes, y_mm, colours="gray", limits=(y_mm.min(), y_mm.max()), borders=False)
    shown = axes.images[0].get_array()
    left, right = (half[half[..., 3] > 0, 0].mean() for half in np.array_split(shown, 2, axis=1))
    marks = {text.get_text(): text.get_position()[0] for text in axes.texts}
    assert (marks["A"] < marks["P"]) == (left > right)
    assert f"{word}, {aspect}" in marks


def rgb(names):
    return [255 * np.array(to_rgb(name)) for name in names]


def test_the_simulation_confuses_red_with_green():
    assert least_difference([(200, 60, 40), (110, 130, 30)]) < 12
    assert least_difference([(0, 0, 0), (255, 255, 255)]) == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize(
    "colours",
    [
        rgb(figures.COLOURS),
        rgb(["white", *ERROR_COLOURS.values()]),
        [*segment.KEY.colours.values(), (0, 0, 0)],
        [*cranium_figures.KEY.colours.values(), (128, 128, 128), (255, 255, 255)],
        [*lifespan_figures.EFFECTS_KEY.colours.values(), (128, 128, 128)],
        *(255 * colormaps[name]([0.1, 0.5, 0.9])[:, :3] for name in ("RdBu", "magma", "viridis")),
    ],
)
def test_colours_stay_apart_in_protanopia_and_deuteranopia(colours):
    assert least_difference(colours) > 15
