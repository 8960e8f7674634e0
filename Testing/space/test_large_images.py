"""Large results take quicker paths and are rounded. Here small ones are made to count as large."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainnorm import Affine, Image, read_transform, write_transform
from brainnorm.io.deflate import deflate, inflate
from brainnorm.space import rounding
from brainnorm.space.grids import empty_grid
from brainnorm.space.resample import resample
from brainnorm.space.transform import Chain, Warp, affine_of

LIKE = empty_grid((30, 31, 32), np.diag([1.0, 1.2, 1.5, 1]))
TURNED = affine_of(Rotation.from_rotvec([0.3, 2.5, 0.2]).as_matrix(), np.array([15.0, 2, 20]))


@pytest.fixture
def scan():
    values = np.random.default_rng(0).random((20, 23, 17), np.float32)
    return Image(np.asfortranarray(values), LIKE.voxel_to_world)


def warp(at_rest=True, shape=(24, 20, 18)):
    """Its axes are in another order than the images', and one runs backwards."""
    shifts = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 15, (*shape, 3)), 2)
    if at_rest:
        shifts = np.pad(shifts[1:-1, 1:-1, 1:-1], [(1, 1)] * 3 + [(0, 0)])
    grid = np.array([[0, 0, 2.0, -3], [0, -2, 0, 30], [2, 0, 0, 4], [0, 0, 0, 1]])
    return Warp(Image(shifts.astype(np.float32), grid))


@pytest.mark.parametrize(
    ("interpolation", "transform"),
    [
        ("cubic", Affine(np.eye(4))),
        ("cubic", TURNED),
        ("linear", TURNED),
        ("linear", Chain((warp(), TURNED))),
        ("linear", Chain((warp(at_rest=False), TURNED))),
    ],
)
@pytest.mark.parametrize("fill", [0, np.nan])
def test_the_quick_paths_agree_with_the_plain_one(
    scan, monkeypatch, interpolation, transform, fill
):
    plain = resample(scan, LIKE, transform, interpolation, fill).data
    monkeypatch.setattr(rounding, "LARGE_VOXELS", 1)
    quick = resample(scan, LIKE, transform, interpolation, fill).data
    assert np.count_nonzero(np.nan_to_num(plain)) > 2000
    assert np.allclose(quick, plain, atol=1e-4, equal_nan=True)


def test_only_a_large_image_is_rounded_and_by_half_a_step_at_most(scan, monkeypatch):
    scan.data[0, 0, 0] = np.nan
    assert rounding.rounded(scan, 0.1) is scan
    monkeypatch.setattr(rounding, "LARGE_VOXELS", 1)
    found = rounding.rounded(scan, 0.1).data
    assert np.allclose(found, np.round(scan.data * 16) / 16, rtol=0, atol=0, equal_nan=True)
    assert rounding.rounded(scan, 0) is scan


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.float32])
def test_an_array_comes_back_from_its_compression(kind):
    values = np.random.default_rng(0).integers(0, 200, 1000).astype(kind)
    assert np.array_equal(inflate(deflate(values), kind), values)


def test_itk_reads_a_compressed_field_as_it_was(tmp_path):
    field = warp(shape=(50, 45, 40)).displacement_mm
    transform = Chain((Warp(field.with_data(rounding.in_steps(field.data, 1 / 32))), TURNED))
    write_transform(transform, file := tmp_path / "warp.h5")
    assert file.stat().st_size < field.data.nbytes / 2
    points_mm = np.random.default_rng(0).uniform((0, -50, 5), (70, 25, 100), (20, 3))
    flip, theirs = np.array([-1, -1, 1]), sitk.ReadTransform(str(file))
    by_itk = [flip * theirs.TransformPoint((flip * point).tolist()) for point in points_mm]
    assert np.allclose(by_itk, transform(points_mm), atol=1e-4)
    assert np.allclose(read_transform(file)(points_mm), by_itk, atol=1e-4)
