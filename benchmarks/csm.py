"""The stimulation-site study: at the paper's size on IXI, on sample-ecog, and simulated."""

import argparse
import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.processes import BRAINNORM, run
from brainnorm import Points, Runner, Subject, csm, read_cohort, read_labels, write_points
from brainnorm.csm import simulate
from brainnorm.csm.anatomy.from_scan import cortical_names
from brainnorm.head.fit import fit_to_reference
from brainnorm.io.tables import Table, write_table
from brainnorm.problems import collect_warnings
from brainnorm.reference import load_reference
from brainnorm.report import csm as csm_report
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


def ixi(folder: Path, labels: str = "labels") -> list[object]:
    with collect_warnings():
        cohort = read_cohort(data_folder() / "ixi/cohort.csv")
    unseen = [s for s in cohort if s.id not in load_reference().subjects]
    rows = []
    for n, subject in enumerate(unseen[::3][:SUBJECTS]):
        write_points(ixi_sites(subject, n), sites := folder / f"{subject.id}.csv")
        rows.append((subject.id, subject.values["image"], subject.values["labels"], sites))
    write_table(Table.from_rows(("subject", "image", labels, "sites"), rows), folder / "all.csv")
    return [folder / "all.csv", "--methods", "affine,smooth,diffeomorphic"]


def bare(folder: Path) -> list[object]:
    """The same heads with only their T1s, which the study then labels."""
    return ixi(folder, labels="unused")


def report(jobs: int) -> None:
    """Its time alone, for 11 patients who each have sample-ecog's cortex and 18 of its sites."""
    folder, random = data_folder() / "surfaces/sample-ecog", np.random.default_rng(0)
    subject = Subject("ecog", {"surfaces": folder, "sites": folder / "simulated-sites.csv"})
    one = csm.normalize([subject], csm.Settings(("affine", "smooth", "diffeomorphic")))
    rows, ids = [], [str(n) for n in range(SUBJECTS)]
    for name in ids:
        sites = random.permutation(sorted(set(one.sites["site"]))).tolist()[:SITES]
        rows += [
            {**row, "subject": name, "language": int(row["site"] in sites[:2]), "tested": 1}
            for row in one.sites
            if row["site"] in sites
        ]
    scores = csm.score(Table(one.sites.columns, rows))
    result = replace(one, scores=scores, _pictures=dict.fromkeys(ids, one._pictures["ecog"]))
    with Runner(jobs) as runner:
        # In a study, the workers are running before its report is drawn.
        list(runner.map("Starting workers", csm.load_atlas, dict.fromkeys(ids[:jobs], ())))
        start = time.perf_counter()
        csm_report.page(result, runner)
        print(f"The report took {time.perf_counter() - start:.1f} s")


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
    studies = {study.__name__: study for study in (ixi, bare, ecog, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=[*studies, "report"])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a new folder, to keep the inputs and results")
    arguments = parser.parse_args()
    if arguments.study == "report":
        report(arguments.jobs)
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).absolute()
        given = [*studies[arguments.study](folder), "--jobs", arguments.jobs, "-o", folder / "out"]
        print(run([*BRAINNORM, "csm", "normalize", *given]))
        results = json.loads((folder / "out/summary.json").read_text(encoding="utf-8"))["results"]
    for row in results["methods"]:
        shown = ["method", "typed_sites", "type1", "type2", "type3", "accuracy"]
        shown += ("spread_reduction_3d_mm", "spread_reduction_2d_mm", "off_surface_mm")
        print(
            {key: round(row[key], 3) if isinstance(row[key], float) else row[key] for key in shown}
        )


if __name__ == "__main__":
    main()
