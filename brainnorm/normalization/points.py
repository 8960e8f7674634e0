"""A subject's points in the target, each with the name of the structure that it lies in."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.cohort import Subject
from brainnorm.io.points import is_points_file, points_on_scan
from brainnorm.io.tables import Table
from brainnorm.problems import InputError
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.inverse import inverse_points
from brainnorm.space.names import mni_family
from brainnorm.space.points import Points, check_placement
from brainnorm.space.transform import Transform

COLUMNS = (
    *("subject", "list", "name", "x", "y", "z", "space", "label", "structure"),
    *("nearest_structure", "nearest_distance_mm", "target_structure"),
    *("native_x", "native_y", "native_z"),
)
# Columns such as `sites_ants` hold points that another program has normalized already.
_LISTS = ("points", "sites", "landmarks")
_OUTSIDE = "Outside the cranium"
_REACH_MM = 10


def lists_of(subject: Subject) -> dict[str, Points | Path]:
    found = {column: subject.values[column] for column in _LISTS if column in subject.values}
    # A column of that name may also hold a score, or a count of sites.
    found = {column: value for column, value in found.items() if isinstance(value, Points | Path)}
    if isinstance(folder := subject.values.get("curves"), Path):
        files = sorted(filter(is_points_file, folder.glob("[!.]*")))
        found |= {f"curves/{file.name}": file for file in files}
    return found


def moved_rows(
    name: str,
    source: Points | Path,
    scan: Image,
    target_to_scan: Transform,
    own_labels: Image | None,
    target_labels: Image,
) -> list[dict[str, Any]]:
    """A row for each point of a list, with the list's own further columns."""
    points = points_on_scan(source, scan)
    if mni_family(points.space) and not mni_family(scan.space):
        raise InputError(f"They are in {points.space} already. Give points in the T1’s own space.")
    check_placement(points, scan, f"Its `{name}`")
    moved_mm = np.full_like(points.positions_mm, np.nan)
    moved_mm[points.placed] = inverse_points(target_to_scan, points.positions_mm[points.placed])
    rows = []
    for n, point in enumerate(points.names):
        row: dict[str, Any] = {"list": name, "name": point, "space": target_labels.space}
        if points.placed[n]:
            row |= dict(zip("xyz", moved_mm[n].tolist(), strict=True))
            row |= dict(zip(COLUMNS[-3:], points.positions_mm[n].tolist(), strict=True))
            row["target_structure"] = NAMES.get(_label_at(moved_mm[n], target_labels), _OUTSIDE)
            if own_labels is not None:
                row |= _structure_at(points.positions_mm[n], own_labels)
        further = {f"given_{k}" if k in COLUMNS else k: v[n] for k, v in points.columns.items()}
        rows.append(row | further)
    return rows


def table_of(rows: Mapping[str, Sequence[Mapping[str, Any]]]) -> Table:
    """From each subject's rows."""
    every = [{"subject": subject, **row} for subject, own in rows.items() for row in own]
    columns = tuple(dict.fromkeys([*COLUMNS, *(key for row in every for key in row)]))
    return Table(columns, [{column: row.get(column) for column in columns} for row in every])


def _voxel_of(point_mm: Array, labels: Image) -> Array:
    return np.rint(map_points(labels.world_to_voxel, point_mm)).astype(int)


def _label_at(point_mm: Array, labels: Image) -> int:
    at = _voxel_of(point_mm, labels)
    return int(labels.data[tuple(at)]) if ((at >= 0) & (at < labels.shape)).all() else 0


def _structure_at(point_mm: Array, labels: Image) -> dict[str, Any]:
    """The label at a point, and the nearest part of the brain, as an electrode on it needs."""
    at, label = _voxel_of(point_mm, labels), _label_at(point_mm, labels)
    found: dict[str, Any] = {"label": label, "structure": NAMES.get(label, _OUTSIDE)}
    if label in GROUPS["Brain"]:
        return found | {"nearest_structure": NAMES[label], "nearest_distance_mm": 0.0}
    reach = np.ceil(_REACH_MM / labels.spacing_mm).astype(int)
    first = np.maximum(at - reach, 0)
    box = labels.data[tuple(map(slice, first, np.maximum(at + reach + 1, 0)))]
    voxels = np.argwhere(np.isin(box, list(GROUPS["Brain"])))
    gaps_mm = np.linalg.norm(map_points(labels.voxel_to_world, voxels + first) - point_mm, axis=1)
    if gaps_mm.size and gaps_mm.min() <= _REACH_MM:
        nearest = NAMES[int(box[tuple(voxels[gaps_mm.argmin()])])]
        found |= {"nearest_structure": nearest, "nearest_distance_mm": float(gaps_mm.min())}
    return found
