"""The type of each mapping error, read from the atlas's surface (Smith 2005, section IV)."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.csm.parcels.gyri import matching
from brainnorm.csm.scores import OFF_CORTEX_MM
from brainnorm.space.image import Array
from brainnorm.surface import Hemisphere, Snapped
from brainnorm.surface.geometry import length
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM
from brainnorm.surface.parcels import parcellation_of
from brainnorm.surface.paths import SurfacePaths

ERROR_TYPES = (
    "correct",
    "wrong parcel, across a subjective boundary",
    "in a sulcus beside its parcel",
    "wrong parcel, across a sulcus",
)
"""What types 0 to 3 mean."""

# A smaller change of depth is roughness, not a fall into a sulcus.
_DESCENT_MM = 2.0
# Sulci join up, so one counts as bordering a parcel only this far along it.
_LONGEST_BANK_MM = 30.0
# A parcel may stop just short of its sulcus's lip.
_LIP_MM = 3.0
# The paper places a site on its own cortex to within 5.1 mm. One farther off is in no parcel.
_LOST_MM = 5.0


def parts_of(parcel: str, names: Sequence[str]) -> list[str]:
    """The atlas's names for a parcel: its own, its thirds', or those of the same gyrus."""
    return matching(parcel, names)


def error_types(
    atlas: Hemisphere,
    landed: Snapped,
    parcels: Sequence[str],
    own_depth_mm: Array,
    off_mm: Array | None = None,
    matches: Mapping[str, Sequence[str]] | None = None,
) -> Array:
    """0 to 3 for each site, or NaN if it has no position or the atlas lacks its parcel.

    `parcels` and `own_depth_mm` say where each lay on its own cortex. A site that lay as deep
    there has not fallen into a sulcus by landing in one within its parcel. `off_mm` is from
    `atlas.off_cortex_mm`, and `matches` gives the atlas's names for each parcel.
    """
    parcellation = parcellation_of(atlas)
    vertices = landed.positions.nearest_vertices
    in_sulcus = landed.depth_mm > SULCUS_DEPTH_MM
    sank = in_sulcus & ~(landed.depth_mm < own_depth_mm + _DESCENT_MM)
    types = np.full(len(parcels), np.nan)
    for parcel in set(parcels):
        parts = parts_of(parcel, parcellation.names) if matches is None else matches[parcel]
        if not parts:
            continue
        goal = np.any([parcellation.mask(part) for part in parts], axis=0)
        own = np.flatnonzero((np.array(parcels) == parcel) & landed.positions.known)
        types[own] = 2 * sank[own]
        if len(strayed := own[~goal[vertices[own]]]):
            routes = _paths_over(atlas).to(goal)
            for n in strayed:
                types[n] = _type_by(atlas, routes.starting_at(vertices[n]).vertices, in_sulcus[n])
    if off_mm is None:
        return types
    # From outside the brain the nearest cortex is always a crown, which would hide errors.
    return np.maximum(types, np.select([off_mm > _LOST_MM, off_mm > OFF_CORTEX_MM], [3, 2]))


@functools.lru_cache(maxsize=2)
def _paths_over(atlas: Hemisphere) -> SurfacePaths:
    return SurfacePaths(atlas.surface)


def _type_by(atlas: Hemisphere, way_back: Array, in_sulcus: bool) -> int:
    if not len(way_back):
        return 3
    depth_mm = atlas.depth_mm[way_back]
    steps_mm = length(np.diff(atlas.surface.vertices_mm[way_back], axis=0))
    deep = depth_mm > SULCUS_DEPTH_MM
    if not in_sulcus:
        return 3 if deep.any() else 1
    if steps_mm[~deep[1:]].sum() <= _LIP_MM:
        return 2 if steps_mm.sum() <= _LONGEST_BANK_MM else 3
    # Climbing out of the sulcus that it landed in is no crossing.
    descent_mm = depth_mm - np.minimum.accumulate(depth_mm)
    return 3 if (deep & (descent_mm > _DESCENT_MM)).any() else 1
