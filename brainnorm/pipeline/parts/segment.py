"""`segment` within `run`."""

from collections.abc import Iterator

import numpy as np

from brainnorm import tissue
from brainnorm.head import Analysis
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.pipeline.parts import Context, Part, Row
from brainnorm.pipeline.parts.cranium import BRAIN_MASK
from brainnorm.space.image import Image

T1 = "desc-preproc_T1w"
TISSUES = {"GM": "Gray Matter", "WM": "White Matter", "CSF": "Cerebrospinal Fluid"}
"""In the order of their numbers in `dseg`, from 1."""


class _Segment(Part):
    derivatives = (T1, BRAIN_MASK, "dseg", *(f"label-{name}_probseg" for name in TISSUES))

    def run(self, cohort: Cohort, context: Context) -> tissue.Result:
        return tissue.segment(cohort, runner=context.runner)

    def measures(self, result: tissue.Result) -> Table:
        return result.tissues

    doubts = measures

    def key_volumes(self, measures: Row) -> dict[str, float | None]:
        return {column: measures[column] for column in ("gm_ml", "wm_ml")}

    def derivative_images(self, head: Analysis, settings: None) -> Iterator[tuple[str, Image]]:
        tissues, brain = head.tissues, head.brain()
        yield BRAIN_MASK, brain.with_data(brain.data.astype(np.uint8))
        yield T1, tissues.corrected
        classes = np.zeros(tissues.corrected.shape, np.uint8, order="F")
        largest, total = (np.zeros_like(classes, np.float32) for _ in range(2))
        for number, name in enumerate(TISSUES, start=1):
            share = tissues.probability(name.lower())
            yield f"label-{name}_probseg", share
            classes[share.data > largest] = number
            np.maximum(largest, share.data, out=largest)
            total += share.data
        classes[total < 0.5] = 0
        yield "dseg", tissues.corrected.with_data(classes)


PART = _Segment()
