"""The built-in lifespan model: how it fares on IXI subjects it never saw.

The judge is the mean map of the IXI subjects outside the built-in reference. Each draw takes 25 of
the model's own subjects, and sets their plain mean against priors generated for the same 25.
"""

import argparse
from pathlib import Path

import numpy as np

from brainnorm import Runner, Subject, lifespan
from brainnorm.batch.ledger import Ledger
from brainnorm.lifespan.experiment import DRAWS
from brainnorm.lifespan.scans import COMPARED_CLASSES, RawScans
from brainnorm.reference import load_reference
from training.lifespan import ixi

SAMPLE_SIZE = 25


def grey_and_white(maps: dict[str, np.ndarray]) -> np.ndarray:
    return np.nan_to_num([maps[name] for name in COMPARED_CLASSES])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    arguments = parser.parse_args()
    model, own, held = lifespan.read_model(), ixi(in_reference=True), ixi(in_reference=False)
    youngest, oldest = model.age_range
    held = [subject for subject in held if youngest <= subject.number("age") <= oldest]
    with Runner(arguments.jobs, checkpoints=arguments.checkpoints) as runner:
        scans = RawScans.of(lifespan.Settings(), runner.checkpoints)
        tasks = {subject.id: (scans, subject) for subject in own + held}
        done = Ledger(list(tasks)).successes(runner.map("Segmenting", RawScans.maps, tasks))
        maps = {subject: grey_and_white(found) for subject, found in done}
    voxel_ml = load_reference().t1.voxel_volume_mm3 / 1000

    def mean(people: list[Subject]) -> np.ndarray:
        return sum(maps[person.id] for person in people) / len(people)

    def generated(people: list[Subject], median: bool) -> np.ndarray:
        priors = model._priors(model._encode(people), median, COMPARED_CLASSES)
        return np.array([priors[name].data for name in COMPARED_CLASSES])

    def apart_ml(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
        return np.abs(found - truth).sum(axis=(1, 2, 3)) * voxel_ml

    def show(title: str, errors: list[np.ndarray], plain: list[np.ndarray]) -> None:
        (gm, wm), wins = np.mean(errors, axis=0), np.less(errors, plain).sum(axis=0)
        print(f"  {title:34} GM {gm:6.1f}, WM {wm:6.1f}; closer in {wins} of {len(plain)} draws")

    random = np.random.default_rng(0)
    samples = [[own[n] for n in random.permutation(len(own))[:SAMPLE_SIZE]] for _ in range(DRAWS)]
    by_age = sorted(held, key=lambda subject: subject.number("age"))
    third = len(held) // 3
    for group, people in ("all", held), ("youngest", by_age[:third]), ("oldest", by_age[-third:]):
        truth = mean(people)
        plain = [apart_ml(mean(sample), truth) for sample in samples]
        print(f"Summed difference from the mean of {len(people)} held-out subjects ({group}), ml")
        print(
            f"  {'plain means':34} GM {np.mean(plain, 0)[0]:6.1f}, WM {np.mean(plain, 0)[1]:6.1f}"
        )
        for median, how in (True, ""), (False, ", no median"):
            show(f"for the held-out{how}", [apart_ml(generated(people, median), truth)], plain)
            if group == "all":
                errors = [apart_ml(generated(sample, median), truth) for sample in samples]
                show(f"for each sample{how}", errors, plain)


if __name__ == "__main__":
    main()
