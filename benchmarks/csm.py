"""The stimulation-site study: at the paper's size on IXI, on sample-ecog, and simulated."""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.processes import BRAINNORM, run
from brainnorm import Points, Subject, read_cohort, read_labels, write_points
from brainnorm.csm import simulate
from brainnorm.csm.from_scan import cortical_names
from brainnorm.head.fit import fit_to_reference
from brainnorm.io.tables import Table, write_table
from brainnorm.problems import collect_warnings
from brainnorm.reference import load_reference
from brainnorm.space.image import map_points
from brainnorm.surface import read_hemisphere
from training.data import data_folder

SUBJECTS, SITES = 11, 18


def ixi_sites(subject: Subject, seed: int) -> Points:
    """On the outermost voxels of its own model-labelled cortex, which our surface has not seen."""
    labels = read_labels(subject.values["labels"]).layers[0]
    hull = ndimage.binary_fill_holes(ndimage.binary_closing(labels.data > 1, iterations=5))
    cortex = np.isin(labels.data, list(cortical_names(load_reference(), "lh")))
    crowns = np.argwhere(cortex & ~ndimage.binary_erosion(hull))
    crowns_mm = map_points(labels.voxel_to_world, crowns)
    to_atlas = fit_to_reference(subject.image(), stripped=False).linear.inverse()
    return simulate.sites_among(crowns_mm, to_atlas(crowns_mm), SITES, seed)


def ixi(folder: Path) -> list[object]:
    with collect_warnings():
        cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    unseen = [s for s in cohort if s.id not in load_reference().subjects]
    rows = []
    for n, subject in enumerate(unseen[::3][:SUBJECTS]):
        write_points(ixi_sites(subject, n), sites := folder / f"{subject.id}.csv")
        rows.append((subject.id, subject.values["image"], subject.values["labels"], sites))
    write_table(Table.from_rows(("subject", "image", "labels", "sites"), rows), folder / "all.csv")
    return [folder / "all.csv", "--methods", "affine,smooth,diffeomorphic"]


def ecog(folder: Path) -> list[object]:
    surfaces = data_folder() / "surfaces"
    cortex = read_hemisphere(surfaces / "sample-ecog")
    sites = simulate.crown_sites(cortex, cortex.surface.vertices_mm, 40, seed=0)
    cortex.snap(sites.positions_mm[:1])
    start = time.perf_counter()
    for point in sites.positions_mm + 3:
        cortex.snap(point)
    print(f"Snapping one site: {(time.perf_counter() - start) / 40 * 1000:.1f} ms")
    write_points(sites, folder / "sites.csv")
    row = ("ecog", surfaces / "sample-ecog", "sites.csv")
    write_table(Table.from_rows(("subject", "surfaces", "sites"), [row]), folder / "all.csv")
    return [
        folder / "all.csv",
        "--atlas",
        surfaces / "fsaverage5",
        "--methods",
        "surface,freesurfer",
    ]


def simulated(folder: Path) -> list[object]:
    table = simulate.write_cohort(simulate.simulated_cohort(), folder.joinpath)
    return [table, "--methods", ",".join(simulate.DEMO_METHODS)]


def main() -> None:
    studies = {study.__name__: study for study in (ixi, ecog, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a new folder, to keep the inputs and results")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).absolute()
        given = [*studies[arguments.study](folder), "--jobs", arguments.jobs, "-o", folder / "out"]
        print(run([*BRAINNORM, "csm", "normalize", *given]))
        results = json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))["results"]
    print(results["sizes"])
    for row in results["methods"]:
        shown = ("method", "typed_sites", "type1", "type2", "type3", "accuracy")
        shown += ("spread_reduction_3d_mm", "spread_reduction_2d_mm")
        print(
            {key: round(row[key], 3) if isinstance(row[key], float) else row[key] for key in shown}
        )


if __name__ == "__main__":
    main()
