"""`cranium` within `run`."""

from collections.abc import Iterator

import numpy as np

from brainnorm import cranium
from brainnorm.head import Analysis
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table, column_key
from brainnorm.pipeline.parts import Context, Part, Row
from brainnorm.space.image import Image

BRAIN_MASK = "desc-brain_mask"


class _Cranium(Part):
    derivatives = (BRAIN_MASK,)

    def check(self, cohort: Cohort, context: Context) -> None:
        if column := context.settings.cranium.validate_against:
            cohort.require(column_key(column))

    def run(self, cohort: Cohort, context: Context) -> cranium.Result:
        return cranium.measure(cohort, context.settings.cranium, runner=context.runner)

    def measures(self, result: cranium.Result) -> Table:
        return result.cranium

    doubts = measures

    def key_volumes(self, measures: Row) -> dict[str, float | None]:
        return {column: measures[column] for column in ("icv_ml", "brain_ml")}

    def derivative_images(
        self, head: Analysis, settings: cranium.Settings
    ) -> Iterator[tuple[str, Image]]:
        brain = head.brain(settings.tightness)
        yield BRAIN_MASK, brain.with_data(brain.data.astype(np.uint8))


PART = _Cranium()
