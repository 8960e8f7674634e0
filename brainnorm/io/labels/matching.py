"""Matching named segments between subjects."""

from collections import Counter
from collections.abc import Collection, Mapping

from brainnorm.io.tables.structure_names import folded
from brainnorm.problems import warn


class SegmentNumbers:
    """One number for each segment name in a cohort, since Slicer numbers segments as they come.

    A name in `known` has its number there. Any other keeps the number that it first had, if that
    is free. Letter case, spaces, hyphens and underscores make no difference to a name.
    """

    def __init__(self, known: Mapping[int, str] | None = None) -> None:
        self.names: dict[int, str] = {}
        """Of the segments met so far, as first spelt."""
        self._known = known or {}
        self._numbers = {folded(name): label for label, name in self._known.items()}

    def match(
        self, segments: Mapping[int, str], taken: Collection[int] = (), seen: Collection[int] = ()
    ) -> dict[int, int]:
        """The cohort's number for each of one subject's.

        No new segment gets a number in `taken`. One that has to move also avoids those in `seen`.
        """
        repeats: Counter[str] = Counter()
        numbers = {}
        for stored, name in segments.items():
            repeats[folded(name)] += 1
            if (count := repeats[folded(name)]) > 1:
                warn(f"Segments that share the name '{name}' are paired by order.")
                name = f"{name} ({count})"
            if (key := folded(name)) not in self._numbers:
                used = {*self.names, *self._known, *taken}
                self._numbers[key] = max(*used, *seen, 0) + 1 if stored in used else stored
            numbers[stored] = self._numbers[key]
            self.names.setdefault(numbers[stored], name)
        return numbers
