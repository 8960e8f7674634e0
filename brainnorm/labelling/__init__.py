"""The named structures of T1 scans, and their volumes.

`NAMES` and `COLOURS` give each label number's name, and its red, green and blue from 0 to 255.
`GROUPS` gives the label numbers of each group of structures, by its name.
"""

from brainnorm.batch.edits import LABELLED_BY as LABELLED_BY
from brainnorm.labelling.study import Result, label, label_image
from brainnorm.reference.structures import COLOURS, GROUPS, NAMES

__all__ = ["COLOURS", "GROUPS", "NAMES", "Result", "label", "label_image"]
