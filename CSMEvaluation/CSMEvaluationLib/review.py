"""What the panel reads from the tables of an evaluation, which may have been saved long ago."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import slicer

from brainnorm import csm
from brainnorm.csm.sites.table import ACPC, DEPTH
from brainnorm.io.tables import Table
from CSMEvaluationLib.work import key_of

_COLUMNS = (
    *("subject", "site", "method", "own_parcel", "parcel"),
    *("error_type", "automatic_error_type", "x", "y", "z", "contact", "stayed", "side"),
)
# Point lists grow slow beyond this, so the sites without language are thinned.
_MOST_OTHER_SITES = 500


def errors(sites: Table, include_correct: bool) -> Table:
    """For a depth contact, the parcels are its structures. `side` is where its coordinates lie."""
    own = {key_of(row)[:2]: _place(row) for row in sites if row["method"] == ACPC}
    listed = (
        {
            **row,
            "own_parcel": own[key_of(row)[:2]],
            "parcel": _place(row),
            "side": "lh" if row.get("mirrored") else row.get("hemisphere"),
        }
        for row in sites
        if row["method"] != ACPC
        if include_correct
        or row["error_type"]
        or row["automatic_error_type"]
        or row.get("stayed") == 0
    )
    return Table.from_rows(_COLUMNS, ([row.get(key) for key in _COLUMNS] for row in listed))


def _place(row: Mapping[str, Any]) -> str:
    return row["structure" if row.get("contact") == DEPTH else "parcel"] or ""


def ranking_lines(scores: csm.Scores) -> list[str]:
    styles = {
        "accuracy": "accuracy {:.1%}",
        "depth_accuracy": "{:.1%} of depth contacts stay",
        "spread_reduction_3d_mm": "3D spread reduction {:.1f} mm",
        "off_surface_mm": "{:.1f} mm off the cortex",
    }
    lines = []
    for row in scores.ranking:
        found = [style.format(row[key]) for key, style in styles.items() if row[key] is not None]
        line = f"{row['method']}: {', '.join(found) or 'see the table'}"
        unfair = f"{line}. It helped to make the true parcels, so its accuracy is no fair test."
        lines.append(unfair if row["made_the_truth"] else f"{row['rank']}. {line}")
    if len(scores.methods) > 1:
        lines.append("The comparisons table says which differences are significant.")
    return lines


def fill_with_sites(point_list: Any, sites: Table, method: str) -> None:
    """All patients' sites, where this method put them. Language sites are selected."""
    rows = [row for row in sites if row["method"] == method and row["x"] is not None]
    others = [row for row in rows if not row["language"]]
    kept = np.random.default_rng(0).permutation(len(others))[:_MOST_OTHER_SITES]
    with slicer.util.NodeModify(point_list):
        point_list.RemoveAllControlPoints()
        for row in [row for row in rows if row["language"]] + [others[n] for n in sorted(kept)]:
            name = f"{row['subject']} {row['site']}"
            n = point_list.AddControlPoint([row[axis] for axis in "xyz"], name)
            point_list.SetNthControlPointSelected(n, bool(row["language"]))
    display = point_list.GetDisplayNode()
    # The map itself runs from yellow to red.
    display.SetSelectedColor(0, 0, 0)
    display.SetColor(1, 1, 1)
    display.SetPointLabelsVisibility(False)
    # A volume method leaves some sites just under the surface.
    display.SetOccludedVisibility(True)
    display.SetOccludedOpacity(0.7)
