"""Where language was found, pooled over the patients: the purpose of Smith 2005."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from brainnorm.csm.following import LOST_MM
from brainnorm.csm.scores import Scores
from brainnorm.csm.site_table import DEPTH, SURFACE
from brainnorm.csm.statistics import share_interval
from brainnorm.io.tables import Table
from brainnorm.space.image import Array
from brainnorm.surface import Hemisphere

COLUMNS = (
    *("hemisphere", "parcel", "contact", "patients", "patients_tested", "patients_with_language"),
    *("share", "share_low", "share_high", "sites", "language_sites"),
)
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
    rows = []
    for key, own in groups.items():
        patients, tested, found = (
            len({row["subject"] for row in own if row[column]})
            for column in ("subject", "tested", "language")
        )
        share = (found / tested, *share_interval(found, tested)) if tested else (None,) * 3
        language = sum(bool(row["language"]) for row in own)
        rows.append((*key, patients, tested, found, *share, len(own), language))
    rows.sort(key=lambda row: (row[0], row[2] == DEPTH, -row[4], -row[3], row[1]))
    return Table.from_rows(COLUMNS, rows)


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
