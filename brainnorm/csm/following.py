"""One patient's sites, followed from their own cortex to the atlas by each method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.csm.atlas import Atlas
from brainnorm.csm.errors import error_types
from brainnorm.csm.mappings import SurfaceMapping, VolumeMapping
from brainnorm.csm.methods import carry, require_inputs
from brainnorm.csm.packing import pack, with_depth
from brainnorm.csm.parcels import atlas_spellings, with_parcels
from brainnorm.csm.patient import Patient
from brainnorm.csm.placement import Sites, named_points, place_sites
from brainnorm.csm.settings import Settings
from brainnorm.csm.site_table import ACPC
from brainnorm.io.cohort import Subject
from brainnorm.problems import collect_warnings, listing, warn
from brainnorm.space.image import Array
from brainnorm.surface import FlatMap, Hemisphere
from brainnorm.surface.geometry import area_vectors, length

SITE_COLUMNS = (
    *("subject", "site", "method", "x", "y", "z", "flat_x", "flat_y", "language", "parcel"),
    *("error_type", "automatic_error_type", "depth_mm", "off_surface_mm"),
    *("native_x", "native_y", "native_z", "volume_ml", "area_cm2"),
)
_OFF_ATLAS_MM = 8.0
_LOST_MM = 20.0


@dataclass(frozen=True, eq=False)
class Followed:
    rows: list[dict[str, Any]]
    parcels_carried_by: str
    depth_on_atlas_mm: Array | None
    picture: Arrays | None
    """The packed cortex with its flat map, if it has both."""


def follow(
    subject: Subject,
    atlas: Atlas,
    settings: Settings,
    depth_method: str | None,
    checkpoints: Checkpoints,
) -> Followed:
    """Section II's placement and alignment, then step 5 of section V for each method."""
    methods = settings.methods or ()
    require_inputs(subject, methods, settings)
    with collect_warnings():  # Only to refuse a bad file before minutes of work.
        named_points(subject.require("sites"))
    patient = Patient(subject, atlas, settings, checkpoints)
    cortex, carried_by = (None, "") if patient.cortex is None else with_parcels(patient)
    sites = place_sites(subject.values["sites"], cortex, settings.farthest_mm, patient.space)
    sites = _with_atlas_parcels(sites, atlas)
    if sites.parcels_are_given:
        carried_by = ""

    rows, depth_mm = [], None
    for method in methods:
        points_mm, mapping = carry(patient, sites, method)
        rows += _rows(subject, sites, method, points_mm, _on_atlas(atlas, sites, points_mm, method))
        if method == depth_method and cortex is not None:
            assert isinstance(mapping, VolumeMapping | SurfaceMapping)
            depth_mm = mapping.depth_on_atlas(cortex, atlas.cortex).astype(np.float32)

    if patient.to_acpc is None:
        warn("It has no `landmarks`, `image` or `surfaces`, so it cannot be aligned to AC-PC.")
    aligned_mm = patient.to_acpc(sites.points_mm) if patient.to_acpc else sites.points_mm * np.nan
    own = {"parcel": sites.parcels, "depth_mm": sites.depth_mm, "off_surface_mm": sites.moved_mm}
    if cortex is not None:
        own |= _measures(cortex, patient.flat, sites.points_mm)
    picture = None
    if cortex is not None and patient.flat is not None:
        aligned = patient.aligned_cortex.surface
        shown = replace(cortex, surface=aligned, sphere=None, flat=patient.flat.mesh)
        picture = pack(with_depth(shown, cortex.depth_mm))
    return Followed(
        _rows(subject, sites, ACPC, aligned_mm, own) + rows, carried_by, depth_mm, picture
    )


def _with_atlas_parcels(sites: Sites, atlas: Atlas) -> Sites:
    if not atlas.parcel_names:
        return sites
    spellings = atlas_spellings(sites.parcels, atlas, atlas.cortex.side)
    pairs = list(zip(sites.names, sites.parcels, spellings, strict=True))
    if untyped := [f"{name} ({own or 'no parcel'})" for name, own, spelt in pairs if not spelt]:
        warn(
            f"These sites lie in no parcel of the atlas, so their errors are not typed: "
            f"{listing(untyped)}. Name each one's parcel in a `parcel` column, as the atlas does."
        )
    return replace(sites, parcels=tuple(spelt or own for _, own, spelt in pairs))


def _on_atlas(atlas: Atlas, sites: Sites, points_mm: Array, method: str) -> dict[str, Any]:
    landed = atlas.cortex.snap(points_mm)
    if (usual_mm := np.nanmedian(landed.moved_mm)) > _OFF_ATLAS_MM:
        warn(
            f"After {method}, half of its sites lie over {usual_mm:.0f} mm from the atlas's "
            "cortex. Check the direction of the transform, the hemisphere, the unit, RAS against "
            "LPS, and that its scan and its surfaces share their coordinates."
        )
    elif (lost := landed.moved_mm > _LOST_MM).any():
        warn(
            f"After {method}, these sites lie over {_LOST_MM:g} mm from the atlas's cortex: "
            f"{listing(np.array(sites.names)[lost].tolist())}. They are counted; check them."
        )
    types: list[int | None] = [None] * len(points_mm)
    if atlas.parcel_names:
        found = error_types(atlas.cortex, landed, sites.parcels, sites.depth_mm)
        types = [None if np.isnan(kind) else int(kind) for kind in found]
    return {
        "parcel": landed.parcels,
        "error_type": types,
        "automatic_error_type": types,
        "depth_mm": landed.depth_mm,
        "off_surface_mm": landed.moved_mm,
        **_measures(atlas.cortex, atlas.flat, points_mm),
    }


def _measures(cortex: Hemisphere, flat: FlatMap | None, points_mm: Array) -> dict[str, Any]:
    """Flat coordinates, and the sizes of equations 3 and 4."""
    found = {"area_cm2": np.full(len(points_mm), cortex.area_cm2)}
    if flat is not None:
        found["flat_x"], found["flat_y"] = flat.place(points_mm).T
    if _is_closed(cortex):
        found["volume_ml"] = np.full(len(points_mm), cortex.volume_ml)
    return found


def _is_closed(cortex: Hemisphere) -> bool:
    """Whether it encloses a volume: the areas of a closed mesh cancel in every direction."""
    areas = area_vectors(cortex.surface)
    return bool(length(areas.sum(axis=0)) < 1e-3 * length(areas).sum())


def _rows(
    subject: Subject, sites: Sites, method: str, points_mm: Array, found: dict[str, Any]
) -> list[dict[str, Any]]:
    columns = {
        "site": sites.names,
        "language": [None if flag is None else int(flag) for flag in sites.language],
        **dict(zip("xyz", points_mm.T, strict=True)),
        **{f"native_{axis}": sites.points_mm[:, n] for n, axis in enumerate("xyz")},
        **found,
    }
    lists = (part.tolist() if isinstance(part, np.ndarray) else part for part in columns.values())
    return [
        dict.fromkeys(SITE_COLUMNS)
        | {"subject": subject.id, "method": method}
        | {key: value for key, value in zip(columns, values, strict=True) if value == value != ""}
        for values in zip(*lists, strict=True)
    ]
