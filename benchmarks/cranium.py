"""Accuracy, stability and speed of `brainnorm cranium`, on heads that are not in the reference."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import BRAINNORM, run
from brainnorm import Image, Runner, Subject, read_cohort, read_image, save
from brainnorm.cranium import Settings, measure
from brainnorm.head import Analysis
from brainnorm.reference import load_reference
from brainnorm.space.resample import resample
from training.data import data_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "Testing"))
from helpers import head_changes

# Their model-made labels leave out, or take in, large parts of the head.
FAULTY_LABELS = ("IXI175", "IXI638")
SIZES = ("cranium_scaling", "icv_ml")


def held_out() -> list[Subject]:
    cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    return [subject for subject in cohort if subject.id not in load_reference().subjects]


def dice(first: np.ndarray, second: np.ndarray) -> float:
    return 2 * np.sum(first & second) / (first.sum() + second.sum())


def accuracy(runner: Runner) -> None:
    subjects = held_out()
    result = measure(subjects, runner=runner)
    rows = []
    for subject, row in zip(subjects, result.cranium, strict=True):
        labels, masks = subject.image("labels"), result.heads[subject.id].masks
        known_ml = np.count_nonzero(labels.data) * labels.voxel_volume_mm3 / 1000
        brain = dice(labels.data > 1, masks["brain"].data > 0)
        rows.append((known_ml, row["cranium_scaling"], row["icv_ml"], brain, row["doubt"]))
    sound = np.array([not subject.id.startswith(FAULTY_LABELS) for subject in subjects])
    for name, chosen in (("sound labels", sound), ("all", np.ones_like(sound))):
        known_ml, scaling, icv_ml, brain, doubt = np.array(rows)[chosen].T
        errors = icv_ml / known_ml - 1
        print(
            f"{name}, n = {chosen.sum()}: cranium_scaling {scaling.mean():.3f} ± "
            f"{scaling.std(ddof=1):.3f}, r {np.corrcoef(scaling, known_ml)[0, 1]:.4f}; icv_ml r "
            f"{np.corrcoef(icv_ml, known_ml)[0, 1]:.4f}, mean absolute error "
            f"{np.abs(errors).mean():.2%}, worst {np.abs(errors).max():.2%}, "
            f"bias {errors.mean():+.2%}; "
            f"brain Dice {brain.mean():.4f}, worst {brain.min():.4f}; most doubt {doubt.max():.2f}"
        )
    print("Flagged:", [row for row in result.subjects if row["reason"]])


def stability(runner: Runner, count: int = 6) -> None:
    changes: dict[str, list[np.ndarray]] = {}
    for subject in [s for s in held_out() if not s.id.startswith(FAULTY_LABELS)][:count]:
        image, labels = subject.image(), subject.image("labels")
        images: dict[str, Image] = {
            "as scanned": image,
            "brain shrunk 10%": head_changes.atrophied(image, labels),
            "turned 50° and shifted": head_changes.turned(image, 50),
            "defaced": head_changes.defaced(image, labels),
            "noise in the air": head_changes.with_noisy_air(image),
        }
        result = measure([Subject(n, {"image": i}) for n, i in images.items()], runner=runner)
        rows = {row["subject"]: row for row in result.cranium}
        for tightness in (0.1, 0.9) if not changes else ():
            (rows[f"tightness {tightness}"],) = measure([subject], Settings(tightness)).cranium
        first = np.array([rows["as scanned"][size] for size in SIZES])
        for name, row in list(rows.items())[1:]:
            changes.setdefault(name, []).append([row[size] for size in SIZES] / first - 1)
    for name, moved in changes.items():
        for size, values in zip(SIZES, np.array(moved).T, strict=True):
            print(f"{name}: {size} {values.mean():+.2%}, worst {np.abs(values).max():.2%}")


def other_scanners(runner: Runner, output: Path | None = None) -> None:
    data = data_folder()
    visits = data / "t1-t2/patient01"
    subjects = [
        Subject("aomic", {"image": data / "aomic/sub-0001/mri/orig.mgz"}),
        Subject("sample-ecog", {"image": data / "surfaces/sample-ecog/mri/T1.mgz"}),
        *(
            Subject(v, {"image": visits / f"{v}_T1W.nii.gz", "t2": visits / f"{v}_T2W.nii.gz"})
            for v in ("study1", "study2")
        ),
    ]
    result = measure(subjects, runner=runner)
    print(*result.cranium, *result.subjects, sep="\n")
    if output:
        save(result, output, runner=runner)


def t2_pairs(runner: Runner, output: Path | None = None) -> None:
    result = measure(data_folder() / "ucla-bids", runner=runner)
    print(*result.cranium, *result.subjects, sep="\n")
    assert result.validation is not None
    print(*result.validation.correlations, *result.validation.agreement, sep="\n")
    if output:
        save(result, output, runner=runner)


def elderly(runner: Runner) -> None:
    """Large ventricles at any tightness, and thick slices in any direction."""
    folder = data_folder() / "other-scans"
    image = read_image(folder / "oasis-73y_T1.mgz")
    labels = resample(read_image(folder / "oasis-73y_aseg.mgz"), image, None, "nearest")
    head = Analysis(Subject("oasis", {"image": image}), runner.checkpoints)
    ventricles = np.isin(labels.data, (4, 5, 14, 15, 43, 44))
    for tightness in (0, 0.5, 1):
        print(f"tightness {tightness}: {_lost(head, ventricles, tightness):.2%} of ventricles lost")
    for axis, plane in enumerate(("sagittal", "coronal", "axial")):
        thick = Analysis(head_changes.in_thick_slices(image, 3, axis))
        change = 3 * thick.brain().data.sum() / head.brain().data.sum() - 1
        print(f"3 mm {plane} slices: brain_ml {change:+.2%}")
    for subject in sorted(held_out(), key=lambda s: -s.values.get("age", 0))[:3]:
        ventricles = np.isin(subject.image("labels").data, (4, 11, 49, 50, 51, 52))
        image, ventricles = head_changes.with_larger_ventricles(subject.image(), ventricles)
        lost = _lost(Analysis(image), ventricles, 1)
        swollen_ml = ventricles.sum() * image.voxel_volume_mm3 / 1000
        print(f"{subject.id}, ventricles swollen to {swollen_ml:.0f} ml: {lost:.2%} lost")


def _lost(head: Analysis, ventricles: np.ndarray, tightness: float) -> float:
    return 1 - head.brain(tightness).data[ventricles].mean()


def kinds(runner: Runner) -> None:
    """What each scan that is not from IXI is taken for. `accuracy` lists any IXI scan flagged."""
    data = data_folder()
    patterns: tuple[str, ...] = (
        "ucla-bids/*/*/*.gz",
        "t1-t2/*/*.gz",
        "other-scans/*_[FT]*",
        "mindboggle/*_T1*",
    )
    patterns += ("aomic/*/mri/orig.mgz", "templates/*_[Tt]1_*mm.nii.gz", "templates/mni305*")
    scans = [path for pattern in patterns for path in sorted(data.glob(pattern))]
    scans += [subject.values["image"] for subject in read_cohort(data / "miccai2012/cohort.csv")]
    for path in scans:
        print(path.name, Analysis(Subject(path.name, {"image": path}), runner.checkpoints).kind)


def speed(_: Runner) -> None:
    data = data_folder()
    peer = (sys.executable, Path(__file__).with_name("registration_peers.py"), "greedy", "affine")
    with tempfile.TemporaryDirectory() as scratch:
        for n, subject in enumerate(held_out()[:3]):
            head = subject.values["image"]
            ours = run([*BRAINNORM, "cranium", head, "-o", Path(scratch, str(n))])
            greedy = run([*peer, data / "templates/MNI152_T1_2mm.nii.gz", head, scratch])
            start = time.perf_counter()
            measure([subject])
            print(
                f"2 mm: command {ours.seconds:.2f} s, greedy {greedy.seconds:.2f} s, ratio "
                f"{ours.seconds / greedy.seconds:.2f}; "
                f"measure() {time.perf_counter() - start:.2f} s"
            )
        head = data / "aomic/sub-0001/mri/orig.mgz"
        ours = run([*BRAINNORM, "cranium", head, "-o", Path(scratch, "fine")])
        print(f"1 mm: {ours.seconds:.2f} s, {ours.all_processes_mb:.0f} MB")


def main() -> None:
    every = (accuracy, stability, other_scanners, t2_pairs, elderly, kinds, speed)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with Runner(arguments.jobs) as runner:
        for name in arguments.parts:
            parts[name](runner)


if __name__ == "__main__":
    main()
