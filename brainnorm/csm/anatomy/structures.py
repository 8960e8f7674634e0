"""The structures of a label volume, and whether a depth contact has stayed in its own."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from brainnorm.csm.anatomy.from_scan import cortical_names
from brainnorm.csm.parcels import gyri
from brainnorm.io.cortex import SIDES
from brainnorm.io.cortex.names import freesurfer_parcel_names, freesurfer_structure_names
from brainnorm.io.labels import read_labels
from brainnorm.reference import load_reference
from brainnorm.reference.structures import NAMES
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import Voxels, inside
from brainnorm.space.segmentation import Segmentation

REACH_MM = 2.0
"""A contact is about this long, so one this near to its structure still records from it."""

_CORTEX = "cerebral cortex"
# Schemes divide these in their own ways, so each counts as one structure.
_WHOLES = {
    "cerebellum": r"cerebell|vermal|vermis",
    "white matter": r"white.?matter|(^|[\W_])wm([\W_]|$)|capsule|callosum|fornix",
    "ventricle": r"vent(ricle|$)|choroid",
    "fluid": r"csf",
    "thalamus": r"thalamus",
    "accumbens": r"accumbens",
    "ventral diencephalon": r"ventral.?(dc|dien)",
    _CORTEX: r"cerebral.?cortex",
}
# The manual protocol, whose numbers the reference has, does not divide the white matter.
_UNDIVIDED = {44: "Right cerebral white matter", 45: "Left cerebral white matter"}
_FREESURFER_DEEP = {10, 12, 17, 49, 51, 53}
_FEWEST_PARCELS = 25
_NEAR_MM = REACH_MM * np.array(
    [
        np.array(step) / max(np.linalg.norm(step), 1)
        for step in itertools.product((0, -1, 1), repeat=3)
    ]
)


@dataclass(frozen=True)
class Structure:
    name: str
    side: str
    """'lh', 'rh', or '' in the midline."""
    kind: str
    """The same in every scheme."""
    parcel: str = ""
    """Of the cortex, as its scheme names it."""


@dataclass(frozen=True, eq=False)
class Structures:
    """A label volume in a scheme that is known, or that has names. Otherwise `known` is empty."""

    labels: Image
    known: Mapping[int, Structure]
    model_labelled: bool = False
    """Whether `brainnorm label` made it, starting from the diffeomorphic warp."""

    @staticmethod
    def of_reference(labels: Image, model_labelled: bool = False) -> "Structures":
        parcels = {side: cortical_names(load_reference(), side) for side in SIDES}
        return Structures(labels, _known({**NAMES, **_UNDIVIDED}, parcels), model_labelled)

    def parcels(self, side: str) -> dict[int, str]:
        """The name of each label that is a parcel of this side's cortex."""
        own = {n: s for n, s in self.known.items() if s.side in (side, "")}
        if self.scheme:
            return {n: s.parcel for n, s in own.items() if s.parcel}
        # In a scheme of the user's own, any name may be a parcel's.
        return {n: s.name for n, s in own.items() if s.kind not in _WHOLES or s.parcel}

    @cached_property
    def scheme(self) -> str:
        return gyri.scheme_of([structure.parcel for structure in self.known.values()])

    def at(self, points_mm: Array) -> list[Structure | None]:
        voxels = np.rint(map_points(self.labels.world_to_voxel, points_mm))
        within = inside(self.labels.shape, voxels.T)
        values = np.zeros(len(voxels), np.int64)
        values[within] = self.labels.data[tuple(voxels[within].astype(int).T)]
        return [self.known.get(value) for value in values.tolist()]

    def stayed(
        self, point_mm: Array, own: Structure, scheme: str, table: gyri.GyrusTable | None = None
    ) -> bool | None:
        """Whether a contact from `own`, of `scheme`, lies in the same structure here.

        None if it lay in the fluid round the brain, or if there is no such structure here.
        """
        alike = [s for s in self.known.values() if s.kind == own.kind]
        alike = [s for s in alike if "" in (s.side, own.side) or s.side == own.side]
        if own.parcel and (parcels := [s.parcel for s in alike if s.parcel]):
            same = gyri.matching(own.parcel, parcels, scheme, table)
            alike = [s for s in alike if s.parcel in same]
        if not alike or own.kind == "fluid" or np.isnan(point_mm).any():
            return None
        return not set(alike).isdisjoint(self.at(point_mm + _NEAR_MM))


def touching(mask: Image, points_mm: Array) -> Array:
    """Whether each contact lies in the mask, or within REACH_MM of it."""
    voxels = np.moveaxis(map_points(mask.world_to_voxel, points_mm[:, None] + _NEAR_MM), -1, 0)
    return (Voxels(mask.data).nearest(voxels) & inside(mask.shape, voxels)).sum(axis=1) > 0


def read_structures(source: Path | Image | Segmentation, model_labelled: bool) -> Structures:
    """Its scheme is told by the names that came with it, or else by its numbers."""
    if isinstance(source, Image):
        source = Segmentation((source,))
    given = source if isinstance(source, Segmentation) else read_labels(source)
    labels = given.layers[0]
    present = set(np.unique(labels.data).tolist()) - {0}
    ours = Structures.of_reference(labels).known
    parcels = {side: freesurfer_parcel_names(side) for side in SIDES}
    freesurfer = _known(freesurfer_structure_names(), parcels)

    def has_parcels_of(known: Mapping[int, Structure]) -> bool:
        return sum(n in present and bool(s.parcel) for n, s in known.items()) >= _FEWEST_PARCELS

    if any(name != NAMES.get(n) for n, name in given.names.items()):
        known = {n: _named(name) for n, name in given.names.items()}
    elif has_parcels_of(freesurfer) or (_FREESURFER_DEEP | {2, 41}) <= present:
        known = freesurfer
    else:
        known = dict(ours) if has_parcels_of(ours) else {}
    return Structures(labels, {n: s for n, s in known.items() if n in present}, model_labelled)


def _known(
    names: Mapping[int, str], parcels: Mapping[str, Mapping[int, str]]
) -> dict[int, Structure]:
    known = {label: _named(name) for label, name in names.items()}
    for side, own in parcels.items():
        for label, parcel in own.items():
            if gyri.is_known(parcel):
                name = names.get(label, f"{SIDES[side].capitalize()} {parcel}")
                known[label] = Structure(name, side, _CORTEX, parcel)
    return known


def _named(name: str) -> Structure:
    words = set(re.split(r"[\W_]+", name.lower()))
    side = next((side for side, word in SIDES.items() if words & {side, word, word[0]}), "")
    if gyri.is_known(name):
        return Structure(name, side, _CORTEX, name)
    wholes = (kind for kind, pattern in _WHOLES.items() if re.search(pattern, name.lower()))
    return Structure(name, side, next(wholes, gyri.key(name)))
