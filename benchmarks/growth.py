"""Time and memory of each command at a usual size, and at ten times that.

    python -m benchmarks.growth [COMMAND ...]

Cohorts grow in subjects, images in voxels, and surfaces in vertices.
"""

import argparse
import itertools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.processes import BRAINNORM, run
from brainnorm import (
    Mesh,
    Table,
    csm,
    lifespan,
    read_cohort,
    read_image,
    register,
    registration,
    surface,
    write_image,
    write_mesh,
    write_points,
    write_transform,
)
from brainnorm.csm.simulate import crown_sites
from brainnorm.head.fit import fit_to_reference
from brainnorm.io.tables import write_table
from brainnorm.problems import collect_warnings
from brainnorm.space.grids import regrid
from brainnorm.space.resample import resample
from training.data import data_folder

JOBS = ("--jobs", 2)


def table(folder, columns, rows):
    write_table(Table.from_rows(columns, rows), folder / "table.csv")
    return folder / "table.csv"


def heads(count):
    with collect_warnings():
        return read_cohort(data_folder() / "ixi/cohort.csv").subjects[:count]


def miccai(column):
    with collect_warnings():
        return [s.values[column] for s in read_cohort(data_folder() / "miccai2012/cohort.csv")]


def finer(path, times, folder, interpolation="linear"):
    """The image with `times` as many voxels."""
    image, step = read_image(path), times ** (-1 / 3)
    grid = regrid(image, np.zeros(3), np.round(np.array(image.shape) / step), step)
    voxels = resample(image, grid, interpolation=interpolation).data.astype(image.data.dtype)
    write_image(grid.with_data(voxels), folder / f"{interpolation}-{path.name}")
    return folder / f"{interpolation}-{path.name}"


def subdivision(mesh, parts):
    """Cut each edge into `parts`: the matrix from old vertices to new ones, and the new faces."""
    places = [(i, j) for i in range(parts + 1) for j in range(parts + 1 - i)]
    weights = np.array([(i, j, parts - i - j) for i, j in places])
    # A new vertex is known by its old neighbours and their weights, in whichever face it is met.
    keys = np.sort((mesh.faces[:, None] * (parts + 1) + weights) * (weights > 0)).reshape(-1, 3)
    keys, numbers = np.unique(keys, axis=0, return_inverse=True)
    old, shares = np.divmod(keys.ravel(), parts + 1)
    matrix = sparse.csr_array((shares / parts, (np.arange(keys.size) // 3, old)))
    small = [
        [places.index(corner) for corner in corners]
        for i, j in places
        for corners in (((i + 1, j), (i, j + 1), (i, j)), ((i + 1, j), (i + 1, j + 1), (i, j + 1)))
        if set(corners) <= set(places)
    ]
    return matrix, numbers.reshape(len(mesh.faces), -1)[:, small].reshape(-1, 3)


def axes(times, folder):
    labels = finer(miccai("labels")[0], times, folder, "nearest")
    return f"{read_image(labels).data.size / 1e6:.0f} million voxels", [labels]


def agsn(times, folder):
    rows = list(zip(range(40 * times), itertools.cycle(miccai("labels"))))
    return f"{len(rows)} label maps", [table(folder, ("subject", "labels"), rows), *JOBS]


def register_pair(times, folder):
    pair = [finer(path, times, folder) for path in miccai("image")[:2]]
    size = f"{read_image(pair[0]).data.size / 1e6:.0f} million voxels"
    return size, [*pair, "--transform", "diffeomorphic"]


def apply(times, folder):
    fixed, moving = miccai("image")[:2]
    fit = register(read_image(fixed), read_image(moving), registration.Settings("diffeomorphic"))
    write_transform(fit.fixed_to_moving, folder / "warp.h5")
    fixed, moving = (finer(path, times, folder) for path in (fixed, moving))
    size = f"{read_image(fixed).data.size / 1e6:.0f} million voxels"
    return size, [folder / "warp.h5", moving, "--like", fixed]


def scans(times, folder, usual=12):
    rows = [(s.id, s.values["image"]) for s in heads(usual * times)]
    return f"{len(rows)} heads", [table(folder, ("subject", "image"), rows), *JOBS]


def few_scans(times, folder):
    return scans(times, folder, usual=2)


def fit_lifespan(times, folder):
    """Simulated from the built-in model, with 50 maps dealt round the subjects."""
    random, ages, model = np.random.default_rng(0), np.linspace(25, 75, 50), lifespan.read_model()
    for n, age in enumerate(ages):
        gm = model.at(age, names=["gm"], median=False)["gm"]
        noise = random.normal(0, 0.1, gm.shape).astype(np.float32) * gm.data * (1 - gm.data)
        write_image(gm.with_data(gm.data + noise), folder / f"{n}.nii.gz")
    rows = [(n, f"{n % 50}.nii.gz", ages[n % 50] + random.random()) for n in range(100 * times)]
    return f"{len(rows)} maps", [table(folder, ("subject", "gm", "age"), rows), *JOBS]


def generate(times, folder):
    rows = list(zip(np.linspace(25, 75, 100 * times), itertools.cycle("FM")))
    return f"{len(rows)} people", [table(folder, ("age", "sex"), rows)]


def register_surface(times, folder):
    cortex = surface.read_hemisphere(data_folder() / "surfaces/sample-ecog")
    matrix, faces = subdivision(cortex.surface, round(np.sqrt(times)))
    write_mesh(Mesh(matrix @ cortex.surface.vertices_mm, faces), folder / "cortex/lh.pial.gii")
    write_mesh(Mesh(matrix @ cortex.sphere, faces), folder / "cortex/lh.sphere.gii")
    return f"{matrix.shape[0]:,} vertices", [
        data_folder() / "surfaces/fsaverage5",
        folder / "cortex",
    ]


def normalize_sites(times, folder):
    """Simulated on the atlas, and carried to each head by an affine fit."""
    rows, atlas = [], csm.load_atlas().cortex
    for n, head in enumerate(heads(2 * times)):
        sites = crown_sites(atlas, atlas.surface.vertices_mm, 18, n)
        to_head = fit_to_reference(head.image(), stripped=False).linear
        write_points(replace(sites, positions_mm=to_head(sites.positions_mm)), folder / f"{n}.csv")
        rows.append((head.id, head.values["image"], f"{n}.csv"))
    return f"{len(rows)} heads", [table(folder, ("subject", "image", "sites"), rows), *JOBS]


def score_sites(times, folder):
    random, patients = np.random.default_rng(0), 50 * times
    keys = itertools.product(range(patients), range(20), ("acpc", "a", "b", "c"))
    rows = [(*key, *random.normal(0, 15, 5), random.integers(4)) for key in keys]
    columns = ("subject", "site", "method", "x", "y", "z", "flat_x", "flat_y", "error_type")
    return f"{patients} patients", [table(folder, columns, rows)]


CASES = {
    "axes": axes,
    "agsn": agsn,
    "register": register_pair,
    "apply": apply,
    "template": scans,
    "cranium": scans,
    "segment": scans,
    "label": few_scans,
    "normalize": few_scans,
    "run": few_scans,
    "lifespan fit": fit_lifespan,
    "lifespan generate": generate,
    "register-surface": register_surface,
    "csm normalize": normalize_sites,
    "csm score": score_sites,
}


def measure(command, times):
    with tempfile.TemporaryDirectory() as scratch:
        size, words = CASES[command](times, folder := Path(scratch))
        output = {"axes": [], "apply": ["-o", folder / "out.nii.gz"]}
        words += output.get(command, ["-o", folder / "out"])
        return size, run([*BRAINNORM, *command.split(), *words])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commands", metavar="COMMAND", nargs="*", help=", ".join(CASES))
    too_fast = False
    for command in parser.parse_args().commands or CASES:
        (size, usual), (tenfold, large) = (measure(command, times) for times in (1, 10))
        time, memory = (
            large.seconds / usual.seconds,
            large.all_processes_mb / usual.all_processes_mb,
        )
        too_fast |= max(time, memory) > 10
        print(
            f"{command}: {size}, {usual.seconds:.1f} s, {usual.all_processes_mb:.0f} MB; "
            f"{tenfold}, {time:.1f}× the time, {memory:.1f}× the memory",
            flush=True,
        )
    return int(too_fast)


if __name__ == "__main__":
    sys.exit(main())
