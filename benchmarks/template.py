"""`brainnorm template` on the IXI heads: against ANTs, as they grow in number, and on truth.

The race is on four heads, stripped by their labels and cropped, because ANTs takes minutes for each
warp by cross-correlation. ANTs first builds for three rounds at antspyx's defaults. It then takes
one more round with the settings of antsRegistrationSyN.sh. Each template is scored by warping the
brains to it once more with the same settings, which is not timed.
"""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

import brainnorm
from benchmarks.processes import BRAINNORM, run
from brainnorm.io.tables import Table, write_table
from brainnorm.io.transforms import read_transform
from brainnorm.reference import load_reference
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Warp, affine_of
from brainnorm.template import Settings, blur, build
from training.data import data_folder

ANTS_BUILD = """
import os, sys
os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "2"
import ants
out, start, kind, rounds, *scans = sys.argv[1:]
images = list(map(ants.image_read, scans))
start = ants.image_read(start) if start else None
ants.image_write(ants.build_template(start, images, int(rounds), type_of_transform=kind), out)
"""


def write_cohort(subjects, path: Path, columns=("image", "labels")) -> Path:
    rows = [(s.id, *(str(s.values[column]) for column in columns)) for s in subjects]
    write_table(Table.from_rows(("subject", *columns), rows), path)
    return path


def dice_with_majority(maps: list[np.ndarray]) -> float:
    """The mean over subjects and labels, against a plain plurality vote."""
    stack = np.stack(maps).astype(np.uint8)
    agreeing = np.stack([(stack == own).sum(axis=0) for own in stack])
    vote = np.take_along_axis(stack, agreeing.argmax(axis=0)[None], 0)[0]
    scores = []
    for own in stack:
        shared, first, second = (
            np.bincount(v.ravel(), minlength=256)[1:] for v in (own[own == vote], own, vote)
        )
        scores.append(np.mean(2 * shared[second > 0] / (first + second)[second > 0]))
    return float(np.mean(scores))


def size_error(folder: Path, subjects) -> str:
    def intracranial_ml(path: Path) -> float:
        labels = brainnorm.read_image(path)
        return np.count_nonzero(labels.data) * labels.voxel_volume_mm3 / 1000

    wanted = np.mean([intracranial_ml(s.values["labels"]) for s in subjects])
    found = intracranial_ml(folder / "labels.nii.gz")
    return f"intracranial volume {found:.0f} ml, {found / wanted - 1:+.2%} from the cohort's mean"


def unseen(cohort) -> list:
    return [s for s in cohort if s.id not in load_reference().subjects]


def brains(cohort, scratch: Path) -> list:
    subjects = []
    for subject in unseen(cohort)[:4]:
        labels = subject.image("labels")
        (box,) = ndimage.find_objects(ndimage.maximum_filter(labels.data > 0, 7).view(np.uint8))
        moved = labels.voxel_to_world @ affine_of(np.eye(3), [side.start for side in box]).matrix
        parts = {"image": subject.image().data * (labels.data > 0), "labels": labels.data}
        files = {name: scratch / f"{subject.id}-{name}.nii.gz" for name in parts}
        for name, data in parts.items():
            brainnorm.write_image(brainnorm.Image(data[box], moved), files[name])
        subjects.append(brainnorm.Subject(subject.id, files))
    return subjects


def ours(cohort, scratch: Path) -> None:
    subjects, out = brains(cohort, scratch), scratch / "ours"
    table = write_cohort(subjects, scratch / "brains.csv")
    cost = run(
        [*BRAINNORM, "template", table, "-o", out, "--transform", "diffeomorphic", "--jobs", 2]
    )
    mean = brainnorm.read_image(out / "mean.nii.gz")
    maps = [
        resample(
            s.image("labels"), mean, read_transform(out / f"transforms/{s.id}.h5"), "labels"
        ).data
        for s in subjects
    ]
    dice = dice_with_majority(maps)
    print(f"brainnorm: {cost.seconds:.1f} s, Dice {dice:.3f}, {size_error(out, subjects)}")


def peer(cohort, scratch: Path) -> None:
    import ants

    subjects, start, seconds = brains(cohort, scratch), "", 0.0
    for kind, rounds in (("SyN", 3), ("antsRegistrationSyN[s]", 1)):
        out, scans = scratch / f"ants-{rounds}.nii.gz", (s.values["image"] for s in subjects)
        seconds += run([sys.executable, "-c", ANTS_BUILD, out, start, kind, rounds, *scans]).seconds
        start, mean, maps = str(out), ants.image_read(str(out)), []
        for subject in subjects:
            image, labels = (ants.image_read(str(subject.values[k])) for k in ("image", "labels"))
            fit = ants.registration(mean, image, kind, outprefix=str(scratch / subject.id))
            moved = ants.apply_transforms(mean, labels, fit["fwdtransforms"], "genericLabel")
            maps.append(moved.numpy())
        print(f"ANTs, {kind}: {seconds:.1f} s, Dice {dice_with_majority(maps):.3f}", flush=True)


def sizes(cohort, scratch: Path) -> None:
    for count in (12, len(cohort)):
        subjects, out = cohort.subjects[:count], scratch / str(count)
        table = write_cohort(subjects, scratch / f"{count}.csv")
        cost = run([*BRAINNORM, "template", table, "-o", out, "--jobs", 2])
        with (out / "subjects.csv").open() as file:
            warned = [row["subject"] for row in csv.DictReader(file) if row["reason"]]
        print(f"{count} heads: {cost}, {size_error(out, subjects)}, warned: {warned}", flush=True)


def known(cohort, scratch: Path) -> None:
    """A simulated cohort from one mirrored real head, with a known scatter and RF band."""
    random, sigmas_mm = np.random.default_rng(0), np.array([1.5, 1.7, 2.0])
    one = build(unseen(cohort)[:1], Settings("rigid", rf_correction=False))
    head, brain = one.mean, one.brain_mask.data
    x, y, _ = np.moveaxis(
        map_points(head.voxel_to_world, np.moveaxis(np.indices(head.shape), 0, -1)), -1, 0
    )
    head = head.with_data(np.where(x > 0, head.data, head.data[::-1]))
    band = 1 - 9e-6 * (-x * np.sin(np.radians(38)) + (y + 8) * np.cos(np.radians(38))) ** 2
    subjects = []
    for n in range(16):
        shifts = ndimage.gaussian_filter(random.normal(size=(*head.shape, 3)), (4, 4, 4, 0))
        shifts *= sigmas_mm / shifts[brain].std(axis=0)
        moved = resample(head, head, Warp(head.with_data(shifts)), "cubic").data
        values = np.abs(moved * band + random.normal(0, 2, head.shape))
        subjects.append(brainnorm.Subject(n, {"image": head.with_data(values.astype(np.float32))}))
    runner = brainnorm.Runner(2, checkpoints=scratch / "known")
    for angle in (38, None):
        with runner:
            result = build(subjects, Settings("rigid", rf_angle_degrees=angle), runner=runner)
        placed = brainnorm.Affine(np.mean([fit.matrix for fit in result.transforms.values()], 0))
        inside = result.brain_mask.data
        true = resample(head.with_data(band), result.mean, placed).data[inside]
        error = np.abs(result.rf_field.data[inside] - true / true.mean())
        rms = np.sqrt(np.mean(error**2))
        print(f"RF, angle {angle}: error {rms:.2%} RMS, {error.max():.2%} at worst")
    print(
        f"Blur: widths {np.round(result.blur_sigmas_mm, 2)} for {sigmas_mm}, "
        f"FWHM {result.blur_fwhm_mm:.2f} for {blur.effective_fwhm_mm(sigmas_mm):.2f} mm"
    )


def main() -> None:
    sections = {"ours": ours, "ants": peer, "sizes": sizes, "known": known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections), help=", ".join(sections))
    cohort = brainnorm.read_cohort(data_folder() / "ixi/cohort.csv")
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().sections:
            sections[name](cohort, Path(scratch))


if __name__ == "__main__":
    main()
