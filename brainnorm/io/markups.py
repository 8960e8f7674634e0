"""Slicer's point lists: `.fcsv` and `.mrk.json`."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np

from brainnorm.io.text import is_missing, read_text
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.points import Points

_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)
_MM_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
_NOWHERE = [np.nan] * 3


def signs_to_ras(system: str, path: Path) -> Array:
    """What turns coordinates into RAS. Older files write 0 for RAS and 1 for LPS."""
    if system.upper() not in ("0", "RAS", "1", "LPS"):
        raise InputError(f"{path} has the coordinate system '{system}'. Save it as RAS or LPS.")
    return np.array([-1.0, -1, 1]) if system.upper() in ("1", "LPS") else np.ones(3)


def mm_per_unit(unit: str, path: Path) -> float:
    if unit.lower() not in _MM_PER_UNIT:
        raise InputError(f"{path} has coordinates in '{unit}'. Convert them to millimetres.")
    return _MM_PER_UNIT[unit.lower()]


def read_fcsv(path: Path) -> Points:
    text = read_text(path)
    header = dict(re.findall(r'^"?#\s*(\w+)\s*=\s*(.*?)[,"\s]*$', text, re.MULTILINE))
    lines = [line for line in text.splitlines() if line.strip(", ") and line.lstrip('"')[:1] != "#"]
    cells = list(csv.reader(lines))
    is_slicer_3 = bool(cells) and len(cells[0]) <= 6
    keys = header.get("columns", "label,x,y,z,sel,vis" if is_slicer_3 else _FCSV_COLUMNS).split(",")
    rows = [dict(zip(keys, row, strict=False)) for row in cells]
    positions = np.array(
        [
            [np.nan if is_missing(row[axis].strip()) else float(row[axis]) for axis in "xyz"]
            for row in rows
        ]
    ).reshape(-1, 3)
    # Slicer 5 adds an unnamed column, in which 2 means that the point was placed.
    for position, row in zip(positions, cells, strict=True):
        if len(keys) == 14 and row[14:15] in (["0"], ["1"], ["3"]):
            position[:] = np.nan
    return Points(
        tuple(row.get("label", "") for row in rows),
        positions * signs_to_ras(header.get("CoordinateSystem", "RAS"), path),
        _described([row.get("desc", "") for row in rows]),
    )


def read_json(path: Path) -> Points:
    markups = json.loads(read_text(path))["markups"]
    names, descriptions, positions = [], [], []
    for markup in markups:
        unit = markup.get("coordinateUnits", "mm")
        factors = signs_to_ras(markup.get("coordinateSystem", "LPS"), path)
        factors *= mm_per_unit(unit if isinstance(unit, str) else unit[0], path)
        for point in markup.get("controlPoints", []):
            is_placed = point.get("positionStatus", "defined") == "defined"
            positions.append(factors * ((is_placed and point.get("position")) or _NOWHERE))
            names.append(str(point.get("label", "")))
            descriptions.append(point.get("description", ""))
    kind = markups[0].get("type") if len(markups) == 1 else None
    if kind not in ("Line", "Angle", "Curve", "ClosedCurve"):
        kind = "Fiducial"
    return Points(
        tuple(names), np.reshape(positions, (-1, 3)), _described(descriptions), markup=kind
    )


def fcsv_text(points: Points, path: Path) -> str:
    text = io.StringIO()
    text.write("# Markups fiducial file version = 5.0\n# CoordinateSystem = RAS\n")
    text.write(f"# columns = {_FCSV_COLUMNS}\n")
    writer = csv.writer(text, lineterminator="\n")
    for n, description in enumerate(_descriptions(points, path)):
        position, status = (
            (points.positions_mm[n].tolist(), 2) if points.placed[n] else ([""] * 3, 0)
        )
        writer.writerow(
            [n + 1, *position, 0, 0, 0, 1, 1, 1, 0, points.names[n], description, "", status, 0]
        )
    return text.getvalue()


def json_text(points: Points, path: Path) -> str:
    listed = [
        {"id": str(n + 1), "label": points.names[n], "description": description}
        | (
            {"position": points.positions_mm[n].tolist(), "positionStatus": "defined"}
            if points.placed[n]
            else {"positionStatus": "undefined"}
        )
        for n, description in enumerate(_descriptions(points, path))
    ]
    markup = {"type": points.markup, "coordinateSystem": "RAS", "coordinateUnits": "mm"}
    whole = {"@schema": _SCHEMA, "markups": [markup | {"controlPoints": listed}]}
    return json.dumps(whole, indent=2, ensure_ascii=False) + "\n"


def _described(descriptions: list[str]) -> dict[str, tuple[str, ...]]:
    return {"description": tuple(descriptions)} if any(descriptions) else {}


def _descriptions(points: Points, path: Path) -> tuple[str, ...]:
    if lost := [column for column in points.columns if column != "description"]:
        warn(f"{path} has no room for {listing(lost)}. Write a .csv or .tsv to keep them.")
    return points.columns.get("description", ("",) * len(points.names))
