"""Simulated round heads of six classes, whose cortex thins and whose ventricle widens with age.

As in real brains, the folds differ between people far more than any voxel changes with age.
"""

import numpy as np
from scipy import ndimage

from brainnorm import Image, Subject

VOXEL_TO_WORLD = np.diag([2.0, 2.0, 2.0, 1.0])
RADIUS = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0).astype(np.float32)
"""Each voxel's distance from the centre, in voxels."""
CAVITY = 17


def head(age, random):
    def within(radius):
        return np.clip(radius - RADIUS + 0.5, 0, 1).astype(np.float32)

    folds = ndimage.gaussian_filter(random.standard_normal(RADIUS.shape, np.float32), 1.2)
    white = 11.5 + 1.5 * np.clip(folds / folds.std(), -2, 2)
    thickness = 3.0 - 0.008 * (age - 20) + random.normal(0, 0.05)
    ventricle = within(3.5 + 3 * ((age - 20) / 60) ** 2 + random.normal(0, 0.3))
    brain = np.minimum(within(white + thickness), within(CAVITY))
    return {
        "gm": brain - within(white),
        "wm": within(white) - ventricle,
        "csf": within(CAVITY) - brain + ventricle,
        "bone": within(CAVITY + 1) - within(CAVITY),
        "soft": within(CAVITY + 2) - within(CAVITY + 1),
        "background": 1 - within(CAVITY + 2),
    }


def subjects(count, names=("gm",), seed=0):
    """Aged 20 to 80, of either sex, which has no effect."""
    random, made = np.random.default_rng(seed), []
    for n, age in enumerate(np.linspace(20, 80, count).round(2).tolist()):
        maps = head(age, random)
        images = {name: Image(maps[name], VOXEL_TO_WORLD) for name in names}
        made.append(Subject(f"s{n}", {"age": age, "sex": random.choice(["F", "M"]), **images}))
    return made


def population_mean(age, name, count=150):
    random = np.random.default_rng(99)
    return sum(head(age, random)[name] for _ in range(count)) / count
