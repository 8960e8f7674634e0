"""One run of a study, free of the scene, so that it can go to another process."""

import importlib
import inspect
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

    What is sent back is a dataclass that has `warnings`, and `subjects` if it is a cohort's.
    """

    study: Callable[..., Any]
    export: str
    """The study's module in `brainnorm.export`. By name, since reports need further packages."""
    output_folder: Path | None = None
    export_options: Mapping[str, Any] = field(default_factory=dict)
    jobs: int = 1
    keep: Callable[[Any], Any] | None = None
    """Turns the result into what is sent back, while the study's working files still exist."""
    checkpoints: Path | None = None
    """Where finished work is kept when there is no output folder."""
    exported: Callable[[Any], tuple[Any, Mapping[str, Any]]] | None = None
    """Splits the result into what the export takes, and further options for it."""

    def __call__(self, progress: Progress | None = None) -> Any:
        keep = self.keep or (lambda result: result)
        if self.output_folder is None:
            with Runner(self.jobs, progress=progress, checkpoints=self.checkpoints) as runner:
                return keep(self.study(runner=runner))
        export = importlib.import_module(f"brainnorm.export.{self.export}")
        with (
            OutputFolder(self.output_folder, export.COMMAND, export.FILES) as output,
            Runner(self.jobs, progress=progress, checkpoints=output.checkpoints) as runner,
        ):
            result = self.study(runner=runner)
            runner.progress("Writing the report", 0, 0)
            written, further = self.exported(result) if self.exported else (result, {})
            options = {**self.export_options, **further}
            if "runner" in inspect.signature(export.write).parameters:
                options["runner"] = runner
            with collect_warnings() as warnings:
                page = export.write(written, output, **options)
        # Writing has warnings of its own, such as a scaled image that could not be saved.
        kept = keep(result)
        subjects = {"subjects": page.subjects} if hasattr(kept, "subjects") else {}
        return replace(kept, warnings=(*page.warnings, *warnings), **subjects)


Run = tuple[Task, Callable[[Any], Any]]
"""A task, and what puts its result into the scene."""


def run_here(run: Run) -> Any:
    task, add = run
    return add(task())


def folder_path(folder: str | Path | None) -> Path | None:
    """An output folder as typed. A blank one is none."""
    return Path(str(folder).strip()).absolute() if folder and str(folder).strip() else None
