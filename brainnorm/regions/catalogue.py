"""The regions that are measured: each label, each group of labels, and the reference region."""

import colorsys
from collections.abc import Mapping
from dataclasses import dataclass

from brainnorm.io.labels.lookup import Lookup
from brainnorm.io.labels.names import LabelNames
from brainnorm.problems import InputError
from brainnorm.reference.structures import COLOURS, GROUPS, NAMES, Colour, label_names
from brainnorm.regions.atlas import Atlas
from brainnorm.regions.settings import Settings

OUTER_CSF = 1


@dataclass(frozen=True)
class Region:
    label: int | None
    """None for a group."""
    name: str
    members: tuple[int, ...]


@dataclass(frozen=True)
class Regions:
    every: tuple[Region, ...]
    reference: tuple[int, ...]
    """The labels of the reference region, if there is one."""
    tested: tuple[int, ...]
    """The places in `every` of those that groups are compared in."""
    colours: Mapping[int, Colour]

    @property
    def members(self) -> tuple[tuple[int, ...], ...]:
        """Those of `every`, and last those of the reference region."""
        return *(region.members for region in self.every), self.reference


class _Lookup(Lookup):
    _ABSENT = "There is no region '{}'."
    _REMEDY = "Give labels, ranges or names, such as 91-108 or Cerebell*."

    def __init__(self, known: LabelNames) -> None:
        super().__init__(known)
        self.names.update(known.names.items())


def regions_of(atlas: Atlas | None, settings: Settings) -> Regions:
    known = atlas.names if atlas else label_names()
    lookup, groups = _Lookup(known), known.groups if atlas else GROUPS
    every = [Region(label, name, (label,)) for label, name in known.names.items()]
    every += [Region(None, name, tuple(sorted(members))) for name, members in groups.items()]

    tested = []
    for name, labels in lookup.items(settings.structures) if settings.structures else ():
        members = tuple(sorted(map(int, labels)))
        if name and len(members) > 1:
            if (whole := Region(None, name, members)) not in every:
                every.append(whole)
            tested.append(every.index(whole))
        else:
            tested += [n for n, region in enumerate(every) if region.label in members]
    reference = lookup.select(settings.reference_region) if settings.reference_region else ()
    if len(known.names) == 1 and reference:
        raise InputError("The atlas has only one region, so that cannot be the reference too.")
    return Regions(
        tuple(every),
        tuple(sorted(map(int, reference))),
        tuple(dict.fromkeys(tested or range(len(every)))),
        {label: _colour(n) for n, label in enumerate(known.names)}
        if atlas
        else {n: COLOURS[n] for n in NAMES},
    )


def _colour(place: int) -> Colour:
    """Neighbours in the table get hues far apart. Green is left to lesions."""
    hue = (0.45 + 0.72 * (place * 0.618 % 1)) % 1
    red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.8, 1))
    return red, green, blue
