"""BrainNorm: brain spatial normalization. Each study is a package, such as `brainnorm.agsn`."""

import importlib
from typing import Any

from brainnorm.version import __version__

# Loaded on first use, so that the command starts at once and Slicer needs only what it uses.
_HOMES = {
    "Affine": "space.transform",
    "BrainNormWarning": "problems",
    "Cohort": "io.cohort",
    "Image": "space.image",
    "InputError": "problems",
    "Mesh": "space.mesh",
    "Runner": "batch.runner",
    "Segmentation": "space.segmentation",
    "Subject": "io.cohort",
    "Table": "io.tables",
    "read_cohort": "io.cohort",
    "read_image": "io.images",
    "read_labels": "io.labels",
    "save": "export",
    "write_image": "io.images",
}
_STUDIES = ("agsn",)

__all__ = ["__version__", *_HOMES, *_STUDIES]


def __getattr__(name: str) -> Any:
    if name in _STUDIES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'brainnorm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
