"""A patient's sites on their own cortex."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from brainnorm.csm.language import flag, is_language_site
from brainnorm.io.limits import SITES_OF_SUBJECT
from brainnorm.io.points import read_points
from brainnorm.io.surfaces import read_mesh
from brainnorm.io.tables import column_key
from brainnorm.io.text import is_missing, parse_number
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Array
from brainnorm.space.points import MISREADINGS, Points, mni_family
from brainnorm.surface import Hemisphere, Snapped
from brainnorm.surface.hemisphere import SULCUS_DEPTH_MM

# Electrodes and clicks lie this near to the crowns.
_USUAL_MM, _WORST_FIT_MM = 3.0, 10.0
_LEAST_EXTENT_MM = 2.0
_FEWEST_TRIED, _MOST_TRIED = 3, 40
_ADVICE = "Check that they are this patient's, on this hemisphere, and in the scan's coordinates."


@dataclass(frozen=True, eq=False)
class Sites:
    """What is not known is NaN, None or ''."""

    names: tuple[str, ...]
    points_mm: Array
    language: tuple[bool | None, ...]
    parcels: tuple[str, ...]
    moved_mm: Array
    depth_mm: Array
    left_out: tuple[str, ...]
    parcels_are_given: bool


def named_points(source: Points | str | Path) -> tuple[Points, list[str], str]:
    """The points, a distinct name for each, and what to call them all in a message."""
    points = source if isinstance(source, Points) else read_points(source)
    where = "The list of sites" if isinstance(source, Points) else str(source)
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
    """Snap each site to the cortex, which lies in `space`, and leave out those that are far off.

    A `parcel` column overrules the cortex's parcels, and `language` the counts of trials.
    """
    points, names, where = named_points(source)
    if cortex is not None and mni_family(points.space) and not space:
        warn(
            f"{where} is in {points.space}. Sites belong in the coordinates of the patient's scan."
        )
    points = points.in_space(space)
    columns = {column_key(heading): cells for heading, cells in points.columns.items()}
    rows = [
        {key: str(cells[n]) for key, cells in columns.items() if not is_missing(str(cells[n]))}
        for n in range(len(names))
    ]
    kept, positions, parcels = points.placed, points.positions_mm, [""] * len(names)
    moved_mm = depth_mm = np.full(len(names), np.nan)
    if cortex is not None:
        snapped = cortex.snap(positions)
        kept = snapped.moved_mm <= farthest_mm
        _check_fit(points, names, cortex, snapped, farthest_mm, where)
        positions, parcels = snapped.points_mm, snapped.parcels
        moved_mm, depth_mm = snapped.moved_mm, snapped.depth_mm
    used = np.flatnonzero(kept)
    return Sites(
        tuple(names[n] for n in used),
        positions[used],
        tuple(_language(rows[n], f"{where}, site {names[n]}") for n in used),
        tuple(rows[n].get("parcel", parcels[n]) for n in used),
        moved_mm[used],
        depth_mm[used],
        tuple(np.array(names)[~kept].tolist()),
        all("parcel" in rows[n] for n in used),
    )


def _language(row: dict[str, str], where: str) -> bool | None:
    if "language" in row:
        return flag(row["language"], where)
    # Markups have no columns, so their descriptions may say 'language' or '2/3'.
    description = row.get("description", "").strip().lower()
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
    points: Points,
    names: list[str],
    cortex: Hemisphere,
    snapped: Snapped,
    farthest_mm: float,
    where: str,
) -> None:
    far = snapped.moved_mm > farthest_mm
    cause = _likely_cause(points.positions_mm[points.placed], cortex)
    advice = f"Most likely {cause}." if cause else _ADVICE
    if far.any():
        said = (
            f"{where}: {far.sum()} of {points.placed.sum()} sites lie over {farthest_mm:g} mm from "
            f"the {cortex.side} cortex ({listing(np.array(names)[far].tolist())})"
        )
        if far.sum() == points.placed.sum():
            raise InputError(f"{said}. {advice}")
        warn(f"{said}, and are left out. {advice}")
    elif cause:
        warn(f"{where}: the sites do not lie on the gyri. {advice}")
    elif (usual_mm := np.nanmedian(snapped.moved_mm)) > _USUAL_MM:
        warn(f"{where}: half of the sites lie over {usual_mm:.1f} mm from the cortex. {advice}")
    elif np.nanmedian(snapped.depth_mm) > SULCUS_DEPTH_MM:
        warn(f"{where}: most sites lie in sulci, where a probe does not reach. {advice}")


def _likely_cause(points_mm: Array, cortex: Hemisphere) -> str | None:
    """The misreading that would put the sites much nearer to the crowns, if there is one.

    Nearness to the cortex alone would prove little, since its folds fill much of the brain.
    """
    vertices = cortex.surface.vertices_mm
    search = KDTree(vertices, balanced_tree=False)

    def misfit_mm(tried: Array) -> float:
        if len(tried) > 1 and np.ptp(tried, axis=0).max() < _LEAST_EXTENT_MM:
            return np.inf
        apart_mm, nearest = search.query(tried[:: 1 + len(tried) // _MOST_TRIED])
        return float(np.mean(apart_mm + cortex.depth_mm[nearest]))

    as_read_mm = misfit_mm(points_mm)
    if as_read_mm < _USUAL_MM or len(points_mm) < _FEWEST_TRIED:
        return None
    midline_x = np.percentile(vertices[:, 0], 97 if cortex.side == "lh" else 3)
    readings = {
        **{f"they {cause}": points_mm * factor for cause, factor in MISREADINGS.items()},
        "they lie on the other hemisphere": points_mm * [-1, 1, 1] + [2 * midline_x, 0, 0],
    }
    if (c_ras := _c_ras(cortex)) is not None:
        cause = "they are in FreeSurfer's surface RAS. Add c_ras ({:.2f}, {:.2f}, {:.2f}) to them"
        readings[cause.format(*c_ras)] = points_mm + c_ras
    left_mm, cause = min((misfit_mm(tried), cause) for cause, tried in readings.items())
    return cause if left_mm < min(as_read_mm / 2, _WORST_FIT_MM) else None


def _c_ras(cortex: Hemisphere) -> Array | None:
    if "pial" not in cortex.files:
        return None
    stored = read_mesh(cortex.files["pial"], surface_ras=True)
    return cortex.surface.vertices_mm[0] - stored.vertices_mm[0]
