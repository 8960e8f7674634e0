"""Points in plain tables, and BIDS electrodes with their `coordsystem.json`."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.limits import POINTS
from brainnorm.io.tables import Table, read_table, write_csv
from brainnorm.io.text import is_missing, read_text
from brainnorm.io.units import mm_per_unit, signs_to_ras
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.points import Points, mni_family

_ELECTRODES = "electrodes.tsv"
_SYSTEM = "coordinate_system"
# Each set of headings, with the coordinate system and unit that it implies.
_AXES = {
    ("x", "y", "z"): ("RAS", "mm"),
    **{tuple(f"{axis}_{unit}" for axis in "xyz"): ("RAS", unit) for unit in ("mm", "cm", "m")},
    **{tuple(f"{axis}_({unit})" for axis in "xyz"): ("RAS", unit) for unit in ("mm", "cm", "m")},
    ("r", "a", "s"): ("RAS", "mm"),
    ("l", "p", "s"): ("LPS", "mm"),
}


def read(path: Path) -> Points:
    table = read_table(path, expected={axes[0] for axes in _AXES})
    POINTS.check(len(table), path)
    axes = next((axes for axes in _AXES if set(axes) <= set(table.columns)), None)
    if axes is None:
        raise InputError(f"{path} has no columns x, y and z. Name its coordinate columns so.")
    system, unit = _AXES[axes]
    space, unit = _sidecar(path) if path.name.endswith(_ELECTRODES) else ("", unit)
    positions = np.column_stack([table.numbers(axis) for axis in axes]) * mm_per_unit(unit, path)
    systems = table[_SYSTEM] if _SYSTEM in table.columns else [system] * len(table)
    positions *= np.reshape([signs_to_ras(cell or system, path) for cell in systems], (-1, 3))
    if table.columns[:4] == ("x", "y", "z", "t") and _SYSTEM not in table.columns:
        warn(f"{path} is read as RAS. If ANTs made it, add a column {_SYSTEM} that says LPS.")
    if "space" in table.columns:
        spaces = sorted({cell for cell in table["space"] if not is_missing(cell)})
        if len({mni_family(name) or name for name in spaces}) > 1:
            raise InputError(f"{path} mixes the spaces {listing(spaces)}. Give each its own file.")
        space = spaces[0] if spaces else space
    name = table.find("name", "label", "site", "landmark", "electrode", "id")
    others = [key for key in table.columns if key not in (*axes, name, _SYSTEM, "space")]
    return Points(
        tuple(table[name] if name else (str(n + 1) for n in range(len(table)))),
        positions,
        {
            ("description" if key == "description" else table.headings[key]): tuple(table[key])
            for key in others
        },
        space,
        name_heading=table.headings[name] if name else "name",
    )


def text(points: Points, path: Path) -> str:
    is_bids = path.name.endswith(_ELECTRODES)
    count = len(points.names)
    columns = {
        "name" if is_bids else points.name_heading: points.names,
        **dict(zip("xyz", points.positions_mm.T, strict=True)),
        **points.columns,
    }
    if not is_bids:
        columns[_SYSTEM] = ("RAS",) * count
        columns |= {"space": (points.space,) * count} if points.space else {}
    commas = io.StringIO()
    write_csv(Table.from_columns(columns), commas)
    if path.suffix.lower() == ".csv":
        return commas.getvalue()
    tabs = io.StringIO()
    rows = csv.reader(io.StringIO(commas.getvalue(), newline=""))
    writer = csv.writer(tabs, delimiter="\t", lineterminator="\n")
    writer.writerows([cell or "n/a" for cell in row] for row in rows)
    return tabs.getvalue()


def write_sidecar(points: Points, path: Path) -> None:
    """Declare the unit and space of BIDS electrodes, without replacing a declaration."""
    if not path.name.endswith(_ELECTRODES):
        return
    sidecar = path.with_name(path.name.removesuffix(_ELECTRODES) + "coordsystem.json")
    if sidecar.exists():
        space, unit = _sidecar(path)
        if unit != "mm" or (points.space and mni_family(space) != mni_family(points.space)):
            raise InputError(
                f"{sidecar} declares {space} in {unit}, unlike these points. Choose another name."
            )
        return
    declared = {
        "iEEGCoordinateSystem": points.space or "Other",
        "iEEGCoordinateUnits": "mm",
        "iEEGCoordinateSystemDescription": "RAS: x is right, y is anterior and z is superior.",
    }
    with atomic_path(sidecar) as partial:
        partial.write_text(json.dumps(declared, indent=2) + "\n", encoding="utf-8")


def _sidecar(path: Path) -> tuple[str, str]:
    """The space and unit, from the sidecar whose name shares most of the table's entities."""

    def entities(file: Path) -> set[str]:
        return set(file.name.split("_")[:-1])

    fitting = [f for f in path.parent.glob("*coordsystem.json") if entities(f) <= entities(path)]
    named = re.search(r"space-([^_]+)", path.name)
    space = named[1] if named else ""
    if not fitting:
        warn(f"{path} has no coordsystem.json beside it, so it is taken as millimetres.")
        return space, "mm"
    sidecar = max(sorted(fitting), key=lambda file: len(entities(file)))
    try:
        fields = json.loads(read_text(sidecar))
    except json.JSONDecodeError as error:
        raise InputError(f"{sidecar} is not valid JSON (line {error.lineno}). Mend it.") from error
    kind = "iEEG" if any(key.startswith("iEEG") for key in fields) else "EEG"
    unit = fields.get(f"{kind}CoordinateUnits", "n/a")
    if is_missing(unit):
        warn(f"{sidecar} gives no unit, so the electrodes are taken as millimetres.")
        unit = "mm"
    return fields.get(f"{kind}CoordinateSystem", space), unit
