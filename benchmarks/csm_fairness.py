"""Whether the ranking of `csm normalize` can be fooled, on real cortices and manual labels."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.csm_layouts import layouts_on
from brainnorm import Image, Points, Subject, Table, csm, read_cohort, read_points, read_transform
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.csm import simulate
from brainnorm.csm.anatomy.from_scan import cortical_names
from brainnorm.csm.atlas import off_cortex_mm
from brainnorm.csm.normalizing.mappings import between_spaces
from brainnorm.csm.parcels.gyri import matching
from brainnorm.csm.scores import PENALTIES
from brainnorm.csm.scores.errors import error_types
from brainnorm.csm.scores.statistics import Estimate, accuracy_interval, draws
from brainnorm.head import Analysis
from brainnorm.head.structures import WARP
from brainnorm.problems import collect_warnings
from brainnorm.reference import load_reference
from brainnorm.space.image import Array, map_points
from brainnorm.space.transform import chain
from brainnorm.surface import Correspondence, read_hemisphere
from training.data import data_folder

_CENTRE_MM = np.array([0, -18, 18])
_RESCANS = ("1023", "1024")


def atlases() -> dict[str, Path | None]:
    return {"MNI152": None, "MNI305": data_folder() / "surfaces/fsaverage5"}


def spoils(points_mm: Array) -> Iterator[tuple[str, Array]]:
    centred = points_mm - _CENTRE_MM
    for scale in (0.9, 0.95, 1.05, 1.1):
        yield f"scale {scale}", centred * scale + _CENTRE_MM
    for size in (-10, -5, 5, 10):
        for name, way in zip("xyz", size * np.eye(3), strict=True):
            yield f"shift {name} {size} mm", points_mm + way
            turned = Rotation.from_rotvec(way, degrees=True).apply(centred)
            yield f"turn {name} {size}°", turned + _CENTRE_MM


def spoilt(arguments: argparse.Namespace) -> None:
    """A real talairach.xfm, spoilt. A plain count of sites says if that truly made it worse."""
    folder = data_folder() / "surfaces/sample-ecog"
    cortex, average = read_hemisphere(folder), read_hemisphere(folder.parent / "fsaverage5")
    given = read_points(folder / "simulated-sites.csv").positions_mm
    others = np.vstack([own.positions_mm for own in layouts_on(cortex, average).values()])
    sites = cortex.snap(np.vstack([given, others[::4]]))
    groups = {"its own grid": slice(len(given)), "20 layouts": slice(len(given), None)}
    true_mm = Correspondence.from_sphere_reg(average, cortex).carry(sites.points_mm).points_mm
    real_mm = read_transform(folder / "mri/transforms/talairach.xfm").inverse()(sites.points_mm)
    print(f"{len(given)} and {len(real_mm) - len(given)} sites.")
    print("Accuracy, sites in their own parcel, and mm from the sphere's")
    for space, path in atlases().items():
        atlas = csm.load_atlas(csm.Settings(atlas=path))
        matches = {p: matching(p, atlas.parcel_names, "Desikan") for p in set(sites.parcels)}
        for name, points_mm in (("real", real_mm), *spoils(real_mm)):
            missed_mm = np.linalg.norm(points_mm - true_mm, axis=1)
            landed = atlas.cortex.snap(at_mm := between_spaces("MNI305", space)(points_mm))
            off_mm = off_cortex_mm(atlas, at_mm, landed.moved_mm, sites.depth_mm)
            types = error_types(
                atlas.cortex, landed, sites.parcels, sites.depth_mm, off_mm, matches
            )
            kept = np.where(
                np.isnan(types), np.nan, 1 - PENALTIES[np.nan_to_num(types).astype(int)]
            )
            home = [at in matches[p] for at, p in zip(landed.parcels, sites.parcels, strict=True)]
            found = (
                f"{group} {np.nanmean(kept[own]):.1%} {sum(home[own])} {missed_mm[own].mean():.1f}"
                for group, own in groups.items()
            )
            print(f"{space} {name:16}", *found, sep="  ")


def heads(arguments: argparse.Namespace) -> Iterator[Analysis]:
    with collect_warnings():
        cohort = read_cohort(data_folder() / "miccai2012/cohort.csv", exclude=_RESCANS)
    for subject in cohort.subjects[: arguments.heads]:
        yield Analysis(subject, Checkpoints(arguments.cache))


def cortex_of(labels: Image, crowns_only: bool = False) -> tuple[Array, Array]:
    """The positions and parcels of the left cortex's voxels."""
    names = cortical_names(load_reference(), "lh")
    kept = np.isin(labels.data, list(names))
    if crowns_only:
        hull = ndimage.binary_closing(np.pad(labels.data > 1, 6), iterations=5)
        kept &= ~ndimage.binary_erosion(ndimage.binary_fill_holes(hull))[6:-6, 6:-6, 6:-6]
    parcels = np.array([names[label] for label in labels.data[kept].tolist()])
    return map_points(labels.voxel_to_world, np.argwhere(kept)), parcels


def patient(head: Analysis, sites: Points, space: str = "MNI152") -> Subject:
    """With its fits as outside methods, so that each study is given the same ones."""
    to_reference = between_spaces(space, "MNI152")
    marks = head.affine.linear(load_reference().ac_pc_midline_mm)
    values = {
        "sites": sites,
        "landmarks": Points(("AC", "PC", "midline"), marks),
        "transform_matrix": chain(to_reference, head.affine.linear),
        "transform_warp": chain(to_reference, head.fit(WARP).fixed_to_moving),
    }
    return Subject(head.subject.id, values)


def atlas(arguments: argparse.Namespace) -> None:
    """The same fits of real heads, with simulated language sites, judged on both atlases."""
    cohorts: dict[str, list[list[Subject]]] = {space: [[], [], []] for space in atlases()}
    for n, head in enumerate(heads(arguments)):
        crowns_mm = cortex_of(head.subject.image("labels"), crowns_only=True)[0]
        atlas_mm = head.fit(WARP).moving_to_fixed(crowns_mm)
        for space, studies in cohorts.items():
            for seed, cohort in enumerate(studies):
                sites = simulate.sites_among(crowns_mm, atlas_mm, 2, 100 * seed + n)
                cohort.append(patient(head, sites, space))
    for space, path in atlases().items():
        for seed, cohort in enumerate(cohorts[space]):
            table = csm.normalize(cohort, csm.Settings(atlas=path)).sites
            # These patients have no flat maps, which only APrD would use.
            filled = [r | {"flat_x": 0, "flat_y": 0} if r["method"] == "acpc" else r for r in table]
            for row in csm.score(Table(table.columns, filled)).methods:
                found = (f"{n} {row[f'spread_reduction_{n}_mm']:.2f} mm" for n in ("3d", "2d"))
                print(space, f"draw {seed}", row["method"], *found)


def truth(arguments: argparse.Namespace) -> None:
    """How much each kind of true parcel favours the warp, beside the manual labels."""
    cohorts: dict[str, list[Subject]] = {"manual": [], "model-labelled": [], "carried": []}
    average = csm.load_atlas().cortex
    for n, head in enumerate(heads(arguments)):
        crowns_mm, manual = cortex_of(head.subject.image("labels"), crowns_only=True)
        lateral = np.flatnonzero(head.affine.linear.inverse()(crowns_mm)[:, 0] < -35)
        chosen = np.random.default_rng(n).choice(lateral, 150, replace=False)
        sites_mm = crowns_mm[chosen]
        with collect_warnings():
            voxels_mm, labelled = cortex_of(head.structures.labels)
        carried = KDTree(head.fit(WARP).fixed_to_moving(average.surface.vertices_mm))
        assert average.parcellation is not None
        truths = {
            "manual": manual[chosen],
            "model-labelled": labelled[KDTree(voxels_mm).query(sites_mm)[1]],
            "carried": average.parcellation.names_at(carried.query(sites_mm)[1]),
        }
        sites = Points(tuple(map(str, range(len(chosen)))), sites_mm)
        for name, parcels in truths.items():
            cohorts[name].append(patient(head, replace(sites, columns={"parcel": tuple(parcels)})))
    for name, cohort in cohorts.items():
        rows = {row["method"]: row["accuracy"] for row in csm.normalize(cohort).scores.methods}
        lead = 100 * (rows["warp"] - rows["matrix"])
        print(f"{name}: affine {rows['matrix']:.1%}, warp {rows['warp']:.1%}, lead {lead:.1f}")


def interval(arguments: argparse.Namespace) -> None:
    """Coverage of the 95% interval of accuracy, with 11 patients who differ more or less."""
    random, taken = np.random.default_rng(0), draws(11)[:500]
    for count in (21, 198):
        subject = np.arange(count) % 11
        sites = np.bincount(subject)
        for alike in (0.001, 0.05, 0.2):
            covered = {}
            for accuracy in (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995):
                weight, hits = 1 / alike - 1, []
                for _ in range(1000):
                    errors = random.binomial(
                        sites, random.beta(weight * (1 - accuracy), weight * accuracy, 11)
                    )
                    found = Estimate.resampled(1 - taken @ errors / (taken @ sites), 11)
                    low, high = accuracy_interval(found, sites)
                    hits.append(low <= accuracy <= high)
                covered[accuracy] = float(np.mean(hits))
            print(f"{count} sites, correlation {alike} within a patient: {covered}")


def main() -> None:
    checks = {check.__name__: check for check in (spoilt, atlas, truth, interval)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--heads", type=int, default=10, help="of MICCAI, for atlas and truth")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the fits between runs")
    arguments = parser.parse_args()
    checks[arguments.check](arguments)


if __name__ == "__main__":
    main()
