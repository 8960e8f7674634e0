"""The output folder of `brainnorm csm score`."""

from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.csm.scores import Scores
from brainnorm.export.summary import finish, tables_of
from brainnorm.report.csm import scores as report
from brainnorm.report.page import Page

COMMAND = "csm score"
TABLES = ("methods", "comparisons", "parcels")
FILES = tuple(f"{name}.csv" for name in TABLES)


def write(scores: Scores, output: OutputFolder) -> Page:
    """Write everything. Returns the report."""
    return finish(
        output,
        report.page(scores),
        tables=tables_of(scores, TABLES),
        settings=scores.sizes,
        inputs={"sites": scores.source},
        results=headline_results(scores),
    )


def headline_results(scores: Scores) -> dict[str, Any]:
    return {
        "ranking": [row["method"] for row in scores.ranking],
        "sizes": scores.sizes,
        "methods": list(scores.methods),
    }
