"""The columns of `sites.csv` that depend on all patients together."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.csm.atlas import WholeAtlas
from brainnorm.csm.scores.enlarging import enlarged, flat_shifts
from brainnorm.csm.sites.table import ACPC, SURFACE
from brainnorm.problems import warn
from brainnorm.space.image import Array

_XYZ, _FLAT = ("x", "y", "z"), ("flat_x", "flat_y")
_ENLARGED, _ENLARGED_FLAT = ([f"enlarged_{key}" for key in keys] for keys in (_XYZ, _FLAT))

_Rows = Sequence[dict[str, Any]]


def pool(
    rows: _Rows, stretches: Mapping[str, list[Array]], atlas: WholeAtlas, mirror: bool
) -> None:
    """Fill in each row's enlarged position, and on request move the right side's to the left."""
    by_method = defaultdict(list)
    for row in rows:
        by_method[row["method"]].append(row)
    before = by_method.pop(ACPC)
    aligned_mm = _get(before, _XYZ)
    for method, own in by_method.items():
        if not stretches.get(method) and np.isfinite(aligned_mm + _get(own, _XYZ)).any():
            warn(
                f"The spread of {method} is not corrected for size, because no patient has the two "
                "sites that it takes to see how much it enlarges."
            )
        stretch = stretches.get(method) or [np.eye(3)]
        _set(own, _ENLARGED, enlarged(aligned_mm, _get(own, _XYZ), stretch))
        if mirror:
            _mirror(own, atlas)
        for side, half in atlas.sides.items():
            here = [row for row in own if _side(row) == side and row["flat_x"] is not None]
            if here := [row for row in here if row["enlarged_x"] is not None]:
                shifts = flat_shifts(half.flat, _get(here, _XYZ), _get(here, _ENLARGED))
                _set(here, _ENLARGED_FLAT, _get(here, _FLAT) + shifts)
    for row in before if mirror else ():
        if row["hemisphere"] == "rh":
            row |= {key: -row[key] for key in ("x", "flat_x") if row[key] is not None}
            row["mirrored"] = 1


def _mirror(rows: _Rows, atlas: WholeAtlas) -> None:
    right = [row for row in rows if row["hemisphere"] == "rh"]
    for keys in (_XYZ, _ENLARGED):
        _set(right, keys, atlas.mirrored(_get(right, keys)))
    for row in right:
        row["mirrored"] = 1
    on_cortex = [row for row in right if row["contact"] == SURFACE]
    _set(on_cortex, _FLAT, atlas.sides["lh"].flat.place(_get(on_cortex, _XYZ)))


def _side(row: Mapping[str, Any]) -> str:
    return "lh" if row["mirrored"] else row["hemisphere"]


def _get(rows: _Rows, keys: Sequence[str]) -> Array:
    return np.array([[row[key] for key in keys] for row in rows], float).reshape(-1, len(keys))


def _set(rows: _Rows, keys: Sequence[str], values: Array) -> None:
    for row, own in zip(rows, values.tolist(), strict=True):
        row |= {key: v if v == v else None for key, v in zip(keys, own, strict=True)}
