import numpy as np

from brainnorm import Image, Subject, write_image
from brainnorm.cli.demo_cohorts import write_subjects
from helpers.small_runs import heads


def write(folder):
    write_subjects([Subject("one", {"image": heads()[0].values["image"]})], folder.joinpath)
    # Random maps under the names that `normalize --tissues` gives.
    random, grid = np.random.default_rng(0), Image(np.ones((6, 6, 6), np.uint8), np.eye(4))
    maps = [
        {
            "gm_modulated_smoothed": grid.with_data(random.normal(n % 2, 0.1, grid.shape)),
            "group": ("control", "patient")[n % 2],
            "age": 30 + n,
        }
        for n in range(8)
    ]
    write_subjects([Subject(f"s{n}", own) for n, own in enumerate(maps)], (folder / "vbm").joinpath)
    write_image(grid, folder / "vbm/target/brain_mask.nii.gz")
