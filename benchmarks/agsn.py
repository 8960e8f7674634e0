"""The whole `agsn` command against a bare SimpleITK loop over the same 1 mm label maps."""

import argparse
import itertools
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import BRAINNORM, run
from training.data import data_folder

PEER = """
import pathlib, sys
import SimpleITK as sitk
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    shapes = sitk.LabelShapeStatisticsImageFilter()
    shapes.ComputePerimeterOff()
    shapes.Execute(sitk.ReadImage(str(path)))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=204)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    sources = itertools.cycle(sorted(data_folder().glob("miccai2012/labels/*.nii.gz")))
    with tempfile.TemporaryDirectory() as scratch:
        maps, output = Path(scratch, "maps"), Path(scratch, "out")
        maps.mkdir()
        for n in range(arguments.subjects):
            shutil.copyfile(next(sources), maps / f"{n:04}.nii.gz")
        ours = [*BRAINNORM, "agsn", maps, "-o", output, "--jobs"]
        commands = {
            "SimpleITK loop": [sys.executable, "-c", PEER, maps],
            "brainnorm, 2 jobs": [*ours, 2],
            "brainnorm, 1 job": [*ours, 1],
        }
        costs = {name: [] for name in commands}
        for _, (name, command) in itertools.product(range(arguments.repeats), commands.items()):
            shutil.rmtree(output, ignore_errors=True)  # Or the run would resume.
            costs[name].append(run(command))

    seconds = {name: statistics.median(c.seconds for c in runs) for name, runs in costs.items()}
    for name, runs in costs.items():
        print(
            f"{name:18} {seconds[name]:6.1f} s, {seconds[name] / seconds['SimpleITK loop']:.2f} of "
            f"the loop's time; largest process {max(c.largest_process_mb for c in runs):.0f} MB"
        )


if __name__ == "__main__":
    main()
