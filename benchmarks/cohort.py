"""How long `brainnorm cohort` takes on simulated folders with a subfolder for each person."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from brainnorm import Image, write_image

LAYOUTS = {
    "T1, T2 and a mask": {"T1.nii.gz": 160, "T2.nii.gz": 160, "mask.nii.gz": 160},
    "two unnamed scans, one a localizer": {"2.nii.gz": 160, "1.nii.gz": 3},
}
SLICES = 176


def write_files(folder: Path, count: int, slices_by_name: dict[str, int]) -> None:
    """Each person's files are copies, with zeros added so that no two are the same scan."""
    for name, slices in slices_by_name.items():
        write_image(Image(np.ones((256, 256, slices), np.int16), np.eye(4)), folder / name)
        content = (folder / name).read_bytes()
        (folder / name).unlink()
        for n in range(count):
            (folder / f"p{n}/anat").mkdir(parents=True, exist_ok=True)
            (folder / f"p{n}/anat/{name}").write_bytes(content + bytes(n))


def write_dicom(folder: Path, count: int) -> None:
    writer = sitk.ImageFileWriter()
    writer.KeepOriginalImageUIDOn()
    plane = sitk.Image(256, 256, sitk.sitkInt16)
    for tag, value in {"0008|0060": "MR", "0008|103e": "MPRAGE", "0020|000e": "1.2.3"}.items():
        plane.SetMetaData(tag, value)
    for n in range(count):
        (series := folder / f"p{n}/DICOM/3").mkdir(parents=True)
        writer.SetFileName(str(series / "0.dcm"))
        writer.Execute(plane)
        for k in range(1, SLICES):
            os.link(series / "0.dcm", series / f"{k}.dcm")


def report(title: str, folder: Path, count: int) -> None:
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "brainnorm", "cohort", str(folder)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    wall_s, cpu_s = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
    assert f"Found {count:,} subjects" in printed
    print(f"{count:,} subfolders with {title}: {wall_s:.1f} s ({cpu_s:.1f} s of CPU)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=1000)
    count = parser.parse_args().people
    for title, files in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            write_files(Path(folder), count, files)
            report(title, Path(folder), count)
    with tempfile.TemporaryDirectory() as folder:
        write_dicom(Path(folder), count // 10)
        report(f"a DICOM series of {SLICES} slices", Path(folder), count // 10)


if __name__ == "__main__":
    main()
