import gc
import weakref

import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm.io.transforms import write_transform
from brainnorm.problems import InputError
from brainnorm.space.image import Image, map_points
from brainnorm.space.resample import INTERPOLATIONS, resample
from brainnorm.space.transform import Chain, affine_of
from helpers.known_transforms import AFFINE, NONLINEAR, centred, texture, to_itk, turn, wavy

LIKE = texture((50, 47, 41), np.diag([1.5, 1.7, -1.9]))
PARALLEL = Chain((wavy(np.array([[0, 1.3, 0], [-1.37, 0, 0], [0, 0, 1.41]])), AFFINE))
ITK = {"linear": sitk.sitkLinear, "nearest": sitk.sitkNearestNeighbor, "cubic": sitk.sitkBSpline}


def by_itk(image, transform, interpolator, folder):
    write_transform(transform, folder / "t.h5")
    moved = sitk.Resample(
        to_itk(image), to_itk(LIKE), sitk.ReadTransform(folder / "t.h5"), interpolator
    )
    return sitk.GetArrayFromImage(moved).T


@pytest.mark.parametrize("interpolation", ITK)
@pytest.mark.parametrize("transform", [AFFINE, NONLINEAR, PARALLEL])
@pytest.mark.parametrize("stripped", [False, True])
def test_values_agree_with_simpleitk(interpolation, transform, stripped, tmp_path):
    image = texture()
    if stripped:
        image.data[:16] = image.data[:, 18:] = 0
    expected = by_itk(image, transform, ITK[interpolation], tmp_path)
    found = resample(image, LIKE, transform, interpolation).data
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_labels_keep_their_type_and_agree_with_simpleitk(tmp_path):
    image = texture()
    labels = image.with_data(
        np.int32([0, 7, 20_000_001, 3])[np.digitize(image.data, [85, 100, 115])]
    )
    found = resample(labels, LIKE, AFFINE, "labels").data
    assert found.dtype == np.int32
    assert set(np.unique(found)) == {0, 3, 7, 20_000_001}
    assert np.mean(found != by_itk(labels, AFFINE, sitk.sitkLabelLinear, tmp_path)) < 1e-4


def test_a_ramp_is_exact_on_sheared_grids():
    def ramp(grid, transform):
        points = map_points(grid.voxel_to_world, np.moveaxis(np.indices(grid.shape), 0, -1))
        return transform(points) @ [1, 2, -3]

    shear = np.array([[2, 0.6, 0], [0, 2, 0.4], [0.3, 0, 2]])
    image, like = (
        centred(np.zeros((40,) * 3), shear),
        centred(np.zeros((9,) * 3), turn(9, 0, 4) @ shear),
    )
    found = resample(image.with_data(ramp(image, np.asarray)), like, AFFINE)
    np.testing.assert_allclose(found.data, ramp(like, AFFINE), atol=1e-9)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_a_missing_voxel_stays_one_voxel(interpolation):
    image = Image(np.full((9, 9, 9), 5.0), np.eye(4))
    image.data[4, 4, 4] = np.nan
    shift = affine_of(np.eye(3), [0.3, 0.2, -0.4])
    np.testing.assert_allclose(resample(image, image, shift, interpolation).data, image.data)


def test_nan_fill_marks_what_is_outside_the_field_of_view():
    image = Image(np.zeros((6, 6, 6), np.uint8), np.eye(4))
    shift = affine_of(np.eye(3), [2, 0, 0])
    for interpolation in ("nearest", "linear"):
        found = resample(image, image, shift, interpolation, fill=np.nan).data
        assert np.isnan(found[4:]).all() and (found[:4] == 0).all()
    with pytest.raises(InputError, match="cannot be filled"):
        resample(image, image, shift, "labels", fill=np.nan)


def test_threads_and_components_change_nothing():
    first, second = texture(), texture(seed=1)
    both = resample(
        first.with_data(np.stack([first.data, second.data], -1)), LIKE, NONLINEAR, threads=3
    )
    np.testing.assert_array_equal(
        both.data[..., 1], resample(second, LIKE, NONLINEAR, threads=1).data
    )


def test_a_single_slice_and_a_mask_are_resampled():
    mask = Image(np.eye(5, dtype=bool)[:, :, None], np.eye(4))
    for interpolation in INTERPOLATIONS:
        np.testing.assert_allclose(
            resample(mask, mask, None, interpolation).data, mask.data, atol=1e-5
        )


def test_resampling_leaves_no_voxels_for_the_cycle_collector():
    """It runs too seldom to keep a worker's memory from growing with the cohort."""
    image = Image(np.ones((8, 8, 8), np.float32), np.eye(4))
    voxels = weakref.ref(image.data)
    gc.disable()
    try:
        resample(image, image, threads=1)
        del image
        assert voxels() is None
    finally:
        gc.enable()
