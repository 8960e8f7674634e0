"""Which methods a cohort allows, and how each takes a patient's sites to the atlas."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.csm.anatomy.brain import given_hemispheres, scan_of
from brainnorm.csm.anatomy.packing import BUILT_IN
from brainnorm.csm.anatomy.patient import Patient
from brainnorm.csm.atlas import Atlas, WholeAtlas, fsaverage_beside
from brainnorm.csm.normalizing.mappings import SurfaceMapping, VolumeMapping, between_spaces
from brainnorm.csm.settings import METHODS, VOLUME_METHODS, Settings, sides_of
from brainnorm.csm.sites.placement import Sites, named_points
from brainnorm.csm.sites.table import ACPC
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cortex import file_of_side, hemisphere_files
from brainnorm.io.images import read_image
from brainnorm.io.transforms import read_stored_transform, read_transform
from brainnorm.io.transforms.chains import files_in, is_files
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import invert
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import mni_family
from brainnorm.space.transform import Transform, chain
from brainnorm.surface import Correspondence
from brainnorm.surface.reading import read_sphere

FREESURFER, TRANSFORM = "freesurfer", "transform"
OUTSIDE_PREFIXES = ("transform_", "sphere_", "sites_")
"""A cohort column such as `transform_ants` gives the outside method `ants`."""

_MOST_LISTED = 20
_LEAST_DEPTH_CORRELATION = 0.5


def choose_methods(cohort: Cohort, atlas: Atlas, settings: Settings) -> tuple[str, ...]:
    """Those asked for, which must be possible; or else those that are."""
    outside = [c.partition("_")[2] for c in cohort.columns if c.startswith(OUTSIDE_PREFIXES)]
    for name in outside:
        if name in (*METHODS, FREESURFER, TRANSFORM, ACPC, "") or outside.count(name) > 1:
            raise InputError(f"The method name '{name}' is already taken. Rename its column.")
    known = (*METHODS, FREESURFER, TRANSFORM, *outside)
    for method in settings.methods or ():
        if method not in known:
            raise InputError(
                f"There is no method '{method}'. Choose from {', '.join(known)}, or add a column "
                f"transform_{method}, sphere_{method} or sites_{method} to the cohort."
            )
        if obstacle := _atlas_obstacle(method, atlas, cohort):
            raise InputError(obstacle)
        if not any(_has_inputs(subject, method, settings) for subject in cohort):
            raise InputError(f"No subject has what the method {method} needs: {_needs(method)}.")
    if settings.methods:
        return settings.methods
    chosen = []
    for method in known:
        lacking = [s.id for s in cohort if not _has_inputs(s, method, settings)]
        # A surface from a T1 is rough, so its registration is left to be asked for.
        if method == "surface" and "surfaces" not in cohort.columns:
            continue
        if len(lacking) == len(cohort):
            continue
        if settings.depth_contacts and _follows_the_surface(method, cohort):
            continue
        if obstacle := _atlas_obstacle(method, atlas, cohort):
            warn(f"Not run: {obstacle}")
        elif 2 * len(lacking) > len(cohort):
            warn(f"The method {method} is not run: it needs {_needs(method)}, which most lack.")
        else:
            chosen.append(method)
    if not chosen:
        raise InputError("No method can be run. Give each subject an `image` or `surfaces`.")
    return tuple(chosen)


def _follows_the_surface(method: str, cohort: Cohort) -> bool:
    return method in ("surface", FREESURFER) or f"sphere_{method}" in cohort.columns


def _atlas_obstacle(method: str, atlas: Atlas, cohort: Cohort) -> str | None:
    if method in VOLUME_METHODS and not (atlas.scan or atlas.space):
        return f"The volume methods need the atlas's scan, and {atlas.name} has no mri/T1.mgz."
    if method == FREESURFER and atlas.cortex.sphere_reg is None and atlas.space != "MNI305":
        beside = fsaverage_beside(cohort.subjects[0], atlas.cortex.side) or "fsaverage"
        return (
            f"The method freesurfer needs an atlas with a sphere.reg, and {atlas.name} has none. "
            f"To judge it too, add --atlas {beside}."
        )
    if method == FREESURFER or f"sphere_{method}" in cohort.columns:
        spheres = atlas.cortex.sphere, atlas.cortex.sphere_reg
        if atlas.name == BUILT_IN or all(sphere is None for sphere in spheres):
            return f"The method {method} needs as atlas the subject that it was registered to."
    return None


def _needs(method: str) -> str:
    needs = dict.fromkeys(VOLUME_METHODS, "an `image`") | {
        "surface": "`surfaces` or an `image`",
        FREESURFER: "`surfaces` with a sphere.reg",
        TRANSFORM: "a `transform`",
    }
    return needs.get(method, "a file in its column")


def _has_inputs(subject: Subject, method: str, settings: Settings) -> bool:
    surfaces = subject.values.get("surfaces")
    if method in METHODS:
        return scan_of(subject) is not None or (method == "surface" and surfaces is not None)
    if method == FREESURFER:
        if isinstance(surfaces, Path):
            return any("sphere_reg" in hemisphere_files(surfaces, s) for s in sides_of(settings))
        return any(own.sphere_reg is not None for own in given_hemispheres(subject).values())
    return _column(subject, method) is not None


def _column(subject: Subject, method: str) -> str | None:
    columns = [TRANSFORM] if method == TRANSFORM else [p + method for p in OUTSIDE_PREFIXES]
    return next((column for column in columns if column in subject.values), None)


def require_inputs(subject: Subject, methods: tuple[str, ...], settings: Settings) -> None:
    for method in methods:
        if not _has_inputs(subject, method, settings):
            raise InputError(
                f"The method {method} needs {_needs(method)}. Give that, or leave the method out."
            )


@dataclass(frozen=True, eq=False)
class Carried:
    points_mm: Array
    """In the atlas's space. A surface method gives NaN for a depth contact."""
    mappings: Mapping[str, VolumeMapping | SurfaceMapping]
    """By side. A method that gave only coordinates has none."""


def carry(patient: Patient, sites: Sites, method: str) -> Carried:
    column = _column(patient.subject, method) or ""
    if column.startswith("sites_"):
        return Carried(_given_positions(patient, sites, column), {})
    if method in VOLUME_METHODS or column.startswith(TRANSFORM):
        whole = (
            VolumeMapping(_given_transform(patient, column))
            if column
            else patient.by_volume(method)
        )
        return Carried(whole.carry(sites.points_mm), dict.fromkeys(patient.atlas.sides, whole))
    points_mm, mappings = np.full(sites.points_mm.shape, np.nan), {}
    for side in patient.atlas.sides:
        if (own := ~sites.deep & np.isin(sites.sides, ("", side))).any():
            is_ours = method == "surface"
            mappings[side] = (
                patient.by_surface(side) if is_ours else _given_sphere(patient, column, side)
            )
            points_mm[own] = mappings[side].carry(sites.points_mm[own])
    return Carried(points_mm, mappings)


def _given_sphere(patient: Patient, column: str, side: str) -> SurfaceMapping:
    """A sphere's file does not say which of the atlas's two it was registered to. The folds do."""
    atlas, cortex = patient.atlas.sides[side].cortex, patient.cortex(side)
    path = patient.subject.values.get(column)
    if path and len(patient.atlas.sides) > 1:
        path = file_of_side(path, side)
    sphere = read_sphere(path, cortex.surface) if path else cortex.sphere_reg
    if sphere is None:
        raise InputError(f"It has no {side}.sphere.reg. Give one, or leave the method out.")
    own = Mesh(sphere, cortex.surface.faces)
    targets = [sphere for sphere in (atlas.sphere_reg, atlas.sphere) if sphere is not None]
    mappings = [
        SurfaceMapping(Correspondence(atlas, cortex, Mesh(target, atlas.surface.faces), own))
        for target in targets[: 2 if path else 1]
    ]
    matches = [np.corrcoef(m.depth_on_atlas(cortex, atlas), atlas.depth_mm)[0, 1] for m in mappings]
    if max(matches) < _LEAST_DEPTH_CORRELATION:
        warn(
            f"{path or 'Its sphere.reg'} matches the atlas's sulci poorly. "
            f"Check that it was registered to {patient.atlas.name}."
        )
    return mappings[int(np.argmax(matches))]


def _given_transform(patient: Patient, column: str) -> Transform:
    given, atlas = patient.subject.values[column], patient.atlas
    if not is_files(given):
        return given
    fixed = read_image(atlas.scan) if atlas.scan else None
    if (target := patient.subject.values.get(column.replace(TRANSFORM, "target", 1))) is not None:
        fixed = target if isinstance(target, Image) else read_image(target)
    stored = read_stored_transform(given, fixed, patient.image)
    if mni_family(stored.moving_space) and not mni_family(stored.fixed_space):
        stored = stored.inverse()  # Such as SPM's iy_ field, which runs from the patient to MNI.
    space = stored.fixed_space or (fixed.space if target is not None and fixed else "")
    return chain(_atlas_to(space, atlas, listing(files_in(given))), stored.fixed_to_moving)


def _given_positions(patient: Patient, sites: Sites, column: str) -> Array:
    points, names, where = named_points(patient.subject.values[column], patient.subject.id)
    points = points.in_space(patient.atlas.space)
    positions = invert(_atlas_to(points.space, patient.atlas, where))(points.positions_mm)
    given = {name: positions[n] for n, name in enumerate(names) if points.placed[n]}
    if lacking := [name for name in sites.names if name not in given]:
        others = [name for name in given if name not in (*sites.names, *sites.left_out)]
        instead = f" Only it has {listing(others, _MOST_LISTED)}." if others else ""
        said = f"{where} lacks the sites {listing(lacking, _MOST_LISTED)}.{instead}"
        if len(lacking) == len(sites.names):
            raise InputError(f"{said} Name the sites alike in both files.")
        warn(said)
    return np.array([given.get(name, np.full(3, np.nan)) for name in sites.names])


def _atlas_to(space: str, atlas: WholeAtlas, where: str) -> Transform:
    """To the space that a file declares. A file that declares no MNI space is in the atlas's."""
    if atlas.space or not mni_family(space):
        return between_spaces(atlas.space, space)
    if atlas.scan and (talairach := atlas.scan.parent / "transforms" / "talairach.xfm").is_file():
        return chain(invert(read_transform(talairach)), between_spaces("MNI305", space))
    warn(f"{where} leads to {space}. Check that {atlas.name} lies in that space.")
    return chain()
