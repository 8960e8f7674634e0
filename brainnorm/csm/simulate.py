"""A simulated cohort: the built-in reference, bent and posed anew for each patient."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from brainnorm.csm.atlas import reference_cortex
from brainnorm.io.atomic import atomic_path
from brainnorm.io.cohort import Subject
from brainnorm.io.cortex import write_sphere
from brainnorm.io.images import write_image
from brainnorm.io.points import write_points
from brainnorm.io.surfaces import write_mesh
from brainnorm.io.tables import Table, write_table
from brainnorm.reference import load_reference
from brainnorm.space.grids import regrid
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import inverse_points
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import Points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform, Warp, affine_of, chain
from brainnorm.surface import Hemisphere, Parcellation
from brainnorm.surface.geometry import length, unit, vertex_normals

DEMO_METHODS = ("affine", "diffeomorphic", "surface")

# The left side's exposure in a temporal craniotomy, and the two classical language areas.
_EXPOSURE_MM, _EXPOSURE_RADIUS_MM = (-62, -15, 10), 52
_LATERAL_MM, _BASE_MM = -42, -25
_LANGUAGE_AREAS_MM = np.array([(-56, 16, 14), (-66, -40, 12)])
_LANGUAGE_SD_MM = 5.0
_CROWN_MM = 1.0
_TAGS_APART_MM = 10.0
_VOXEL_MM = 2.5
_BEND_MM, _BEND_WIDTH_MM, _BEND_GRID_MM = 3.0, 15.0, 6.0
_NOISE = 2.0
# On a sphere of radius 100 mm.
_BORDER_MM, _BORDER_WIDTH_MM, _BORDER_WAVES = 4.0, 20.0, 12


def crown_sites(cortex: Hemisphere, atlas_mm: Array, count: int, seed: int) -> Points:
    """`sites_among` the crowns of a left cortex that face outwards."""
    crowns = (vertex_normals(cortex.surface)[:, 0] < -0.5) & (cortex.depth_mm < _CROWN_MM)
    return sites_among(cortex.surface.vertices_mm[crowns], atlas_mm[crowns], count, seed)


def sites_among(points_mm: Array, atlas_mm: Array, count: int, seed: int) -> Points:
    """Simulated sites a centimetre apart within the exposure, of which two are language sites.

    `atlas_mm` is roughly where each of the points lies in MNI space.
    """
    random = np.random.default_rng(seed)
    exposed = length(atlas_mm - _EXPOSURE_MM) < _EXPOSURE_RADIUS_MM
    free = np.flatnonzero(exposed & (atlas_mm[:, 0] < _LATERAL_MM) & (atlas_mm[:, 2] > _BASE_MM))
    aims = _LANGUAGE_AREAS_MM + random.normal(0, _LANGUAGE_SD_MM, _LANGUAGE_AREAS_MM.shape)
    chosen = []
    for n in range(count):
        is_language = n < len(aims)
        pick = (
            length(atlas_mm[free] - aims[n]).argmin() if is_language else random.integers(len(free))
        )
        chosen.append(free[pick])
        free = free[length(points_mm[free] - points_mm[chosen[-1]]) > _TAGS_APART_MM]
    errors = random.integers(0, 2, count) + 2 * (np.arange(count) < len(aims))
    columns = {"errors": tuple(map(str, errors)), "trials": ("3",) * count}
    return Points(tuple(str(n + 1) for n in range(count)), points_mm[chosen], columns)


def simulated_cohort(count: int = 4, seed: int = 0) -> list[Subject]:
    """Patients in two groups, each with a T1, a left cortex with its true parcels, and 18 sites."""
    reference, atlas = load_reference().t1, reference_cortex("lh")
    assert atlas.sphere is not None
    step = _VOXEL_MM / reference.spacing_mm
    grid = regrid(reference, np.zeros(3), np.array(reference.shape) // step, step)
    subjects = []
    for n in range(count):
        random = np.random.default_rng([seed, n])
        to_reference = _bent_and_posed(reference, random)
        scan = resample(reference, grid, to_reference).data
        scan = np.abs(scan + random.normal(0, _NOISE, scan.shape)).round().astype(np.int16)
        surface = Mesh(inverse_points(to_reference, atlas.surface.vertices_mm), atlas.surface.faces)
        # A sphere like the atlas's would leave the surface method nothing to do.
        sphere = 100 * unit(_bent_and_posed(reference, random)(0.6 * atlas.sphere))
        cortex = replace(
            atlas,
            surface=surface,
            sphere=sphere,
            parcellation=_own_parcels(atlas, random),
            name=f"Simulated cortex {n + 1}",
        )
        values = {
            "image": grid.with_data(scan),
            "surfaces": cortex,
            "sites": crown_sites(cortex, atlas.surface.vertices_mm, 18, seed * count + n),
            "group": "AB"[n % 2],
        }
        subjects.append(Subject(f"simulated-{n + 1:02}", values))
    return subjects


def _own_parcels(atlas: Hemisphere, random: np.random.Generator) -> Parcellation:
    """With borders that wander, as people's do. The atlas's own would make a warp faultless."""
    assert atlas.sphere is not None and atlas.parcellation is not None
    waves = random.normal(0, 1 / _BORDER_WIDTH_MM, (3, _BORDER_WAVES))
    phases = random.uniform(0, 2 * np.pi, _BORDER_WAVES)
    sizes_mm = random.normal(0, _BORDER_MM * np.sqrt(2 / _BORDER_WAVES), (_BORDER_WAVES, 3))
    moved = unit(atlas.sphere + np.sin(atlas.sphere @ waves + phases) @ sizes_mm)
    return atlas.parcellation.at(KDTree(unit(atlas.sphere), balanced_tree=False).query(moved)[1])


def _bent_and_posed(like: Image, random: np.random.Generator) -> Transform:
    step = _BEND_GRID_MM / like.spacing_mm
    grid = regrid(like, -2 * step, np.array(like.shape) // step + 5, step)
    noise = random.normal(size=(*grid.shape, 3))
    shifts = ndimage.gaussian_filter(
        noise, _BEND_WIDTH_MM / _BEND_GRID_MM, mode="wrap", axes=(0, 1, 2)
    )
    bend = Warp(grid.with_data((shifts * _BEND_MM / shifts.std()).astype(np.float32)))
    turn = Rotation.from_rotvec(random.normal(0, 4, 3), degrees=True).as_matrix()
    # Real heads are smaller than MNI152.
    return chain(affine_of(turn * random.normal(1.08, 0.03, 3), random.normal(0, 3, 3)), bend)


def write_cohort(subjects: list[Subject], place: Callable[[str], Path]) -> Path:
    """Write a simulated cohort as a user's would be, and return its table.

    `place` gives the path for a name such as 'cohort.csv' or 'simulated-01/T1.nii.gz'.
    """
    from nibabel.freesurfer import write_annot

    rows = []
    for subject in subjects:
        name, cortex = subject.id, subject.values["surfaces"]
        write_image(subject.values["image"], place(f"{name}/T1.nii.gz"))
        write_points(subject.values["sites"], place(f"{name}/sites.csv"))
        write_mesh(cortex.surface, place(f"{name}/lh.pial.gii"))
        write_mesh(cortex.flat, place(f"{name}/lh.flat.gii"))
        write_sphere(cortex.spherical, place(f"{name}/lh.sphere"))
        parcels = ["unknown", *cortex.parcellation.names[1:]]
        colours = np.outer(np.arange(1, len(parcels) + 1), (37, 101, 59, 0)) % 256
        with atomic_path(place(f"{name}/lh.aparc.annot")) as partial:
            write_annot(partial, cortex.parcellation.labels, colours, parcels)
        rows.append((name, f"{name}/T1.nii.gz", name, f"{name}/sites.csv", subject.values["group"]))
    columns = ("subject", "image", "surfaces", "sites", "group")
    write_table(Table.from_rows(columns, rows), table := place("cohort.csv"))
    return table
