"""The figures that head the report and summary.json."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from brainnorm.batch.ledger import doubtful_first
from brainnorm.labelling.study import Result

HEADLINES = {
    "brain_ml": "Brain",
    "ventricles_ml": "Ventricles",
    "left_hippocampus_ml": "Left hippocampus",
    "right_hippocampus_ml": "Right hippocampus",
}
"""Structures and groups, by their keys in summary.json."""


def by_doubt(result: Result) -> list[Mapping[str, Any]]:
    """The rows of `quality`. Subjects with a warning lead."""
    return doubtful_first(result.quality, result.subjects)


def volumes_ml(result: Result) -> dict[str, dict[str, float]]:
    """By subject, then by the name of a structure or group. What was not found is 0."""
    volumes: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for table in (result.volumes, result.groups):
        columns = (table[name] for name in ("subject", "name", "volume_mm3"))
        for subject, name, volume_mm3 in zip(*columns, strict=True):
            volumes[subject][name] = volume_mm3 / 1000
    return volumes


def headline_results(result: Result) -> dict[str, float]:
    means = {row["name"]: row["mean_mm3"] / 1000 for row in result.means}
    return {f"mean_{key}": means.get(name, 0.0) for key, name in HEADLINES.items()}
