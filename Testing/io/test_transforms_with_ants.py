import numpy as np
import pytest

from brainnorm import apply, read_image, read_transform, write_image, write_transform
from brainnorm.problems import collect_warnings
from helpers.known_transforms import AFFINE, FLIP, NONLINEAR, POINTS, texture

ants = pytest.importorskip("ants")
pandas = pytest.importorskip("pandas")


@pytest.fixture
def pair(tmp_path):
    paths = tmp_path / "fixed.nii.gz", tmp_path / "moving.nii.gz"
    write_image(texture(), paths[0])
    write_image(apply(NONLINEAR, texture()), paths[1])
    return paths


def assert_moves_as_ants(transform, pair):
    fixed, moving = (ants.image_read(str(path)) for path in pair)
    files = transform if isinstance(transform, list) else [str(transform)]
    expected = ants.apply_transforms(fixed, moving, files).numpy()
    assert expected.any()
    found = apply(transform, pair[1], like=read_image(pair[0])).data
    assert np.mean(np.abs(found - expected) > 0.01) < 1e-4


@pytest.mark.parametrize("transform", [AFFINE, NONLINEAR])
def test_ants_moves_images_and_points_by_our_h5_as_we_do(transform, pair, tmp_path):
    write_transform(transform, tmp_path / "t.h5", texture(), texture())
    assert_moves_as_ants(tmp_path / "t.h5", pair)
    table = pandas.DataFrame(POINTS * FLIP, columns=list("xyz"))
    moved = ants.apply_transforms_to_points(3, table, [str(tmp_path / "t.h5")])
    np.testing.assert_allclose(moved.to_numpy() * FLIP, transform(POINTS), atol=1e-3)


@pytest.mark.parametrize("composite", [False, True])
def test_we_apply_the_files_of_ants_as_it_does(composite, pair, tmp_path):
    made = ants.registration(
        *(ants.image_read(str(path)) for path in pair),
        "SyN",
        outprefix=str(tmp_path / "ants"),
        reg_iterations=(5, 2),
        write_composite_transform=composite,
    )
    for path in [made["fwdtransforms"]] if composite else made["fwdtransforms"]:
        with collect_warnings():
            assert_moves_as_ants(path, pair)
    if composite:
        return
    assert_moves_as_ants(made["fwdtransforms"], pair)
    assert apply(made["fwdtransforms"], pair[1]).shape == texture().shape
    affine, back = made["invtransforms"]
    table = pandas.DataFrame(POINTS * FLIP, columns=list("xyz"))
    expected = ants.apply_transforms_to_points(3, table, [affine, back], [True, False]).to_numpy()
    found = read_transform([f"[{affine},1]", back])(POINTS)
    np.testing.assert_allclose(found, expected * FLIP, atol=1e-3)
