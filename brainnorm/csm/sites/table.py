"""The SITES table, with a row for each subject, site and method, as arrays."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.csm.language import flag
from brainnorm.io.cohort import repeats
from brainnorm.io.cortex import SIDES
from brainnorm.io.limits import PATIENTS, SITES_OF_STUDY, SITES_OF_SUBJECT
from brainnorm.io.points.markups import signs_to_ras
from brainnorm.io.tables import Table, TableSource, TextTable, read_table
from brainnorm.io.text import is_missing
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.points import Points, mni_family

ACPC = "acpc"
"""The method that stands for the state before normalization."""

KEYS = ("subject", "site", "method")
SURFACE, DEPTH = "surface", "depth"
"""The two kinds of `contact`."""

_NUMBERS = (
    *("x", "y", "z", "flat_x", "flat_y"),
    *("enlarged_x", "enlarged_y", "enlarged_z", "enlarged_flat_x", "enlarged_flat_y"),
    *("error_type", "volume_ml", "area_cm2", "off_surface_mm", "off_cortex_mm"),
    *("stayed", "made_the_truth"),
)
_SIDE_WORDS = {word: side for side, name in SIDES.items() for word in (side, name, name[0])}
# Sites farther than this from x = 0 are plainly on one side.
_LATERAL_MM = 25.0
_STRAY_MM = 130.0


@dataclass(frozen=True, eq=False)
class Placements:
    """Where one method put every site. NaN marks what it does not give."""

    points_mm: Array
    flat_mm: Array
    enlarged_mm: Array
    """Where the site would lie had the method only enlarged each head, as is `enlarged_flat_mm`."""
    enlarged_flat_mm: Array
    error_type: Array
    volume_ml: Array
    """Of the hemisphere that the site lies on, as is `area_cm2`."""
    area_cm2: Array
    off_surface_mm: Array
    off_cortex_mm: Array
    stayed: Array
    """1 or 0 for a depth contact."""
    made_the_truth: Array


@dataclass(frozen=True, eq=False)
class SiteTable:
    """Each array has an entry for each site of each subject."""

    subject: Array
    site: Array
    language: Array | None
    parcel: Array
    """Where the site truly lies, or ''."""
    side: Array
    """'lh', 'rh' or '': where its coordinates lie, so 'lh' for one that was mirrored."""
    deep: Array
    """Whether it is a depth contact."""
    before: Placements
    methods: dict[str, Placements]

    def named(self, which: Array) -> list[str]:
        return [f"{a} {b}" for a, b in zip(self.subject[which], self.site[which], strict=True)]


def side_named(cell: Any, where: str) -> str:
    """'lh' or 'rh' for a `hemisphere` cell such as 'L' or 'right', and '' for an empty one."""
    if cell is None or is_missing(str(cell)):
        return ""
    if (word := str(cell).strip().lower()) not in _SIDE_WORDS:
        raise InputError(f"{where}: the hemisphere is '{cell}'. Use L or R, or leave it empty.")
    return _SIDE_WORDS[word]


def check_pooled_sides(table: Table, sites: SiteTable) -> None:
    """Warn if mirroring has pooled the language findings of the two hemispheres."""
    if sites.language is None or not sites.language.any() or "mirrored" not in table.columns:
        return
    moved = {(str(r["subject"]), str(r["site"])) for r in table if flag(r.get("mirrored"), "sites")}
    keys = zip(sites.subject.tolist(), sites.site.tolist(), strict=True)
    right = np.array([key in moved for key in keys])
    if right.any() and not right.all():
        left_count, right_count = (
            f"{sites.language[side].sum()} of {side.sum()}" for side in (~right, right)
        )
        warn(
            f"Mirroring pools language from both sides: {left_count} sites on the left, and "
            f"{right_count} on the right. Language lies mostly in one hemisphere, so pooled rates "
            "describe neither. To keep the sides apart, leave out --mirror, and give "
            "--hemisphere both to `csm normalize`."
        )


def mirrored_in_x(table: Table, source: str) -> Table:
    """With the right hemisphere's sites reflected in x = 0, unless they already are."""
    sites = arrange(table, source, check=False)
    right = sites.side == "rh"
    right |= (sites.side == "") & (_usual_x_mm(sites) > 0)
    chosen = set(zip(sites.subject[right].tolist(), sites.site[right].tolist(), strict=True))
    flat = [key for key in table.columns if "flat_" in key]
    if chosen and flat:
        warn("The right hemisphere has another flat map, so its sites get no flat position.")

    def mirrored(row: Any) -> dict[str, Any]:
        if (str(row["subject"]), str(row["site"])) not in chosen:
            return {"mirrored": 0, **row, "hemisphere": row.get("hemisphere") or "lh"}
        turned = {key: -row[key] for key in ("x", "enlarged_x") if row.get(key) is not None}
        return {**row, **turned, **dict.fromkeys(flat), "hemisphere": "rh", "mirrored": 1}

    columns = tuple(dict.fromkeys((*table.columns, "hemisphere", "mirrored")))
    return Table(columns, list(map(mirrored, table)))


def _usual_x_mm(table: SiteTable) -> Array:
    """The mean over the methods that place each site."""
    x = np.array([placed.points_mm[:, 0] for placed in table.methods.values()])
    return np.nansum(x, axis=0) / np.maximum(np.isfinite(x).sum(axis=0), 1)


def read_sites(source: TableSource) -> Table:
    """A SITES file with its numbers parsed, in RAS, and with MNI305 converted if need be."""
    text = read_table(source, KEYS)
    path = text.path
    columns: dict[str, Any] = {
        key: [None if key not in KEYS and is_missing(cell) else cell for cell in text[key]]
        for key in text.columns
    }
    for key in _NUMBERS:
        if found := text.find(key, f"{key}_mm"):
            del columns[found]
            columns[key] = text.numbers(found)
    _require_columns(tuple(columns), str(path))
    _check_size(set(zip(columns["subject"], columns["site"], strict=True)), path)
    columns |= dict(zip("xyz", _in_one_space(text, columns).T.tolist(), strict=True))
    columns.pop("coordinate_system", None)
    return Table.from_rows(tuple(columns), zip(*columns.values(), strict=True))


def _check_size(sites: set[tuple[str, str]], path: str | Path) -> None:
    SITES_OF_STUDY.check(len(sites), path)
    counts = Counter(subject for subject, _ in sites)
    PATIENTS.check(len(counts), path)
    for subject, count in counts.items():
        SITES_OF_SUBJECT.check(count, f"{path}: {subject}")


def _in_one_space(text: TextTable, columns: dict[str, Any]) -> Array:
    points = np.column_stack([columns[axis] for axis in "xyz"])
    for n, system in enumerate(columns.get("coordinate_system", ())):
        points[n] *= signs_to_ras(system or "RAS", text.path)
    spaces = np.array([mni_family(space or "") for space in columns.get("space", ())])
    if {"MNI305", "MNI152"} <= set(spaces):
        old = spaces == "MNI305"
        given = Points(("",) * old.sum(), points[old], space="MNI305")
        points[old] = given.in_space("MNI152").positions_mm
        columns["space"] = np.where(old, "MNI152", columns["space"]).tolist()
    return points


def _require_columns(columns: tuple[str, ...], source: str) -> None:
    if lacking := [key for key in (*KEYS, "x", "y", "z") if key not in columns]:
        raise InputError(
            f"{source} has no column {listing(lacking)}. It needs subject, site, method, x, y "
            "and z, with a row for each subject, site and method."
        )
    if ("flat_x" in columns) != ("flat_y" in columns):
        raise InputError(f"{source} has only one of flat_x and flat_y. Give both or neither.")


def arrange(table: Table, source: str, check: bool = True) -> SiteTable:
    """Pair the methods' rows by subject and site, and `check` that they are plausible."""
    _require_columns(table.columns, source)
    sites: dict[tuple[str, str], int] = {}
    by_method: dict[str, dict[int, Any]] = {}
    for row in table:
        if any(row[key] in (None, "") for key in KEYS):
            raise InputError(f"{source} has a row without a subject, site or method. Fill it in.")
        subject, site, method = (str(row[key]) for key in KEYS)
        method = ACPC if method.lower().replace("-", "") == ACPC else method
        n = sites.setdefault((subject, site), len(sites))
        if by_method.setdefault(method, {}).setdefault(n, row) is not row:
            raise InputError(
                f"{source} has site {site} of {subject} twice for {method}. Remove or rename one."
            )
        if row.get("error_type") not in (None, 0, 1, 2, 3):
            raise InputError(
                f"{source}: site {site} of {subject} has the error type {row['error_type']} for "
                f"{method}. Use 0 for a correct site, or 1, 2 or 3."
            )
        if wrong := [k for k in ("stayed", "made_the_truth") if row.get(k) not in (None, 0, 1)]:
            raise InputError(f"{source}: site {site} of {subject} needs 1 or 0 for `{wrong[0]}`.")
    if alike := repeats({subject for subject, _ in sites}):
        raise InputError(
            f"{source} has the subjects {listing(alike)}, which differ only in letter case. "
            "Spell each in one way, or tell them apart."
        )
    before = by_method.pop(ACPC, {})
    if not by_method:
        raise InputError(f"{source} has no normalized sites. Add rows of a method besides {ACPC}.")
    rows_of = [[m[n] for m in (before, *by_method.values()) if n in m] for n in sites.values()]
    flags = [_language(rows, source) for rows in rows_of]
    parcels = [next((r["parcel"] for r in rows if r.get("parcel")), "") for rows in rows_of]
    if any(row.get("parcel") for row in before.values()):
        parcels = [before.get(n, {}).get("parcel") or "" for n in sites.values()]
    subjects, names = np.array(list(sites)).T
    arranged = SiteTable(
        subjects,
        names,
        None if set(flags) == {None} else np.array(flags, bool),
        np.array(parcels, str),
        np.array([_side(rows, source) for rows in rows_of], str),
        np.array([any(row.get("contact") == DEPTH for row in rows) for rows in rows_of]),
        _placements(before, len(sites)),
        {method: _placements(rows, len(sites)) for method, rows in by_method.items()},
    )
    if check:
        for method, placed in {ACPC: arranged.before, **arranged.methods}.items():
            _check_plausible(arranged, method, placed.points_mm)
        _check_one_side(arranged)
    return arranged


def _side(rows: list[Any], source: str) -> str:
    where = f"{source}, site {rows[0]['site']} of {rows[0]['subject']}"
    sides = {
        "lh" if flag(row.get("mirrored"), where, "mirrored") else side_named(cell, where)
        for row in rows
        if (cell := row.get("hemisphere")) is not None
    } - {""}
    if len(sides) > 1:
        raise InputError(f"{where} is in another hemisphere in some rows. Make them agree.")
    return sides.pop() if sides else ""


def _check_one_side(table: SiteTable) -> None:
    if not (unsided := table.side == "").any():
        return
    if not unsided.all():
        warn(
            f"These sites have no `hemisphere`, so their spread is measured only among themselves: "
            f"{listing(table.named(unsided))}. Fill in L or R."
        )
        return
    x = _usual_x_mm(table)
    left, right = np.count_nonzero(x < -_LATERAL_MM), np.count_nonzero(x > _LATERAL_MM)
    if left and right:
        warn(
            f"{left} sites lie far to the left and {right} far to the right, and the spread counts "
            "the distance between the hemispheres. Add a column `hemisphere` with L or R, or pool "
            "the two sides with --mirror."
        )


def _language(rows: list[Any], source: str) -> bool | None:
    where = f"{source}, site {rows[0]['site']} of {rows[0]['subject']}"
    flags = {flag(row.get("language"), where) for row in rows} - {None}
    if len(flags) > 1:
        raise InputError(f"{where} is a language site in some rows only. Make them agree.")
    return flags.pop() if flags else None


def _placements(rows: dict[int, Any], count: int) -> Placements:
    values = np.full((count, len(_NUMBERS)), np.nan)
    for n, row in rows.items():
        values[n] = np.array([row.get(key) for key in _NUMBERS], float)
    values[~np.isfinite(values)] = np.nan
    return Placements(*np.split(values[:, :10], (3, 5, 8), axis=1), *values[:, 10:].T)


def _check_plausible(table: SiteTable, method: str, points_mm: Array) -> None:
    placed = np.isfinite(points_mm).all(axis=1)
    if placed.sum() < 3:
        return
    away_mm = np.zeros(len(points_mm))
    for own in (placed & (table.side == side) for side in set(table.side[placed].tolist())):
        away_mm[own] = np.linalg.norm(points_mm[own] - np.median(points_mm[own], axis=0), axis=1)
    if (stray := away_mm > _STRAY_MM).any():
        warn(
            f"For {method}, these sites lie too far from the rest to be in the same brain: "
            f"{listing(table.named(stray))}. They are counted. Check their space and unit."
        )
    by_subject: dict[str, list[Array]] = {}
    for subject, point in zip(table.subject[placed].tolist(), points_mm[placed], strict=True):
        by_subject.setdefault(subject, []).append(point)
    tiny = [s for s, own in by_subject.items() if len(own) > 2 and 0 < np.ptp(own, 0).max() < 0.5]
    if tiny:
        warn(
            f"For {method}, the sites of {listing(tiny)} lie within 0.5 mm. Most likely they are "
            "in metres."
        )
