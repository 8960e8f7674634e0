"""A step's result as JSON and plain arrays. Unlike a pickle, reading one runs no code."""

import dataclasses
import importlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.digests import file_digest
from brainnorm.batch.step_files import step_file


class Spoilt(Exception):
    """A file that the result names has gone or changed."""


def to_arrays(value: Any, folder: Path) -> Arrays:
    """`value` is made of numbers, text, arrays, files, containers and BrainNorm's own objects."""
    arrays: Arrays = {}

    def array(item: Any) -> str:
        arrays[name := f"a{len(arrays)}"] = np.asarray(item)
        return name

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray) and item.size > 1 and not any(item.strides):
            return ["constant", array(item.flat[0]), item.shape]  # As in an empty grid.
        if isinstance(item, np.ndarray | np.generic):
            return ["array" if isinstance(item, np.ndarray) else "scalar", array(item)]
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, bytes):
            return ["bytes", array(np.frombuffer(item, np.uint8))]
        if isinstance(item, Path):
            place = item.relative_to(folder) if item.is_relative_to(folder) else item
            return ["file", place.as_posix(), file_digest(item)]
        if isinstance(item, Mapping):
            return ["dict", *([plain(key), plain(part)] for key, part in item.items())]
        if isinstance(item, list | tuple):
            return ["list" if isinstance(item, list) else "tuple", *map(plain, item)]
        kind = type(item)
        if not kind.__module__.startswith("brainnorm."):
            raise TypeError(f"A checkpoint cannot hold a {kind.__name__}.")
        names = [f.name for f in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else ()
        parts = {name: plain(getattr(item, name)) for name in names or vars(item)}
        return ["object", kind.__module__, kind.__name__, parts]

    return {"_value": np.array(json.dumps(plain(value)).encode()), **arrays}


def from_arrays(arrays: Arrays, folder: Path, check_files: bool = True) -> Any:
    def built(item: Any) -> Any:
        if not isinstance(item, list):
            return item
        match item:
            case ["array", name]:
                return arrays[name]
            case ["constant", name, shape]:
                return np.broadcast_to(arrays[name], shape)
            case ["scalar", name]:
                return arrays[name][()]
            case ["bytes", name]:
                return arrays[name].tobytes()
            case ["file", place, digest]:
                path = folder / place
                if check_files and not (path.is_file() and file_digest(path) == digest):
                    raise Spoilt
                return step_file(path, digest)
            case ["dict", *pairs]:
                return {built(key): built(part) for key, part in pairs}
            case ["list", *parts]:
                return list(map(built, parts))
            case ["tuple", *parts]:
                return tuple(map(built, parts))
            case ["object", module, name, parts] if module.startswith("brainnorm."):
                made = object.__new__(getattr(importlib.import_module(module), name))
                vars(made).update({field: built(part) for field, part in parts.items()})
                return made
        raise Spoilt

    return built(json.loads(arrays["_value"].item()))
