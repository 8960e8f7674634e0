import numpy as np

from brainnorm import Subject
from brainnorm.cli.demo_cohorts import write_subjects
from helpers import simulated_pet
from helpers.small_runs import heads


def write(folder):
    t1, labels = (heads()[0].values[column] for column in ("image", "labels"))
    pet = simulated_pet.scanned(simulated_pet.painted(labels, t1, 6), labels, np.full(3, 2.5))
    write_subjects([Subject("one", {"image": t1, "pet": pet})], folder.joinpath)
