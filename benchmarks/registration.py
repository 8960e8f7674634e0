"""`brainnorm register` beside greedy, ANTs and FireANTs, each on two threads, and its robustness.

    python -m benchmarks.registration [SECTION ...] [--pairs N] [--peers LIST]

`benchmarks.registration_peers` states each peer's settings.
The settings were chosen on the first 4 MICCAI scans and the first 12 IXI heads. The pairs here are
other people. Dice is the mean over the fixed scan's labels of 100 voxels or more.
Roughness is the SD of the logarithm of the Jacobian determinant, over the fixed scan's labels.
"""

import argparse
import csv
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import processes
from benchmarks import registration_peers as peers
from brainnorm.io.images import read_image
from brainnorm.io.transforms import read_transform
from brainnorm.registration import Settings, register
from brainnorm.space.grids import covering, empty_grid, lattice_mm
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine, Transform, affine_of
from training.data import data_folder

# Section: the cohort, its first scan that took no part in tuning, and the kind of transform.
RACES = {
    "affine": ("miccai2012", 4, "affine"),
    "diffeomorphic": ("miccai2012", 4, "diffeomorphic"),
    "heads": ("ixi", 20, "diffeomorphic"),
}
SECTIONS = (*RACES, "known", "robustness")


def cohort(name: str) -> list[tuple[Path, Path]]:
    folder = data_folder() / name
    with (folder / "cohort.csv").open(encoding="utf-8") as file:
        return [(folder / row["image"], folder / row["labels"]) for row in csv.DictReader(file)]


def dice(fixed: Array, moved: Array) -> float:
    fixed, moved = (labels.astype(int).ravel() for labels in (fixed, moved))
    size = max(fixed.max(), moved.max()) + 1
    a, b, both = (np.bincount(x, minlength=size)[1:] for x in (fixed, moved, fixed[fixed == moved]))
    return float((2 * both[a >= 100] / (a + b)[a >= 100]).mean())


def roughness(fixed_to_moving: Transform, labels: Image) -> dict[str, float]:
    """A peer's warp may fold, so the logarithm is taken of 0.01 at least."""
    determinants = jacobian_determinant(fixed_to_moving, labels).data[labels.data > 0]
    logarithms = np.log(np.maximum(determinants, 0.01))
    return {"roughness": logarithms.std(dtype=float), "least Jacobian": determinants.min()}


def labelled_points_mm(labels: Image) -> Array:
    return map_points(labels.voxel_to_world, np.argwhere(labels.data > 0)[::50])


def run_ours(kind: str, fixed: tuple[Path, Path], moving: tuple[Path, Path], folder: Path) -> dict:
    options = ("-o", folder, "--transform", kind, "--threads", peers.THREADS)
    cost = processes.run([*processes.BRAINNORM, "register", fixed[0], moving[0], *options])
    forward, inverse = (read_transform(folder / name) for name in ("transform.h5", "inverse.h5"))
    labels = read_image(fixed[1])
    moved = resample(read_image(moving[1]), labels, forward, "nearest")
    row = {"s": cost.seconds, "dice": dice(labels.data, moved.data), "MB": cost.largest_process_mb}
    if kind == "affine":
        images = read_image(fixed[0]), read_image(moving[0])
        start = time.perf_counter()
        register(*images, threads=peers.THREADS)
        return row | {"fit alone s": time.perf_counter() - start}
    points_mm = labelled_points_mm(labels)
    return row | {
        **roughness(forward, labels),
        "round trip mm": np.linalg.norm(inverse(forward(points_mm)) - points_mm, axis=1).mean(),
    }


def run_peer(
    peer: str, kind: str, fixed: tuple[Path, Path], moving: tuple[Path, Path], folder: Path
) -> dict:
    cost = processes.run([sys.executable, peers.__file__, peer, kind, fixed[0], moving[0], folder])
    moved = read_image(peers.move_labels(peer, fixed[0], moving[1], folder))
    labels = read_image(fixed[1])
    row = {"s": cost.seconds, "dice": dice(labels.data, moved.data), "MB": cost.largest_process_mb}
    return row if kind == "affine" else row | roughness(peers.read_warp(folder), labels)


def show(title: str, row: dict) -> None:
    print(f"{title:40}", ", ".join(f"{key} {value:.4g}" for key, value in row.items()), flush=True)


def race(section: str, pairs: int, rivals: list[str]) -> None:
    name, first, kind = RACES[section]
    scans = cohort(name)[first:]
    rows: dict[str, list[dict]] = {tool: [] for tool in ("brainnorm", *rivals)}
    for pair in list(zip(scans[::2], scans[1::2], strict=False))[:pairs]:
        for tool, results in rows.items():
            with tempfile.TemporaryDirectory() as folder:
                job = (kind, *pair, Path(folder))
                results.append(run_peer(tool, *job) if tool in rivals else run_ours(*job))
            show(f"  {pair[0][0].name[:6]} {tool}", results[-1])
    ours_s = np.mean([row["s"] for row in rows["brainnorm"]])
    for tool, results in rows.items():
        means = {key: np.mean([row[key] for row in results]) for key in results[0]}
        show(f"{section}, mean, {tool}", means | {"time over ours": means["s"] / ours_s})


def turned(image: Image, degrees: float, shift_mm: float, seed: int) -> tuple[Image, Affine]:
    """A scan turned about a random axis and resampled upright, and the map from it to that copy."""
    axis, direction = Rotation.random(2, random_state=seed).apply([1, 0, 0])
    rotation = Rotation.from_rotvec(axis * degrees, degrees=True).as_matrix()
    motion = affine_of(rotation, direction * shift_mm)
    grid = covering(empty_grid(image.shape, image.voxel_to_world), motion(lattice_mm(image, 2)))
    return resample(image, grid, motion.inverse(), "cubic"), motion


def known(count: int) -> None:
    for name in ("miccai2012", "ixi"):
        for seed, (scan, labels) in enumerate(cohort(name)[-count:]):
            fixed, points_mm = read_image(scan), labelled_points_mm(read_image(labels))
            moving, truth = turned(fixed, 20, 30, seed)
            for kind in ("rigid", "affine"):
                found = register(fixed, moving, Settings(kind)).linear
                left, _, right = np.linalg.svd((truth.inverse().matrix @ found.matrix)[:3, :3])
                degrees = np.degrees(Rotation.from_matrix(left @ right).magnitude())
                rms_mm = np.sqrt(((found(points_mm) - truth(points_mm)) ** 2).sum(axis=1).mean())
                show(f"known, {scan.name[:6]}, {kind}", {"degrees": degrees, "RMS mm": rms_mm})


def head_to_mni(number: int) -> list[tuple[float, float, bool]]:
    """Intracranial Dice, quality and flag: as scanned, then turned 30° to 60° and shifted."""
    folder = data_folder() / "templates"
    mni, brain = (read_image(folder / f"MNI152_T1_2mm{end}.nii.gz") for end in ("", "_Brain_Mask"))
    scan, labels = map(read_image, cohort("ixi")[number])
    rows = []
    for moving, motion in (
        (scan, Affine(np.eye(4))),
        turned(scan, 60 - number % 4 * 10, 200, number),
    ):
        result = register(mni, moving, threads=1)
        to_labels = Affine(motion.inverse().matrix @ result.linear.matrix)
        inside = resample(labels, brain, to_labels, "nearest", threads=1).data > 0
        rows.append((dice(brain.data > 0.5, inside), result.quality, result.flagged))
    return rows


def robustness() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(peers.THREADS, get_context("spawn")) as pool:
        results = np.array(list(pool.map(head_to_mni, range(len(cohort("ixi"))))))
    for title, (overlap, quality, flagged) in zip(
        ("as scanned", "turned"), results.transpose(1, 2, 0), strict=True
    ):
        counts = {"heads": len(overlap), "lost": (overlap < 0.9).sum(), "flagged": flagged.sum()}
        dices = {"least dice": overlap.min(), "mean dice": overlap.mean()}
        show(f"robustness, {title}", counts | dices | {"least quality": quality.min()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--peers", default="greedy,ants", help=f"any of {','.join(peers.PEERS)}")
    arguments = parser.parse_args()
    rivals = [peer for peer in arguments.peers.split(",") if peer]
    if not set(rivals) <= set(peers.PEERS):
        parser.error(f"the peers are {', '.join(peers.PEERS)}")
    if not set(arguments.sections) <= set(SECTIONS):
        parser.error(f"the sections are {', '.join(SECTIONS)}")
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(peers.THREADS)
    for section in arguments.sections or SECTIONS:
        if section in RACES:
            race(section, arguments.pairs, rivals)
        elif section == "known":
            known(arguments.pairs)
        else:
            robustness()


if __name__ == "__main__":
    main()
