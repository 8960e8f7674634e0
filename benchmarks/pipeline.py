"""From raw 1 mm heads: `agsn`, `normalize` and `run`, against greedy's warp to the MNI template.

    python -m benchmarks.pipeline [--heads N] [--greedy-heads N] [COMMAND ...]

The heads are AOMIC's and the UCLA ones, resampled to 1 mm where they are stored coarser.
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import BRAINNORM, run
from brainnorm import read_image, write_image
from brainnorm.space.grids import regrid
from brainnorm.space.resample import resample
from training.data import data_folder

COMMANDS = ("agsn", "normalize", "run")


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


def second_passes(words: list[object], output: Path, first_seconds: float) -> None:
    """Repeat a finished `run`: unchanged, and after each correction of the first subject."""
    files = {file.stat().st_ino: file.stat().st_size for file in output.rglob("*.*")}
    print(f"run leaves {sum(files.values()) / 1e6:,.0f} MB")

    def checkpoints() -> dict[Path, int]:
        records = output.glob(".brainnorm/checkpoints/*/*.npz")
        return {record: record.stat().st_mtime_ns for record in records}

    changes = {
        "nothing changed": None,
        "one label map corrected": output / "label/labels/head-00.nii.gz",
        "one brain mask corrected": output / "cranium/masks/head-00_brain.nii.gz",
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
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        heads = write_heads(folder / "heads", arguments.heads)
        greedy = greedy_seconds(heads[: arguments.greedy_heads], folder)
        print(f"greedy: {greedy:.1f} s a head", flush=True)
        for command in arguments.commands or COMMANDS:
            words = [*BRAINNORM, command, *heads, "-o", folder / command, "--jobs", 2]
            first = run(words)
            seconds = first.seconds / len(heads)
            print(
                f"{command}: {seconds:.1f} s a head, {seconds / greedy:.3f} of greedy's time "
                f"({greedy / seconds:.1f} times as fast); largest process "
                f"{first.largest_process_mb:.0f} MB",
                flush=True,
            )
            if command == "run":
                second_passes(words, folder / command, first.seconds)


if __name__ == "__main__":
    main()
