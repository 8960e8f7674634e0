"""One patient's sites, followed from their own brain to the atlas by each method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.csm.anatomy.patient import Patient
from brainnorm.csm.anatomy.portrait import Portrait, portrait
from brainnorm.csm.anatomy.structures import Structure, touching
from brainnorm.csm.atlas import Atlas, WholeAtlas, off_cortex_mm
from brainnorm.csm.normalizing.methods import Carried, carry, require_inputs
from brainnorm.csm.parcels import gyri
from brainnorm.csm.parcels.truth import Origin, atlas_spellings, own_structures, with_parcels
from brainnorm.csm.scores.enlarging import stretch_of
from brainnorm.csm.scores.errors import error_types
from brainnorm.csm.settings import Settings
from brainnorm.csm.sites.inputs import GIVEN
from brainnorm.csm.sites.placement import Sites, listed_sites, named_points, on_cortex
from brainnorm.csm.sites.table import ACPC, DEPTH, SURFACE
from brainnorm.io.cohort import Subject
from brainnorm.io.cortex import SIDES
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array, Image
from brainnorm.surface import FlatMap, Hemisphere
from brainnorm.surface.geometry import area_vectors, length

SITE_COLUMNS = (
    *("subject", "site", "method", "x", "y", "z", "flat_x", "flat_y", "language", "parcel"),
    *("error_type", "automatic_error_type", "depth_mm", "off_surface_mm"),
    *("native_x", "native_y", "native_z", "volume_ml", "area_cm2"),
    *("hemisphere", "mirrored", "tested", "contact", "structure", "stayed"),
    *("off_cortex_mm", "made_the_truth"),
    *("enlarged_x", "enlarged_y", "enlarged_z", "enlarged_flat_x", "enlarged_flat_y"),
)
LOST_MM = 20.0
"""A site this far from the atlas's cortex says nothing of where it came from."""

_OFF_ATLAS_MM = 8.0
# The gap between the hemispheres strays this far from the AC-PC plane.
LESION = "Lesion"
"""The parcel or structure of a site in one. No atlas has it, so the site is not scored."""
_IN_LESION = Structure(LESION, "", "lesion")
_MIDLINE_MM = 8.0
_ACROSS_MM = 4.0
# From the middle of one hemisphere.
_BEYOND_HEAD_MM = 130.0

_Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Followed:
    rows: _Rows
    origins: set[Origin]
    """Of the parcels and structures that its sites were judged by."""
    stretches: Mapping[str, Array]
    """How each method enlarged the head."""
    depth_on_atlas_mm: Mapping[str, Array]
    """By side."""
    portrait: Portrait | None


def follow(
    subject: Subject,
    atlas: WholeAtlas,
    settings: Settings,
    depth_method: str | None,
    checkpoints: Checkpoints,
) -> Followed:
    """Section II's placement and alignment, then step 5 of section V for each method."""
    methods = settings.methods or ()
    require_inputs(subject, methods, settings)
    patient = Patient(subject, atlas, settings, checkpoints)
    sites, truths, where = _placed(patient)

    carried = {method: carry(patient, sites, method) for method in methods}
    sites = replace(sites, sides=_sides_where_landed(sites, carried, atlas))
    sites = sites.only(kept := _in_the_study(sites, atlas, where))
    carried = {m: replace(own, points_mm=own.points_mm[kept]) for m, own in carried.items()}

    if patient.to_acpc is None and methods != (GIVEN,):
        warn(
            "It cannot be aligned to AC-PC, so its spread before normalization is not known. Give "
            "its `image`, `surfaces` or `landmarks`."
        )
    aligned_mm = patient.to_acpc(sites.points_mm) if patient.to_acpc else sites.points_mm * np.nan
    positions = {ACPC: aligned_mm, **{method: own.points_mm for method, own in carried.items()}}
    rows = {method: _rows(subject, sites, method, points) for method, points in positions.items()}

    origins, depths, flattened = set(), {}, {}
    for side, half in atlas.sides.items():
        if not (here := ~sites.deep & (sites.sides == side)).any():
            continue
        cortex, origin = truths.get(side, (None, Origin()))
        own = sites.only(here)
        if not own.parcel_is_given.all():
            origins.add(origin)
        own, matches = _with_matches(own, cortex, origin, half, atlas.gyrus_table)
        before = {"parcel": own.parcels, "depth_mm": own.depth_mm, "off_surface_mm": own.moved_mm}
        if cortex is not None:
            if flat := _flat_map(patient, side):
                flattened[side] = cortex, flat
            before |= _measures(cortex, flat, own.points_mm)
            if depth_method is not None:
                mapping = carried[depth_method].mappings[side]
                depths[side] = mapping.depth_on_atlas(cortex, half.cortex).astype(np.float32)
        _fill(rows[ACPC], here, before)
        for method in methods:
            found = _on_atlas(half, own, matches, positions[method][here], method)
            made = (origin.made_by == method) & ~own.parcel_is_given
            _fill(rows[method], here, found | {"made_the_truth": made.astype(int)})
    if sites.deep.any():
        origins |= _follow_depth_contacts(patient, sites, carried, rows)

    stretches = {
        m: stretch_of(own, aligned_mm, patient.to_acpc, atlas) for m, own in carried.items()
    }
    return Followed(
        [row for own in rows.values() for row in own],
        origins,
        {method: stretch for method, stretch in stretches.items() if stretch is not None},
        depths,
        portrait(patient, flattened, aligned_mm),
    )


def _placed(patient: Patient) -> tuple[Sites, dict[str, tuple[Hemisphere, Origin]], str]:
    """Its sites on its cortex, each side's cortex with the true parcels, and the sites' source."""
    subject, settings = patient.subject, patient.settings
    points, names, where = named_points(subject.require("sites"), subject.id)
    sites = listed_sites(patient.on_scan(points), names, where, patient.space, bool(patient.sides))
    sites = replace(sites, deep=sites.deep | settings.depth_contacts)
    sites = sites.only(_in_the_study(sites, patient.atlas, where))
    sites = _marked_in_lesion(patient, sites, where)
    are_named = bool((sites.parcel_is_given | sites.deep).all())
    truths = {
        side: with_parcels(patient, side, only_own=are_named)
        for side in _sides_with_sites(patient, sites)
    }
    if not truths:
        return sites, truths, where
    placed = on_cortex(sites, [own for own, _ in truths.values()], settings.farthest_mm, where)
    if len(truths) == 1 and patient.to_acpc is not None:
        # The nearest point of one hemisphere can be within reach of a site on the other.
        given = sites.only(np.isin(sites.names, placed.names))
        x_mm, (side,) = patient.to_acpc(given.points_mm)[:, 0], truths
        across = (x_mm if side == "lh" else -x_mm) > _ACROSS_MM
        across &= (given.sides == "") & (placed.moved_mm > _ACROSS_MM)
        if across.any() and not across.all():
            warn(
                f"{where}: these sites lie across the midline from the {side} cortex, and are left "
                f"out: {placed.named(across)}. To keep them, give both hemispheres' surfaces, and "
                "use --hemisphere both."
            )
            placed = placed.only(~across)
    return placed, truths, where


def _lesion_of(patient: Patient) -> Image | None:
    """Other programs' warps need a scan only for its grid, so a failed search fails nobody."""
    if patient.scan is None:
        return None
    try:
        return patient.head.lesion
    except InputError as error:
        if "lesion_mask" in patient.subject.values:
            raise
        warn(f"Its scan could not be searched for a lesion. {error}")
        return None


def _marked_in_lesion(patient: Patient, sites: Sites, where: str) -> Sites:
    """Before they are snapped, which would carry them to healthy cortex. A given parcel stands."""
    if (lesion := _lesion_of(patient)) is None:
        return sites
    if not (within := touching(lesion, sites.points_mm) & ~sites.parcel_is_given).any():
        return sites
    warn(f"{where}: these sites touch its lesion, and are not scored: {sites.named(within)}.")
    parcels = tuple(
        LESION if flag else own for flag, own in zip(within, sites.parcels, strict=True)
    )
    return replace(sites, parcels=parcels, parcel_is_given=sites.parcel_is_given | within)


def _in_the_study(sites: Sites, atlas: WholeAtlas, where: str) -> Array:
    """Depth contacts need no cortex, so they are kept on either side."""
    kept = sites.deep | np.isin(sites.sides, ("", *atlas.sides))
    if not kept.all():
        said = f"{(~kept).sum()} of {len(kept)} sites lie on the {SIDES[sites.sides[~kept][0]]}"
        advice = "To keep them, use --hemisphere both, or --mirror to pool the two sides."
        if not kept.any():
            raise InputError(f"{where}: {said}, and the study is of the other hemisphere. {advice}")
        warn(f"{where}: {said} ({sites.named(~kept)}), and are left out. {advice}")
    return kept


def _sides_with_sites(patient: Patient, sites: Sites) -> list[str]:
    """A cortex can take many seconds to make, so one that no site lies near is passed over."""
    if sites.deep.all():
        return []
    if len(patient.sides) < 2:
        return list(patient.sides)
    assert patient.to_acpc is not None
    x, given = patient.to_acpc(sites.points_mm)[~sites.deep, 0], sites.sides[~sites.deep]
    near = {"lh": x < _MIDLINE_MM, "rh": x > -_MIDLINE_MM}
    return [
        side for side in patient.sides if np.where(given == "", near[side], given == side).any()
    ]


def _sides_where_landed(sites: Sites, carried: Mapping[str, Carried], atlas: WholeAtlas) -> Array:
    """For sites that neither a cortex nor their own row gives a side."""
    if not (unknown := sites.sides == "").any():
        return sites.sides
    x = np.nansum([atlas.to_midline(own.points_mm)[:, 0] for own in carried.values()], axis=0)
    return np.where(
        unknown, np.select([x < 0, x > 0], list(SIDES), atlas.first.cortex.side), sites.sides
    )


def _with_matches(
    sites: Sites, cortex: Hemisphere | None, origin: Origin, atlas: Atlas, table: gyri.GyrusTable
) -> tuple[Sites, dict[str, list[str]]]:
    """With the atlas's names for each of their parcels."""
    own = cortex.parcellation.names if cortex and cortex.parcellation else ()
    spelt = atlas_spellings(sites.parcels, atlas)
    parcels = tuple(a if a in own else b for a, b in zip(sites.parcels, spelt, strict=True))
    matches = {
        parcel: gyri.matching(parcel, atlas.parcel_names, origin.scheme * (parcel in own), table)
        for parcel in set(parcels)
    }
    pairs = zip(sites.names, parcels, strict=True)
    untyped = [
        f"{name} ({parcel or 'no parcel'})"
        for name, parcel in pairs
        if not matches[parcel] and parcel != LESION
    ]
    if untyped and atlas.parcel_names:
        warn(
            f"These sites lie in no parcel of the atlas, so their errors are not typed: "
            f"{listing(untyped)}. Name each one's parcel in a `parcel` column, as the atlas does."
        )
    return replace(sites, parcels=parcels), matches


def _flat_map(patient: Patient, side: str) -> FlatMap | None:
    """A cortex that cannot be flattened still has its 3D scores."""
    try:
        return patient.flat(side)
    except InputError as error:
        warn(f"It has no flat map. {error}")
        return None


def _on_atlas(
    atlas: Atlas, sites: Sites, matches: Mapping[str, list[str]], points_mm: Array, method: str
) -> dict[str, Any]:
    landed = atlas.cortex.snap(points_mm)
    apart_mm = landed.moved_mm[landed.positions.known]
    if len(apart_mm) and (usual_mm := np.median(apart_mm)) > _OFF_ATLAS_MM:
        warn(
            f"After {method}, half of its sites lie over {usual_mm:.0f} mm from the atlas's "
            "cortex. Check the direction of the transform, the hemisphere, the unit, RAS against "
            "LPS, and that its scan and its surfaces share their coordinates."
        )
    elif (lost := landed.moved_mm > LOST_MM).any():
        warn(
            f"After {method}, these sites lie over {LOST_MM:g} mm from the atlas's cortex: "
            f"{sites.named(lost)}. They are counted; check them."
        )
    off_mm = off_cortex_mm(atlas, points_mm, landed.moved_mm, sites.depth_mm)
    types: list[int | None] = [None] * len(points_mm)
    if atlas.parcel_names:
        found = error_types(atlas.cortex, landed, sites.parcels, sites.depth_mm, off_mm, matches)
        types = [None if np.isnan(kind) else int(kind) for kind in found]
    return {
        "parcel": landed.parcels,
        "error_type": types,
        "automatic_error_type": types,
        "depth_mm": landed.depth_mm,
        "off_surface_mm": landed.moved_mm,
        "off_cortex_mm": off_mm,
        **_measures(atlas.cortex, atlas.flat, points_mm),
    }


def _follow_depth_contacts(
    patient: Patient, sites: Sites, carried: Mapping[str, Carried], rows: Mapping[str, _Rows]
) -> set[Origin]:
    """Name the structure of each, before and after each method, and say whether it stayed."""
    deep, own, theirs = sites.deep, own_structures(patient), patient.atlas.structures
    before = own.at(sites.points_mm[deep]) if own else [None] * deep.sum()
    centre_mm = patient.atlas.first.cortex.surface.vertices_mm.mean(axis=0)
    for method, landed in carried.items():
        if (lost := deep & (length(landed.points_mm - centre_mm) > _BEYOND_HEAD_MM)).any():
            warn(
                f"After {method}, these depth contacts lie outside the atlas's head: "
                f"{sites.named(lost)}. They are counted; check their coordinates."
            )
    in_lesion = np.array(sites.parcels)[deep] == LESION
    before = [_IN_LESION if flag else found for flag, found in zip(in_lesion, before, strict=True)]
    _fill(rows[ACPC], deep, {"structure": [found and found.name for found in before]})
    if own is None:
        warn("Its depth contacts are not scored. To name their structures, give its T1 as `image`.")
    elif before.count(None) > len(before) / 2:
        warn(
            f"{before.count(None)} of its {len(before)} depth contacts lie outside its brain. "
            "Check that they are this patient's, and in the scan's coordinates."
        )
    if theirs is None:
        warn(
            f"Its depth contacts are not scored, because {patient.atlas.name} has no labels. Give "
            "an atlas that has mri/aseg.mgz or a T1."
        )
        return set()
    origin, table = Origin.of(own) if own else Origin(), patient.atlas.gyrus_table
    for method, landed in carried.items():
        points_mm = landed.points_mm[deep]
        pairs = zip(points_mm, before, strict=True)
        stayed = [
            theirs.stayed(at, its, origin.scheme, table) if its else None for at, its in pairs
        ]
        after = {
            "structure": [found and found.name for found in theirs.at(points_mm)],
            "stayed": [None if flag is None else int(flag) for flag in stayed],
            "made_the_truth": [int(origin.made_by == method)] * len(stayed),
        }
        _fill(rows[method], deep, after)
    # They are no parcels, so their scheme is not one to warn of.
    return {replace(origin, scheme="")}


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


def _rows(subject: Subject, sites: Sites, method: str, points_mm: Array) -> _Rows:
    # Where only language sites are marked, the rest were tested too. Beside a 0, a blank was not.
    blank_is_tested = True in sites.language and False not in sites.language
    columns = {
        "site": sites.names,
        "language": [None if flag is None else int(flag) for flag in sites.language],
        "tested": [int(flag is not None or blank_is_tested) for flag in sites.language],
        "hemisphere": sites.sides,
        "contact": np.where(sites.deep, DEPTH, SURFACE),
        **dict(zip("xyz", points_mm.T, strict=True)),
        **{f"native_{axis}": sites.points_mm[:, n] for n, axis in enumerate("xyz")},
    }
    shared = dict.fromkeys(SITE_COLUMNS) | {"subject": subject.id, "method": method, "mirrored": 0}
    rows = [dict(shared) for _ in sites.names]
    _fill(rows, np.ones(len(rows), bool), columns)
    return rows


def _fill(rows: _Rows, which: Array, columns: Mapping[str, Any]) -> None:
    """Give some of the rows these values. NaN and '' become None."""
    for key, part in columns.items():
        values = part.tolist() if isinstance(part, np.ndarray) else part
        for n, value in zip(np.flatnonzero(which), values, strict=True):
            rows[n][key] = value if value == value != "" else None
