"""Segmentation against manual labels, beside antspyx's N4 and Atropos; or against IXI's labels.

    python -m benchmarks.segment DATA/miccai2012 [--peer-cache DIR] [--subjects 1006] [--no-peer]
    python -m benchmarks.segment DATA/ixi

Both get the scan's non-zero voxels as the brain, and one thread. Times are CPU seconds from the
image in memory to the classes in memory. With a cache, the peer's time is that of its first run.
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
from brainnorm.head import Analysis  # noqa: E402
from brainnorm.tissue import segment_image  # noqa: E402

TUNED_ON = ("1000", "1001", "1002", "1010")
RESCANS = (("1003", "1023"), ("1004", "1024"))


def peer(path: Path, cache: Path | None) -> tuple[np.ndarray, float]:
    """Labels 0 for GM, 1 for WM and 2 for the rest, and the time."""
    kept = cache / f"{path.name}.npz" if cache else None
    if kept and kept.exists():
        with np.load(kept) as stored:
            return stored["labels"], float(stored["seconds"])
    import ants

    image = ants.image_read(str(path))
    start = time.process_time()
    mask = image.new_image_like((image.numpy() > 0).astype(np.float32))
    corrected = ants.n4_bias_field_correction(image, mask=mask)
    # Otherwise k-means may spend a whole class on a few bright vessels.
    values = corrected.numpy()
    corrected = image.new_image_like(np.minimum(values, np.quantile(values[values > 0], 0.995)))
    found = ants.atropos(a=corrected, x=mask, i="kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
    seconds = time.process_time() - start
    labels = np.array([2, 2, 0, 1], np.uint8)[found["segmentation"].numpy().astype(int)]
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(kept, labels=labels, seconds=seconds)
    return labels, seconds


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peer-cache", type=Path)
    parser.add_argument("--subjects", nargs="+", help="default: all that were not used for tuning")
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    if (arguments.data / "label-groups.csv").exists():
        scatter_on_ixi(arguments.data, brainnorm.Runner())
        return
    with (arguments.data / "label-names.csv").open(encoding="utf-8") as file:
        names = list(csv.DictReader(file))
    classes = [[int(r["Label Number"]) for r in names if r["Class"] == c] for c in ("GM", "WM")]

    rows, gm_ml = [], {}
    print("subject  GM Dice  WM Dice  GM as CSF  seconds | the peer's")
    for subject in brainnorm.read_cohort(arguments.data / "cohort.csv"):
        if subject.id not in (arguments.subjects or {subject.id} - set(TUNED_ON)):
            continue
        image, manual = subject.image(), subject.image("labels").data
        start = time.process_time()
        tissues = segment_image(image)
        seconds = time.process_time() - start
        gm_ml[subject.id] = tissues.volume_ml("gm")
        ours = tissues.probabilities.data.argmax(axis=-1), seconds
        row = []
        peers = [] if arguments.no_peer else [peer(subject.values["image"], arguments.peer_cache)]
        for labels, seconds in (ours, *peers):
            row += [dice(labels == n, np.isin(manual, own)) for n, own in enumerate(classes)]
            row += [np.mean(labels[np.isin(manual, classes[0])] >= 2), seconds]
        rows.append(row)
        print(f"{subject.id:7}", *(f"{value:8.3f}" for value in row), flush=True)
    means = np.mean(rows, axis=0)
    print("mean   ", *(f"{value:8.3f}" for value in means))
    if not arguments.no_peer:
        print(f"{means[7] / means[3]:.1f} times the peer's speed")
    for first, second in RESCANS:
        if first in gm_ml and second in gm_ml:
            change = 2 * (gm_ml[second] - gm_ml[first]) / (gm_ml[second] + gm_ml[first])
            print(f"GM volume of rescan {second} against {first}: {change:+.2%}")


if __name__ == "__main__":
    main()
