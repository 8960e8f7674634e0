"""The values in a region, on small arrays whose answers are known."""

import numpy as np
import pytest
from scipy import ndimage

from brainnorm import Affine, Image
from brainnorm.regions.values import values_in
from brainnorm.regions.zeros import padding
from brainnorm.space.transform import affine_of

SAME = Affine(np.eye(4))
BLOCKS = Image(
    np.kron(np.arange(27).reshape(3, 3, 3), np.ones((6, 6, 6))).astype(np.int16), np.eye(4)
)
EACH = [(label,) for label in range(1, 27)]
NOISE = BLOCKS.with_data(BLOCKS.data + np.random.default_rng(0).gamma(2, 3, BLOCKS.shape))


def measured(image, regions=EACH, labels=BLOCKS, move=SAME):
    known = np.isfinite(image.data).reshape((*image.shape, -1)).all(axis=3)
    return values_in(image, known, labels, move, regions)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_on_one_grid_they_are_those_of_nilearns_masker():
    from nilearn.maskers import NiftiLabelsMasker

    found = measured(NOISE)
    for ours, name in {"mean": "mean", "median": "median", "sd": "standard_deviation"}.items():
        masker = NiftiLabelsMasker(BLOCKS.to_nibabel(), strategy=name, standardize=None)
        expected = masker.fit_transform(NOISE.to_nibabel()).ravel()
        assert getattr(found, ours) == pytest.approx(expected, rel=1e-6)


def test_a_moved_and_reordered_image_is_not_smoothed():
    move = affine_of(np.array([[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]), np.array([5, -7, 3.3]))
    reordering = np.array([[0, 0, -1, 17], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    image = Image(NOISE.data[::-1].transpose(1, 2, 0), move.matrix @ reordering)
    found = measured(image, move=move)
    assert found.sd == pytest.approx(
        ndimage.standard_deviation(NOISE.data, BLOCKS.data, range(1, 27))
    )
    assert {*found.voxels} == {216} and {*found.coverage} == {1}


def test_a_group_pools_its_voxels():
    found = measured(NOISE, [(1, 2, 26)])
    pooled = NOISE.data[np.isin(BLOCKS.data, (1, 2, 26))]
    assert (found.median[0], found.sd[0]) == pytest.approx((np.median(pooled), pooled.std()))


def test_missing_voxels_and_those_beyond_the_image_are_left_out_and_counted():
    data = BLOCKS.data[:, :, :9].astype(float)
    data[:2] = np.nan
    found = measured(BLOCKS.with_data(data), [(1,), (2,), (3,), (9,)])
    np.testing.assert_allclose(found.mean, [1, np.nan, 3, 9])
    assert found.coverage == pytest.approx([4 / 6 * 3 / 6, 0, 4 / 6, 1])
    assert found.missing.tolist() == [2 * 6 * 3, 0, 2 * 6 * 6, 0]


def test_a_region_smaller_than_a_voxel_takes_the_voxels_that_it_lies_in():
    labels = np.zeros((18, 18, 18), np.uint8)
    labels[4:7, 0, 0] = 1
    coarse = Image(
        np.arange(27.0).reshape(3, 3, 3), affine_of(6 * np.eye(3), np.full(3, 2.5)).matrix
    )
    found = measured(coarse, [(1,), (2,)], BLOCKS.with_data(labels))
    assert (found.mean[0], found.voxels[0], found.coverage[0]) == ((0 + 0 + 9) / 3, 0, 1)
    assert np.isnan([found.mean[1], found.coverage[1]]).all()


def test_a_series_gives_each_volumes_means_and_their_mean():
    found = measured(BLOCKS.with_data(BLOCKS.data[..., None] * np.array([1.0, 2, 6])), [(4,), (5,)])
    assert found.series.tolist() == [[4, 5], [8, 10], [24, 30]]
    assert found.mean.tolist() == [12, 15]


X, Y, Z = 4.0 * (np.indices((50, 50, 50)) - 24.5)
RADIUS = np.sqrt(X**2 + Y**2 + Z**2)
CRANIUM = Image(RADIUS < 70, np.diag([4.0, 4, 4, 1]))


@pytest.mark.parametrize(
    "filled",
    [Z > -30, (Z + 0.4 * Y > -30) & (RADIUS < 66), Z < 62],
    ids=["a short field of view", "an oblique slab of a stripped image", "only the crown is cut"],
)
def test_a_blank_border_that_cuts_the_brain_is_padding(filled):
    found = padding(CRANIUM.with_data(5.0 * filled), CRANIUM, SAME)
    assert np.array_equal(found, ~filled)


def test_padding_takes_along_the_voxels_that_were_blended_with_it():
    found = padding(CRANIUM.with_data(np.clip((Z + 32) / 4, 0, 1)), CRANIUM, SAME)
    assert np.array_equal(found, Z < -28)


@pytest.mark.parametrize(
    "filled",
    [RADIUS < 64, (RADIUS < 66) & (RADIUS > 50), RADIUS < 20, np.sin(X / 9) * np.sin(Y / 9) > 0.3],
    ids=["a stripped image", "grey matter", "one blob", "a thresholded map"],
)
def test_the_zeros_of_a_map_or_around_a_brain_are_no_padding(filled):
    assert padding(CRANIUM.with_data(5.0 * filled), CRANIUM, SAME) is None
