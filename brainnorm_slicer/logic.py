"""The base of every module's Logic. It needs a scene, but neither Qt nor the application."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import slicer

from brainnorm.io.tables import Table
from brainnorm_slicer import results
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.parameters import Parameters

SOURCES = ("scene", "table", "folder")
"""Where the widget's subjects come from."""
SUBJECTS_ROLE = "subjects"
GROUP_ATTRIBUTE = "BrainNorm.Group"
SUBJECT_ATTRIBUTE = "BrainNorm.Subject"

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
        "replace_results": False,
        "summary": "",
        "report": "",
    }
    """Of the parameters that are saved with the scene. 0 jobs means one for each core."""

    def __init__(self, scene: Any = None) -> None:
        self.scene = slicer.mrmlScene if scene is None else scene
        self.parameters = Parameters(self.scene, self.name, self.defaults)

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
        name = self.scene.GenerateUniqueName(name)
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
