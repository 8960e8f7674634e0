"""On gyri that run along y, with crowns at x = 0, ±20, … and sulci 14 mm deep between."""

import numpy as np
import pytest

from brainnorm import Mesh
from brainnorm.csm.scores.errors import error_types
from brainnorm.surface import Hemisphere, Parcellation


def height(x):
    return -14 * np.sin(np.pi * np.asarray(x) / 20) ** 6


def folded_sheet(banks_belong):
    x, y = np.mgrid[-50:50.1:0.5, -40:40.1:2]
    grid = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        part.ravel() for part in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:])
    )
    x, y = x.ravel(), y.ravel()
    mesh = Mesh(np.column_stack([x, y, height(x)]), np.r_[np.c_[a, b, c], np.c_[a, c, d]])
    labels = 2 * (np.rint(x / 20).astype(int).clip(-2, 2) + 2) + (y > 0) + 1
    names = {
        2 * n + k + 1: f"{'ABCDE'[n]}-{part}"
        for n in range(5)
        for k, part in enumerate(("back", "front"))
    }
    if not banks_belong:  # As in Destrieux's scheme, where sulci are parcels of their own.
        labels, names = np.where(height(x) < -4, 99, labels), names | {99: "sulcus"}
    sheet = Hemisphere("lh", mesh, Parcellation.of(labels, names))
    vars(sheet)["depth_mm"] = -height(x)  # An open sheet has no hull to measure from.
    return sheet


@pytest.fixture(scope="module", params=[True, False], ids=["borders at fundi", "borders at lips"])
def sheet(request):
    return folded_sheet(request.param)


def typed(sheet, x, y, parcel="C-front", own_depth_mm=0.0):
    landed = sheet.snap(np.array([[x, y, height(x)]]))
    return error_types(sheet, landed, [parcel], np.array([own_depth_mm]))[0]


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        (0, 20, 0),
        (4, 20, 0),
        (0, -6, 1),
        (3, -30, 1),
        (8.5, 20, 2),
        (10, 20, 2),
        (12, 20, 2),
        (-11.5, 20, 2),
        (20, 20, 3),
        (16, 20, 3),
        (-20, -10, 3),
        (30, 20, 3),
        (40, 20, 3),
    ],
)
def test_every_type_is_found(sheet, x, y, expected):
    assert typed(sheet, x, y) == expected


def test_a_site_that_always_lay_in_a_sulcus_is_correct_there():
    assert typed(folded_sheet(True), 8.5, 20, own_depth_mm=10) == 0


def test_a_parcel_that_was_cut_stands_for_all_its_parts(sheet):
    assert [typed(sheet, 0, -20, "C"), typed(sheet, 20, -20, "C")] == [0, 3]


def test_a_site_without_a_known_parcel_or_position_is_not_typed(sheet):
    assert np.isnan(
        [typed(sheet, 0, 0, "Z"), typed(sheet, 0, 0, ""), typed(sheet, np.nan, 0)]
    ).all()
