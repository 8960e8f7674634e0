"""The output folder of `brainnorm lifespan fit`."""

from brainnorm.batch.output import OutputFolder
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.images import write_image
from brainnorm.lifespan import Result
from brainnorm.lifespan.model_file import FILE_NAME, write_model
from brainnorm.lifespan.summary import model_results
from brainnorm.report import lifespan as report
from brainnorm.report.page import Page

COMMAND = "lifespan fit"
_TABLES = ("volumes", "fits", "comparison", "held_out", "normalization")
FILES = (
    FILE_NAME,
    "r2_*.nii.gz",
    "glm_r2_*.nii.gz",
    "subjects.csv",
    *(f"{name}.csv" for name in _TABLES),
)


def write(result: Result, output: OutputFolder) -> Page:
    """Write everything. Returns the report."""
    write_model(result.model, output.file(FILE_NAME))
    for name in result.model.names:
        write_image(result.r2[name], output.file(f"r2_{name}.nii.gz"))
        write_image(result.glm_r2[name], output.file(f"glm_r2_{name}.nii.gz"))
    return finish(
        output,
        report.page(result),
        tables=tables_of(result, _TABLES, empty_too=False),
        settings=result.settings,
        inputs=cohort_inputs(result.cohort),
        results=model_results(result),
    )
