"""Whether to believe a template: who stands out, and whether its shape has settled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from brainnorm.batch.ledger import Ledger
from brainnorm.io.tables import Table
from brainnorm.space.image import Image
from brainnorm.space.robust import robust_sd
from brainnorm.template.settings import Settings

_COLUMNS = (
    *("subject", "quality", "likeness", "likeness_z", "likeness_to_sharpened"),
    *("volume_ratio", "coverage", *(f"spectral_width_{axis}_per_mm" for axis in "xyz")),
)
OUTLYING_Z = -3.5
_FEWEST_FOR_OUTLIERS = 5
# Of Fisher-transformed correlations. Scans this alike are no cause for alarm.
_LEAST_SPREAD = 0.05
_UNLIKE_BELOW = 0.3
_PARTIAL_BELOW = 0.9
_SETTLED_VOXELS = 0.5


def fits_table(
    order: Sequence[str],
    rows: Mapping[str, Mapping[str, Any]],
    quality: Mapping[str, float],
    likeness: Mapping[str, tuple[float, float]],
    ledger: Ledger,
) -> Table:
    """A row for each subject used. Those that stand out are warned."""
    subjects = [subject for subject in order if subject in likeness]
    fisher = np.arctanh(np.clip([likeness[subject][0] for subject in subjects], -0.999, 0.999))
    z = np.full(len(subjects), np.nan)
    if np.isfinite(fisher).sum() >= _FEWEST_FOR_OUTLIERS:
        offsets = fisher - np.nanmedian(fisher)
        z = offsets / max(robust_sd(offsets), _LEAST_SPREAD)

    table = []
    for subject, own_z in zip(subjects, z.tolist(), strict=True):
        (to_others, to_sharpened), row = likeness[subject], rows[subject]
        if own_z < OUTLYING_Z or to_others < _UNLIKE_BELOW:
            ledger.warn(
                subject,
                f"It is unlike the mean of the others (correlation {to_others:.2f}). Look for "
                "an artefact, unusual anatomy or a poor fit, and if you find one, leave it out "
                "with --exclude.",
            )
        if row["coverage"] < _PARTIAL_BELOW:
            ledger.warn(
                subject,
                f"It covers only {row['coverage']:.0%} of the brain, and counts only there. "
                "Check the picture of its fit.",
            )
        first = (subject, quality[subject], to_others, own_z, to_sharpened)
        table.append((*first, *map(row.get, _COLUMNS[len(first) :])))
    return Table.from_rows(_COLUMNS, table)


def most_like_sharpened(fits: Table) -> str | None:
    whole = [
        r
        for r in fits
        if r["likeness_to_sharpened"] is not None and r["coverage"] >= _PARTIAL_BELOW
    ]
    best = max(whole, key=lambda row: (row["likeness_to_sharpened"], row["subject"]), default=None)
    return None if best is None else best["subject"]


def convergence_warnings(
    rounds: Sequence[Mapping[str, Any]], settings: Settings, grid: Image
) -> list[str]:
    change_mm = rounds[-1]["shape_change_mm"]
    if settings.is_linear or change_mm <= _SETTLED_VOXELS * grid.spacing_mm.max():
        return []
    return [
        f"The template's shape still moved by {change_mm:.1f} mm in the last round. Ask for more "
        "with --rounds."
    ]
