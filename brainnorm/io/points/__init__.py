"""Point lists: Slicer markups, BIDS electrodes and plain tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import reading
from brainnorm.io.freesurfer_geometry import placement
from brainnorm.io.points import markups
from brainnorm.io.points import tables as point_tables
from brainnorm.problems import InputError, warn
from brainnorm.space.image import Image
from brainnorm.space.names import is_surface_ras
from brainnorm.space.points import Points

_READERS = {
    ".fcsv": markups.read_fcsv,
    ".json": markups.read_json,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx"), point_tables.read),
}
_WRITERS = {
    ".fcsv": markups.fcsv_text,
    ".json": markups.json_text,
    **dict.fromkeys((".csv", ".tsv"), point_tables.text),
}


def is_points_file(path: str | Path) -> bool:
    return Path(path).suffix.lower() in _READERS


def read_points(path: str | Path) -> Points:
    """Points in RAS millimetres. Those without coordinates are kept as NaN, and counted."""
    points = _read(Path(path))
    if is_surface_ras(points.space):
        warn(
            f"{path} is in FreeSurfer's surface RAS, so its points lie off their scan by c_ras. "
            "Add the T1's c_ras to them (`mri_info --cras`), and remove the space's name."
        )
    return points


def points_on_scan(
    source: Points | str | Path, scan: Image | None, remedy: str = "Give their T1."
) -> Points:
    """The points in the scan's coordinates. Those in surface RAS are refused without the scan."""
    points = source if isinstance(source, Points) else _read(Path(source))
    if not is_surface_ras(points.space):
        return points
    name = "The point list" if isinstance(source, Points) else source
    if scan is None:
        raise InputError(
            f"{name} is in FreeSurfer's surface RAS, whose origin is the middle of a T1. {remedy}"
        )
    # Conforming a scan turns its axes to the world's, and keeps its centre.
    center_mm = placement(scan)[1]
    warn(
        f"{name} is in FreeSurfer's surface RAS, and was shifted by the scan's c_ras "
        f"({', '.join(f'{mm:.1f}' for mm in center_mm)}). That is right only for the scan that "
        "FreeSurfer was given, or its orig.mgz."
    )
    return replace(points, positions_mm=points.positions_mm + center_mm, space="")


def _read(path: Path) -> Points:
    if not is_points_file(path):
        raise InputError(f"{path}: a point list's name must end in {', '.join(_READERS)}.")
    with reading(path, "a point list"):
        points = _READERS[path.suffix.lower()](path)
    if not points.placed.any():
        raise InputError(f"{path} has no point with coordinates. Place the points and save it.")
    if missing := np.count_nonzero(~points.placed):
        warn(f"{path}: {missing} of {len(points.names)} points have no coordinates.")
    _check_plausible(points, path)
    return points


def write_points(points: Points, path: str | Path) -> None:
    """Write `.mrk.json`, `.fcsv`, `.csv` or `.tsv`. Each declares that it is RAS."""
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: a point list's name must end in .mrk.json, .fcsv, .csv or .tsv.")
    text = _WRITERS[path.suffix.lower()](points, path)
    point_tables.write_sidecar(points, path)
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def _check_plausible(points: Points, path: Path) -> None:
    positions = points.positions_mm[points.placed]
    extent_mm = np.ptp(positions, axis=0).max()
    if len(positions) > 2 and 0 < extent_mm < 0.5:
        warn(f"{path}: all points lie within {extent_mm:.2g} mm. Most likely they are in metres.")
    elif extent_mm > 2000:
        warn(f"{path}: the points lie {extent_mm:,.0f} mm apart. Check their unit.")
    ac, pc = points.find("AC"), points.find("PC")
    if ac is not None and pc is not None and pc[1] - ac[1] > 0.5 * np.linalg.norm(pc - ac):
        warn(
            f"{path}: AC lies behind PC. Most likely the coordinates are RAS but marked LPS, or "
            "the reverse. Correct the file's coordinate system."
        )
