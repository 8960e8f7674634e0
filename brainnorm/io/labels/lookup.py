"""What a user's SPEC of labels, ranges and names means."""

import difflib
import fnmatch
import re

from brainnorm.io.labels import sides
from brainnorm.io.labels.names import Label, LabelNames
from brainnorm.io.tables.structure_names import folded
from brainnorm.io.tables.volumes import INTRACRANIAL_VOLUME
from brainnorm.problems import InputError


class Lookup:
    """Finds structures among `names`. Those that are `known` may have other names, and groups."""

    _ABSENT = "No subject has a structure '{}'."
    _REMEDY = "Give labels, ranges, names from a file of names, or a cohort column."

    def __init__(self, known: LabelNames) -> None:
        self._known = known
        self.names: dict[Label, str] = {}

    @property
    def labels(self) -> list[Label]:
        """Numbers in ascending order, then the rest in the order met."""
        numbers = sorted(label for label in self.names if isinstance(label, int))
        return [*numbers, *(label for label in self.names if isinstance(label, str))]

    def name(self, label: Label) -> str:
        given = self._known.names.get(label) if isinstance(label, int) else None
        return given or self.names.get(label) or str(label)

    def select(self, spec: str) -> frozenset[Label]:
        """The labels that a list of numbers, ranges, names and `*` patterns stands for."""
        return frozenset[Label]().union(*(labels for _, labels in self.items(spec)))

    def group(self, name: str) -> frozenset[Label]:
        """The members that were seen of a group in the names. Empty if there is no such group."""
        return frozenset(self._named_group(folded(name))[1])

    def items(self, spec: str) -> list[tuple[str, set[Label]]]:
        """Each item's labels, with its name if they make up one whole."""
        if (whole := self._match(spec.strip()))[1]:  # A name may hold commas.
            return [whole]
        items = []
        for item in filter(None, (item.strip() for item in re.split("[,;]", spec))):
            items.append(self._match(item))
            if not items[-1][1]:
                raise InputError(f"{self._ABSENT.format(item)} {self._hint(item)}")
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
        return present + self._REMEDY
