"""A patient's own parcels, under the atlas's names."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from brainnorm.csm.atlas import Atlas
from brainnorm.csm.from_scan import cortical_names
from brainnorm.csm.packing import with_depth
from brainnorm.csm.patient import Patient
from brainnorm.io.cortex.names import freesurfer_parcel_names
from brainnorm.io.labels import read_labels
from brainnorm.problems import warn
from brainnorm.reference import load_reference
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation
from brainnorm.surface import Hemisphere, Parcellation
from brainnorm.surface.parcels import cut_gyri, sample_parcels

_LEAST_SHARED = 0.8


def with_parcels(patient: Patient) -> tuple[Hemisphere, str]:
    """The patient's cortex, and the method that carried the atlas's parcels to it, if one had to.

    Its own come from its surfaces or its `labels`, when they are the same scheme as the atlas's.
    """
    cortex, atlas, carried_by = patient.require_cortex(), patient.atlas, ""
    if atlas.cortex.parcellation is None:
        return cortex, carried_by
    parcels = _renamed(cortex.parcellation, atlas) or _from_labels(patient)
    if parcels is None:
        if patient.scan is not None and (atlas.scan or atlas.space):
            carried_by, nearest = "diffeomorphic", patient.by_volume("diffeomorphic").atlas_vertices
        else:
            carried_by, nearest = "surface", patient.by_surface().atlas_vertices
        parcels = atlas.cortex.parcellation.at(nearest(cortex, atlas.cortex))
    elif atlas.gyri:
        parcels = cut_gyri(replace(patient.aligned_cortex, parcellation=parcels), atlas.gyri)
    return with_depth(replace(cortex, parcellation=parcels), cortex.depth_mm), carried_by


def atlas_spellings(names: Sequence[str], atlas: Atlas, side: str) -> list[str]:
    """Each name as the atlas spells it, or '' if the atlas has no such parcel."""

    def key(name: str) -> str:
        bare = re.sub(rf"^ctx[-_]{side}[-_]|_{side[0]}$", "", name.casefold())
        return re.sub(r"[\W_]", "", bare.replace("&", "and"))

    known = {key(name): name for name in (*atlas.gyri, *atlas.parcel_names)}
    return [known.get(key(name), "") for name in names]


def _is_atlas_scheme(spellings: Sequence[str], atlas: Atlas) -> bool:
    """Whether they include most of the atlas's parcels."""
    whole = {name for name in atlas.parcel_names if name.rpartition("-")[0] not in atlas.gyri}
    whole |= set(atlas.gyri)
    return len(whole & set(spellings)) >= _LEAST_SHARED * len(whole)


def _renamed(parcels: Parcellation | None, atlas: Atlas) -> Parcellation | None:
    if parcels is None:
        return None
    spellings = atlas_spellings(parcels.names, atlas, atlas.cortex.side)
    if not _is_atlas_scheme(spellings, atlas):
        return None
    names = [spelt or own for spelt, own in zip(spellings, parcels.names, strict=True)]
    return Parcellation.of(parcels.labels, dict(enumerate(names)))


def _from_labels(patient: Patient) -> Parcellation | None:
    given, side = patient.subject.values.get("labels"), patient.settings.hemisphere
    if given is None:
        return None
    if isinstance(given, Image):
        given = Segmentation((given,))
    labels = given if isinstance(given, Segmentation) else read_labels(given)
    present = set(np.unique(labels.layers[0].data).tolist())
    schemes = labels.names, freesurfer_parcel_names(side), cortical_names(load_reference(), side)
    for scheme in schemes:
        names = {label: name for label, name in scheme.items() if label in present}
        spellings = atlas_spellings(list(names.values()), patient.atlas, side)
        if _is_atlas_scheme(spellings, patient.atlas):
            names = {label: name for label, name in zip(names, spellings, strict=True) if name}
            cortex = patient.require_cortex()
            return sample_parcels(cortex, labels.layers[0], names, "Its `labels`")
    if "surfaces" not in patient.subject.values:
        warn("Its `labels` are not used, because they do not hold the atlas's parcels.")
    return None
