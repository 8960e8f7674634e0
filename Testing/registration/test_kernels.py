"""Each tuned loop of the engine beside a plain twin."""

import numpy as np
import pytest
from scipy import ndimage

from brainnorm.registration.forces import LocalCorrelation
from brainnorm.registration.inversion import invert
from brainnorm.registration.patches import NOISE_VARIANCE, Match, Patches, cubes
from brainnorm.registration.scan import Scan
from brainnorm.registration.stepping import Stepper
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.optimize import maximize
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.sampling import sample, sample_with_gradient
from brainnorm.space.volumes.volume import Volume

GRID = Grid((40, 37, 45), np.diag([2.0, 2, 2, 1]))


def texture(seed, sd=2):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), sd)
    return (values / values.std()).astype(np.float32)


def test_sampling_agrees_with_scipy_inside_and_beyond_the_volume():
    volume = texture(0)
    voxels = np.random.default_rng(1).uniform(-5, 50, (3, 2000)).astype(np.float32)
    expected = ndimage.map_coordinates(volume, voxels, order=1, mode="nearest")
    assert np.allclose(sample(volume, voxels), expected, atol=1e-4)
    assert np.allclose(sample_with_gradient(volume, voxels)[0], expected, atol=1e-4)


def test_a_filter_is_a_gaussian_blur_and_then_interpolation():
    volume, target = texture(0), GRID.box(np.full(3, 8.2), np.array([12, 11, 17]), 1.7)
    voxels = target.coordinates(GRID.world_to_voxel @ target.voxel_to_world)
    expected = ndimage.map_coordinates(
        ndimage.gaussian_filter(volume, 1.5, radius=4), voxels, order=1
    )
    assert np.allclose(Filter.between(GRID, target, 3.0)(volume), expected, atol=1e-4)


def test_the_patch_score_is_squared_correlation_and_has_its_gradient():
    source, target = Volume(texture(0), GRID), Volume(texture(0) + texture(1), GRID)
    points = cubes(np.random.default_rng(2).uniform(20, 50, (3, 30)).astype(np.float32), 4, 2.0)
    a, b = source.at(points), target.at(points)
    match = Match(Patches(points, a, np.ones_like(a), target))
    covariances = [np.cov(x, y, bias=True) for x, y in zip(a.T, b.T, strict=True)]
    expected = sum(c[0, 1] ** 2 / np.prod(c.diagonal() + NOISE_VARIANCE) for c in covariances)
    score, gradient = match.score(np.eye(4)[None])
    assert score[0] == pytest.approx(64 * expected, rel=1e-4)

    nudges = np.eye(16)[:12].reshape(12, 4, 4) * 1e-4
    slopes = (match.score(np.eye(4) + nudges)[0] - match.score(np.eye(4) - nudges)[0]) / 2e-4
    assert np.allclose(gradient[0], slopes, atol=0.02 * np.abs(slopes).max())


def test_forces_are_the_slope_of_the_windowed_score():
    images = texture(0, 3), np.roll(texture(0, 3), 1, axis=0) + 0.3 * texture(1, 3)
    fixed, moving = (Scan(Image(data, GRID.voxel_to_world), None, "") for data in images)
    grid = fixed.level(2).grid.respaced(4)
    measure = LocalCorrelation(fixed, moving, np.eye(4), 2, Field.zero(grid))
    nudge = np.zeros((3, *grid.shape), np.float32)
    nudge[2, 4:-4, 4:-4, 4:-4] = 0.02
    ahead, behind = (measure.forces(Field(sign * nudge, grid)).score for sign in (1, -1))
    expected = (measure.forces(Field.zero(grid)).gradient * nudge).sum()
    assert (ahead - behind) / 2 == pytest.approx(expected, rel=0.05)


def test_a_folded_field_is_repaired_and_can_then_be_inverted():
    folded = Field(1.5 * np.stack([texture(seed, 3) for seed in range(3)]), GRID)
    like = empty_grid((80, 74, 90), np.eye(4))
    assert jacobian_determinant(folded.as_warp(), like).data[5:-5, 5:-5, 5:-5].min() < 0
    warp = folded.unfolded().as_warp()
    assert jacobian_determinant(warp, like).data.min() > 0
    points = np.random.default_rng(0).uniform(10, 60, (1000, 3))
    assert np.linalg.norm(invert(warp)(warp(points)) - points, axis=1).mean() < 0.1


def test_the_optimizer_finds_the_top_of_a_narrow_ridge():
    curvature, top = np.array([[10.0, 9], [9, 10]]), np.array([3.0, -2])

    def objective(x):
        return -(x - top) @ curvature @ (x - top) / 2, curvature @ (top - x)

    found = maximize(
        objective, np.zeros(2), lambda g: g / 10, longest_step=2, tolerance=1e-6, evaluations=20
    )
    assert np.allclose(found, top, atol=1e-4)


def test_a_step_is_composed_with_the_field_as_by_interpolation():
    shifts = np.stack([texture(seed, 4) for seed in range(3)])
    step = 0.1 * np.stack([texture(seed, 4) for seed in range(3, 6)])
    stepper = Stepper(shifts, momentum=0.5, longest_step=9, smoothing_sd=0.01, evening=0)
    plain = Field(shifts, GRID)
    for taken in (step, 1.5 * step):
        stepper.take(step)
        plain = plain.after(taken)
    inner = (slice(None), *[slice(3, -3)] * 3)
    assert np.abs(plain.shifts - shifts)[inner].mean() > 0.15
    assert np.allclose(stepper.shifts[inner], plain.shifts[inner], atol=0.02)
    assert np.array_equal(stepper.shifts[:, 0], shifts[:, 0])
    assert np.array_equal(stepper.shifts[..., -1], shifts[..., -1])


def test_evening_spreads_a_change_of_volume():
    field = Field(0.5 * np.stack([texture(seed) for seed in range(3)]), GRID)
    stepper = Stepper(field.shifts, momentum=0, longest_step=1, smoothing_sd=0.01, evening=0.1)
    for _ in range(15):
        stepper.take(np.zeros_like(field.shifts))
    before, after = (
        np.log(own.determinants()[4:-4, 4:-4, 4:-4]).std()
        for own in (field, Field(stepper.shifts, GRID))
    )
    assert after < 0.6 * before


def test_a_fold_is_smoothed_out_and_the_rest_is_left_alone():
    field = Field(0.05 * np.stack([texture(seed) for seed in range(3)]), GRID).pinned()
    field.shifts[0, 8, 8, 8], field.shifts[2, 30, 28, 36] = 3, -3
    found = field.unfolded()
    edges = [np.diff(found.shifts, axis=axis + 1)[:, :39, :36, :44] for axis in range(3)]
    assert np.linalg.det(np.stack(edges).transpose(2, 3, 4, 0, 1) + np.eye(3)).min() >= 0.05
    assert np.array_equal(found.shifts[:, 17:22], field.shifts[:, 17:22])
