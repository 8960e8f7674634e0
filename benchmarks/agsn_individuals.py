"""How often a healthy person's tests against controls are significant."""

import numpy as np

from brainnorm import read_cohort
from brainnorm.agsn.prediction import predict
from brainnorm.reference.structures import NAMES, PAIRS
from brainnorm.simulation.label_maps import null_volumes
from brainnorm.space.image import Array
from training.data import data_folder

DRAWS, PEOPLE = 300, 10


def significant(values: Array, design: Array, controls: int) -> float:
    """The first subjects are the people, and the next the controls."""
    norm = slice(PEOPLE, PEOPLE + controls)
    p = predict(values[norm], design[norm], values[:PEOPLE], design[:PEOPLE])[0].p
    return float(np.mean(p[np.isfinite(p)] < 0.05))


def simulated() -> None:
    random = np.random.default_rng(1)
    for controls in (7, 10, 200):
        cohorts = (null_volumes(random, (controls + PEOPLE,), 100) for _ in range(DRAWS))
        shares = [
            significant(v, np.column_stack([icv, age]), controls) for v, _, icv, age in cohorts
        ]
        print(f"Simulated, {controls} controls: {np.mean(shares):.1%}")


def ixi() -> None:
    """Real people's model-labelled volumes, whose errors need not be normal."""
    cohort = [s for s in read_cohort(data_folder() / "ixi/cohort.csv") if "age" in s.values]
    maps = (subject.image("labels").data.astype(int).ravel() for subject in cohort)
    voxels = np.array([np.bincount(own, minlength=max(NAMES) + 1) for own in maps], float)
    design = np.column_stack([voxels[:, 1:].sum(axis=1), [s.number("age") for s in cohort]])
    voxels[voxels == 0] = np.nan
    left, right = (voxels[:, side] for side in zip(*PAIRS.values(), strict=True))
    measures = {
        "volumes": (voxels[:, list(NAMES)], design),
        "asymmetries": (2 * (left - right) / (left + right), design[:, 1:]),
    }
    random = np.random.default_rng(1)
    for controls in (7, 10, 100):
        for name, (values, columns) in measures.items():
            orders = (random.permutation(len(cohort)) for _ in range(DRAWS))
            shares = [significant(values[order], columns[order], controls) for order in orders]
            print(f"{len(cohort)} of IXI, {controls} controls, {name}: {np.mean(shares):.1%}")


if __name__ == "__main__":
    simulated()
    ixi()
