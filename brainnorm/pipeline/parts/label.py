"""`label` within `run`."""

import re
from collections.abc import Iterator

from brainnorm import labelling
from brainnorm.head import Analysis
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.pipeline.parts import Context, Part, Row
from brainnorm.reference.structures import GROUPS, NAMES, both_sides
from brainnorm.space.image import Image

STRUCTURES = "desc-structures_dseg"
VOLUME_COLUMNS = {
    label: re.sub(r"\W+", "_", name.lower()).strip("_") + "_mm3" for label, name in NAMES.items()
}
_SUMMED = {"ventricles_ml": GROUPS["Ventricles"], "hippocampi_ml": both_sides("hippocampus")}


class _Label(Part):
    scene_tables = ("groups", "quality")
    derivatives = (STRUCTURES,)

    def run(self, cohort: Cohort, context: Context) -> labelling.Result:
        return labelling.label(cohort, runner=context.runner)

    def measures(self, result: labelling.Result) -> Table:
        rows = {row["subject"]: dict(row) for row in result.quality}
        for row in result.volumes:
            rows[row["subject"]][VOLUME_COLUMNS[row["label"]]] = row["volume_mm3"]
        columns = ("subject", *VOLUME_COLUMNS.values(), "lesion_ml", "corrected")
        return Table(columns, list(rows.values()))

    def doubts(self, result: labelling.Result) -> Table:
        return result.quality

    def key_volumes(self, measures: Row) -> dict[str, float | None]:
        return {
            name: sum(measures[VOLUME_COLUMNS[n]] or 0 for n in sorted(labels)) / 1000 or None
            for name, labels in _SUMMED.items()
        }

    def derivative_images(self, head: Analysis, settings: None) -> Iterator[tuple[str, Image]]:
        yield STRUCTURES, head.structures.labels


PART = _Label()
