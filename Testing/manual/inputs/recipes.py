import numpy as np

from brainnorm import Image, Subject
from brainnorm.cli.demo_cohorts import write_subjects


def write(folder):
    """Under the names that `normalize --tissues` and `cranium` give.

    The patients' heads are larger. Beyond that, they have less grey matter only in the first slice.
    The last slice is no grey matter.
    """
    random, grid = np.random.default_rng(0), Image(np.ones((6, 6, 6), np.uint8), np.eye(4))
    grey = np.full(grid.shape, 0.6)
    grey[-1] = 0.01
    subjects, sizes = [], []
    for n in range(16):
        size = random.normal(0.74 + 0.08 * (n % 2), 0.04)
        modulated = grey * size + random.normal(0, 0.005, grid.shape)
        modulated[[0, -1]] -= 0.1 * (n % 2)
        maps = {"gm": grid.with_data(grey), "gm_modulated_smoothed": grid.with_data(modulated)}
        person = {"group": ("control", "patient")[n % 2], "age": 30 + n}
        subjects.append(Subject(f"{n:02}", maps | person))
        sizes.append(f"{n:02},{1900 * size}\n")
    write_subjects(subjects, (folder / "vbm").joinpath)
    (folder / "head-size").mkdir()
    (folder / "head-size/cranium.csv").write_text("subject,icv_ml\n" + "".join(sizes[::-1]))
