import numpy as np
import pytest

from brainnorm.head.structures.noise import noise_and_dark_share

WHITE = np.full((40, 40, 40), 81)
GRAIN = np.random.default_rng(0).standard_normal(WHITE.shape).astype(np.float32)


def test_white_noise_measures_its_sd_over_the_contrast():
    noise, dark = noise_and_dark_share(1 + 0.06 * GRAIN, WHITE, contrast=0.4)
    assert noise == pytest.approx(0.06 / 0.3, rel=0.1) and dark < 0.01


def test_dark_patches_are_measured_apart_and_are_no_noise():
    patches = np.zeros(WHITE.shape, bool)
    patches[:, 10:30, 10:30] = True
    levels = np.where(patches, 0.7 + 0.1 * GRAIN, 1 + 0.03 * GRAIN)
    noise, dark = noise_and_dark_share(levels, WHITE, contrast=0.4)
    assert noise == pytest.approx(0.1, rel=0.15) and dark == pytest.approx(0.25, abs=0.03)
