"""`change`: its error between rescans, the share of a known loss that it reads, and its speed.

    python -m benchmarks.change [PART ...]

Run `speed` alone on an idle machine. It needs greedy, unless --greedy-seconds gives its time.
"""

import argparse
import itertools
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from benchmarks.pipeline import greedy_seconds
from benchmarks.processes import BRAINNORM, run
from brainnorm import Affine, Cohort, Image, Subject, change, read_image, write_image
from brainnorm.batch.ledger import Ledger
from brainnorm.change import matching, rates, tables
from brainnorm.change.people import people_in
from brainnorm.head import Analysis
from brainnorm.labelling import label_image
from brainnorm.problems import collect_warnings
from brainnorm.space.image import Array, map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of
from training.data import data_folder

RESCANS = ((1003, 1023), (1004, 1024))
LEFT, RIGHT, BRAIN = "Left hippocampus", "Right hippocampus", tables.BRAIN
# The manual labels of MICCAI 2012 share these numbers with ours.
_FLUID = (0, 1, 4, 11, 46, 49, 50, 51, 52)
HEADS = {"young adult": "aomic/sub-0001/mri/orig.mgz", "73 years": "other-scans/oasis-73y_T1.mgz"}


def changes(*images: Image) -> dict[str, float]:
    visits = [
        Subject(f"visit-{n}", {"image": image, "person": "p", "years": n})
        for n, image in enumerate(images)
    ]
    rows = change.measure(visits).changes
    return {row["name"]: row["change_percent"] for row in rows}


def miccai(number: int) -> tuple[Image, Array]:
    folder = data_folder() / "miccai2012"
    labels = read_image(next(folder.glob(f"labels/{number}*")))
    return read_image(folder / f"t1/{number}_SS.nii.gz"), labels.data


@cache
def between_rescans(first: int, second: int) -> dict[str, float]:
    return changes(miccai(first)[0], miccai(second)[0])


def as_percent(share_lost: float) -> float:
    """As `change_percent` is defined."""
    return -200 * share_lost / (2 - share_lost)


def warped(
    image: Image, mask: Array, share: float, reach: Array | float = 1.0
) -> tuple[Image, float]:
    """With the mask evenly smaller, as its surroundings give way; and the share that it lost.

    `reach` is 0 where nothing may move. Voxels must be cubes of 1 mm.
    """
    waves = np.ix_(*(2 * np.pi * fft.fftfreq(size).astype(np.float32) for size in mask.shape))
    squared = sum(wave**2 for wave in waves)
    source = fft.fftn(mask.astype(np.float32)) * np.exp(-squared / 2) / (squared + 30.0**-2)
    pull = np.array([fft.ifftn(-1j * wave * source).real for wave in waves]) * np.float32(reach)
    divergence = sum(np.gradient(pull[axis], axis=axis) for axis in range(3))
    voxels = np.indices(mask.shape, np.float32) + pull * share / divergence[mask].mean()
    data = ndimage.map_coordinates(image.data.astype(np.float32), voxels, mode="nearest")
    left = ndimage.map_coordinates(mask.astype(np.float32), voxels, order=1).sum(dtype=float)
    return image.with_data(data.clip(0).round()), 1 - left / mask.sum()


def painted(
    image: Image, mask: Array, is_fluid: Array, levels: tuple[float, float], share: float
) -> tuple[Image, float]:
    """With the mask's voxels nearest to fluid made fluid; and the share of tissue that it lost.

    A voxel at the border held some fluid already, as its brightness between the `levels` shows.
    """
    fluid, grey = levels
    depths = ndimage.distance_transform_edt(~is_fluid)[mask]
    depths += np.random.default_rng(0).uniform(0, 0.01, len(depths))
    chosen = np.zeros(mask.shape, bool)
    chosen[mask] = depths <= np.quantile(depths, share)
    lost = np.clip((image.data[chosen] - fluid) / (grey - fluid), 0, 1).sum() / mask.sum()
    return image.with_data(np.where(chosen, fluid, image.data).astype(np.float32)), float(lost)


def levels_of(image: Image, labels: Array) -> tuple[float, float]:
    """The brightness of the lateral ventricles, and of the hippocampi."""
    fluid, grey = ndimage.binary_erosion(np.isin(labels, (51, 52))), np.isin(labels, (47, 48))
    return float(np.median(image.data[fluid])), float(np.median(image.data[grey]))


def rescanned(image: Image, seed: int, scale: float = 1.0, noise: float = 0.02) -> Image:
    """A simulated visit, with a new pose, bias field and noise, on a scanner of this scale."""
    random = np.random.default_rng(seed)
    centre_mm = map_points(image.voxel_to_world, np.array(image.shape) / 2)
    linear = Rotation.from_rotvec(random.normal(0, 3, 3), degrees=True).as_matrix() / scale
    pose: Affine = affine_of(linear, centre_mm - linear @ centre_mm + random.normal(0, 2, 3))
    data = resample(image, image, pose, "cubic").data
    axes = np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) for size in image.shape))
    for along in axes:
        data *= np.exp(random.normal(0, 0.12) * along + random.normal(0, 0.15) * along**2)
    sd = noise * np.percentile(data[data > data.mean()], 75)
    grain = random.standard_normal((2, *data.shape), np.float32) * np.float32(sd)
    return image.with_data(np.hypot(data + grain[0], grain[1]))


def whole_head(name: str) -> Image:
    return read_image(data_folder() / HEADS[name])


def show_share(what: str, read_percent: float, lost: float, voxels: float | None = None) -> None:
    by_count = f"; {read_percent / as_percent(voxels):.0%} of the voxels painted" if voxels else ""
    print(
        f"{what}, {lost:.2%} lost: {read_percent / as_percent(lost):.0%} read{by_count}", flush=True
    )


def rescans() -> None:
    found = [between_rescans(*pair) for pair in RESCANS]
    for names, target in (((LEFT, RIGHT), 0.7), ((BRAIN,), 0.3), (("Ventricles",), None)):
        values = [own[name] for own in found for name in names]
        print(
            f"{' and '.join(names)}: mean absolute change {np.abs(values).mean():.2f}% "
            f"(target {target}); each {np.round(values, 2)}"
        )


def hippocampus() -> None:
    """Into each rescan: a warp on the left, and painting on the right."""
    for (first, second), share in itertools.product(RESCANS, (0.02, 0.05, 0.1)):
        (image, labels), before = miccai(second), between_rescans(first, second)
        levels = levels_of(image, labels)
        image, by_warp = warped(image, labels == 48, share)
        image, by_paint = painted(image, labels == 47, np.isin(labels, _FLUID), levels, share)
        found = changes(miccai(first)[0], image)
        show_share(f"{second} hippocampus by a warp", found[LEFT] - before[LEFT], by_warp)
        show_share(f"{second} hippocampus painted", found[RIGHT] - before[RIGHT], by_paint, share)


def brain() -> None:
    for first, second in RESCANS:
        (image, labels), before = miccai(second), between_rescans(first, second)[BRAIN]
        tissue, levels = ~np.isin(labels, _FLUID), levels_of(image, labels)
        scan, lost = warped(image, tissue, 0.01)
        show_share(
            f"{second} brain by a warp", changes(miccai(first)[0], scan)[BRAIN] - before, lost
        )
        scan, lost = painted(image, tissue, ~tissue, levels, 0.01)
        read = changes(miccai(first)[0], scan)[BRAIN] - before
        show_share(f"{second} brain painted", read, lost, 0.01)


def whole_brain() -> None:
    """The same losses within a skull that stays still, between simulated visits.

    The brain is as `label` outlines it, since these heads have no manual labels.
    """
    for name in HEADS:
        image = whole_head(name)
        labels = label_image(image).data
        tissue, levels = ~np.isin(labels, _FLUID), levels_of(image, labels)
        out_mm = ndimage.distance_transform_edt(~ndimage.binary_closing(labels > 1, iterations=6))
        first = rescanned(image, 1)
        scan, lost = warped(image, tissue, 0.01, np.clip((3.5 - out_mm) / 2.5, 0, 1))
        show_share(f"{name}, by a warp", changes(first, rescanned(scan, 2))[BRAIN], lost)
        scan, lost = painted(image, tissue, ~tissue, levels, 0.01)
        show_share(f"{name}, painted", changes(first, rescanned(scan, 2))[BRAIN], lost, 0.01)


def ventricles() -> None:
    """A change far larger than a voxel, in an old head."""
    image = whole_head("73 years")
    labels = label_image(image).data
    depth_mm = ndimage.distance_transform_edt(labels > 0)
    is_lateral = np.isin(labels, (51, 52))
    scan, lost = warped(image, is_lateral, -0.3, np.clip(depth_mm / 15 - 0.3, 0, 1))
    found = changes(rescanned(image, 1), rescanned(scan, 2))
    read = np.mean([found[f"{side} lateral ventricle"] for side in ("Left", "Right")])
    print(f"lateral ventricles, {-lost:.0%} larger: {read / as_percent(lost):.0%} read")


def swap() -> None:
    first, second = RESCANS[0]
    forth, back = between_rescans(first, second), changes(miccai(second)[0], miccai(first)[0])
    worst = max(abs(forth[name] + back[name]) for name in forth if forth[name] is not None)
    print(f"visits swapped: the largest sum of the two changes is {worst:.1e}%")


def drift() -> None:
    cases = {
        "young adult, 1% larger": ("young adult", 1.01, 0.02),
        "73 years, 1% smaller": ("73 years", 0.99, 0.02),
        "young adult, twice the noise": ("young adult", 1.0, 0.04),
    }
    for case, (name, scale, noise) in cases.items():
        image = whole_head(name)
        found = changes(rescanned(image, 1), rescanned(image, 2, scale, noise))
        print(
            f"{case}, in a new pose and bias field: brain {found[BRAIN]:+.2f}% (target 0.3), "
            f"hippocampi {found[LEFT]:+.2f}% and {found[RIGHT]:+.2f}%",
            flush=True,
        )


def groups() -> None:
    """Simulated volumes with one true rate. Patients are fewer, older and seen for less long."""
    random, p = np.random.default_rng(0), []
    settings = change.Settings(covariates=("age",))
    for _ in range(40):
        subjects = []
        for n in range(32):
            is_patient = n < 12
            age, span = random.normal(70 + 4 * is_patient, 7), random.uniform(1, 3 - is_patient)
            subjects += [
                Subject(
                    f"{n}-{visit}",
                    {
                        "person": str(n),
                        "group": str(is_patient),
                        "age": age + years,
                        "years": years,
                    },
                )
                for visit, years in enumerate(np.linspace(0, span, 2 + n % 2).tolist())
            ]
        cohort = Cohort(tuple(subjects))
        people, series = people_in(cohort), {}
        for person in people:
            years, age = np.array(person.years), person.visits[0].number("age")
            true = -0.01 - 0.0004 * (age - 70) + random.normal(0, 0.005, (len(tables.MEASURES), 1))
            volumes = 1 + true * years + 0.004 * random.standard_t(5, (len(true), len(years)))
            series[person.id] = {
                name: tables.Series(label, name, 1.0, own, person.years)
                for (label, name, _), own in zip(tables.MEASURES, volumes, strict=True)
            }
        with collect_warnings():
            p += rates.compare(people, series, cohort, settings, Ledger(cohort))[0].table[
                "adjusted_p"
            ]
    print(
        f"equal true rates: {np.mean(np.array(p) < 0.05):.1%} of {len(p):,} tests are significant"
    )


def strangers() -> None:
    """The likeness of one person's scans, and of different people's."""
    folder = data_folder()
    sets = {
        "rescans": [[miccai(n)[0] for n in pair] for pair in RESCANS],
        "the patient": [sorted(folder.glob("t1-t2/*/*T1W.nii.gz"))],
        "others at 1 mm": [[miccai(n)[0] for n in pair] for pair in ((1003, 1004), (1000, 1002))],
        "others at 2 mm": list(itertools.pairwise(sorted(folder.glob("ixi/**/*T1*.nii.gz"))[:9])),
    }
    least, matching.LEAST_LIKENESS = matching.LEAST_LIKENESS, -1
    for name, pairs in sets.items():
        found = []
        for pair in pairs:
            heads = [Analysis(Subject("scan", {"image": image})) for image in pair]
            fits, _ = matching.fit_visits([lambda own=own: own for own in heads], ["a", "b"])
            found.append(fits[1].likeness)
        print(f"{name}: likeness {min(found):.2f} to {max(found):.2f} (refused below {least})")
    matching.LEAST_LIKENESS = least


def speed(greedy: float | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), whole_head("young adult")
        visits = [folder / f"visit-{n}.nii.gz" for n in (1, 2)]
        for n, path in enumerate(visits):
            write_image(image.with_data(rescanned(image, n).data.round().astype(np.int16)), path)
        found = run([*BRAINNORM, "change", *visits, "-o", folder / "change", "--jobs", 2])
        greedy = greedy or greedy_seconds(visits[:1], folder)
    print(
        f"two 1 mm heads: {found.seconds:.1f} s, {found.seconds / greedy:.2f} of greedy's "
        f"{greedy:.0f} s (target 0.33); largest process {found.largest_process_mb:.0f} MB "
        "(target 1,500)"
    )


def main() -> None:
    accuracy = (
        rescans,
        hippocampus,
        brain,
        whole_brain,
        ventricles,
        swap,
        drift,
        groups,
        strangers,
    )
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in accuracy}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", metavar="PART", nargs="*", help=", ".join([*parts, "speed"]))
    parser.add_argument("--greedy-seconds", type=float)
    arguments = parser.parse_args()
    names = arguments.parts or list(parts)
    parts["speed"] = lambda: speed(arguments.greedy_seconds)
    warnings.simplefilter("ignore")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
