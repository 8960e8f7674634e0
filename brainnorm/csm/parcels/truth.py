"""A patient's true parcels: their own whenever the atlas's can be matched to them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from brainnorm.csm.anatomy.packing import with_depth
from brainnorm.csm.anatomy.patient import Patient
from brainnorm.csm.anatomy.structures import Structures
from brainnorm.csm.atlas import Atlas
from brainnorm.csm.parcels import gyri
from brainnorm.csm.parcels.names import as_in_tables
from brainnorm.problems import warn
from brainnorm.surface import Hemisphere, Parcellation
from brainnorm.surface.parcels import cut_gyri, sample_parcels

OWN, MODEL, CARRIED = "own", "model-labelled", "carried"
WARP = "diffeomorphic"
"""The method that `brainnorm label` starts from."""

_LEAST_SHARED = 0.8


@dataclass(frozen=True)
class Origin:
    """Where a patient's true parcels or structures came from."""

    source: str = OWN
    made_by: str = ""
    """The method that had a part in them, if one had."""
    scheme: str = ""

    @staticmethod
    def of(structures: Structures) -> "Origin":
        if structures.model_labelled:
            return Origin(MODEL, WARP, structures.scheme)
        return Origin(scheme=structures.scheme)


def with_parcels(patient: Patient, side: str, only_own: bool = False) -> tuple[Hemisphere, Origin]:
    """The patient's cortex, with the parcels that the methods are judged by.

    With `only_own`, none are made for a patient who has none.
    """
    cortex, atlas = patient.cortex(side), patient.atlas.sides[side]
    if atlas.cortex.parcellation is None:
        return cortex, Origin()
    if (found := _own(patient, side)) is None and only_own:
        return cortex, Origin()
    if found := found or _model_labelled(patient, side):
        parcels, origin = found
        if _is_atlas_scheme(parcels.names, atlas):
            parcels = _renamed(parcels, atlas)
            if atlas.gyri:
                aligned = replace(patient.aligned_cortex(side), parcellation=parcels)
                parcels = cut_gyri(aligned, atlas.gyri)
    else:
        if patient.scan is not None and (atlas.scan or atlas.space):
            method, nearest = WARP, patient.by_volume(WARP).atlas_vertices
        else:
            method, nearest = "surface", patient.by_surface(side).atlas_vertices
        parcels = atlas.cortex.parcellation.at(nearest(cortex, atlas.cortex))
        origin = Origin(CARRIED, method, gyri.scheme_of(atlas.parcel_names))
    return with_depth(replace(cortex, parcellation=parcels), cortex.depth_mm), origin


def own_structures(patient: Patient) -> Structures | None:
    """What names its depth contacts."""
    if (given := patient.given_structures) and given.known:
        return given
    if given:
        _warn_of_unused("`labels`")
    return None if patient.scan is None else patient.model_structures


def atlas_spellings(names: Sequence[str], atlas: Atlas) -> list[str]:
    """Each name as the atlas spells it, or as it is if the atlas has no such parcel."""
    known = {gyri.key(name): name for name in (*atlas.gyri, *atlas.parcel_names)}
    return [
        known.get(gyri.key(as_in_tables(name))) or known.get(gyri.key(name), name) for name in names
    ]


def _own(patient: Patient, side: str) -> tuple[Parcellation, Origin] | None:
    """From its surfaces or its `labels`: first any in the atlas's scheme, then any that match."""
    atlas, parcels = patient.atlas.sides[side], patient.cortex(side).parcellation

    def in_scheme(names: Collection[str]) -> bool:
        return _is_atlas_scheme(names, atlas)

    def matched(names: Collection[str]) -> bool:
        listed = {gyri.key(name) for name in names} & set(patient.atlas.gyrus_table)
        return bool(listed or (gyri.scheme_of(names) and gyri.scheme_of(atlas.parcel_names)))

    has_labels = "labels" in patient.subject.values
    for fits in (in_scheme, matched):
        if parcels is not None and fits(parcels.names):
            return parcels, Origin(scheme=gyri.scheme_of(parcels.names))
        given = patient.given_structures if has_labels else None
        # Labels that a method had a part in do not replace parcels that none had.
        is_fair = given and not (given.model_labelled and parcels and matched(parcels.names))
        if given and is_fair and fits(list(given.parcels(side).values())):
            return _sampled(patient, side, given, "Its `labels`")
    if parcels is not None or has_labels:
        _warn_of_unused("`labels`" if parcels is None else "own parcels")
    return None


def _model_labelled(patient: Patient, side: str) -> tuple[Parcellation, Origin] | None:
    if patient.scan is None or not gyri.scheme_of(patient.atlas.sides[side].parcel_names):
        return None
    return _sampled(patient, side, patient.model_structures, "The labelling of its T1")


def _sampled(
    patient: Patient, side: str, structures: Structures, source: str
) -> tuple[Parcellation, Origin]:
    found = sample_parcels(
        patient.cortex(side), structures.labels, structures.parcels(side), source
    )
    return found, Origin.of(structures)


def _warn_of_unused(what: str) -> None:
    warn(
        f"Its {what} are not used, because their names cannot be matched to the atlas's. Give "
        "Desikan, DKT or Destrieux parcels, or pair the names with --matching-gyri."
    )


def _is_atlas_scheme(names: Collection[str], atlas: Atlas) -> bool:
    """Whether they include most of the atlas's parcels."""
    cut = (name for name in atlas.parcel_names if name.rpartition("-")[0] not in atlas.gyri)
    wanted = {gyri.key(name) for name in (*cut, *atlas.gyri)}
    return len(wanted & set(map(gyri.key, names))) >= _LEAST_SHARED * len(wanted)


def _renamed(parcels: Parcellation, atlas: Atlas) -> Parcellation:
    return Parcellation.of(parcels.labels, dict(enumerate(atlas_spellings(parcels.names, atlas))))
