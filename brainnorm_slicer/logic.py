"""The base of every module's Logic. It needs a scene, but neither Qt nor the application."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import slicer

from brainnorm.batch.scratch import Scratch
from brainnorm.io.tables import Table
from brainnorm_slicer import results, saved
from brainnorm_slicer.nodes.names import savable
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.parameters import Parameters
from brainnorm_slicer.subjects.identity import BySubject
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners
from brainnorm_slicer.task import Finished, Run, Task

SOURCES = ("scene", "table", "folder")
"""Where the widget's subjects come from."""
SUBJECTS_ROLE = "subjects"

_MOST_PROBLEMS_LISTED = 5


class StudyLogic:
    """A method whose name ends in `_run` is not public. It gives the two halves of one that is,
    so that the panel can run the first in the background."""

    name: str
    """Of the module."""
    column: str
    """The cohort column that a bare node fills."""
    defaults: Mapping[str, Any] = {
        "source": SOURCES[0],
        "table": "",
        "folder": "",
        **dict.fromkeys(("join", "columns", "only_subjects", "exclude"), ""),
        "output_folder": "",
        "jobs": 0,
        "scheduler": "",
        "find_lesions": True,
        "use_edits": True,
        "replace_results": False,
        "summary": "",
        "report": "",
    }
    """Of the parameters that are saved with the scene. 0 jobs means one for each core."""

    def __init__(self, scene: Any = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.parameters = Parameters(self.scene, self.name, self.defaults)
        saved.watch(self.scene)

    @property
    def _scratch(self) -> Scratch:
        """One for the scene, so that no module analyses again a head that another has."""
        if not hasattr(self.scene, "brainnorm_scratch"):
            self.scene.brainnorm_scratch = Scratch()
        return self.scene.brainnorm_scratch

    def _cohort_run(
        self,
        inputs: Inputs,
        study: Callable[..., Any],
        export: str,
        output_folder: Path | None,
        add: Callable[[Any, Owners], Any],
        **details: Any,
    ) -> Run:
        """`add` gets what was kept of the result. `details` are further fields of the `Task`."""
        options = inputs.options
        task = Task(
            study,
            export,
            output_folder,
            source=inputs.source,
            jobs=options.jobs,
            scheduler=options.scheduler,
            progress=options.progress,
            checkpoints=Path(options.checkpoints or self._scratch.path),
            **details,
        )

        def add_finished(finished: Finished) -> Any:
            return add(finished.kept, Owners(inputs, finished.members))

        return task, add_finished

    def _by_subject(self, role: str) -> BySubject:
        return BySubject.of(self.scene, self.parameters.nodes(role))

    def _show_only(self, subject: str | None, *roles: str) -> None:
        """Of the nodes in these roles, show this subject's and hide the others."""
        results.hide_other_modules(self.parameters)
        for role in roles:
            for owner, node in self._by_subject(role).items():
                node.SetDisplayVisibility(owner == subject)

    def _choose_subjects(self, nodes: Sequence[Any]) -> None:
        """Tick these in the panel, and no others."""
        self.parameters["source"] = "scene"
        self.parameters.set_nodes(SUBJECTS_ROLE, nodes)

    def _add_tables(self, prefix: str, tables: Mapping[str, Table]) -> dict[str, Any]:
        """An empty table gets no node."""
        return {n: add_table(self.scene, f"{prefix} {n}", t) for n, t in tables.items() if len(t)}

    def _keep_tables(self, names: Iterable[str], nodes: Mapping[str, Any]) -> None:
        for name in names:
            self.parameters.set_nodes(f"{name}_table", [nodes.get(name)])

    def _kept_tables(self, names: Iterable[str]) -> dict[str, Any]:
        return {n: node for n in names if (node := self.parameters.first_node(f"{n}_table"))}

    def _conclude(self, lines: Iterable[str], output_folder: Path | None, prefix: str = "") -> None:
        """Keep a run's summary, and the path of its report, with the scene."""
        self.parameters[f"{prefix}summary"] = "\n".join(lines)
        self.parameters[f"{prefix}report"] = (
            str(output_folder / "report.html") if output_folder else ""
        )

    @contextmanager
    def _folder(self, name: str) -> Iterator[list[Any]]:
        """Put the nodes that the block lists into a new folder of the Data module."""
        nodes: list[Any] = []
        self.scene.StartState(self.scene.BatchProcessState)
        try:
            yield nodes
        finally:
            self.scene.EndState(self.scene.BatchProcessState)
        hierarchy = self.scene.GetSubjectHierarchyNode()
        name = self.scene.GenerateUniqueName(savable(name))
        folder = hierarchy.CreateFolderItem(hierarchy.GetSceneItemID(), name)
        for node in filter(None, nodes):
            if item := hierarchy.GetItemByDataNode(node):
                hierarchy.SetItemParent(item, folder)
            else:
                hierarchy.CreateItem(folder, node)
        hierarchy.SetItemExpanded(folder, False)
        results.redraw(self.scene)

    @contextmanager
    def _results(self, name: str, kind: str = "run") -> Iterator[list[Any]]:
        """A `_folder` for a run's nodes, which the panel's next run of this kind may replace."""
        results.hide_other_modules(self.parameters)
        with self._folder(name) as nodes:
            yield nodes
        results.record(self.parameters, kind, nodes)


def problem_lines(subjects: Table, warnings: Iterable[str]) -> list[str]:
    """Failed subjects first, then the cohort's warnings, then each subject's."""

    def lines(status: str, heading: str) -> list[str]:
        rows = [row for row in subjects if row["status"] == status]
        found = [f"{heading}, {row['subject']}: {row['reason']}" for row in rows]
        if (more := len(found) - _MOST_PROBLEMS_LISTED) > 0:
            found[_MOST_PROBLEMS_LISTED:] = [f"{heading}: {more} more, in the subjects table."]
        return found

    general = [f"Warning: {message}" for message in warnings]
    return [*lines("failed", "Failed"), *general, *lines("warning", "Warning")]
