"""BrainNorm: brain spatial normalization. Each study is a package, such as `brainnorm.agsn`."""

import importlib
from typing import Any

from brainnorm.studies import STUDIES
from brainnorm.version import __version__

# Loaded on first use, so that the command starts at once and Slicer needs only what it uses.
_HOMES = {
    "Affine": "space.transform",
    "BrainNormWarning": "problems",
    "Cohort": "io.cohort",
    "Image": "space.image",
    "InputError": "problems",
    "Mesh": "space.mesh",
    "Points": "space.points",
    "Runner": "batch.runner",
    "SavedResult": "io.results",
    "Segmentation": "space.segmentation",
    "Subject": "io.cohort",
    "Table": "io.tables",
    "Timing": "space.image",
    "align_acpc": "registration.landmarks",
    "apply": "registration.applying",
    "fit_landmarks": "registration.landmarks",
    "invert": "space.inverse",
    "jacobian_determinant": "registration.applying",
    "load": "io.results",
    "read_cohort": "io.cohort",
    "read_image": "io.images",
    "read_labels": "io.labels",
    "read_mesh": "io.surfaces",
    "read_points": "io.points",
    "read_transform": "io.transforms",
    "register": "registration",
    "run": "pipeline",
    "save": "export",
    "write_image": "io.images",
    "write_mesh": "io.surfaces",
    "write_points": "io.points",
    "write_transform": "io.transforms",
}
_PACKAGES = ("reference", *(study.package for study in STUDIES if study.package))

__all__ = ["__version__", *_HOMES, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'brainnorm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(__all__)
