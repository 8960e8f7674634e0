"""Where language was found, pooled over the patients: the purpose of Smith 2005."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.csm.normalizing.following import LOST_MM
from brainnorm.csm.scores import Scores
from brainnorm.csm.scores.statistics import (
    ALPHA,
    FEWEST_SUBJECTS,
    Rate,
    holm,
    share_interval,
    shrunk,
)
from brainnorm.csm.sites.table import DEPTH, SURFACE
from brainnorm.io.tables import Table
from brainnorm.problems import listing, warn
from brainnorm.space.image import Array
from brainnorm.surface import Hemisphere

COLUMNS = (
    *("hemisphere", "parcel", "contact", "patients", "patients_tested", "patients_with_language"),
    *("share", "share_low", "share_high", "sites", "language_sites"),
    *("sites_tested", "rate", "rate_low", "rate_high", "overall_rate", "p", "p_holm", "shown_rate"),
)
FEWEST_SITES = 10
"""A parcel's rate is coloured if it has this many tested sites, from FEWEST_SUBJECTS patients."""
POOLED = "both"
"""The `hemisphere` of a map in which the right side was mirrored."""


def most_accurate(scores: Scores) -> str:
    """Of the methods that place the most sites, whether or not it had a part in the truth."""
    placed = {
        name: np.isfinite(own.points_mm[:, 0]).sum()
        for name, own in scores._arranged.methods.items()
    }

    def merit(row: Mapping[str, Any]) -> tuple[float, ...]:
        return placed[row["method"]], row["accuracy"] or 0, row["depth_accuracy"] or 0

    return max(scores.ranking, key=merit)["method"]


def by_parcel(sites: Table, method: str, pooled: bool) -> Table:
    """A row for each parcel of the atlas in which the method puts a site, the most tested first.

    Depth contacts have rows of their own, by structure.
    """
    groups = defaultdict(list)
    for row in sites:
        place = row["structure"] if row["contact"] == DEPTH else row["parcel"]
        if row["method"] == method and place and (row["off_surface_mm"] or 0) <= LOST_MM:
            if row["contact"] == DEPTH:
                place = place.removeprefix("Left ").removeprefix("Right ")
            groups[POOLED if pooled else row["hemisphere"], place, row["contact"]].append(row)
    tested_sites, language_sites = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for (side, _, contact), own in groups.items():
        tested_sites[side, contact] += sum(bool(row["tested"]) for row in own)
        language_sites[side, contact] += sum(bool(row["language"]) for row in own)

    rows: list[dict[str, Any]] = []
    rated = defaultdict(list)
    for (side, place, contact), own in groups.items():
        overall = language_sites[side, contact] / (tested_sites[side, contact] or 1)
        where = {"hemisphere": side, "parcel": place, "contact": contact}
        counts, rate = _counted(own, overall)
        rows.append(dict.fromkeys(COLUMNS) | where | counts)
        if rate is not None:
            rated[side, contact].append((rows[-1], rate))
    judged = [row for row in rows if row["p"] is not None]
    for row, p in zip(judged, holm(np.array([row["p"] for row in judged])).tolist(), strict=True):
        row["p_holm"] = p
    for alike in rated.values():
        _add_shown_rates(alike)
    rows.sort(
        key=lambda r: (
            r["hemisphere"],
            r["contact"] == DEPTH,
            -r["patients_tested"],
            -r["patients"],
            r["parcel"],
        )
    )
    return Table(COLUMNS, rows)


def _counted(
    sites: Sequence[Mapping[str, Any]], overall: float
) -> tuple[dict[str, Any], Rate | None]:
    """One parcel's numbers. `overall` is the rate on its side, for its kind of contact."""
    everyone, tested, positive = (
        Counter(row["subject"] for row in sites if row[column])
        for column in ("subject", "tested", "language")
    )
    found: dict[str, Any] = {
        "patients": len(everyone),
        "patients_tested": len(tested),
        "patients_with_language": len(positive),
        "sites": len(sites),
        "sites_tested": tested.total(),
        "language_sites": positive.total(),
    }
    rate = None
    if tested:
        rate = Rate.of(*(np.array([own[s] for s in tested]) for own in (positive, tested)))
        found["share"] = len(positive) / len(tested)
        found["share_low"], found["share_high"] = share_interval(len(positive), len(tested))
        found["rate"], (found["rate_low"], found["rate_high"]) = rate.value, rate.interval
        found["overall_rate"] = overall
        if len(tested) >= FEWEST_SUBJECTS:
            found["p"] = rate.p_above(overall)
    return found, rate


def _add_shown_rates(rated: Sequence[tuple[dict[str, Any], Rate]]) -> None:
    """Three sites of ten would be the peak of any map, so what chance explains is taken out."""
    values = shrunk([rate for _, rate in rated], rated[0][0]["overall_rate"])
    for (row, rate), value in zip(rated, values.tolist(), strict=True):
        row["shown_rate"] = rate.value if _stands_out(row) else value


def _stands_out(row: Mapping[str, Any]) -> bool:
    return row["p_holm"] is not None and row["p_holm"] < ALPHA


def standing_out(language_map: Table) -> list[Mapping[str, Any]]:
    """The rows whose rate exceeds the overall rate beyond chance, the clearest first."""
    return sorted(filter(_stands_out, language_map), key=lambda row: row["p"])


def well_tested(language_map: Table) -> Table:
    """The rows with enough sites to colour."""
    rows = [
        row
        for row in language_map
        if _stands_out(row)
        or (row["sites_tested"] >= FEWEST_SITES and row["patients_tested"] >= FEWEST_SUBJECTS)
    ]
    return Table(language_map.columns, rows)


def check(sites: Table) -> None:
    """Warn of patients whose negative sites seem to be missing."""
    tested = [row for row in sites if row["tested"]]
    everyone = dict.fromkeys(row["subject"] for row in tested)
    with_negatives = {row["subject"] for row in tested if not row["language"]}
    if positive := [subject for subject in everyone if subject not in with_negatives]:
        warn(
            f"Every tested site of {listing(positive) if with_negatives else 'every patient'} is a "
            "language site. If only the positive sites are listed, the language map's rates and "
            "shares are too high, and show only where those sites lie. List the negative sites "
            "too, with 0 in the column `language`."
        )


def at_vertices(language_map: Table, cortex: Hemisphere, column: str) -> Array:
    """A column of the map at each vertex. Where no patient had a site, it is NaN."""
    values = {
        row["parcel"]: row[column]
        for row in language_map
        if row["contact"] == SURFACE and row["hemisphere"] in (cortex.side, POOLED)
    }
    assert cortex.parcellation is not None
    by_label = np.array([values.get(name) for name in cortex.parcellation.names], float)
    return by_label[cortex.parcellation.labels]
