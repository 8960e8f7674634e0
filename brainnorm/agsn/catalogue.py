"""A cohort's structures, and which is which across subjects."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from brainnorm.agsn.anatomy import Anatomy, Label, combine, from_union
from brainnorm.io.labels.lookup import Lookup
from brainnorm.io.labels.matching import SegmentNumbers
from brainnorm.io.labels.names import LabelNames
from brainnorm.io.tables.structure_names import folded
from brainnorm.problems import InputError, warn


class Catalogue(Lookup):
    """Every label seen so far, with its name."""

    def __init__(self, known: LabelNames) -> None:
        super().__init__(known)
        self._segments = SegmentNumbers(known.names)

    def admit(self, anatomy: Anatomy) -> Anatomy:
        """Note a subject's structures, and give its named segments the cohort's numbers."""
        entries = list(zip(anatomy.labels, anatomy.names, anatomy.origin, strict=True))
        numbered = [entry for entry in entries if isinstance(entry[0], int)]
        numbers = self._segments.match(
            {int(label): name for label, name, origin in numbered if name and origin == "voxels"},
            taken=[int(label) for label, name, _ in numbered if not name],
            seen=[label for label in self.names if isinstance(label, int)],
        )
        labels = []
        for label, name, _ in entries:
            if isinstance(label, int) and label in numbers:
                label = numbers[label]
                name = self._segments.names[label]
            elif name and folded(self.names.get(label) or name) != folded(name):
                warn(f"Its label {label} is '{name}', but elsewhere it is '{self.names[label]}'.")
            self.names[label] = self.names.get(label) or name
            labels.append(label)
        return replace(anatomy, labels=tuple(labels))

    @property
    def parts(self) -> frozenset[Label]:
        """Without the few unnumbered ones among numbered labels, which may be sums of those."""
        numbered = frozenset[Label](label for label in self.names if isinstance(label, int))
        return numbered if 2 * len(numbered) > len(self.names) else frozenset(self.names)

    def add_tested(self, spec: str) -> tuple[list[Label], dict[str, frozenset[Label]]]:
        """The structures that `--structures` lists, and the members of those that are sums.

        A group, or a name without its side, is entered as a union. A range or a pattern stands
        for each of its labels.
        """
        tested: list[Label] = []
        sums = {}
        for name, labels in self.items(spec):
            if name and len(labels) > 1:
                sums[name] = frozenset(labels)
                tested.append(name)
            else:
                tested += [label for label in self.labels if label in labels]
        self.names.update({name: name for name in sums})
        return list(dict.fromkeys(tested)), sums

    def add_unions(self, specs: Mapping[str, str]) -> dict[str, frozenset[Label]]:
        """Enter each union as a structure whose label is its name, and return its members."""
        members = {name: self.select(str(spec)) for name, spec in specs.items()}
        for name in members:
            if name in self.names:
                raise InputError(f"There is already a structure '{name}'. Rename the union.")
            self.names[name] = name
        return members


def with_unions(anatomy: Anatomy, unions: Mapping[str, Iterable[Label]]) -> Anatomy:
    """The subject with each union that it has a part of."""
    for name, members in unions.items():
        if (axes := anatomy.union(frozenset(members))) is not None:
            anatomy = combine(anatomy, from_union(name, axes))
    return anatomy
