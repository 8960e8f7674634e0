import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from brainnorm.space.robust import robust_sd


def test_it_is_scipys_scaled_median_deviation_and_leaves_out_nan():
    values = np.random.default_rng(0).standard_t(2, (51, 3))
    values[0, 1] = np.nan
    expected = median_abs_deviation(values, scale="normal", nan_policy="omit")
    deviations = values - np.nanmedian(values, axis=0)
    assert robust_sd(deviations, axis=0) == pytest.approx(expected, rel=1e-5)
    assert robust_sd(deviations[:, 1]) == pytest.approx(expected[1], rel=1e-5)
