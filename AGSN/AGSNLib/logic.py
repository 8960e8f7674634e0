"""Nodes or a cohort in; tables, transforms, a plot and axes out."""

import statistics
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from AGSNLib import axes_display, plot
from brainnorm import agsn
from brainnorm.agsn.simulate import NAMES, simulated_cohort
from brainnorm.agsn.subjects import NamesSource
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings, listing
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.logic import GROUP_ATTRIBUTE, SUBJECTS_ROLE, StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import (
    SceneCohort,
    as_subjects,
    from_node,
    is_node,
    without_nodes,
)
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.task import Task, folder_path

TABLES = (
    "structures",
    "factors",
    "measurements",
    "sizes",
    "correlations",
    "comparisons",
    "outliers",
    "subjects",
)
SCALED_KINDS = ("transforms", "labels", "images", "meshes")
_SUBJECT_ATTRIBUTE = "BrainNorm.Subject"
# Every node slows Slicer's lists down a little.
_MOST_TRANSFORM_NODES = 200
_SAMPLE_SUBJECTS = 12


@dataclass(frozen=True)
class Outputs:
    """The nodes of one run."""

    tables: Mapping[str, Any]
    """By the name of the command's CSV file, such as 'factors'. An empty one has no node."""
    transforms: Mapping[str, Any]
    """By subject. Each takes the subject, as it was seen in the views, to its scaled size."""
    chart: Any
    summary: str
    """What was done, then failed subjects and warnings, a line each."""


class AGSNLogic(StudyLogic):
    """Public: `measure`, `normalize`, `outputs`, `show_axes` and `load_sample_data`."""

    name = "AGSN"
    column = "labels"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **asdict(agsn.Settings()),
        "reference": "",
        "unions": "",
        "names": "",
        **{f"save_{kind}": False for kind in SCALED_KINDS},
        "shown_table": TABLES[0],
        "shown_subject": "",
        "shown_structure": "",
    }

    def measure(
        self, node: Any, *, names: NamesSource = None, unions: Mapping[str, str] | None = None
    ) -> Any:
        """Return a table node with the columns of `brainnorm axes`, for one node's structures."""
        if isinstance(contents := from_node(node), Points):
            raise InputError(f"'{node.GetName()}' is a point list, which has no volume to measure.")
        if node.IsA("vtkMRMLModelNode"):
            contents = {node.GetName(): contents}
        with collect_warnings() as warnings:
            table = agsn.principal_axes(contents, names=names, unions=unions)
        if undefined := [row["name"] for row in table if row["undefined_axes"]]:
            warnings.append(f"Near-equal distances leave axes undefined for {listing(undefined)}.")
        table_node = add_table(self.scene, f"{node.GetName()} axes", table)
        table_node.SetDescription("\n".join(f"Warning: {message}" for message in warnings))
        axes_display.remember_sources(table_node, {node.GetName(): node})
        self.parameters.set_nodes("axes_table", [table_node])
        return table_node

    def normalize(
        self,
        cohort: SceneCohort,
        settings: agsn.Settings = agsn.Settings(),  # noqa: B008
        *,
        names: NamesSource = None,
        output_folder: str | Path | None = None,
        save: Collection[str] = (),
    ) -> Outputs:
        """Run `brainnorm.agsn.normalize` and add its result to the scene, beside earlier ones.

        `cohort` is a list of nodes, `Subject`s with nodes for values, or any cohort of files.
        `output_folder` receives the command's files and report, and `save` is its `--save`.
        """
        cohort = as_subjects(cohort, self.column)
        task = self.task(cohort, settings, names, output_folder, save, jobs=1)
        return self.add_result(task(), cohort, task.output_folder)

    def outputs(self) -> Outputs:
        """Those of the last run, which may have been opened with the scene."""
        tables = {name: self.parameters.first_node(f"{name}_table") for name in TABLES}
        transforms = self.parameters.nodes("transforms")
        return Outputs(
            tables={name: node for name, node in tables.items() if node},
            transforms={node.GetAttribute(_SUBJECT_ATTRIBUTE): node for node in transforms},
            chart=self.parameters.first_node("chart"),
            summary=self.parameters["summary"],
        )

    def show_axes(self, table: Any, structure: int | str, subject: str | None = None) -> list[Any]:
        """Draw a structure's axes from `measure`'s table or from `measurements`.

        `structure` is a label or a name. Returns the x, y and z line markups, which reach one
        distance to each side of the centre. The next call moves the same lines.
        """
        return axes_display.show(self.scene, self.parameters, table, structure, subject)

    def load_sample_data(self) -> list[Any]:
        """Add simulated segmentations in two groups, and make them the widget's subjects."""
        with self._folder("Simulated subjects") as nodes:
            for subject in simulated_cohort(_SAMPLE_SUBJECTS):
                segmentation = Segmentation((subject.values["labels"],), NAMES)
                node = add_segmentation(self.scene, subject.id, segmentation)
                node.SetAttribute(GROUP_ATTRIBUTE, subject.values["group"])
                node.SetDisplayVisibility(not nodes)
                nodes.append(node)
        self.parameters["source"] = "scene"
        self.parameters.set_nodes(SUBJECTS_ROLE, nodes)
        return nodes

    def task(
        self,
        cohort: Any,
        settings: agsn.Settings,
        names: NamesSource,
        output_folder: str | Path | None,
        save: Collection[str],
        jobs: int,
    ) -> Task:
        """The half of `normalize` that can run in the background. `add_result` is the other."""
        if save and not output_folder:
            raise InputError("Scaled files need an output folder. Choose one.")
        study = partial(agsn.normalize, without_nodes(cohort), settings, names=names)
        return Task(study, "agsn", folder_path(output_folder), {"scaled": tuple(save)}, jobs)

    def add_result(self, result: agsn.Result, cohort: Any, output_folder: Path | None) -> Outputs:
        transforms = result.transforms if len(result.transforms) <= _MOST_TRANSFORM_NODES else {}
        with self._folder("aGSN results") as nodes:
            tables = {
                name: add_table(self.scene, f"aGSN {name}", table)
                for name in TABLES
                if len(table := getattr(result, name))
            }
            chart, *plotted = plot.add_chart(self.scene, result.structures)
            scalings = []
            for subject, subject_to_scaled in transforms.items():
                node = add_transform(self.scene, f"{subject} scaling", subject_to_scaled.inverse())
                node.SetAttribute(_SUBJECT_ATTRIBUTE, subject)
                scalings.append(node)
            nodes += [*tables.values(), chart, *plotted, *scalings]
        axes_display.remember_sources(tables["measurements"], _sources(cohort, result))

        lines = [_headline(result), *problem_lines(result.subjects, result.warnings)]
        if len(transforms) < len(result.transforms):
            lines.append("So many transforms stay out of the scene. Save them to an output folder.")
        for name in TABLES:
            self.parameters.set_nodes(f"{name}_table", [tables.get(name)])
        self.parameters.set_nodes("axes_table", [tables["measurements"]])
        self.parameters.set_nodes("transforms", scalings)
        self.parameters.set_nodes("chart", [chart])
        self._conclude(lines, output_folder)
        return self.outputs()


def _sources(cohort: Any, result: agsn.Result) -> dict[str, Any]:
    """Each subject's node or file of labels."""
    given = [s for s in cohort if isinstance(s, Subject)] if isinstance(cohort, list) else []
    labels = {subject.id: subject.values.get("labels") for subject in (*result.cohort, *given)}
    return {subject: v for subject, v in labels.items() if is_node(v) or isinstance(v, Path)}


def _headline(result: agsn.Result) -> str:
    text = (
        f"Scaled {len(result.factors)} of {len(result.subjects)} subjects "
        f"({result.settings.method}). Reference: {result.reference}."
    )
    if removed := [value for value in result.structures["variance_removed"] if value is not None]:
        text += f" Median variance removed from a structure: {statistics.median(removed):.0%}."
    return text
