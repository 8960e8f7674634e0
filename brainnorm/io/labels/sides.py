"""Left and right, as the names of structures tell them."""

import re
from collections import defaultdict
from collections.abc import Mapping

from brainnorm.io.labels.names import Label
from brainnorm.io.tables.structure_names import folded

_LEFT, _RIGHT = ("left", "lh", "l"), ("right", "rh", "r")


def _words(name: str) -> list[str]:
    return folded(
        re.sub(r"[(),.]|(?<=^[Ll]eft)(?=[A-Z])|(?<=^[Rr]ight)(?=[A-Z])", " ", name)
    ).split()


def side_of(name: str) -> str | None:
    """'left' or 'right', if the name states just one side."""
    sided = [word for word in _words(name) if word in (*_LEFT, *_RIGHT)]
    return None if len(sided) != 1 else "left" if sided[0] in _LEFT else "right"


def pairs(names: Mapping[Label, str]) -> dict[str, tuple[Label, Label]]:
    """The left and right labels, by the folded name that they share.

    'Left-Hippocampus', 'Hippocampus_L' and 'L hippocampus' are all the left of 'hippocampus'.
    """
    found: dict[str, tuple[list[Label], list[Label]]] = defaultdict(lambda: ([], []))
    for label, name in names.items():
        if (side := side_of(name)) is not None:
            rest = " ".join(word for word in _words(name) if word not in (*_LEFT, *_RIGHT))
            found[rest][side == "right"].append(label)
    return {
        name: (left[0], right[0])
        for name, (left, right) in found.items()
        if name and len(left) == len(right) == 1
    }
