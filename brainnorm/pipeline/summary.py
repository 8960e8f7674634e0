"""The few figures that sum up a run."""

import bisect
import statistics
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from brainnorm.pipeline.parts import part_of
from brainnorm.pipeline.result import Result

_BARS = 60


def key_volumes(result: Result) -> dict[str, dict[str, float | None]]:
    """For each subject, the volumes in ml that show at a glance whether its results are sound."""
    parts = list(map(part_of, result.studies))
    return {
        row["subject"]: {name: ml for part in parts for name, ml in part.key_volumes(row).items()}
        for row in result.measures
    }


@dataclass(frozen=True)
class Spread:
    """One volume of all subjects, in rising order."""

    values: list[float]

    def place(self, value: float) -> float:
        """From 0 at the smallest to 1 at the largest."""
        low, high = self.values[0], self.values[-1]
        return min(max((value - low) / (high - low), 0), 1) if high > low else 0.5

    def rank(self, value: float) -> tuple[int, int]:
        """How many are smaller, and of how many."""
        return bisect.bisect_left(self.values, value), len(self.values)

    @cached_property
    def bars(self) -> list[tuple[float, float]]:
        """A histogram: each bar's place, and its height as a share of the tallest."""
        counts = Counter(round(_BARS * self.place(value)) for value in self.values)
        return [(bar / _BARS, count / max(counts.values())) for bar, count in counts.items()]


def spreads(result: Result) -> dict[str, Spread]:
    """Of each of the `key_volumes`, without whoever has failed."""
    by_subject = key_volumes(result)
    volumes = [by_subject[row["subject"]] for row in result.subjects if row["status"] != "failed"]
    return {
        name: Spread(sorted(own for row in volumes if (own := row[name]) is not None))
        for name in volumes[0]
    }


def headline_results(result: Result) -> dict[str, Any]:
    """The means leave out whoever has failed."""
    means = {
        f"mean_{name}": statistics.fmean(own.values) if own.values else None
        for name, own in spreads(result).items()
    }
    return {"studies": list(result.studies), **means}
