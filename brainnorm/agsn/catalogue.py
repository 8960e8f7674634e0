"""A cohort's structures: which is which across subjects, and what a user's SPEC means."""

import difflib
import fnmatch
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from brainnorm.agsn import sides
from brainnorm.agsn.anatomy import Anatomy, Label, combine, from_union
from brainnorm.io.labels.matching import SegmentNumbers
from brainnorm.io.labels.names import LabelNames
from brainnorm.io.tables.structure_names import folded
from brainnorm.io.tables.volumes import INTRACRANIAL_VOLUME
from brainnorm.problems import InputError, warn


class Catalogue:
    """Every label seen so far, with its name."""

    def __init__(self, known: LabelNames) -> None:
        self._known = known
        self.names: dict[Label, str] = {}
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
    def labels(self) -> list[Label]:
        """Numbers in ascending order, then the rest in the order met."""
        numbers = sorted(label for label in self.names if isinstance(label, int))
        return [*numbers, *(label for label in self.names if isinstance(label, str))]

    @property
    def parts(self) -> frozenset[Label]:
        """Without the few unnumbered ones among numbered labels, which may be sums of those."""
        numbered = frozenset[Label](label for label in self.names if isinstance(label, int))
        return numbered if 2 * len(numbered) > len(self.names) else frozenset(self.names)

    def name(self, label: Label) -> str:
        given = self._known.names.get(label) if isinstance(label, int) else None
        return given or self.names.get(label) or str(label)

    def select(self, spec: str) -> frozenset[Label]:
        """The labels that a list of numbers, ranges, names and `*` patterns stands for."""
        return frozenset[Label]().union(*(labels for _, labels in self._items(spec)))

    def group(self, name: str) -> frozenset[Label]:
        """The members that were seen of a group in the names. Empty if there is no such group."""
        return frozenset(self._named_group(folded(name))[1])

    def add_tested(self, spec: str) -> tuple[list[Label], dict[str, frozenset[Label]]]:
        """The structures that `--structures` lists, and the members of those that are sums.

        A group, or a name without its side, is entered as a union. A range or a pattern stands
        for each of its labels.
        """
        tested: list[Label] = []
        sums = {}
        for name, labels in self._items(spec):
            if name and len(labels) > 1:
                sums[name] = frozenset(labels)
                tested.append(name)
            else:
                tested += [label for label in self.labels if label in labels]
        self.names.update({name: name for name in sums})
        return list(dict.fromkeys(tested)), sums

    def _items(self, spec: str) -> list[tuple[str, set[Label]]]:
        """Each item's labels, with its name if they make up one whole."""
        if (whole := self._match(spec.strip()))[1]:  # A name may hold commas.
            return [whole]
        items = []
        for item in filter(None, (item.strip() for item in re.split("[,;]", spec))):
            items.append(self._match(item))
            if not items[-1][1]:
                raise InputError(f"No subject has a structure '{item}'. {self._hint(item)}")
        if not items:
            raise InputError(f"'{spec}' lists no structure. Write it like 21-122,161.")
        return items

    def _match(self, item: str) -> tuple[str, set[Label]]:
        if span := re.fullmatch(r"(-?[0-9]{1,18})(?:\s*[-–]\s*([0-9]{1,18}))?", item):
            low, high = int(span[1]), int(span[2] or span[1])
            if within := {n for n in self.names if isinstance(n, int) and low <= n <= high}:
                return "", set(within)
        key = folded(INTRACRANIAL_VOLUME if item.lower() == "etiv" else item)
        names = {label: folded(self.name(label)) for label in self.names}
        if exact := {label for label, name in names.items() if name == key}:
            return "", exact
        if (group := self._named_group(key))[1]:
            return group
        if pair := sides.pairs({label: self.name(label) for label in self.names}).get(key):
            return key.capitalize(), set(pair)
        if "*" not in key or "," in key:
            return "", set()
        pattern = re.sub(r"[\[?]", r"[\g<0>]", key)  # Only the star is special.
        return "", {label for label, name in names.items() if fnmatch.fnmatchcase(name, pattern)}

    def _named_group(self, key: str) -> tuple[str, set[Label]]:
        for group, members in self._known.groups.items():
            if folded(group) == key:
                # A table may give its structures' names without their numbers.
                names = {folded(self._known.names.get(member, "")) for member in members}
                unnumbered = {n for n in self.names if isinstance(n, str) and folded(n) in names}
                return group, unnumbered | {label for label in self.names if label in members}
        return "", set()

    def _hint(self, item: str) -> str:
        names = [*map(self.name, self.names), *self._known.groups]
        if not item[0].isdigit() and (close := difflib.get_close_matches(item, names, 3)):
            return f"Did you mean {' or '.join(close)}?"
        numbers = [label for label in self.labels if isinstance(label, int)]
        present = f"Labels run from {numbers[0]} to {numbers[-1]}. " if numbers else ""
        return f"{present}Give labels, ranges, names from a file of names, or a cohort column."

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
