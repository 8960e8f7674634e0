"""`regions` against nilearn and against known values, and what it costs after `run`.

    python -m benchmarks.regions [--head T1] [--work DIR] [nilearn] [known] [atlas]

Each part reuses one run of the head, which `--work` keeps, and prints the steps that it computed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from brainnorm import Image, Subject, read_image, regions
from brainnorm.cli import main as command
from brainnorm.reference.mni import MNI, MNI6, load_mni
from brainnorm.reference.structures import DEEP, NAMES, PAIRS
from brainnorm.space.image import map_points
from training.data import data_folder

sys.path.append(str(Path(__file__).parents[1] / "Testing"))
from helpers import simulated_pet
from helpers.counting import counting_steps

LEAST_MM3 = 1000


def measured(t1: Path, run: Path, images: dict[str, Image], **options) -> regions.Result:
    began = time.process_time()
    with counting_steps() as computed:
        subject = Subject("head", {"image": t1, **images})
        result = regions.measure([subject], images=list(images), reuse=run, **options)
    steps = ", ".join(sorted(name for _, name in computed))
    print(f"  {time.process_time() - began:.1f} CPU-s. Computed: {steps}")
    for warning in (*result.warnings, *filter(None, result.subjects["reason"])):
        print(f"  Warning: {warning}")
    return result


def by_label(result: regions.Result, column: str) -> dict[int, float]:
    return {row["label"]: row[column] for row in result.regions if row["label"]}


def against_nilearn(t1: Path, run: Path, labels: Image) -> None:
    from nilearn.maskers import NiftiLabelsMasker

    pet = simulated_pet.painted(labels, read_image(t1), 6)
    pet = pet.with_data(pet.data + np.random.default_rng(0).normal(0, 0.3, pet.shape))
    result = measured(t1, run, {"pet": pet})
    for ours, theirs in {"mean": "mean", "median": "median", "sd": "standard_deviation"}.items():
        masker = NiftiLabelsMasker(labels.to_nibabel(), strategy=theirs, standardize=None)
        expected = masker.fit_transform(pet.to_nibabel()).ravel()
        gaps = np.abs([*by_label(result, f"pet_{ours}").values()] / expected - 1)
        print(f"  {ours}: {len(gaps)} structures differ by a share of up to {gaps.max():.1g}")


def against_known_values(t1: Path, run: Path, labels: Image) -> None:
    """Of a blurred image, the known value is its mean in the structure before it was moved.

    `header` and `sharp` are not blurred: the first keeps its voxels, and the second does not.
    The last three lack the lowest part of the brain.
    """
    sharp, blurred = (simulated_pet.painted(labels, read_image(t1), fwhm) for fwhm in (0, 6))
    pet = simulated_pet.scanned(blurred, labels, np.array([2, 2, 2.4]))
    first = int(0.36 * pet.shape[2])
    above = pet.voxel_to_world @ np.array(
        [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, first], [0, 0, 0, 1]]
    )
    is_seen = np.arange(pet.shape[2]) >= first
    every_other = sharp.voxel_to_world @ np.diag([2, 2, 2, 1])
    cases = {
        "header": Image(sharp.data[::2, ::2, ::2], simulated_pet.MOVE.matrix @ every_other),
        "sharp": simulated_pet.scanned(sharp, labels, np.array([2, 2, 2]), order=0),
        "blurred": pet,
        "coarse": simulated_pet.scanned(blurred, labels, np.array([4, 4, 4]), noise=0.1),
        "cropped": Image(pet.data[:, :, first:], above),
        "zeros": pet.with_data(pet.data * is_seen),
        "nan": pet.with_data(np.where(is_seen, pet.data, np.nan)),
    }
    voxels = np.argwhere(labels.data)
    own = labels.data[tuple(voxels.T)]
    points_mm = map_points(labels.voxel_to_world, voxels)
    is_above = map_points(pet.world_to_voxel, simulated_pet.MOVE(points_mm))[:, 2] >= first - 0.5
    for name, image in cases.items():
        print(name)
        result = measured(t1, run, {"pet": image})
        seen = is_above if name in ("cropped", "zeros", "nan") else np.ones(len(own), bool)
        values = (sharp if name in ("header", "sharp") else blurred).data[tuple(voxels.T)]
        counts = np.bincount(own, seen)
        known = np.bincount(own, values * seen) / np.maximum(counts, 1)
        means, shares = by_label(result, "pet_mean"), by_label(result, "pet_coverage")
        large = [n for n in means if counts[n] * labels.voxel_volume_mm3 >= LEAST_MM3]
        errors = np.abs([100 * (means[n] / known[n] - 1) for n in large])
        share_gap = max(abs(shares[n] - counts[n] / np.sum(own == n)) for n in large)
        moved_mm = result.transform("head", "pet")(points_mm) - simulated_pet.MOVE(points_mm)
        print(
            f"  {len(large)} structures of 1 ml or more: median error {np.median(errors):.2f}%, "
            f"{np.sum(errors > 2)} over 2%, largest {errors.max():.2f}% "
            f"({NAMES[large[errors.argmax()]]}). Coverage errs by up to {share_gap:.3f}. Alignment "
            f"errs by {np.linalg.norm(moved_mm, axis=1).mean():.2f} mm, at a quality of "
            f"{result.quality['pet_alignment'][0]:.2f}."
        )


def with_an_atlas(t1: Path, run: Path, labels: Image) -> None:
    """The built-in target's labels in both spaces, against the head's own."""
    deep = [n for name in DEEP for n in PAIRS[name]]
    for space in (MNI, MNI6):
        print(space)
        atlas = load_mni(space)[0].labels
        found = measured(t1, run, {}, atlas=atlas, atlas_names=NAMES).labels("head").data
        pairs = ((found == n, labels.data == n) for n in deep)
        dice = [2 * np.sum(a & b) / (a.sum() + b.sum()) for a, b in pairs]
        print(f"  Mean Dice of the deep structures: {np.mean(dice):.3f}")


PARTS = {"nilearn": against_nilearn, "known": against_known_values, "atlas": with_an_atlas}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--head", type=Path)
    parser.add_argument("--work", type=Path)
    arguments = parser.parse_args()
    t1 = arguments.head or data_folder() / "aomic/sub-0001/mri/orig.mgz"
    with tempfile.TemporaryDirectory() as scratch:
        work = arguments.work or Path(scratch)
        work.mkdir(exist_ok=True)
        (work / "cohort.csv").write_text(f"subject,image\nhead,{t1.absolute()}\n")
        began, run = time.process_time(), work / "run"
        options = ["--studies", "label,normalize", "--voxel-size", "2", "--jobs", "1"]
        command(["run", str(work / "cohort.csv"), "-o", str(run), *options])
        print(f"run: {time.process_time() - began:.1f} CPU-s")
        for name in arguments.parts:
            print(f"\n{name}")
            PARTS[name](t1, run, read_image(run / "label/labels/head.nii.gz"))


if __name__ == "__main__":
    main()
