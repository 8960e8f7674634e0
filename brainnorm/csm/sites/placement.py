"""A patient's sites on their own cortex."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from brainnorm.csm.anatomy.brain import as_written
from brainnorm.csm.language import flag, is_language_site
from brainnorm.csm.sites.inputs import own_sites
from brainnorm.csm.sites.table import side_named
from brainnorm.io.limits import SITES_OF_SUBJECT
from brainnorm.io.points import points_on_scan
from brainnorm.io.tables import column_key
from brainnorm.io.text import is_missing, parse_number
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.points import MISREADINGS, Points, mni_family
from brainnorm.surface import Hemisphere
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM
from brainnorm.surface.reading import c_ras_of

# Electrodes and clicks lie this near to the crowns.
_USUAL_MM, _WORST_FIT_MM = 3.0, 10.0
_LEAST_EXTENT_MM = 2.0
_FEWEST_TRIED, _MOST_TRIED = 3, 40
_ADVICE = (
    "Check that they are this patient's, on this hemisphere, and in the scan's coordinates. "
    "Mark depth contacts as `depth` in a column `type`."
)
_KIND_COLUMNS = ("contact", "type", "group", "description")
DEPTH_WORDS = re.compile(r"(depth|s-?eeg|stereo-?eeg)\b")
# Depth, grid, strip and experimental grid, as some centres write them.
_KIND_LETTERS = {"", "d", "g", "s", "eg"}


@dataclass(frozen=True, eq=False)
class Sites:
    """Each field but the last has an entry for each site. What is not known is NaN, None or ''."""

    names: tuple[str, ...]
    points_mm: Array
    language: tuple[bool | None, ...]
    parcels: tuple[str, ...]
    parcel_is_given: Array
    sides: Array
    deep: Array
    """Whether it is a depth contact, which is never snapped."""
    moved_mm: Array
    depth_mm: Array
    left_out: tuple[str, ...] = ()

    def only(self, kept: Array) -> "Sites":
        def part(values: Any) -> Any:
            return tuple(compress(values, kept)) if isinstance(values, tuple) else values[kept]

        parts = {field.name: part(getattr(self, field.name)) for field in fields(self)[:-1]}
        return Sites(**parts, left_out=(*self.left_out, *compress(self.names, ~kept)))

    def named(self, which: Array) -> str:
        return listing(list(compress(self.names, which)))


def named_points(
    source: Points | str | Path, subject: str | None = None
) -> tuple[Points, list[str], str]:
    """The points, a distinct name for each, and what to call them all in a message.

    From a table of all patients' sites, only the rows of this `subject` are taken.
    """
    points = as_written(source)
    where = "The list of sites" if isinstance(source, Points) else str(source)
    if subject is not None:
        points = own_sites(points, subject, where)
    SITES_OF_SUBJECT.check(len(points.names), where)
    names = [name or str(n + 1) for n, name in enumerate(points.names)]
    counts = Counter(np.array(names)[points.placed].tolist())
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"{where} has the site {listing(repeated)} twice. Give each its own name.")
    if not counts:
        raise InputError(f"{where} has no site with coordinates. Place them first.")
    return points, names, where


def place_sites(
    source: Points | str | Path, cortex: Hemisphere | None, farthest_mm: float, space: str = ""
) -> Sites:
    """Snap each site to the cortex, which lies in `space`, and leave out those that are far off."""
    points, names, where = named_points(source)
    sites = listed_sites(points_on_scan(points, None), names, where, space, cortex is not None)
    return sites if cortex is None else on_cortex(sites, [cortex], farthest_mm, where)


def listed_sites(points: Points, names: list[str], where: str, space: str, native: bool) -> Sites:
    """Those of `named_points` that have coordinates, as their rows describe them.

    `native` says that they should lie on a patient's scan or cortex, which is in `space`.
    """
    if native and mni_family(points.space) and not space:
        warn(
            f"{where} is in {points.space}. Sites belong in the coordinates of the patient's scan."
        )
    points = points.in_space(space)
    columns = {column_key(heading): cells for heading, cells in points.columns.items()}
    rows = {
        names[n]: {
            key: str(cells[n]) for key, cells in columns.items() if not is_missing(str(cells[n]))
        }
        for n in np.flatnonzero(points.placed)
    }
    unknown = np.full(len(rows), np.nan)
    return Sites(
        tuple(rows),
        points.positions_mm[points.placed],
        tuple(_language(row, f"{where}, site {name}") for name, row in rows.items()),
        tuple(row.get("parcel", "") for row in rows.values()),
        np.array(["parcel" in row for row in rows.values()], bool),
        np.array(
            [
                side_named(row.get("hemisphere"), f"{where}, site {name}")
                for name, row in rows.items()
            ],
            "U2",
        ),
        _are_depth_contacts(list(rows.values())),
        unknown,
        unknown,
        tuple(compress(names, ~points.placed)),
    )


def _are_depth_contacts(rows: list[dict[str, str]]) -> Array:
    deep = np.zeros(len(rows), bool)
    for column in _KIND_COLUMNS:
        cells = [row.get(column, "").strip().lower() for row in rows]
        deep |= np.array([DEPTH_WORDS.match(cell) is not None for cell in cells], bool)
        # D means depth beside G and S, but not among grids that are lettered from A.
        if column != "description" and set(cells) <= _KIND_LETTERS:
            deep |= np.array(cells, str) == "d"
    return deep


def on_cortex(
    sites: Sites, cortices: Sequence[Hemisphere], farthest_mm: float, where: str
) -> Sites:
    """Snap each surface site to the nearest cortex, or to the one that its row names.

    Those that are far off are left out. A `parcel` column overrules the cortex's parcels.
    """
    points_mm, sides, parcels = sites.points_mm.copy(), sites.sides.copy(), list(sites.parcels)
    moved_mm, depth_mm = np.where(sites.deep, np.nan, np.inf), sites.depth_mm.copy()
    for cortex in cortices:
        tried = np.flatnonzero(~sites.deep & np.isin(sites.sides, ("", cortex.side)))
        snapped = cortex.snap(sites.points_mm[tried])
        for k in np.flatnonzero(snapped.moved_mm < moved_mm[tried]):
            n = tried[k]
            points_mm[n], moved_mm[n] = snapped.points_mm[k], snapped.moved_mm[k]
            depth_mm[n], sides[n] = snapped.depth_mm[k], cortex.side
            parcels[n] = sites.parcels[n] or snapped.parcels[k]
    placed = replace(
        sites, parcels=tuple(parcels), sides=sides, moved_mm=moved_mm, depth_mm=depth_mm
    )
    if not sites.deep.all():
        _check_fit(placed.only(~sites.deep), cortices, farthest_mm, where, any(sites.deep))
    return replace(placed, points_mm=points_mm).only(~(moved_mm > farthest_mm))


def _language(row: dict[str, str], where: str) -> bool | None:
    if "language" in row:
        return flag(row["language"], where)
    # Markups have no columns, so their descriptions may say 'language' or '2/3'.
    description = row.get("description", "").strip().lower()
    description = DEPTH_WORDS.sub("", description).strip(" ,;")
    if description == "language":
        return True
    cells = [row.get("errors"), row.get("trials")]
    if cells == [None, None]:
        if not (written := re.fullmatch(r"(\d+)\s*/\s*(\d+)", description)):
            return None
        cells = list(written.groups())
    errors, trials = (parse_number(cell or "") for cell in cells)
    if errors is None or trials is None:
        raise InputError(f"{where}: give a number under both `errors` and `trials`, or neither.")
    try:
        return is_language_site(errors, trials)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _check_fit(
    sites: Sites, cortices: Sequence[Hemisphere], farthest_mm: float, where: str, has_others: bool
) -> None:
    far = sites.moved_mm > farthest_mm
    cause = _likely_cause(sites.points_mm, cortices)
    advice = f"Most likely {cause}." if cause else _ADVICE
    if far.any():
        said = (
            f"{where}: {far.sum()} of {len(far)} sites lie over {farthest_mm:g} mm from "
            f"the {' or '.join(c.side for c in cortices)} cortex ({sites.named(far)})"
        )
        if far.all() and not has_others:
            raise InputError(f"{said}. {advice}")
        warn(f"{said}, and are left out. {advice}")
    elif cause:
        warn(f"{where}: the sites do not lie on the gyri. {advice}")
    elif (usual_mm := np.median(sites.moved_mm)) > _USUAL_MM:
        warn(f"{where}: half of the sites lie over {usual_mm:.1f} mm from the cortex. {advice}")
    elif np.median(sites.depth_mm) > SULCUS_DEPTH_MM:
        warn(f"{where}: most sites lie in sulci, where a probe does not reach. {advice}")


def _likely_cause(points_mm: Array, cortices: Sequence[Hemisphere]) -> str | None:
    """The misreading that would put the sites much nearer to the crowns, if there is one.

    Nearness to the cortex alone would prove little, since its folds fill much of the brain.
    """
    cortex, vertices = cortices[0], np.vstack([own.surface.vertices_mm for own in cortices])
    depth_mm = np.concatenate([own.depth_mm for own in cortices])
    search = KDTree(vertices, balanced_tree=False)

    def misfit_mm(tried: Array) -> float:
        if len(tried) > 1 and np.ptp(tried, axis=0).max() < _LEAST_EXTENT_MM:
            return np.inf
        apart_mm, nearest = search.query(tried[:: 1 + len(tried) // _MOST_TRIED])
        return float(np.mean(apart_mm + depth_mm[nearest]))

    as_read_mm = misfit_mm(points_mm)
    if as_read_mm < _USUAL_MM or len(points_mm) < _FEWEST_TRIED:
        return None
    readings = {f"they {cause}": points_mm * factor for cause, factor in MISREADINGS.items()}
    if len(cortices) == 1:
        midline_x = np.percentile(vertices[:, 0], 97 if cortex.side == "lh" else 3)
        across = (points_mm[:, 0] > midline_x) == (cortex.side == "lh")
        mirrored = points_mm * [-1, 1, 1] + [2 * midline_x, 0, 0]
        cause = "they lie on the other hemisphere. To keep them, use --hemisphere both"
        readings[cause] = np.where(across[:, None], mirrored, points_mm)
    if (c_ras := c_ras_of(cortex)) is not None:
        cause = "they are in FreeSurfer's surface RAS. Add c_ras ({:.2f}, {:.2f}, {:.2f}) to them"
        readings[cause.format(*c_ras)] = points_mm + c_ras
    left_mm, cause = min((misfit_mm(tried), cause) for cause, tried in readings.items())
    return cause if left_mm < min(as_read_mm / 2, _WORST_FIT_MM) else None
