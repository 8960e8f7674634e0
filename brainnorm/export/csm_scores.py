"""The output folder of `brainnorm csm score`."""

from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.csm.scores import Scores
from brainnorm.export.summary import finish
from brainnorm.io.tables import write_table
from brainnorm.report import csm_scores as report
from brainnorm.report.page import Page

COMMAND = "csm score"
_TABLES = ("methods", "comparisons", "parcels")
FILES = tuple(f"{name}.csv" for name in _TABLES)


def write(scores: Scores, output: OutputFolder) -> Page:
    """Write everything. Returns the report."""
    results = write_tables(scores, output)
    page = report.page(scores)
    finish(output, page, settings=scores.sizes, inputs={"sites": scores.source}, results=results)
    return page


def write_tables(scores: Scores, output: OutputFolder) -> dict[str, Any]:
    """Returns the summary's results."""
    for name in _TABLES:
        write_table(getattr(scores, name), output.file(f"{name}.csv"))
    return {
        "ranking": [row["method"] for row in scores.ranking],
        "sizes": scores.sizes,
        "methods": list(scores.methods),
    }
