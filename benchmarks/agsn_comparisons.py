"""How often aGSN's tests find a difference between groups that have none of their own."""

import itertools

import numpy as np

from brainnorm.comparison import statistics
from brainnorm.comparison.regression import adjusted_differences
from brainnorm.io.cohort import read_measured_cohort
from brainnorm.simulation.label_maps import null_volumes
from training.data import data_folder

COHORTS, STRUCTURES, TRUE_MM3 = 200, 100, 300
ALL_GYRI, HEMISPHERES = range(21, 123), 1000


def simulated() -> None:
    """The second group has larger heads and is older."""
    print("Sizes     SD ratio  adjusted_p < 0.05  Intervals that cover  relative_p < 0.05")
    for counts, spread in itertools.product(((6, 6), (6, 60), (10, 40), (30, 30)), (1 / 3, 1, 3)):
        random, rates = np.random.default_rng(1), []
        for _ in range(COHORTS):
            volumes, groups, icv_ml, age = null_volumes(random, counts, STRUCTURES, spread)
            design, shifted = np.column_stack([icv_ml, age]), volumes + TRUE_MM3 * groups[:, None]
            null, real = (
                adjusted_differences(v, groups, design, 2)[0, 1] for v in (volumes, shifted)
            )
            shares = np.split(volumes / icv_ml[:, None], counts[:1])
            covered = np.abs(real.difference - TRUE_MM3) < real.margin
            rates.append([null.p < 0.05, covered, statistics.difference(*shares).p < 0.05])
        false, covers, relative = np.mean(rates, axis=(0, 2))
        print(f"{counts!s:9} {spread:8.2f} {false:18.1%} {covers:21.1%} {relative:18.1%}")


def lpba40() -> None:
    """Random halves of real brains, so the errors need not be normal."""
    cohort = read_measured_cohort(data_folder() / "lpba40/measurements.csv")
    sizes = [{row.label: row.volume_mm3 for row in s.values["measurements"]} for s in cohort]
    reference = np.array([[own.pop(HEMISPHERES)] for own in sizes])
    gyri = [sum(own.get(label, 0) for label in ALL_GYRI) for own in sizes]
    volumes = np.column_stack([[[own[label] for label in sizes[0]] for own in sizes], gyri])
    random, false, large = np.random.default_rng(1), [], []
    for _ in range(1000):
        groups = random.permutation(len(volumes)) % 2
        found = adjusted_differences(volumes, groups, reference, 2)[0, 1]
        false.append(found.p[:-1] < 0.05)
        large.append(abs(found.difference[-1] / found.residual_sd[-1]) > 0.8)
    print(f"Halves of LPBA40: adjusted_p < 0.05 in {np.mean(false):.1%} of tests")
    print(f"All gyri together have |adjusted_d| > 0.8 in {np.mean(large):.1%} of splits")


if __name__ == "__main__":
    simulated()
    lpba40()
