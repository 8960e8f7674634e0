"""The built-in lifespan model, judged by IXI subjects that it never saw.

Priors are matched to each group of those subjects, and compared with the group's own mean map. So
is the age-blind mean of the subjects that the model was fitted to.
"""

import argparse
from pathlib import Path

import numpy as np

from brainnorm import Runner, Subject, lifespan
from brainnorm.batch.ledger import Ledger
from brainnorm.lifespan.experiment import THIRDS, judged
from brainnorm.lifespan.maps import BRAIN_CLASSES
from brainnorm.lifespan.model import STEP
from brainnorm.lifespan.scans import RawScans
from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS
from training.lifespan import ixi

VOXEL_ML = 0.008


def brain_maps(scans: RawScans, subject: Subject) -> np.ndarray:
    maps = scans.maps(subject)
    return np.array([maps[name] for name in BRAIN_CLASSES], np.float16)


def held_out(model: lifespan.Model, held: list[Subject], maps: dict[str, np.ndarray]) -> None:
    blind = [model._grid.image(model._maps[name].mean * STEP) for name in BRAIN_CLASSES]
    parts = np.array_split(np.arange(len(held)), 3)
    groups = {third: [held[n] for n in part] for third, part in zip(THIRDS, parts, strict=True)}
    groups["under 30"] = [s for s in held if s.number("age") < 30]
    groups["over 62"] = [s for s in held if s.number("age") > 62]
    print("Errors in ml: priors, priors without the median filter, age-blind mean")
    sums = {}
    for group, people in groups.items():
        known = np.array([maps[s.id] for s in people], np.float32)
        known = np.where(np.isnan(known), np.array([image.data for image in blind]), known)
        priors = [lifespan.generate(people, model, median=on).maps for on in (True, False)]
        for n, name in enumerate(BRAIN_CLASSES):
            filtered, plain = (
                VOXEL_ML * judged(known[:, n].mean(axis=0), own[name].data, blind[n].data)
                for own in priors
            )
            error = VOXEL_ML * known[:, n].sum(axis=(1, 2, 3)).std(ddof=1) / np.sqrt(len(people))
            sums[group, name] = np.array([filtered[0], filtered[1], plain[1]]), error
            errors = f"{filtered[2]:6.1f} {plain[2]:6.1f} {plain[3]:6.1f}"
            print(f"  {group:9} n = {len(people):2}  {name:3} {errors}")
    print("Change in ml: the subjects' ± its standard error, priors, priors without the filter")
    for young, old in (("youngest", "oldest"), ("under 30", "over 62")):
        for name in BRAIN_CLASSES:
            (first, a), (last, b) = sums[young, name], sums[old, name]
            seen, *kept = last - first
            shares = ", ".join(f"{change:+.1f} ({change / seen:.0%})" for change in kept)
            print(f"  {young} to {old}, {name:3} {seen:+.1f} ± {np.hypot(a, b):.1f}, {shares}")


def over_age(model: lifespan.Model) -> None:
    from scipy import ndimage

    reference = load_reference()
    ventricles = np.isin(reference.labels.data, list(GROUPS["Ventricles"]))
    around = ndimage.binary_dilation(ventricles, iterations=3)
    for age in (20, 35, 50, 65, 80):
        maps = model.at(age)
        air = maps["background"].data[reference.brain_mask.data > 0]
        print(
            f"Age {age}: ventricles {VOXEL_ML * maps['csf'].data[around].sum():.1f} ml; background "
            f"in the brain {VOXEL_ML * air.sum():.2f} ml, at most {air.max():.3f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    parser.add_argument("--model", type=Path, help="another model of the same subjects")
    arguments = parser.parse_args()
    model = lifespan.read_model(arguments.model)
    over_age(model)
    held = sorted(ixi(in_reference=False), key=lambda subject: subject.number("age"))
    with Runner(arguments.jobs, checkpoints=arguments.checkpoints) as runner:
        scans = RawScans.of(lifespan.Settings(), runner.checkpoints)
        tasks = {subject.id: (scans, subject) for subject in held}
        maps = dict(Ledger(list(tasks)).successes(runner.map("Segmenting", brain_maps, tasks)))
    held_out(model, [subject for subject in held if subject.id in maps], maps)


if __name__ == "__main__":
    main()
