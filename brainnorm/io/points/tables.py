"""Points in plain tables, and BIDS electrodes with their `coordsystem.json`."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import is_listed
from brainnorm.io.limits import POINTS
from brainnorm.io.tables import Table, TableSource, TextTable, column_key, read_table, write_csv
from brainnorm.io.text import is_missing, read_text
from brainnorm.io.units import MM_PER_UNIT, mm_per_unit, signs_to_ras
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.names import is_surface_ras, mni_family
from brainnorm.space.points import Points

_ELECTRODES = "electrodes.tsv"
_SYSTEM = "coordinate_system"
# Each set of headings, with the coordinate system and unit that it implies.
_AXES = {
    ("x", "y", "z"): ("RAS", "mm"),
    **{tuple(f"{axis}_{unit}" for axis in "xyz"): ("RAS", unit) for unit in ("mm", "cm", "m")},
    **{tuple(f"{axis}_({unit})" for axis in "xyz"): ("RAS", unit) for unit in ("mm", "cm", "m")},
    **{tuple(form.format(a) for a in "xyz"): ("RAS", "mm") for form in ("mni_{}", "{}_mni")},
    ("r", "a", "s"): ("RAS", "mm"),
    ("l", "p", "s"): ("LPS", "mm"),
}
# The headings under which other columns are written, where they would pass for coordinates.
_BESIDE_AXES = {"z": "Z"} | {axis: f"original_{axis}" for axis in "xyXY"}
# BIDS' systems that are built on the nose and the ears. In most, x points forwards.
_HEAD_SYSTEMS = (
    "ctf",
    "elektaneuromag",
    "neuromagelektamegin",
    "4dbti",
    "kityokogawa",
    "chietiitab",
    "captrak",
    "eeglab",
    "eeglab-hj",
)
_SURFACE_RAS_IN_WORDS = re.compile(r"\b(tk ?r(eg\w*)?[ _-]?ras|surface[ _-]?ras)\b", re.IGNORECASE)


def read(source: TableSource) -> Points:
    table = read_table(source, {axes[0] for axes in _AXES}, _keys)
    path = table.path
    POINTS.check(len(table), path)
    axes = next((axes for axes in _AXES if set(axes) <= set(table.columns)), None)
    if axes is None:
        raise InputError(f"{path} has no columns x, y and z. Rename its coordinate columns.")
    system, unit = _AXES[axes]
    space, unit = _sidecar(path) if path.name.endswith(_ELECTRODES) else ("", unit)
    space = _one_space(table, "MNI152" if "mni" in axes[0] else space)
    positions = np.column_stack([table.numbers(axis) for axis in axes])
    _check_origin(table, positions, space)

    unit_column = _unit_column(table) if axes == ("x", "y", "z") else None
    units = table[unit_column] if unit_column else [""] * len(table)
    systems = table[_SYSTEM] if _SYSTEM in table.columns else [""] * len(table)
    factors = {
        (s, u): signs_to_ras(system if is_missing(s) else "RAS" if _is_space(s) else s, path)
        * mm_per_unit(unit if is_missing(u) else u, path)
        for s, u in set(zip(systems, units, strict=True))
    }
    positions *= np.reshape([factors[row] for row in zip(systems, units, strict=True)], (-1, 3))
    if "defined" in table.columns:  # Slicer gives a point that was never placed the position 0.
        positions[[cell == "0" for cell in table["defined"]]] = np.nan

    name = table.find("name", "label", "site", "landmark", "electrode", "id")
    others = [
        key for key in table.columns if key not in (*axes, name, _SYSTEM, "space", unit_column)
    ]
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


def _keys(headings: Sequence[str]) -> list[str]:
    """A table of peaks may hold both the statistic Z and the coordinate z."""
    keys = [column_key(heading) for heading in headings]
    if keys.count("z") == 2 and {"z", "Z"} <= set(headings) and "y" in keys:
        statistic = "Z" if headings[keys.index("y")] == "y" else "z"
        keys[list(headings).index(statistic)] = "z statistic"
    elif {"x", "y", "Z"} <= set(headings) and headings.index("Z") < headings.index("x"):
        keys[headings.index("Z")] = "z statistic"
    return keys


def _is_space(name: str) -> bool:
    return bool(mni_family(name)) or is_surface_ras(name)


def _one_space(table: TextTable, otherwise: str) -> str:
    cells = [*(table["space"] if "space" in table.columns else ())]
    cells += filter(_is_space, set(table[_SYSTEM]) if _SYSTEM in table.columns else ())
    spaces = sorted({cell for cell in cells if not is_missing(cell)})
    if len({mni_family(name) or is_surface_ras(name) or name for name in spaces}) > 1:
        raise InputError(
            f"{table.path} mixes the spaces {listing(spaces)}. Give each its own file."
        )
    return spaces[0] if spaces else otherwise


def _unit_column(table: TextTable) -> str | None:
    """One that holds lengths, and not the units of some other measurement."""
    if (column := table.find("unit", "units")) is None:
        return None
    cells = {cell.lower() for cell in table[column] if not is_missing(cell)}
    return column if cells and cells <= {*MM_PER_UNIT, "voxel", "voxels"} else None


def _check_origin(table: TextTable, positions: Array, space: str) -> None:
    """Whether these are millimetres in a scan at all."""
    path = table.path
    if re.fullmatch(r"vox(els?)?|ijk|crs|pixels?", space, re.IGNORECASE):
        raise InputError(f"{path} holds voxel indices. Convert them to millimetres.")
    if space.lower() in _HEAD_SYSTEMS:
        warn(
            f"{path} is in the head's coordinates ({space}), which are built on the nose and "
            "ears. Register the points to the scan first."
        )
    if table.columns[:4] == ("x", "y", "z", "t") and _SYSTEM not in table.columns:
        warn(f"{path} is read as RAS. If ANTs made it, add a column {_SYSTEM} that says LPS.")
    is_fsl_s = table.columns[0] == "cluster_index" and _SYSTEM not in table.columns
    if is_fsl_s and (positions >= 0).all() and (positions % 1 == 0).all():
        warn(f"{path} may hold voxel indices. FSL's `cluster --mm` writes millimetres.")


def text(points: Points, path: Path) -> str:
    is_bids = path.name.endswith(_ELECTRODES)
    count = len(points.names)
    columns = {
        "name" if is_bids else points.name_heading: points.names,
        **dict(zip("xyz", points.positions_mm.T, strict=True)),
        **{_BESIDE_AXES.get(heading, heading): cells for heading, cells in points.columns.items()},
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
    if is_listed(sidecar):
        space, unit = _sidecar(path)
        if unit != "mm" or (points.space and mni_family(space) != mni_family(points.space)):
            raise InputError(
                f"{sidecar} declares {space} in {unit}, which these points are not in. Choose "
                "another name for the output."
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
        raise InputError(
            f"{sidecar} is not valid JSON (line {error.lineno}). Correct it."
        ) from error
    kind = "iEEG" if any(key.startswith("iEEG") for key in fields) else "EEG"
    unit = fields.get(f"{kind}CoordinateUnits", "n/a")
    if is_missing(unit):
        warn(f"{sidecar} gives no unit, so the electrodes are taken as millimetres.")
        unit = "mm"
    space = str(fields.get(f"{kind}CoordinateSystem", space))
    # BIDS has no name for surface RAS, so it is declared in words.
    described = str(fields.get(f"{kind}CoordinateSystemDescription", ""))
    if (
        not mni_family(space)
        and not is_surface_ras(space)
        and _SURFACE_RAS_IN_WORDS.search(described)
    ):
        if space == "Other" and not re.search(
            r"scanner|\b(not|from|to)\b", described, re.IGNORECASE
        ):
            return "tkrRAS", unit
        warn(
            f"{sidecar} mentions surface RAS. If the electrodes are in it, set "
            f"{kind}CoordinateSystem to tkrRAS, or they will lie off their scan."
        )
    return space, unit
