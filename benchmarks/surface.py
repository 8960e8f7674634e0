"""Surface registration, snapping and flattening on sample-ecog's left cortex.

The method's constants were chosen on the right pial surface of that patient, so the left is a
cortex they were not tuned to, though of the same person.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.processes import BRAINNORM, run
from brainnorm.space.mesh import Mesh
from brainnorm.surface import Hemisphere, flat_map, geometry, read_hemisphere, unfold
from brainnorm.surface.locate import locate_on_sphere
from brainnorm.surface.parcels import dice_by_parcel
from brainnorm.surface.reading import read_sphere
from training.data import data_folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bare", action="store_true", help="also start from the pial mesh alone")
    arguments = parser.parse_args()
    fixed, moving = (data_folder() / "surfaces" / name for name in ("fsaverage5", "sample-ecog"))
    atlas, patient = read_hemisphere(fixed), read_hemisphere(moving)
    areas = geometry.vertex_areas(patient.folded)

    def show(name: str, sphere: np.ndarray, cost: str = "") -> None:
        given = atlas.parcellation.at(locate_on_sphere(atlas.spherical, sphere).nearest_vertices)
        by_parcel = dice_by_parcel(patient.parcellation, given, areas)
        sizes = [areas[patient.parcellation.mask(parcel)].sum() for parcel in by_parcel]
        plain, weighted = (np.average(list(by_parcel.values()), weights=w) for w in (None, sizes))
        dice = f"Dice {plain:.3f} ({weighted:.3f} weighted by area)"
        apart = np.median(geometry.length(sphere - patient.sphere_reg))
        flipped = unfold.flipped_on_sphere(Mesh(sphere, patient.surface.faces)).sum()
        print(f"{name:22} {dice}, {apart:.2f} mm from sphere.reg, {flipped} flipped{cost}")

    show("FreeSurfer", patient.sphere_reg)
    rotation = geometry.best_rotation(patient.sphere, patient.sphere_reg, areas)
    show("Best rotation", patient.sphere @ rotation.T)
    sources = {"brainnorm": moving}
    if arguments.bare:
        sources["brainnorm, pial only"] = moving / "surf/lh.pial"
    for name, source in sources.items():
        with tempfile.TemporaryDirectory() as output:
            cost = run([*BRAINNORM, "register-surface", fixed, source, "-o", output])
            sphere = read_sphere(Path(output, "lh.sphere.reg"), patient.surface)
        show(name, sphere, f"; {cost.seconds:.1f} s, {cost.largest_process_mb:.0f} MB")

    time_snapping(patient)
    start = time.perf_counter()
    flat = flat_map(patient)
    print(
        f"Flat map: {time.perf_counter() - start:.1f} s, median edge {flat.distortion:.1%} off, "
        f"{unfold.flipped_in_plane(flat.mesh).sum()} flipped"
    )


def time_snapping(patient: Hemisphere) -> None:
    random = np.random.default_rng(0)
    sites = random.choice(patient.surface.vertices_mm, 201) + random.normal(0, 4, (201, 3))
    spent_ms = []
    for site in sites:
        start = time.perf_counter()
        patient.snap(site)
        spent_ms.append(1000 * (time.perf_counter() - start))
    print(
        f"Snapping: median {np.median(spent_ms[1:]):.2f} ms, slowest {max(spent_ms[1:]):.2f} ms; "
        f"the first, which indexes the mesh and measures its depth, {spent_ms[0]:.0f} ms"
    )


if __name__ == "__main__":
    main()
