"""Many tests analyse the same few heads. Each numerical step is computed once in a test session.

Only functions of arrays are shared, and only for equal arguments, so everything that decides what
to compute, keep and write still runs. A test marked `own_analysis` shares nothing.
"""

import functools
import importlib.abc
import importlib.machinery
import os
import pickle
import sys
from contextlib import suppress
from pathlib import Path

FOLDER = "BRAINNORM_TEST_ANALYSES"
"""The environment variable that names where the results are kept."""
_SHARED = {
    "brainnorm.head.analysis": (
        *("fit_to_reference", "find_wall", "brain_within", "find_lesion"),
        *("find_tissues", "find_outside", "find_structures"),
    ),
    "brainnorm.csm.anatomy.brain": ("cortex_from_scan", "flat_map", "sulcal_depth_mm"),
    "brainnorm.csm.anatomy.patient": ("register_surface",),
}


def _contents(argument):
    """A scan without the levels of its pyramid, which follow from the rest."""
    if type(argument).__name__ != "Scan":
        return argument
    return argument.native, argument.grid, argument._known, argument.mask, argument.stripped


def _shared(function):
    from brainnorm.batch.digests import fingerprint
    from brainnorm.io.atomic import atomic_path
    from brainnorm.problems import collect_warnings, warn

    @functools.wraps(function)
    def call(*given, **named):
        if not os.environ.get(FOLDER):
            return function(*given, **named)
        key = fingerprint((function.__name__, [*map(_contents, given)], named))
        if (file := Path(os.environ[FOLDER], key)).exists():
            result, warnings = pickle.loads(file.read_bytes())
        else:
            with collect_warnings() as warnings:
                result = function(*given, **named)
            with suppress(OSError), atomic_path(file, synced=False) as partial:
                partial.write_bytes(pickle.dumps((result, warnings)))
        for message in warnings:
            warn(message)
        return result

    return call


def _share_in(module):
    for name in _SHARED[module.__name__]:
        setattr(module, name, _shared(getattr(module, name)))


class _OnImport(importlib.abc.MetaPathFinder):
    """Nothing is imported early, since some tests check what a command imports."""

    def find_spec(self, name, path, target=None):
        if name not in _SHARED or not (
            spec := importlib.machinery.PathFinder.find_spec(name, path)
        ):
            return None
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: load(module) or _share_in(module)
        return spec


def install():
    if not any(isinstance(finder, _OnImport) for finder in sys.meta_path):
        sys.meta_path.insert(0, _OnImport())
