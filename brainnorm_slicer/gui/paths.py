"""Path boxes, with file filters and a history."""

from collections.abc import Callable
from typing import Any

import ctk
from slicer.i18n import tr as _

FOLDER = ""
TABLES = "*.csv *.tsv *.txt *.xlsx"
IMAGES = "*.nii *.nii.gz *.mgz *.nrrd *.nhdr *.mha *.mhd *.mnc"
LABEL_NAMES = f"{TABLES} *.ctbl *.xml *.json"
TRANSFORMS = "*.h5 *.tfm *.txt *.mat *.nii *.nii.gz *.lta *.xfm *.dat *.1D"
POINTS = f"{TABLES} *.fcsv *.json"


def set_up(box: Any, name: str, patterns: str, on_change: Callable[[], object]) -> None:
    """A box for a FOLDER, or for files of these patterns. Boxes of one name share a history."""
    kinds = ctk.ctkPathLineEdit
    box.filters = kinds.Files if patterns else kinds.Dirs
    if patterns:
        box.nameFilters = [f"{_('Usual files')} ({patterns})", f"{_('All files')} (*)"]
    box.sizeAdjustPolicy = kinds.AdjustToMinimumContentsLength
    box.settingKey = f"BrainNorm/{name}"
    box.currentPath = ""  # The key has brought up the history's last path.
    box.comboBox().lineEdit().clearButtonEnabled = True
    # The box's own currentPathChanged is silent when the text is empty or fits no filter.
    box.comboBox().connect("editTextChanged(QString)", on_change)


def set_hint(box: Any, text: str) -> None:
    """Say what an empty box means."""
    box.comboBox().lineEdit().placeholderText = text
