"""The few figures that sum up a run."""

import math
import statistics
from collections.abc import Mapping
from typing import Any

from brainnorm.pipeline.result import Result
from brainnorm.pipeline.tables import VOLUME_COLUMNS
from brainnorm.reference.structures import GROUPS, both_sides

_MEASURED = {"cranium": ("icv_ml", "brain_ml"), "segment": ("gm_ml", "wm_ml")}
_SUMMED = {"ventricles_ml": GROUPS["Ventricles"], "hippocampi_ml": both_sides("hippocampus")}


def key_volumes(result: Result) -> dict[str, dict[str, float | None]]:
    """For each subject, the volumes in ml that show at a glance whether its results are sound."""
    columns = [c for study, own in _MEASURED.items() if study in result.studies for c in own]
    summed = _SUMMED if "label" in result.studies else {}
    return {
        row["subject"]: {
            **{column: _known(row[column]) for column in columns},
            **{name: _total_ml(row, labels) for name, labels in summed.items()},
        }
        for row in result.measures
    }


def headline_results(result: Result) -> dict[str, Any]:
    volumes = list(key_volumes(result).values())
    known = {c: [own for row in volumes if (own := row[c]) is not None] for c in volumes[0]}
    means = {f"mean_{name}": statistics.fmean(own) if own else None for name, own in known.items()}
    return {"studies": list(result.studies), **means}


def _known(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else value


def _total_ml(row: Mapping[str, Any], labels: frozenset[int]) -> float | None:
    return sum(row[VOLUME_COLUMNS[label]] or 0 for label in sorted(labels)) / 1000 or None
