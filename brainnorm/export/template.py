"""The output folder of `brainnorm template`."""

from collections.abc import Mapping
from pathlib import Path

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner
from brainnorm.export.summary import cohort_inputs, finish, tables_of
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import write_image
from brainnorm.io.transforms import write_transform
from brainnorm.problems import InputError
from brainnorm.report import template as report
from brainnorm.report.page import Page
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform
from brainnorm.template import Result
from brainnorm.template.summary import headline_results

COMMAND = "template"
_IMAGES = (
    *("mean", "variance", "sd", "count", "brain_mask", "rf_field"),
    *("positional_sd_mm", "sharpened", "blurred_individual", "labels"),
)
_TABLES = ("fits", "convergence", "structures")
FILES = (
    *(f"{name}.nii.gz" for name in _IMAGES),
    *(f"{name}.csv" for name in (*_TABLES, "subjects")),
    *("transforms/*.h5", "probabilities/*.nii.gz", "members/*.nii.gz"),
)


def write(
    result: Result, output: OutputFolder, members: bool = False, runner: Runner | None = None
) -> Page:
    """Write everything, with each subject's normalized scan if `members`. Returns the report."""
    names = {
        subject: [f"transforms/{stem}.h5", *([f"members/{stem}.nii.gz"] if members else [])]
        for subject in result.transforms
        for stem in [file_name_for(subject)]
    }
    grid = empty_grid(result.mean.shape, result.mean.voxel_to_world, result.mean.space)
    made = grid, result.transforms, result.members if members else {}
    work = {s: (s, *made, *map(output.file, own)) for s, own in names.items()}
    for outcome in (runner or Runner()).map("Template: saving transforms", _write_subject, work):
        if outcome.failure:
            raise InputError(
                f"The files of {outcome.subject} could not be saved. {outcome.failure}"
            )

    for name in _IMAGES:
        if (file := result.image_files.get(name)) and file.exists():
            output.copy(file, f"{name}.nii.gz")
        elif (image := getattr(result, name)) is not None:
            write_image(image, output.file(f"{name}.nii.gz"))
    for label, image in result.probabilities.items():
        write_image(image, output.file(f"probabilities/{label}.nii.gz"))
    return finish(
        output,
        report.page(result),
        tables=tables_of(result, _TABLES, empty_too=False),
        settings=result.settings,
        inputs={"target": result.target, **cohort_inputs(result.cohort)},
        results=headline_results(result),
    )


def _write_subject(
    subject: str,
    grid: Image,
    transforms: Mapping[str, Transform],
    members: Mapping[str, Image],
    transform: Path,
    member: Path | None = None,
) -> None:
    write_transform(transforms[subject], transform, fixed=grid)
    if member is not None:
        write_image(members[subject], member)
