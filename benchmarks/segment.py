"""Segmentation against manual labels, beside antspyx's N4 and Atropos; or against IXI's labels.

    python -m benchmarks.segment DATA/miccai2012 [--peer plain|recommended|none] [--subjects 1006]
    python -m benchmarks.segment DATA/ixi

plain        N4 at its defaults; then three k-means classes, a Markov weight of 0.2, 5 iterations.
recommended  Three rounds of N4 and Atropos, as antsAtroposN4.sh alternates them, with a Markov
             weight of 0.1 and priors at a weight of 0.25. N4 keeps antspyx's shrink factor of 4.
             The priors are our built-in ones, warped by us outside the peer's time.

All get the scan's non-zero voxels as the brain, and one thread. Times are CPU seconds from the
image in memory to the classes in memory.
"""

import argparse
import csv
import os
import time
from pathlib import Path

for _variable in ("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[_variable] = "1"

import numpy as np  # noqa: E402

import brainnorm  # noqa: E402
from benchmarks.cranium import FAULTY_LABELS, held_out  # noqa: E402
from brainnorm import lifespan  # noqa: E402
from brainnorm.head import Analysis  # noqa: E402
from brainnorm.space.resample import resample  # noqa: E402
from brainnorm.tissue import Tissues, segment_image  # noqa: E402

TUNED_ON = ("1000", "1001", "1002", "1010")
PEER_CLASSES = ("csf", "gm", "wm")
RESCANS = (("1003", "1023"), ("1004", "1024"))


def priors_of(scan: brainnorm.Image) -> list[np.ndarray]:
    maps = lifespan.read_model().at(30)
    to_reference = Analysis(scan).warp.moving_to_fixed
    stack = np.stack([resample(maps[name], scan, to_reference).data for name in PEER_CLASSES])
    return list((stack + 1e-3) / (stack + 1e-3).sum(axis=0))


def peer(path: Path, recommended: bool) -> tuple[np.ndarray, float]:
    """Labels 0 for GM, 1 for WM and 2 for the rest, and the time."""
    import ants

    image = ants.image_read(str(path))

    def like(values: np.ndarray) -> "ants.ANTsImage":
        return image.new_image_like(values.astype(np.float32))

    priors = list(map(like, priors_of(brainnorm.read_image(path)))) if recommended else []
    start, inside = time.process_time(), image.numpy() > 0
    if recommended:
        truncated = like(image.numpy().clip(*np.quantile(image.numpy()[inside], (0.025, 0.995))))
        classes = priors
        for _ in range(3):
            _, grey, white = (own.numpy() for own in classes)
            pure = like((grey * (1 - white) + white * (1 - grey)) * inside)
            corrected = ants.n4_bias_field_correction(truncated, like(inside), weight_mask=pure)
            found = ants.atropos(
                corrected, like(inside), priors, "[0.1,1x1x1]", "[5,0]", priorweight=0.25
            )
            classes = found["probabilityimages"]
    else:
        values = ants.n4_bias_field_correction(image, like(inside)).numpy()
        # Otherwise k-means may spend a whole class on a few bright vessels.
        corrected = like(np.minimum(values, np.quantile(values[values > 0], 0.995)))
        found = ants.atropos(corrected, like(inside), "kmeans[3]", "[0.2,1x1x1]", "[5,0]")
    labels = np.array([2, 2, 0, 1], np.uint8)[found["segmentation"].numpy().astype(int)]
    return labels, time.process_time() - start


def dice(first: np.ndarray, second: np.ndarray) -> float:
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def scatter_on_ixi(data: Path, runner: brainnorm.Runner) -> None:
    """Our volumes over the model-labelled ones, on the heads that are not in the reference."""
    with (data / "label-groups.csv").open(encoding="utf-8") as file:
        groups = {row[1]: [int(n) for n in row[2:] if n] for row in csv.reader(file)}
    ours, theirs, ratings = [], [], []
    for subject in (s for s in held_out() if not s.id.startswith(FAULTY_LABELS)):
        tissues, labels = Analysis(subject, runner.checkpoints).tissues, subject.image("labels")
        ours.append([tissues.volume_ml(name) for name in ("gm", "wm")])
        counts = np.array([np.isin(labels.data, groups[name]).sum() for name in ("GM", "WM")])
        theirs.append(counts * labels.voxel_volume_mm3 / 1000)
        ratings.append(tissues.quality.rating)
    for name, ratios in zip(("gm_ml", "wm_ml"), np.divide(ours, theirs).T, strict=True):
        scatter = ratios.std(ddof=1) / ratios.mean()
        print(f"{name}: {ratios.mean():.3f} of the labels' volume, scatter {scatter:.2%}")
    whiter = [sum(wm > gm for gm, wm in volumes) for volumes in (ours, theirs)]
    print(f"More WM than GM in {whiter[0]} of {len(ours)} heads; by the labels, in {whiter[1]}")
    print(f"Ratings from {min(ratings):.0f} to {max(ratings):.0f}")


def at_weak_contrast(tissues: Tissues) -> list[float]:
    """The change in GM and WM when the levels are bent to IXI's. Each voxel keeps its mixture."""
    values = tissues.corrected.data
    fluid = np.quantile(values[tissues.probability("csf").data > 0.9], 0.25)
    grey = np.median(values[tissues.probability("gm").data > 0.5])
    bent = np.interp(values, (0, fluid, grey, 1, 3), (0, 0.34, 0.78, 1, 3)).astype(np.float32)
    weak = segment_image(tissues.corrected.with_data(bent))
    return [weak.volume_ml(name) / tissues.volume_ml(name) - 1 for name in ("gm", "wm")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peer", choices=("plain", "recommended", "none"), default="recommended")
    parser.add_argument("--subjects", nargs="+", help="default: all that were not used for tuning")
    arguments = parser.parse_args()
    if (arguments.data / "label-groups.csv").exists():
        scatter_on_ixi(arguments.data, brainnorm.Runner())
        return
    with (arguments.data / "label-names.csv").open(encoding="utf-8") as file:
        names = list(csv.DictReader(file))
    classes = [[int(r["Label Number"]) for r in names if r["Class"] == c] for c in ("GM", "WM")]

    rows, gm_ml, changes = [], {}, []
    print("subject  GM Dice  WM Dice  GM as CSF  seconds | the peer's")
    for subject in brainnorm.read_cohort(arguments.data / "cohort.csv"):
        if subject.id not in (arguments.subjects or {subject.id} - set(TUNED_ON)):
            continue
        image, manual = subject.image(), subject.image("labels").data
        start = time.process_time()
        tissues = segment_image(image)
        seconds = time.process_time() - start
        gm_ml[subject.id] = tissues.volume_ml("gm")
        changes.append(at_weak_contrast(tissues))
        ours = tissues.probabilities.data.argmax(axis=-1), seconds
        row = []
        path, recommended = subject.values["image"], arguments.peer == "recommended"
        peers = [] if arguments.peer == "none" else [peer(path, recommended)]
        for labels, seconds in (ours, *peers):
            row += [dice(labels == n, np.isin(manual, own)) for n, own in enumerate(classes)]
            row += [np.mean(labels[np.isin(manual, classes[0])] >= 2), seconds]
        rows.append(row)
        print(f"{subject.id:7}", *(f"{value:8.3f}" for value in row), flush=True)
    means = np.mean(rows, axis=0)
    print("mean   ", *(f"{value:8.3f}" for value in means))
    if arguments.peer != "none":
        print(f"{means[7] / means[3]:.1f} times the peer's speed")
    print("At a simulated weak contrast: GM {:+.1%}, WM {:+.1%}".format(*np.mean(changes, axis=0)))
    for first, second in RESCANS:
        if first in gm_ml and second in gm_ml:
            change = 2 * (gm_ml[second] - gm_ml[first]) / (gm_ml[second] + gm_ml[first])
            print(f"GM volume of rescan {second} against {first}: {change:+.2%}")


if __name__ == "__main__":
    main()
