"""The output folder of `brainnorm csm normalize`."""

from pathlib import Path

import numpy as np

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.csm.result import Result
from brainnorm.export import csm_scores
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.tables import Table
from brainnorm.report import csm as report
from brainnorm.report.page import Page

COMMAND = "csm normalize"
FILES = ("sites.csv", "subjects.csv", "depth_differences.csv", *csm_scores.FILES)


def write(
    result: Result,
    output: OutputFolder,
    overrules: Path | None = None,
    runner: Runner | None = None,
) -> Page:
    """Write everything, naming any file of `overrules` in the summary. Returns the report."""
    tables = {"sites": result.sites, **tables_of(result.scores, csm_scores.TABLES)}
    if result.depth_differences_mm:
        tables["depth_differences"] = _depth_table(result)
    atlas = {"atlas": result.atlas.name, "space": result.atlas.space or None}
    return finish(
        output,
        report.page(result, runner),
        tables=tables,
        settings=result.settings,
        inputs={**cohort_inputs(result.cohort), "overrules": overrules},
        results=csm_scores.headline_results(result.scores) | atlas,
    )


def _depth_table(result: Result) -> Table:
    """A row for each of the atlas's vertices, in their order."""
    cortex = result.atlas.cortex
    vertices = np.arange(len(cortex.surface.vertices_mm))
    columns = {
        "vertex": vertices,
        **dict(zip("xyz", cortex.surface.vertices_mm.round(2).T, strict=True)),
        **({"parcel": cortex.parcellation.names_at(vertices)} if cortex.parcellation else {}),
    }
    for name, values in result.depth_differences_mm.items():
        columns[f"{name.replace(' ', '_')}_mm"] = values.round(2)
    return Table.from_columns(columns)
