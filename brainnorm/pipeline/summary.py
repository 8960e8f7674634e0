"""The few figures that sum up a run."""

import statistics
from typing import Any

from brainnorm.pipeline.parts import part_of
from brainnorm.pipeline.result import Result


def key_volumes(result: Result) -> dict[str, dict[str, float | None]]:
    """For each subject, the volumes in ml that show at a glance whether its results are sound."""
    parts = list(map(part_of, result.studies))
    return {
        row["subject"]: {name: ml for part in parts for name, ml in part.key_volumes(row).items()}
        for row in result.measures
    }


def headline_results(result: Result) -> dict[str, Any]:
    """The means leave out whoever has failed."""
    by_subject = key_volumes(result)
    volumes = [by_subject[row["subject"]] for row in result.subjects if row["status"] != "failed"]
    known = {c: [own for row in volumes if (own := row[c]) is not None] for c in volumes[0]}
    means = {f"mean_{name}": statistics.fmean(own) if own else None for name, own in known.items()}
    return {"studies": list(result.studies), **means}
