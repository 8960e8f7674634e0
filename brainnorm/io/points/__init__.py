"""Point lists: Slicer markups, BIDS electrodes and plain tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import reading
from brainnorm.io.freesurfer_geometry import placement
from brainnorm.io.points import markups
from brainnorm.io.points import tables as point_tables
from brainnorm.io.tables import TableSource, in_memory, name_of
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


def read_points(path: TableSource) -> Points:
    """Read a list of points, and convert it to RAS millimetres.

    Parameters
    ----------
    path : path or table
        Slicer's `.mrk.json` or `.fcsv`, or a table or data frame with `x`, `y` and `z`.

    Returns
    -------
    Points
        Those without coordinates are kept as NaN, and counted in a warning.

    Examples
    --------
    >>> brainnorm.read_points("electrodes.mrk.json").positions_mm
    """
    points, path = _read(path), name_of(path)
    if is_surface_ras(points.space):
        warn(
            f"{path} is in FreeSurfer's surface RAS, so its points lie off their scan by c_ras. "
            "Add the T1's c_ras to them (`mri_info --cras`), and remove the space's name."
        )
    return points


def points_on_scan(
    source: Points | TableSource, scan: Image | None, remedy: str = "Give their T1."
) -> Points:
    """The points in the scan's coordinates. Those in surface RAS are refused without the scan."""
    points = source if isinstance(source, Points) else _read(source)
    if not is_surface_ras(points.space):
        return points
    name = "The point list" if isinstance(source, Points) else name_of(source)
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


def as_points(source: Points | TableSource) -> Points:
    return source if isinstance(source, Points) else read_points(source)


def _read(source: TableSource) -> Points:
    path = name_of(source)
    if in_memory(source):
        points = point_tables.read(source)
    elif is_points_file(path):
        with reading(path, "a point list"):
            points = _READERS[path.suffix.lower()](path)
    else:
        raise InputError(f"{path}: a point list's name must end in {', '.join(_READERS)}.")
    if not points.placed.any():
        raise InputError(f"{path} has no point with coordinates. Place the points and save it.")
    if missing := np.count_nonzero(~points.placed):
        warn(f"{path}: {missing} of {len(points.names)} points have no coordinates.")
    _check_plausible(points, path)
    return points


def write_points(points: Points | TableSource, path: str | Path) -> None:
    """Write points to a file that declares them to be RAS.

    Parameters
    ----------
    points : Points or table
    path : path
        It ends in `.mrk.json`, `.fcsv`, `.csv` or `.tsv`.

    Examples
    --------
    >>> brainnorm.write_points(brainnorm.read_points("peaks.tsv"), "peaks.mrk.json")
    """
    points, path = as_points(points), Path(path)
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
