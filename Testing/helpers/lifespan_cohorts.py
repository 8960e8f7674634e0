"""Small simulated cohorts whose maps are known functions of age and sex."""

import csv

import numpy as np

from brainnorm import Image, Subject, write_image

SHAPE = (6, 7, 8)
VOXEL_TO_WORLD = np.array([[-2.0, 0, 0, 5], [0, 2, 0, -6], [0, 0, 2, -7], [0, 0, 0, 1]])
RAMP = np.indices(SHAPE).T.dot([0.008, 0.004, 0.002]).T


def true_maps(age, sex):
    maps = {
        "gm": 0.4 + RAMP - 0.002 * age + 0.06 * (sex == "M"),
        "wm": 0.25 - RAMP,
        "csf": np.full(SHAPE, 0.11 + 0.001 * age),
        "bone": np.full(SHAPE, 0.04),
        "soft": np.full(SHAPE, 0.02),
    }
    return {**maps, "background": 1 - sum(maps.values())}


def subjects(count=60, names=("gm",), noise=0.002):
    """Aged 20 to 80."""
    random = np.random.default_rng(0)
    made = []
    for n, age in enumerate(np.linspace(20, 80, count).round(2).tolist()):
        sex = "FM"[n % 2]
        truth = true_maps(age, sex)
        truth["image"] = (0.6 * truth["gm"] + truth["wm"]) * random.uniform(100, 2000)
        maps = {name: truth[name] + random.normal(0, noise, SHAPE) for name in names}
        images = {name: Image(data, VOXEL_TO_WORLD) for name, data in maps.items()}
        made.append(Subject(f"s{n}", {"age": age, "sex": sex, **images}))
    return made


def changed(subject, **values):
    return Subject(subject.id, {**subject.values, **values})


def write_cohort(made, folder):
    rows = []
    for n, subject in enumerate(made):
        rows.append({"subject": subject.id, **subject.values})
        for column, value in subject.values.items():
            if isinstance(value, Image):
                rows[-1][column] = f"maps/{n}_{column}.nii.gz"
                write_image(value, folder / rows[-1][column])
    with (folder / "cohort.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    return folder / "cohort.csv"
