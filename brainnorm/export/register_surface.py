"""The output folder of `brainnorm register-surface`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.export.summary import finish
from brainnorm.io.cortex import write_sphere
from brainnorm.problems import InputError
from brainnorm.report import register_surface as report
from brainnorm.report.page import Page
from brainnorm.surface import Result

COMMAND = "register-surface"
FILES = ("[lr]h.sphere.reg", "[lr]h.fixed.sphere")


def require_side_of(output: OutputFolder, side: str) -> None:
    """A run clears what the one before it wrote, which must not be the other hemisphere."""
    for file in output.path.glob(FILES[0]):
        if not file.name.startswith(side):
            raise InputError(
                f"{output.path} holds {file.name}. Give each hemisphere its own output folder."
            )


def write(result: Result, output: OutputFolder, inputs: Mapping[str, Any] | None = None) -> Page:
    """Write everything, with any further `inputs` in the summary. Returns the report."""
    side = result.moving.side
    require_side_of(output, side)
    write_sphere(result.moving_sphere, output.file(f"{side}.sphere.reg"))
    if result.fixed.sphere is None:  # Without it, the registered sphere would refer to nothing.
        write_sphere(result.fixed_sphere, output.file(f"{side}.fixed.sphere"))
    return finish(
        output,
        report.page(result),
        settings={"hemisphere": side, **asdict(result.settings)},
        inputs={"fixed": result.fixed.files, "moving": result.moving.files, **(inputs or {})},
        results=asdict(result.quality),
    )
