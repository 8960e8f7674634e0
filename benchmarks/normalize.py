"""How well `brainnorm normalize` reaches MNI space, beside warps to the real template.

    python -m benchmarks.normalize [WAY ...] [--miccai N]

mni        `normalize --to mni`, with our own 1 mm target
mni6       `normalize --to mni6`, judged by the landmarks of that template
real       our warp straight to the real MNI152NLin2009cAsym
reference  our warp to the 2 mm reference, whose coordinates are then taken as MNI's
greedy     greedy straight to the real template; any peer of `registration_peers` named greedy*

Two brains are Mindboggle's, with experts' landmarks and manual labels, and N are MICCAI's, with
manual labels. None is in the target, but the Mindboggle pair chose how tight its brain mask is.
Landmark error is the distance from the experts' landmark on the real template. Dice is between each
two brains of one source, once both are normalized.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import registration_peers as peers
from benchmarks.registration import cohort, dice, roughness, show
from brainnorm import Affine, Image, Subject, read_image, read_points, write_image
from brainnorm.head import Analysis
from brainnorm.normalization import normalize, target_image
from brainnorm.reference.mni import MNI, MNI6
from brainnorm.registration import Settings, register
from brainnorm.space.inverse import inverse_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, chain
from training.data import data_folder

WAYS = ("mni", "mni6", "real", "reference", *(p for p in peers.PEERS if p.startswith("greedy")))
# The first four were used to choose the warp's settings.
_FIRST_UNSEEN = 4


def real_brain() -> Image:
    folder = data_folder() / "templates"
    t1, mask = (read_image(folder / f"{MNI}_{name}.nii.gz") for name in ("T1_1mm", "brain_mask"))
    return t1.with_data(t1.data * (mask.data > 0))


def template_to_scan(way: str, scan: Path) -> Transform:
    if way in ("mni", "mni6"):
        result = normalize([Subject("brain", {"image": scan})], target=way)
        return result.target_to_subject("brain")
    if way == "real":
        return register(real_brain(), read_image(scan), Settings("diffeomorphic")).fixed_to_moving
    if way == "reference":
        return Analysis(read_image(scan), threads=None).warp.fixed_to_moving
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_image(real_brain(), folder / "fixed.nii")
        peers.PEERS[way]("diffeomorphic", folder / "fixed.nii", scan, folder)
        # Greedy's matrix takes fixed to moving points in RAS.
        return chain(peers.read_warp(folder), Affine(np.loadtxt(folder / "affine.mat")))


def measure(way: str, source: str, brains: list[tuple[Path, Path]]) -> None:
    space = MNI6 if way == "mni6" else MNI
    grid = target_image("mni6" if way == "mni6" else "mni")
    truth_mm = read_points(next(data_folder().glob(f"sites/afids/tpl-{space}_*"))).positions_mm
    moved, errors_mm, roughnesses = [], [], []
    for scan, labels in brains:
        to_scan = template_to_scan(way, scan)
        moved.append(resample(read_image(labels), grid, to_scan, "nearest"))
        roughnesses.append(roughness(to_scan, moved[-1])["roughness"])
        if (file := scan.with_name(scan.name.replace("T1.nii.gz", "afids.fcsv"))).suffix == ".fcsv":
            found_mm = inverse_points(to_scan, read_points(file).positions_mm)
            errors_mm.append(np.linalg.norm(found_mm - truth_mm, axis=1).mean())
    overlaps = [dice(a.data, b.data) for a, b in itertools.combinations(moved, 2)]
    row = {"dice": np.mean(overlaps), "roughness": np.mean(roughnesses)}
    show(f"{way}, {source}", row | ({"landmark error mm": np.mean(errors_mm)} if errors_mm else {}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ways", nargs="*", metavar="WAY", help=", ".join(WAYS))
    parser.add_argument("--miccai", metavar="N", type=int, default=3, help="0, or 2 to 6")
    arguments = parser.parse_args()
    if not set(arguments.ways) <= set(WAYS):
        parser.error(f"the ways are {', '.join(WAYS)}")
    scans = sorted(data_folder().glob("mindboggle/*_T1.nii.gz"))
    sources = {
        "Mindboggle": [(scan, scan.with_name(scan.name.replace("T1", "labels"))) for scan in scans],
        "MICCAI": cohort("miccai2012")[_FIRST_UNSEEN : _FIRST_UNSEEN + arguments.miccai],
    }
    for way in arguments.ways or ("mni", "real", "greedy"):
        for source, brains in sources.items():
            if len(brains) > 1:
                measure(way, source, brains)


if __name__ == "__main__":
    main()
