"""Which methods a cohort allows, and how each takes a patient's sites to the atlas."""

from pathlib import Path

import numpy as np

from brainnorm.csm.atlas import BUILT_IN, Atlas
from brainnorm.csm.mappings import SurfaceMapping, VolumeMapping, between_spaces
from brainnorm.csm.patient import Patient, scan_of
from brainnorm.csm.placement import Sites, named_points
from brainnorm.csm.settings import METHODS, VOLUME_METHODS, Settings
from brainnorm.csm.site_table import ACPC
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.cortex import hemisphere_files
from brainnorm.io.images import read_image
from brainnorm.io.transforms import read_stored_transform, read_transform
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import invert
from brainnorm.space.mesh import Mesh
from brainnorm.space.points import mni_family
from brainnorm.space.transform import Transform, chain
from brainnorm.surface import Correspondence, Hemisphere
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
        if obstacle := _atlas_obstacle(method, atlas, cohort):
            warn(f"Not run: {obstacle}")
        elif 2 * len(lacking) > len(cohort):
            warn(f"The method {method} is not run: it needs {_needs(method)}, which most lack.")
        else:
            chosen.append(method)
    if not chosen:
        raise InputError("No method can be run. Give each subject an `image` or `surfaces`.")
    return tuple(chosen)


def _atlas_obstacle(method: str, atlas: Atlas, cohort: Cohort) -> str | None:
    if method in VOLUME_METHODS and not (atlas.scan or atlas.space):
        return f"The volume methods need the atlas's scan, and {atlas.name} has no mri/T1.mgz."
    if method == FREESURFER and atlas.cortex.sphere_reg is None and atlas.space != "MNI305":
        return f"The method freesurfer needs an atlas with a sphere.reg, and {atlas.name} has none."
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
            return "sphere_reg" in hemisphere_files(surfaces, settings.hemisphere)
        return isinstance(surfaces, Hemisphere) and surfaces.sphere_reg is not None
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


def carry(
    patient: Patient, sites: Sites, method: str
) -> tuple[Array, VolumeMapping | SurfaceMapping | None]:
    """The sites in the atlas's space, and the mapping, unless the method gave only coordinates."""
    mapping: VolumeMapping | SurfaceMapping
    column = _column(patient.subject, method) or ""
    if method in VOLUME_METHODS:
        mapping = patient.by_volume(method)
    elif method == "surface":
        mapping = patient.by_surface()
    elif column.startswith("sites_"):
        return _given_positions(patient, sites, column), None
    elif column.startswith(TRANSFORM):
        mapping = VolumeMapping(_given_transform(patient, column))
    else:
        mapping = _given_sphere(patient, column)
    return mapping.carry(sites.points_mm), mapping


def _given_sphere(patient: Patient, column: str) -> SurfaceMapping:
    """A sphere's file does not say which of the atlas's two it was registered to. The folds do."""
    atlas, cortex = patient.atlas.cortex, patient.require_cortex()
    path = patient.subject.values.get(column)
    sphere = read_sphere(path, cortex.surface) if path else cortex.sphere_reg
    assert sphere is not None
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
    if not isinstance(given, Path):
        return given
    fixed = read_image(atlas.scan) if atlas.scan else None
    moving = read_image(patient.scan) if isinstance(patient.scan, Path) else patient.scan
    if (target := patient.subject.values.get(column.replace(TRANSFORM, "target", 1))) is not None:
        fixed = target if isinstance(target, Image) else read_image(target)
    stored = read_stored_transform(given, fixed, moving)
    return chain(_atlas_to(stored.fixed_space, atlas, str(given)), stored.fixed_to_moving)


def _given_positions(patient: Patient, sites: Sites, column: str) -> Array:
    points, names, where = named_points(patient.subject.values[column])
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


def _atlas_to(space: str, atlas: Atlas, where: str) -> Transform:
    """To the space that a file declares. A file that declares no MNI space is in the atlas's."""
    if atlas.space or not mni_family(space):
        return between_spaces(atlas.space, space)
    if atlas.scan and (talairach := atlas.scan.parent / "transforms" / "talairach.xfm").is_file():
        return chain(invert(read_transform(talairach)), between_spaces("MNI305", space))
    warn(f"{where} leads to {space}. Check that {atlas.name} lies in that space.")
    return chain()
