"""Names and texts that a saved scene can hold, whatever a user typed."""

import re
from typing import Any

# XML allows none of these, even escaped.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
# Slicer keeps these in a node's file name. It does not escape the first in the scene's XML, takes
# a backslash for a folder, and Windows refuses the others.
_IN_FILE_NAMES = str.maketrans({"&": "+", "\\": "-", "<": "under ", ">": "over ", "\n": " "})


def savable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def node_name(text: str) -> str:
    """For a node that is saved in a file of its own."""
    return savable(text).replace(" & ", " and ").translate(_IN_FILE_NAMES)


def add_node(scene: Any, kind: str, name: str) -> Any:
    """A node of this class, with a name that is unique and can be saved."""
    return scene.AddNewNodeByClass(kind, scene.GenerateUniqueName(node_name(name)))
