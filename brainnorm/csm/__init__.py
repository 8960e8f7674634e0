"""Cortical stimulation sites as a test of normalization methods.

`METHODS` lists our own methods, and `ERROR_TYPES` describes each type by its number.
"""

import importlib
from typing import TYPE_CHECKING, Any

from brainnorm.csm.language import is_language_site
from brainnorm.csm.scores import Scores, Sizes, score
from brainnorm.csm.settings import METHODS, Settings

if TYPE_CHECKING:
    from brainnorm.csm.atlas import Atlas, load_atlas
    from brainnorm.csm.result import Result
    from brainnorm.csm.scores.errors import ERROR_TYPES
    from brainnorm.csm.study import normalize, patient_cortex

# Loaded on first use, so that scoring a table starts at once.
_HOMES = {
    "ERROR_TYPES": "scores.errors",
    "Atlas": "atlas",
    "Result": "result",
    "load_atlas": "atlas",
    "normalize": "study",
    "patient_cortex": "study",
}

__all__ = [
    "ERROR_TYPES",
    "METHODS",
    "Atlas",
    "Result",
    "Scores",
    "Settings",
    "Sizes",
    "is_language_site",
    "load_atlas",
    "normalize",
    "patient_cortex",
    "score",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
