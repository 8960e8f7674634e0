"""Regression splines on simulated maps against R's earth: time for each voxel, and error.

Needs Debian's r-cran-earth. With --memory, measures the command's memory on a 2 mm grid instead.
With --age-effect, measures how much of a known effect of age the priors keep.
"""

import argparse
import csv
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import BRAINNORM, run
from brainnorm import Image, Subject, write_image
from brainnorm.lifespan import Settings, fit, options, predictors, read_model
from brainnorm.lifespan.mars import centred
from brainnorm.lifespan.model import STEP, PooledMap
from brainnorm.lifespan.settings import POOLED

sys.path.append(str(Path(__file__).resolve().parents[1] / "Testing"))

from helpers import lifespan_curves, lifespan_heads

SUBJECTS, NOISE_SD, EARTH_VOXELS, BATCH = 1914, 0.06, 200, 2048
EARTH = """
suppressMessages(library(earth))
file <- commandArgs(TRUE)[1]
columns <- matrix(readBin(file, "double", 1e7), {subjects})
fit <- function(n) earth(columns[, 1:4], columns[, n], nk = 40, nprune = 8, minspan = 20,
                         endspan = 10, thresh = {threshold})$fitted.values
seconds <- system.time(fitted <- sapply(5:ncol(columns), fit))[["elapsed"]]
writeBin(c(seconds, fitted), paste0(file, ".fitted"))
"""
# earth's own stopping rule, which is its quickest; and all 40 terms, as in our forward pass.
EARTH_THRESHOLDS = (0.001, 0)


def earth(x, y, threshold, scratch):
    """Seconds for each voxel, and the fitted values."""
    np.vstack([x, y]).tofile(scratch / "earth")
    (scratch / "earth.R").write_text(EARTH.format(subjects=SUBJECTS, threshold=threshold))
    subprocess.run(["Rscript", scratch / "earth.R", scratch / "earth"], check=True)
    numbers = np.fromfile(scratch / "earth.fitted")
    return numbers[0] / len(y), numbers[1:].reshape(y.shape)


def write_cohort(who, maps, folder):
    """If the maps run out, the subjects take them again."""
    for n, values in enumerate(maps):
        write_image(Image(values, np.diag([2, 2, 2, 1])), folder / f"{n}.nii.gz")
    with (folder / "cohort.csv").open("w", newline="") as file:
        rows = (
            (s, f"{s % (n + 1)}.nii.gz", *(v[s] for v in who.values())) for s in range(SUBJECTS)
        )
        csv.writer(file).writerows([("subject", "gm", *who), *rows])
    return folder / "cohort.csv"


def noisy(truth):
    random = np.random.default_rng(1)
    for values in truth.T:
        yield (values + NOISE_SD * random.standard_normal(len(values))).astype(np.float32)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def speed_and_error(who, scratch, chosen):
    truth = lifespan_curves.true_curves(who, 40**3).astype(np.float32)
    cohort = write_cohort(who, (v.reshape(40, 40, 40, order="F") for v in noisy(truth)), scratch)
    y = np.array([values[: 2 * BATCH].copy() for values in noisy(truth)], float).T.copy()
    people = [Subject(n, {k: v[n].item() for k, v in who.items()}) for n in range(SUBJECTS)]
    x = predictors.encode(predictors.describe({k: k != "sex" for k in who}, people), people)

    peers = [earth(x, y[:EARTH_VOXELS], threshold, scratch) for threshold in EARTH_THRESHOLDS]
    for threshold, (seconds, fitted) in zip(EARTH_THRESHOLDS, peers, strict=True):
        error = rms(fitted - truth[:EARTH_VOXELS])
        print(f"earth, thresh {threshold}: {1000 * seconds:.1f} ms a voxel, RMS error {error:.4f}")

    def against_earth(each):
        ratios = " and ".join(f"{seconds / each:.0f}×" for seconds, _ in peers)
        return f"{1e6 * each:.0f} µs a voxel, {ratios} earth's speed"

    totals = y.mean(axis=0)
    for option in chosen:
        if option != POOLED:
            shared = options.global_search(x, totals, Settings())
            search, start = options.voxel_search(shared, totals, option), time.perf_counter()
            for batch in np.split(y, 2):
                search.fit(centred(batch))
            print(f"option {option}, fit: {against_earth((time.perf_counter() - start) / len(y))}")
        output = scratch / "model"
        shutil.rmtree(output, ignore_errors=True)
        cost = run(
            [*BRAINNORM, "lifespan", "fit", cohort, "-o", output, "--option", option, "--jobs", 1]
        )
        fitted = first_voxels(read_model(output)._maps["gm"], x)
        print(
            f"option {option}, command with 1 job: {cost.seconds:.1f} s, "
            f"{against_earth(cost.seconds / len(truth))}, "
            f"RMS error {rms(fitted - truth[:EARTH_VOXELS]):.4f}"
        )


def first_voxels(gm, x):
    """The model's values for every subject, at the voxels that earth fits."""
    if isinstance(gm, PooledMap):
        shifts = gm.coefficients[:, :EARTH_VOXELS].T @ gm.mixing @ centred(gm.cubics(x))
    else:
        weights = gm._weights[:EARTH_VOXELS]
        used = np.unique(weights.indices)
        shifts = weights[:, used] @ centred(gm.cubics[used](x))
    return (gm.mean[:EARTH_VOXELS, None] + shifts) * STEP


def age_effect(chosen):
    """On simulated heads: the share of the true loss of grey matter from 25 to 70 that is kept."""
    truth = [lifespan_heads.population_mean(age, "gm", 600).sum() for age in (25, 70)]
    for count in (81, 400, SUBJECTS):
        made = lifespan_heads.subjects(count)
        for option in chosen:
            model = fit(made, Settings(option=option)).model
            young, old = (model.at(age)["gm"].data.sum() for age in (25, 70))
            print(f"{count} subjects, option {option}: {(old - young) / (truth[1] - truth[0]):.0%}")


def memory(who, scratch):
    """A ball as large as the grey matter above 10%, with 50 maps dealt round the subjects."""
    shape = (91, 109, 91)
    inside = np.linalg.norm(np.indices(shape).T - np.array(shape) / 2, axis=-1).T < 36
    truth = lifespan_curves.true_curves({k: v[:50] for k, v in who.items()}, inside.sum())
    maps = np.zeros((50, *shape), np.float32)
    maps[:, inside] = list(noisy(truth))
    dealt = {k: np.resize(v[:50], SUBJECTS) for k, v in who.items()}
    dealt["age"] = dealt["age"] + np.arange(SUBJECTS) / SUBJECTS
    cohort = write_cohort(dealt | {"quality": who["quality"]}, maps, scratch)
    cost = run([*BRAINNORM, "lifespan", "fit", cohort, "-o", scratch / "model", "--jobs", 2])
    print(f"{inside.sum()} voxels: {cost.seconds:.0f} s, {cost.all_processes_mb:.0f} MB in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--age-effect", action="store_true")
    parser.add_argument("--options", type=int, nargs="+", default=[POOLED, 2])
    arguments, who = parser.parse_args(), lifespan_curves.people(SUBJECTS)
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.age_effect:
            age_effect(arguments.options)
        elif arguments.memory:
            memory(who, Path(scratch))
        else:
            speed_and_error(who, Path(scratch), arguments.options)


if __name__ == "__main__":
    main()
