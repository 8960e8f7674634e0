"""Lesions, children, old age, left and right, and atrophy, on heads that trained nothing.

python -m benchmarks.patients [PART ...] [--heads N] [--checkpoints DIR]
"""

import argparse
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.label import OASIS, cohorts, scan_at
from brainnorm import Image, Subject, read_cohort
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.head import Analysis
from brainnorm.head.corrections import volume_ml
from brainnorm.io.cohort.lesion_search import FIND_LESIONS
from brainnorm.normalization import Settings, normalize
from brainnorm.problems import collect_warnings
from brainnorm.reference.structures import GROUPS, PAIRS
from brainnorm.space.image import Array
from brainnorm.space.resample import resample
from training.data import data_folder
from training.structures.heads import split

sys.path.insert(0, str(Path(__file__).parents[1] / "Testing"))
from helpers import head_changes, simulated_lesions

CHILD, STROKE = "patients/child-3y_T1.nii.gz", "patients/stroke_T1.nii.gz"
OTHER_SOUND = (CHILD, "patients/simulated-none.nii.gz", "t1-t2/patient01/study1_T1W.nii.gz")
LARGE_ML, LEAST_DICE, LOST = 15, 0.5, 0.15
BRAIN, HIPPOCAMPI = list(GROUPS["Brain"]), list(PAIRS["hippocampus"])


def dice(first: Array, second: Array) -> float:
    return 2 * np.count_nonzero(first & second) / (first.sum() + second.sum())


def flat(name: str) -> tuple[Subject, Array]:
    """One of the flat, sharp lesions of the test data, and its mask."""
    mask = scan_at(f"patients/simulated-{name}_mask.nii.gz").image().data > 0
    return scan_at(f"patients/simulated-{name}.nii.gz"), mask


def labelled_heads(count: int) -> Iterator[tuple[Image, Image]]:
    for subject in split()[1][:count]:
        yield subject.image(), subject.image("labels")


def stripped(scan: Image, labels: Image, cavity: Array | None) -> Image:
    """With any cavity cut away."""
    kept = labels.data > 1 if cavity is None else (labels.data > 1) & ~cavity
    return scan.with_data(scan.data * kept)


def lesions(count: int, _: Checkpoints) -> None:
    """Each head gets one kind in turn. In every other round of the kinds, it is then stripped."""
    overlaps: dict[str, list[float]] = {kind.__name__: [] for kind in simulated_lesions.KINDS}
    kinds = itertools.cycle(itertools.product((False, True), simulated_lesions.KINDS))
    for n, ((image, labels), (strip, kind)) in enumerate(
        zip(labelled_heads(count), kinds, strict=False)
    ):
        scan, mask = kind(image, labels, np.random.default_rng(n))
        if strip:
            scan = stripped(scan, labels, mask.data if kind is simulated_lesions.cavity else None)
        found = Analysis(scan).lesion
        overlap = 0.0 if found is None else dice(found.data, mask.data)
        print(f"  {kind.__name__}, {volume_ml(mask):.0f} ml, stripped {strip}: Dice {overlap:.2f}")
        if volume_ml(mask) > LARGE_ML:
            overlaps[kind.__name__].append(overlap)
    for name, own in overlaps.items():
        hits = sum(overlap > LEAST_DICE for overlap in own)
        print(f"{name}: {hits} of {len(own)} outlined, median Dice {np.median(own):.2f}")
    for name in ("cavity", "infarct", "lobectomy"):
        subject, truth = flat(name)
        found = Analysis(subject).lesion
        print(f"flat {name}: Dice {0 if found is None else dice(found.data, truth):.2f}")
    print(f"real stroke: {Analysis(scan_at(STROKE)).lesion_ml:.1f} ml")


def sound(count: int, checkpoints: Checkpoints) -> None:
    own = {
        name: [s for s, _ in itertools.islice(heads(), count)] for name, heads in cohorts().items()
    }
    for name, subjects in (own | {"other": list(map(scan_at, OTHER_SOUND))}).items():
        found = {s.id: ml for s in subjects if (ml := Analysis(s, checkpoints).lesion_ml)}
        print(f"{name}: {len(found)} of {len(subjects)} have a lesion", found or "", flush=True)


def landing(*_: object) -> None:
    """Where `normalize` puts a cavity, against where the same head's warp puts it when sound."""
    subject, mask = flat("cavity")
    truth = subject.image().with_data(mask.astype(np.uint8))
    cohort = {
        "sound": scan_at("patients/simulated-none.nii.gz").values,
        "found": subject.values,
        "given": {**subject.values, "lesion_mask": truth},
        "ignored": {**subject.values, FIND_LESIONS: "no"},
    }
    result = normalize([Subject(*pair) for pair in cohort.items()], Settings(voxel_size_mm=2))
    landed = {
        name: resample(truth, result.mean, result.target_to_subject(name), "nearest").data > 0
        for name in cohort
    }
    for name in list(cohort)[1:]:
        print(f"cavity {name}: Dice {dice(landed[name], landed['sound']):.2f}")


def child(_: int, checkpoints: Checkpoints) -> None:
    head = Analysis(subject := scan_at(CHILD), checkpoints)
    result = normalize([subject], Settings(voxel_size_mm=2))
    to_target = result.subject_to_target(subject.id)
    brains = {
        "label": np.isin(head.structures.labels.data, BRAIN),
        "normalize": resample(
            result.target.anatomy.brain_mask, head.image, to_target, "nearest"
        ).data
        > 0,
    }
    for name, brain in brains.items():
        beyond = head.image.with_data(brain & ~head.intracranial.data)
        print(f"{name}: {volume_ml(beyond):.0f} ml of brain outside the cranium")
    print(*result.subjects)


def old_age(_: int, checkpoints: Checkpoints) -> None:
    """The oldest IXI head that trained nothing and the OASIS head, with disease or with motion."""
    for subject in (max(split()[1], key=lambda s: s.values.get("age") or 0), scan_at(OASIS)):
        image, labels = subject.image(), Analysis(subject, checkpoints).structures.labels
        rng = np.random.default_rng(0)
        scans = {
            "as scanned": subject,
            "15% dark": simulated_lesions.white_matter_disease(image, labels, rng),
            "motion of 1 mm": head_changes.with_motion(image, 1),
        }
        for name, scan in scans.items():
            head = Analysis(scan, checkpoints if scan is subject else None)
            with collect_warnings() as warnings:
                quality = head.structures.quality
            print(
                f"{subject.id}, {name}: noise {quality.noise:.2f}, dark "
                f"{quality.dark_white_matter:.2f}, lesion {head.lesion_ml:.0f} ml, {warnings}",
                flush=True,
            )


def mirror(count: int, checkpoints: Checkpoints) -> None:
    """A pair's lean is its asymmetry, averaged over each scan and its mirror image."""
    leans = []
    for subject in split()[1][:count]:
        image = subject.image()
        mirrored = Image(image.data, np.diag([-1, 1, 1, 1]) @ image.voxel_to_world)
        heads = Analysis(subject, checkpoints), Analysis(mirrored)
        both = [head.structures.volumes_mm3 for head in heads]
        sizes = np.array(
            [[[own.get(n, 0) for n in pair] for pair in PAIRS.values()] for own in both]
        )
        left, right = sizes.sum(axis=0).T
        leans.append(200 * (left - right) / (left + right))
    for name, own in {
        "mean": np.mean(leans, axis=0),
        "worst head": np.abs(leans).max(axis=0),
    }.items():
        worst = [f"{list(PAIRS)[n]} {own[n]:+.1f}%" for n in np.argsort(-np.abs(own))[:3]]
        print(f"{name}: {np.sum(np.abs(own) > 3)} of {len(own)} pairs lean by over 3%;", worst)


def atrophy(count: int, _: Checkpoints) -> None:
    """By a warp, both scans are resampled: the one is swollen as much as the other is shrunk."""
    # The first of MICCAI's brains were looked at while the network was refined.
    fine = list(read_cohort(data_folder() / "miccai2012/cohort.csv"))[7:][:count]
    sets = {"1 mm": ((s.image(), s.image("labels")) for s in fine), "2 mm": labelled_heads(count)}

    def measured(scan: Image) -> float:
        found = Analysis(scan).structures.volumes_mm3
        return sum(found[n] for n in HIPPOCAMPI)

    for name, heads in sets.items():
        for image, labels in heads:
            shares = {}
            for loss in (0.1, 0.04):
                before, after = (
                    head_changes.resized(image, labels, HIPPOCAMPI, (1 - loss) ** power)
                    for power in (-0.5, 0.5)
                )
                shown = 1 - measured(after[0]) / measured(before[0])
                shares[f"{loss:.0%} by a warp"] = shown / (1 - after[1] / before[1])
            painted = simulated_lesions.eroded(image, labels, HIPPOCAMPI, 0.1)
            shares["10% by CSF"] = (1 - measured(painted) / measured(image)) / 0.1
            print(f"label, {name}:", {k: f"{share:.0%}" for k, share in shares.items()}, flush=True)


def modulated(count: int, _: Checkpoints) -> None:
    """Modulated grey matter in the target's hippocampi, when CSF replaces the rim of each."""
    for image, labels in labelled_heads(count):
        scans = {"sound": image, "lost": simulated_lesions.eroded(image, labels, HIPPOCAMPI, LOST)}
        cohort = [Subject(name, {"image": scan}) for name, scan in scans.items()]
        result = normalize(cohort, Settings(tissues=True, voxel_size_mm=2))
        region = resample(result.target.anatomy.labels, result.mean, None, "nearest").data
        before, after = (
            result.image(name, "gm_modulated").data[np.isin(region, HIPPOCAMPI)].sum()
            for name in scans
        )
        print(f"modulated grey matter, loss of {LOST:.0%}: {(1 - after / before) / LOST:.0%}")


def main() -> None:
    usual_heads = {lesions: 30, sound: 30, landing: 1, child: 1, old_age: 2, mirror: 3}
    usual_heads |= {atrophy: 2, modulated: 2}
    parts = {part.__name__: part for part in usual_heads}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--heads", type=int, help="of each cohort")
    parser.add_argument("--checkpoints", type=Path, help="a folder to resume from")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for part in map(parts.__getitem__, arguments.parts or parts):
        with collect_warnings():
            part(arguments.heads or usual_heads[part], Checkpoints(arguments.checkpoints))


if __name__ == "__main__":
    main()
