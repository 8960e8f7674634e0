"""The named structures of T1 scans, and their volumes."""

from brainnorm.batch.edits import LABELLED_BY as LABELLED_BY
from brainnorm.labelling.study import Result, label, label_image
from brainnorm.reference.structures import COLOURS, GROUPS, NAMES

__all__ = ["COLOURS", "GROUPS", "NAMES", "Result", "label", "label_image"]
