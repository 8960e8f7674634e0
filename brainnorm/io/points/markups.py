"""Slicer's point lists: `.fcsv` and `.mrk.json`."""

import csv
import io
import json
from pathlib import Path

import numpy as np

from brainnorm.io.limits import POINTS
from brainnorm.io.text import is_missing, read_text
from brainnorm.io.units import mm_per_unit, signs_to_ras
from brainnorm.problems import listing, warn
from brainnorm.space.points import Points

_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)
_NOWHERE = [np.nan] * 3


def read_fcsv(path: Path) -> Points:
    header, cells = {}, []
    for row in csv.reader(io.StringIO(read_text(path), newline="")):
        if row and row[0].startswith("#"):
            # A spreadsheet pads these lines with commas.
            key, _, value = ",".join(row)[1:].partition("=")
            header[key.strip().lower()] = value.strip(", \t")
        elif "".join(row).strip():
            cells.append(row)
    POINTS.check(len(cells), path)
    is_slicer_3 = bool(cells) and len(cells[0]) <= 6
    keys = header.get("columns", "label,x,y,z,sel,vis" if is_slicer_3 else _FCSV_COLUMNS).split(",")
    if any(len(row) < min(len(keys), len(cells[0])) for row in cells):
        raise ValueError("a row that ends early")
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
        positions * signs_to_ras(header.get("coordinatesystem", "RAS"), path),
        _described([row.get("desc", "") for row in rows]),
    )


def read_json(path: Path) -> Points:
    markups = json.loads(read_text(path))["markups"]
    POINTS.check(sum(len(markup.get("controlPoints", [])) for markup in markups), path)
    names, descriptions, positions = [], [], []
    for markup in markups:
        unit = markup.get("coordinateUnits", "mm")
        factors = signs_to_ras(markup.get("coordinateSystem", "LPS"), path)
        factors *= mm_per_unit(unit if isinstance(unit, str) else unit[0], path)
        for point in markup.get("controlPoints", []):
            is_placed = point.get("positionStatus", "defined") == "defined"
            x, y, z = map(float, (is_placed and point.get("position")) or _NOWHERE)
            positions.append(factors * (x, y, z))
            names.append(str(point.get("label", "")))
            descriptions.append(str(point.get("description") or ""))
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
        warn(f"{path} cannot store the columns {listing(lost)}. Write .csv or .tsv to keep them.")
    return points.columns.get("description", ("",) * len(points.names))
