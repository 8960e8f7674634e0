"""What each study adds to `run`. Its module here has the study's name, and holds its `PART`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from brainnorm.batch.runner import Runner
from brainnorm.head import Analysis
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.normalization.targets import TargetSource
from brainnorm.pipeline.settings import Settings
from brainnorm.space.image import Image
from brainnorm.studies import module_of

Row = Mapping[str, Any]


@dataclass(frozen=True)
class Context:
    settings: Settings
    target: TargetSource
    runner: Runner
    done: dict[str, Any] = field(default_factory=dict)
    """The result of each study so far."""


class Part:
    """A study overrides `run`, and whatever else applies to it."""

    is_of_the_cohort = False
    """If so, its failing for everyone says nothing against their scans."""
    scene_tables: tuple[str, ...] = ()
    """The tables of its result that a run puts into Slicer's scene."""
    derivatives: tuple[str, ...] = ()
    """The BIDS suffixes of the images that `derivative_images` gives."""

    def check(self, cohort: Cohort, context: Context) -> None:
        """Refuse now what `run` would refuse only after hours of the other studies' work."""

    def run(self, cohort: Cohort, context: Context) -> Any:
        """The study's result, which has `subjects` from a `Ledger`, and `warnings`."""
        raise NotImplementedError

    def measures(self, result: Any) -> Table | None:
        """Its columns of `measures.csv`, after `subject`."""
        return None

    def doubts(self, result: Any) -> Table | None:
        """A table with `subject` and `doubt`."""
        return None

    def key_volumes(self, measures: Row) -> dict[str, float | None]:
        """From a row of `measures.csv`: those in ml that show at a glance whether it is sound."""
        return {}

    def derivative_images(self, head: Analysis, settings: Any) -> Iterator[tuple[str, Image]]:
        """On the scan's grid. `settings` are the study's own."""
        yield from ()

    def tidy(self, result: Any) -> None:
        """Give back working space, once the result has been written."""


def part_of(name: str) -> Part:
    return module_of(name, "pipeline.parts").PART
