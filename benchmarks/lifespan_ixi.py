"""Generated priors against plain means of small samples, judged by held-out IXI subjects.

The maps are IXI's model-labelled grey and white matter, aligned by the affine transform that
matches the first two moments of each intracranial mask to the cohort's mean.
"""

import argparse
import csv

import numpy as np
from processes import data_folder
from scipy.linalg import sqrtm

import brainnorm
from brainnorm import Affine, Image, Subject
from brainnorm.lifespan import Settings, fit
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample

GRID = Image(
    np.zeros((91, 109, 91)), [[2, 0, 0, -90], [0, 2, 0, -108], [0, 0, 2, -90], [0, 0, 0, 1]]
)


def placed_labels():
    """Each subject, its labels, and the transform from the grid to them."""
    cohort = brainnorm.read_cohort(data_folder() / "ixi/cohort.csv")
    found = []
    for subject in cohort:
        labels = subject.image("labels")
        points = map_points(labels.voxel_to_world, np.argwhere(labels.data > 0))
        found.append((subject, labels, points.mean(axis=0), sqrtm(np.cov(points.T))))
    typical = np.mean([spread for *_, spread in found], axis=0)
    for subject, labels, centre, spread in found:
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([spread @ np.linalg.inv(typical), centre])
        yield subject, labels, Affine(matrix)


def tissue_labels():
    with (data_folder() / "ixi/label-groups.csv").open() as file:
        rows = [row for row in csv.reader(file) if row[1] in ("GM", "WM")]
    return {row[1].lower(): [int(label) for label in row[2:] if label] for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", help="also save the model and its report here")
    output = parser.parse_args().output
    tissues, subjects = tissue_labels(), []
    for subject, labels, grid_to_subject in placed_labels():
        masks = {n: np.isin(labels.data, own).astype(np.float32) for n, own in tissues.items()}
        maps = {n: resample(labels.with_data(m), GRID, grid_to_subject) for n, m in masks.items()}
        person = {key: subject.values.get(key) for key in ("age", "sex")}
        subjects.append(Subject(subject.id, maps | person))
    result = fit(subjects, Settings(compare_options=True, compare_means=True))
    if output:
        brainnorm.save(result, output)
    for row in result.fits:
        print(
            ", ".join(
                f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items()
            )
        )
    for name, size in dict.fromkeys((r["class"], r["sample_size"]) for r in result.comparison):
        draws = [r for r in result.comparison if (r["class"], r["sample_size"]) == (name, size)]
        means = (f"{k} {np.mean([r[k] for r in draws]):.1f}" for k in result.comparison.columns[3:])
        wins = sum(r["generated_ml"] < r["plain_mean_ml"] for r in draws)
        print(f"{name}, samples of {size}: {', '.join(means)}; closer in {wins} of {len(draws)}")


if __name__ == "__main__":
    main()
