import numpy as np
import pytest

from brainnorm.problems import BrainNormWarning
from brainnorm.space.image import map_points
from brainnorm.space.inverse import inverse_points, invert
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.transform import Chain, Warp, affine_of
from helpers.known_transforms import AFFINE, NONLINEAR, POINTS, centred, texture, turn, wavy

pytestmark = pytest.mark.filterwarnings("error")


def nodes(grid):
    return map_points(grid.voxel_to_world, np.moveaxis(np.indices(grid.shape), 0, -1))


def as_field(function):
    grid = centred(np.zeros((40, 40, 40)), np.eye(3) * 2)
    return Warp(grid.with_data(function(nodes(grid)) - nodes(grid)))


FAR = as_field(lambda p: affine_of(turn(0, 20, 100), [200, 0, 0])(wavy()(p)))


@pytest.mark.parametrize("transform", [AFFINE, NONLINEAR, wavy(size_mm=8), FAR])
def test_forward_then_inverse_returns(transform):
    moved = transform(POINTS)
    assert np.linalg.norm(invert(transform)(moved) - POINTS, axis=1).mean() < 0.05
    np.testing.assert_allclose(inverse_points(transform, moved), POINTS, atol=1e-3)


def test_missing_points_and_points_beyond_a_warp_stay_as_they_are():
    points = np.array([[np.nan] * 3, [500, 0, 0]])
    np.testing.assert_allclose(inverse_points(wavy(), points), points, atol=1e-3)
    np.testing.assert_allclose(wavy()(points), points)


def test_a_folded_warp_gives_a_warning():
    with pytest.warns(BrainNormWarning, match="could not be inverted"):
        invert(wavy(size_mm=40))


def test_the_jacobian_of_a_quadratic_map_is_its_derivative():
    warp = as_field(lambda p: p + 0.004 * p**2 * [1, 0, 0])
    like = texture((60, 50, 20), np.diag([-1.0, 1, 1]))
    expected = np.linalg.det(AFFINE.matrix) * (1 + 0.008 * nodes(like)[..., 0])
    found = jacobian_determinant(Chain((warp, AFFINE)), like).data
    np.testing.assert_allclose(found, expected, atol=0.005)
    np.testing.assert_allclose(jacobian_determinant(AFFINE, like).data, 1.1 * 0.9 * 1.05)
