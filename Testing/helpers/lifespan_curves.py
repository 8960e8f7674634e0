"""Simulated tissue probabilities with known curves over age."""

import numpy as np

from brainnorm.space.image import Array


def people(count: int, seed: int = 0) -> dict[str, Array]:
    """Ages 1 to 75 with most people young, as in the paper's cohort, and the other predictors."""
    random = np.random.default_rng(seed)
    young = random.random(count) < 0.6
    return {
        "age": np.where(young, random.uniform(1, 28, count), random.uniform(1, 75, count)).round(2),
        "sex": random.choice(["F", "M"], count),
        "field_strength": random.choice([1.5, 3.0], count),
        "quality": random.normal(size=count).round(3),
    }


def true_curves(who: dict[str, Array], voxels: int, seed: int = 0) -> Array:
    """Probabilities (voxels, people): a childhood peak, a decline, and small covariate effects."""
    random = np.random.default_rng(seed)
    level, height, peak_age, decline, late, sex, field, quality = random.uniform(
        (0.35, 0.0, 5, 0.0, 0.0, -0.02, -0.03, -0.01),
        (0.55, 0.25, 12, 0.1, 0.1, 0.02, 0.03, 0.01),
        (voxels, 8),
    ).T[:, :, None]
    age = np.asarray(who["age"], float)
    return (
        level
        + height * (age / peak_age) * np.exp(1 - age / peak_age)
        - decline * age / 75
        - late * (age / 75) ** 4
        + sex * (who["sex"] == "M")
        + field * (who["field_strength"] == 3)
        + quality * who["quality"]
    )
