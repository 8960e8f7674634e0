"""One run of a study, free of the scene, so that it can go to another process."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Progress, Runner
from brainnorm.batch.scratch import Scratch
from brainnorm.io.cohort import Cohort
from brainnorm.problems import InputError, collect_warnings
from brainnorm_slicer.source import Member, Source, members_of


@dataclass(frozen=True, eq=False)
class Finished:
    """What a cohort's study sends back."""

    kept: Any
    members: Mapping[str, Member]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.kept.warnings


@dataclass(frozen=True)
class Task:
    """`study(runner=...)` gives the result. With a folder, the command's files are written too.

    What is kept of it is a dataclass that has `warnings`, and `subjects` if it is a cohort's.
    With a `source`, the study gets the cohort first, and the task gives a `Finished`.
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
    source: Source | None = None
    check: Callable[[Cohort, OutputFolder], None] | None = None
    """It may refuse the output folder before any work is done."""
    room: tuple[int, str] | None = None
    """Without an output folder: how many subjects the scene takes, and what it takes of each."""
    searched: Callable[[Cohort], list[str]] | None = None
    """Gives the subjects whose lesions the study will know."""
    scheduler: str | None = None
    progress: Progress | None = None

    def __call__(self, progress: Progress | None = None) -> Any:
        with collect_warnings() as warnings:
            cohort = self.source.read() if self.source else None
        if cohort and self.room and not self.output_folder and len(cohort) > self.room[0]:
            raise InputError(
                f"The scene takes {self.room[1]} for up to {self.room[0]} subjects, and the cohort "
                f"has {len(cohort)}. Choose an output folder."
            )
        with ExitStack() as stack:
            output = self._open_output(stack)
            if cohort and output and self.check:
                self.check(cohort, output)
            runner = Runner(
                self.jobs,
                scheduler=self.scheduler,
                progress=progress or self.progress,
                checkpoints=output.checkpoints if output else self._checkpoints(stack),
            )
            stack.enter_context(runner)
            if cohort is None:
                return self._finish(self.study(runner=runner), output, runner)
            result = _with_warnings(self.study(cohort, runner=runner), warnings)
            searched = self.searched(cohort) if self.searched else []
            used = getattr(result, "cohort", cohort)  # With the edits in the output folder.
            members = members_of(used, result.subjects, searched, runner.checkpoints)
            return Finished(self._finish(result, output, runner), members)

    def _open_output(self, stack: ExitStack) -> OutputFolder | None:
        if self.output_folder is None:
            return None
        export = self._export()
        return stack.enter_context(OutputFolder(self.output_folder, export.COMMAND, export.FILES))

    def _checkpoints(self, stack: ExitStack) -> Path | None:
        if self.checkpoints or not self.searched:
            return self.checkpoints
        stack.callback((scratch := Scratch()).remove)
        return scratch.path

    def _export(self) -> Any:
        return importlib.import_module(f"brainnorm.export.{self.export}")

    def _finish(self, result: Any, output: OutputFolder | None, runner: Runner) -> Any:
        keep = self.keep or (lambda result: result)
        if output is None:
            return keep(result)
        written, further = self.exported(result) if self.exported else (result, {})
        write, options = self._export().write, {**self.export_options, **further}
        if "runner" in inspect.signature(write).parameters:
            options["runner"] = runner
        else:
            runner.progress("Writing the report", 0, 0)
        with collect_warnings() as warnings:
            page = write(written, output, **options)
        # Writing has warnings of its own, such as a scaled image that could not be saved.
        kept = keep(result)
        subjects = {"subjects": page.subjects} if hasattr(kept, "subjects") else {}
        return replace(kept, warnings=(*page.warnings, *warnings), **subjects)


def _with_warnings(result: Any, warnings: list[str]) -> Any:
    # The result of `csm` adds its scores' warnings to its own.
    name = "_study_warnings" if hasattr(result, "_study_warnings") else "warnings"
    return replace(result, **{name: tuple(dict.fromkeys([*warnings, *getattr(result, name)]))})


def everyone(cohort: Cohort) -> list[str]:
    """A `searched` for a study that analyses each head."""
    return cohort.ids


Run = tuple[Task, Callable[[Any], Any]]
"""A task, and what puts its result into the scene."""


def run_here(run: Run) -> Any:
    task, add = run
    return add(task())


def folder_path(folder: str | Path | None) -> Path | None:
    """An output folder as typed. A blank one is none."""
    return Path(str(folder).strip()).absolute() if folder and str(folder).strip() else None
