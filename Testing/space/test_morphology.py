import numpy as np
import pytest
from scipy import ndimage

from brainnorm.space.volumes.dilation import closed, spread
from brainnorm.space.volumes.distance import distances_mm

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", [(0, 1, 2), (0,), (2,), (1, 2)])
def test_spreading_agrees_with_scipy(order, axes):
    values = np.array(RANDOM.normal(size=(5, 6, 7)), order=order)
    cross = ndimage.generate_binary_structure(3, 1)
    for axis in {0, 1, 2} - set(axes):
        cross.swapaxes(0, axis)[::2] = False
    assert (spread(values, axes) == ndimage.maximum_filter(values, footprint=cross)).all()


def test_closing_agrees_with_scipy():
    values = RANDOM.random((5, 6, 7))
    assert (closed(values) == ndimage.grey_closing(values, 3)).all()


def test_distances_agree_with_scipy_up_to_their_limit():
    mask, spacing_mm = RANDOM.random((20, 14, 9)) > 0.997, np.array([1.0, 1.7, 3.0])
    expected = ndimage.distance_transform_edt(~mask, spacing_mm)
    assert expected.max() > 10
    found = distances_mm(mask, spacing_mm, 10)
    assert found == pytest.approx(np.minimum(expected, 10), abs=0.01)
