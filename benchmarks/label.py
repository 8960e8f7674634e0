"""Accuracy, repeatability and cost of `brainnorm label`, on heads that did not train it.

python -m benchmarks.label [PART ...] [--heads N] [--checkpoints DIR]
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainnorm import Image, Subject, read_cohort, read_image
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.head import Analysis
from brainnorm.head.structures import Structures
from brainnorm.problems import collect_warnings
from brainnorm.reference.structures import DEEP, GROUPS, PAIRS
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of
from training.data import data_folder
from training.structures.heads import split

sys.path.insert(0, str(Path(__file__).parents[1] / "Testing"))
from helpers import head_changes

# FreeSurfer's numbers on the left and right, in the order of DEEP.
FREESURFER = ((17, 53), (18, 54), (11, 50), (12, 51), (13, 52), (10, 49), (4, 43))
DEEP_LABELS = np.array([PAIRS[name] for name in DEEP])
PARCELS = sorted(GROUPS["Cerebral cortex"])
RESCANS = (("1003", "1023"), ("1004", "1024"))
OTHER_FLUID = (4, 46)
OLD_FROM_YEARS = 60
AOMIC, OASIS = "aomic/sub-0001/mri/orig.mgz", "other-scans/oasis-73y_T1.mgz"

Heads = Iterator[tuple[Subject, Image | None]]
"""Each with its known labels, if it has any."""


@dataclass(frozen=True)
class Scores:
    """Each is indexed by label."""

    dice: Array
    found_mm3: Array
    known_mm3: Array


def scores_of(found: Image, known: Image) -> Scores:
    ours = found.data.ravel("F")
    theirs = resample(known, found, interpolation="nearest").data.ravel("F").astype(np.uint8)
    sizes = [np.bincount(labels, minlength=256) for labels in (ours, theirs)]
    shared = np.bincount(ours[ours == theirs], minlength=256)
    dice = np.where(sizes[1] > 0, 2 * shared / (sizes[0] + sizes[1]).clip(1), np.nan)
    return Scores(dice, *(size * found.voxel_volume_mm3 for size in sizes))


def scan_at(name: str) -> Subject:
    return Subject(name.replace("/", "-").partition(".")[0], {"image": data_folder() / name})


def cohorts() -> dict[str, Callable[[], Heads]]:
    data = data_folder()

    def labelled(subjects: Iterable[Subject]) -> Heads:
        return ((subject, subject.image("labels")) for subject in subjects)

    def in_freesurfers_numbers(*files: tuple[str, str]) -> Heads:
        ours = np.zeros(3000, np.uint8)
        ours[np.array(FREESURFER)] = DEEP_LABELS
        for scan, name in files:
            labels = read_image(data / name)
            yield scan_at(scan), labels.with_data(ours[labels.data.astype(int)])

    trt = [(f"mindboggle/trt0{n}_T1.nii.gz", f"mindboggle/trt0{n}_labels.nii.gz") for n in (4, 6)]
    return {
        "ixi": lambda: labelled(split()[1]),
        "miccai": lambda: labelled(read_cohort(data / "miccai2012/cohort.csv")),
        "mindboggle": lambda: in_freesurfers_numbers(*trt),
        "aomic": lambda: in_freesurfers_numbers((AOMIC, AOMIC.replace("orig", "aparc+aseg"))),
        "oasis": lambda: in_freesurfers_numbers((OASIS, OASIS.replace("T1", "aseg"))),
        "ucla": lambda: ((subject, None) for subject in read_cohort(data / "ucla-bids")),
    }


def structures_of(subject: Subject, checkpoints: Checkpoints) -> Structures:
    with collect_warnings() as warnings:
        structures = Analysis(subject, checkpoints).structures
    print(*(f"  {subject.id}: {warning}\n" for warning in warnings), end="")
    return structures


def summarize(name: str, scores: list[Scores]) -> None:
    dice = np.array([each.dice for each in scores])
    found = np.array([each.found_mm3[DEEP_LABELS].sum(axis=1) for each in scores])
    known = np.array([each.known_mm3[DEEP_LABELS].sum(axis=1) for each in scores])
    line = f"{name}, n = {len(scores)}: deep Dice {dice[:, DEEP_LABELS].mean():.3f}"
    if np.isfinite(dice[:, PARCELS]).any():
        line += f", parcels {np.nanmean(dice[:, PARCELS]):.3f}"
    if len(scores) > 2:
        line += f", r of hippocampal volume {np.corrcoef(found[:, 0], known[:, 0])[0, 1]:.3f}"
    each = zip(DEEP, dice[:, DEEP_LABELS].mean(axis=(0, 2)), (found / known).mean(0), strict=True)
    print(line, "; ".join(f"{n} {d:.3f} ({r - 1:+.0%})" for n, d, r in each), sep="\n  ")


def differences(first_mm3: Array, second_mm3: Array) -> str:
    """Of each deep structure, in percent: both sides together, then [left right]."""
    first, second = first_mm3[DEEP_LABELS], second_mm3[DEEP_LABELS]
    sides = 200 * (second - first) / (first + second)
    both = 200 * (second - first).sum(axis=1) / (first + second).sum(axis=1)
    return "; ".join(
        f"{n} {b:+.1f} {s.round(1)}" for n, b, s in zip(DEEP, both, sides, strict=True)
    )


def dark_ventricles_mm3(subject: str) -> float:
    """In and beside the manual lateral ventricles: what is nearer to CSF than to the caudate."""
    folder = data_folder() / "miccai2012"
    scan = read_image(folder / f"t1/{subject}_SS.nii.gz")
    manual = read_image(folder / f"labels/{subject}_glm.nii.gz").data
    ventricles, caudates = (np.isin(manual, PAIRS[n]) for n in ("lateral ventricle", "caudate"))
    edge = (np.percentile(scan.data[ventricles], 20) + np.median(scan.data[caudates])) / 2
    near = ndimage.binary_dilation(ventricles, iterations=2) & ~np.isin(manual, OTHER_FLUID)
    return np.count_nonzero(near & (scan.data > 0) & (scan.data < edge)) * scan.voxel_volume_mm3


def rescans(scores: Mapping[str, Scores]) -> None:
    for pair in (pair for pair in RESCANS if set(pair) <= set(scores)):
        first, second = (scores[subject] for subject in pair)
        print(f"rescan {pair}, ours, %:", differences(first.found_mm3, second.found_mm3))
        print(f"rescan {pair}, manual, %:", differences(first.known_mm3, second.known_mm3))
        before, after = map(dark_ventricles_mm3, pair)
        print(f"rescan {pair}, dark voxels, %: {200 * (after - before) / (after + before):+.1f}")


def accuracy(name: str, count: int | None, checkpoints: Checkpoints) -> None:
    scores, old, qualities = {}, [], []
    for subject, known in itertools.islice(cohorts()[name](), count):
        structures = structures_of(subject, checkpoints)
        quality = structures.quality
        qualities.append((quality.confidence, quality.agreement, quality.asymmetry, quality.noise))
        if known is not None:
            scores[subject.id] = scores_of(structures.labels, known)
            if (subject.values.get("age") or 0) >= OLD_FROM_YEARS:
                old.append(scores[subject.id])
    if scores:
        summarize(name, list(scores.values()))
    if old:
        summarize(f"{name} aged {OLD_FROM_YEARS} or more", old)
    low, high = np.min(qualities, axis=0).round(2), np.max(qualities, axis=0).round(2)
    print(f"{name}: confidence, agreement, asymmetry and noise from {low} to {high}", flush=True)
    rescans(scores)


def averaged(image: Image, voxels: tuple[int, int, int]) -> Image:
    """Each voxel is the mean of a block of this shape."""
    step = np.array(voxels)
    shape = np.array(image.shape) // step
    blocks = image.data[tuple(map(slice, shape * step))].reshape(np.c_[shape, step].ravel())
    to_source = affine_of(np.diag(step), (step - 1) / 2).matrix
    return Image(blocks.mean(axis=(1, 3, 5), dtype=np.float32), image.voxel_to_world @ to_source)


def stability(checkpoints: Checkpoints) -> None:
    """The elderly head, as other protocols would have given it."""
    subject = scan_at(OASIS)
    image, whole = subject.image(), structures_of(subject, checkpoints)
    up = np.abs(image.voxel_to_world[2, :3]).argmax()
    changed = {
        "3 mm slices": averaged(image, tuple(1 + 2 * (np.arange(3) == up))),
        "2 mm voxels": averaged(image, (2, 2, 2)),
        "motion of 0.5 mm": head_changes.with_motion(image, 0.5),
        "motion of 1 mm": head_changes.with_motion(image, 1),
        "motion of 2 mm": head_changes.with_motion(image, 2),
        "stripped": image.with_data(image.data * (whole.labels.data > 0)),
    }
    for name, scan in changed.items():
        found = structures_of(Subject(name, {"image": scan}), checkpoints)
        sizes = [np.array([s.volumes_mm3.get(n, 0) for n in range(256)]) for s in (whole, found)]
        brain, cortex = (
            100 * (sizes[1][labels].sum() / sizes[0][labels].sum() - 1)
            for labels in (list(GROUPS["Brain"]), PARCELS)
        )
        print(f"{name}, %: brain {brain:+.1f}; cortex {cortex:+.1f};", differences(*sizes))
        print(f"  noise {found.quality.noise:.2f}")


def cost() -> None:
    start = time.process_time()
    _ = Analysis(scan_at(AOMIC)).structures
    print(f"A 1 mm whole head, from its file to labels: {time.process_time() - start:.1f} CPU-s")


def main() -> None:
    parts = [*cohorts(), "stability", "cost"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--heads", type=int, help="of each cohort (default: all)")
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    checkpoints = Checkpoints(arguments.checkpoints)
    for part in arguments.parts or parts:
        if part == "cost":
            cost()
        elif part == "stability":
            stability(checkpoints)
        else:
            accuracy(part, arguments.heads, checkpoints)


if __name__ == "__main__":
    main()
