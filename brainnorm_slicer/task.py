"""One run of a study, free of the scene, so that it can go to another process."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Progress, Runner
from brainnorm.problems import collect_warnings


@dataclass(frozen=True)
class Task:
    """`study(runner=...)` gives the result. With a folder, the command's files are written too.

    The result is a dataclass that has `subjects` and `warnings`.
    """

    study: Callable[..., Any]
    export: str
    """The study's module in `brainnorm.export`. By name, since reports need further packages."""
    output_folder: Path | None = None
    export_options: Mapping[str, Any] = field(default_factory=dict)
    jobs: int = 1

    def __call__(self, progress: Progress | None = None) -> Any:
        if self.output_folder is None:
            with Runner(self.jobs, progress=progress) as runner:
                return self.study(runner=runner)
        export = importlib.import_module(f"brainnorm.export.{self.export}")
        output = OutputFolder(self.output_folder, export.COMMAND, export.FILES)
        try:
            with Runner(self.jobs, progress=progress, checkpoints=output.checkpoints) as runner:
                result = self.study(runner=runner)
                runner.progress("Writing the report", 0, 0)
                with collect_warnings() as warnings:
                    page = export.write(result, output, runner=runner, **self.export_options)
        finally:
            output.discard_if_unused()
        # Writing has warnings of its own, such as a scaled image that could not be saved.
        return replace(result, subjects=page.subjects, warnings=(*page.warnings, *warnings))
