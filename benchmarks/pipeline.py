"""From raw 1 mm heads: `agsn`, `normalize` and `run`, against greedy's warp to the MNI template.

    python -m benchmarks.pipeline [--heads N] [--greedy-heads N] [--bids] [COMMAND ...]

The heads are AOMIC's and the UCLA ones, resampled to 1 mm where they are stored coarser.
"""

import argparse
import itertools
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import BRAINNORM, run
from brainnorm import read_image, read_transform, write_image
from brainnorm.io.tables import read_table
from brainnorm.space.grids import regrid
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from training.data import data_folder

COMMANDS = ("agsn", "normalize", "run")
_TRANSFORMS = ("transforms", "inverses")


def write_heads(folder: Path, count: int) -> list[Path]:
    data = data_folder()
    sources = [
        data / "aomic/sub-0001/mri/orig.mgz",
        *sorted(data.glob("ucla-bids/sub-*/anat/*T1w.nii.gz")),
    ]
    paths = [folder / f"head-{n:02}.nii.gz" for n in range(count)]
    for path, source in zip(paths, itertools.cycle(sources)):
        image = read_image(source)
        if image.spacing_mm.max() > 1.05:
            step = 1 / image.spacing_mm
            grid = regrid(image, np.zeros(3), np.round(np.array(image.shape) / step), step)
            image = grid.with_data(resample(image, grid).data.round().astype(np.int16))
        write_image(image, path)
    return paths


def greedy_seconds(heads: list[Path], folder: Path) -> float:
    """A head, on both cores."""
    peer = (sys.executable, "-m", "benchmarks.registration_peers", "greedy", "diffeomorphic")
    template = data_folder() / "templates/MNI152NLin2009cAsym_T1_1mm.nii.gz"
    return float(np.mean([run([*peer, template, head, folder]).seconds for head in heads]))


def as_bids(heads: list[Path], folder: Path) -> Path:
    folder.mkdir()
    (folder / "dataset_description.json").write_text('{"Name": "Heads", "BIDSVersion": "1.10.1"}')
    for n, head in enumerate(heads):
        (anat := folder / f"sub-{n:02}/anat").mkdir(parents=True)
        shutil.copyfile(head, anat / f"sub-{n:02}_T1w.nii.gz")
    return folder


def disk(output: Path, subjects: list[str]) -> None:
    """A file that has two names counts once. One that is named after a subject is that head's."""
    files = {file.stat().st_ino: file for file in output.rglob("*.*") if file.is_file()}.values()
    whole_mb = sum(file.stat().st_size for file in files) / 1e6
    own_mb = sum(f.stat().st_size for f in files if f.name.startswith(tuple(subjects))) / 1e6
    print(
        f"run leaves {whole_mb:,.0f} MB: {own_mb / len(subjects):.1f} a head, and "
        f"{whole_mb - own_mb:.0f} for the cohort"
    )


def round_trips(folder: Path, subjects: list[str]) -> None:
    """From the target's brain to the subject and back, through the two files."""
    brain = read_image(folder / "target/brain_mask.nii.gz")
    voxels = np.argwhere(brain.data)[::50]
    points_mm = map_points(brain.voxel_to_world, voxels + np.random.default_rng(0).random(3))
    misses_mm = []
    for subject in subjects:
        there, back = (read_transform(folder / f"{own}/{subject}.h5") for own in _TRANSFORMS)
        misses_mm.append(np.linalg.norm(back(there(points_mm)) - points_mm, axis=1).mean())
    print(f"round trip: {np.mean(misses_mm):.3f} mm, and {max(misses_mm):.3f} in the worst head")


def second_passes(words: list[object], output: Path, first: str, first_seconds: float) -> None:
    """Repeat a finished `run`: unchanged, and after each correction of the first subject."""

    def checkpoints() -> dict[Path, int]:
        records = output.glob(".brainnorm/checkpoints/*/*.npz")
        return {record: record.stat().st_mtime_ns for record in records}

    changes = {
        "nothing changed": None,
        "one label map corrected": output / f"label/labels/{first}.nii.gz",
        "one brain mask corrected": output / f"cranium/masks/{first}_brain.nii.gz",
    }
    for change, file in changes.items():
        if file is not None:
            image = read_image(file)
            middle = np.argwhere(image.data).mean(axis=0).astype(int)
            image.data[tuple(slice(at - 5, at + 5) for at in middle)] = 0
            write_image(image, file)
        before, seconds = checkpoints(), run(words).seconds
        redone = [r for r, time in checkpoints().items() if before.get(r) != time]
        steps = ", ".join(sorted(f"{r.name.removesuffix('.npz')} {r.parent.name}" for r in redone))
        print(
            f"{change}: {seconds / first_seconds:.2f} of the first run; computed: {steps or 'none'}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commands", metavar="COMMAND", nargs="*", help=", ".join(COMMANDS))
    parser.add_argument("--heads", type=int, default=6)
    parser.add_argument("--greedy-heads", type=int, default=2)
    parser.add_argument("--bids", action="store_true", help="so that `run` writes derivatives")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        heads = write_heads(folder / "heads", arguments.heads)
        cohort = [as_bids(heads, folder / "bids")] if arguments.bids else heads
        greedy = greedy_seconds(heads[: arguments.greedy_heads], folder)
        print(f"greedy: {greedy:.1f} s a head", flush=True)
        for command in arguments.commands or COMMANDS:
            words = [*BRAINNORM, command, *cohort, "-o", folder / command, "--jobs", 2]
            first = run(words)
            seconds = first.seconds / len(heads)
            print(
                f"{command}: {seconds:.1f} s a head, {seconds / greedy:.3f} of greedy's time "
                f"({greedy / seconds:.1f} times as fast); largest process "
                f"{first.largest_process_mb:.0f} MB",
                flush=True,
            )
            if command == "run":
                subjects = list(read_table(folder / "run/subjects.csv")["subject"])
                disk(folder / command, subjects)
                round_trips(folder / "run/normalize", subjects)
                second_passes(words, folder / command, subjects[0], first.seconds)


if __name__ == "__main__":
    main()
