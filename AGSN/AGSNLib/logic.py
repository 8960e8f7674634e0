"""Nodes or a cohort in; tables, transforms, a plot and axes out."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from AGSNLib import axes_display, comparison, plot, subjects, work
from brainnorm import agsn
from brainnorm.agsn.subjects import NamesSource
from brainnorm.agsn.summary import headline_results
from brainnorm.batch.scratch import Scratch
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.problems import InputError, collect_warnings, listing
from brainnorm.report.agsn import findings
from brainnorm.simulation.label_maps import NAMES, simulated_cohort
from brainnorm.space.image import Image
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer import results
from brainnorm_slicer.logic import GROUP_ATTRIBUTE, SUBJECT_ATTRIBUTE, StudyLogic, problem_lines
from brainnorm_slicer.nodes import scans
from brainnorm_slicer.nodes.cohorts import (
    SceneCohort,
    as_subjects,
    from_node,
    is_node,
    without_nodes,
)
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.structures import add_structures
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.task import Run, Task, folder_path, run_here

TABLES = (
    "structures",
    "factors",
    "measurements",
    "sizes",
    "correlations",
    "comparisons",
    "outliers",
    "subjects",
    "individuals",
)
SCALED_KINDS = ("transforms", "labels", "images", "meshes")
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
    segmentations: Mapping[str, Any] = field(default_factory=dict)
    """By subject, the most doubtful first: the structures that the run found in scans."""


class AGSNLogic(StudyLogic):
    name = "AGSN"
    column = "labels"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **asdict(agsn.Settings()),
        "reference": "",
        "unions": "",
        "covariates": "",
        "structures": "",
        "controls": "",
        "names": "",
        **{f"save_{kind}": False for kind in SCALED_KINDS},
        "shown_table": "",
        "shown_subject": "",
        "shown_structure": "",
        "shown_scan": "",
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
        results.record(self.parameters, "axes", [table_node])
        return table_node

    def normalize(
        self,
        cohort: SceneCohort,
        settings: agsn.Settings | None = None,
        *,
        names: NamesSource = None,
        output_folder: str | Path | None = None,
        save: Collection[str] = (),
    ) -> Outputs:
        """Run `brainnorm.agsn.normalize` and add its result to the scene, beside earlier ones.

        `cohort` is a list of nodes, `Subject`s with nodes for values, or any cohort of files.
        T1 scans are labelled first. `output_folder` receives the command's files and report, and
        `save` is its `--save`.
        """
        return run_here(self.normalize_run(cohort, settings, names, output_folder, save))

    def outputs(self) -> Outputs:
        """Those of the last run, which may have been opened with the scene."""
        return Outputs(
            tables=self._kept_tables(TABLES),
            transforms=self._by_subject("transforms"),
            chart=self.parameters.first_node("chart"),
            summary=self.parameters["summary"],
            segmentations=self._by_subject("segmentations"),
        )

    def show_subject(self, subject: str) -> Any:
        """Show only the structures found in this subject's scan. Returns the scan's volume."""
        segmentations = self._by_subject("segmentations")
        if subject not in segmentations:
            raise InputError(f"The last run left no structures of '{subject}' in the scene.")
        for name, node in segmentations.items():
            node.SetDisplayVisibility(name == subject)
        self.parameters["shown_scan"] = subject
        return scans.under(segmentations[subject], subject)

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
        self._choose_subjects(nodes)
        return nodes

    def normalize_run(
        self,
        cohort: SceneCohort,
        settings: agsn.Settings | None,
        names: NamesSource = None,
        output_folder: str | Path | None = None,
        save: Collection[str] = (),
    ) -> Run:
        cohort, folder = as_subjects(cohort, subjects.column_for), folder_path(output_folder)
        if save and not folder:
            raise InputError("Scaled files need an output folder. Choose one.")
        settings = settings or agsn.Settings()
        study = partial(agsn.normalize, without_nodes(cohort), settings, names=names)
        checkpoints = None if folder else self._scratch.path
        options = {"scaled": tuple(save)}
        task = Task(study, "agsn", folder, options, keep=work.keep, checkpoints=checkpoints)
        return task, partial(self._add, cohort, folder)

    @cached_property
    def _scratch(self) -> Scratch:
        """So that a run with other settings does not label the same scans again."""
        return Scratch()

    def _by_subject(self, role: str) -> dict[str, Any]:
        return {node.GetAttribute(SUBJECT_ATTRIBUTE): node for node in self.parameters.nodes(role)}

    def _add(self, cohort: Any, output_folder: Path | None, scaled: work.Scaled) -> Outputs:
        result = scaled.result
        given = cohort if isinstance(cohort, list | Cohort) else ()
        inputs = {s.id: s for s in (*result.cohort, *given) if isinstance(s, Subject)}
        transforms = result.transforms if len(result.transforms) <= _MOST_TRANSFORM_NODES else {}
        with self._results("aGSN results") as nodes:
            own = {name: getattr(result, name) for name in TABLES} | {"subjects": scaled.subjects}
            tables = self._add_tables("aGSN", own)
            compared = self._add_tables("aGSN", {"adjusted comparisons": comparison.table(result)})
            chart, *plotted = plot.add_chart(self.scene, result.structures)
            scalings = []
            for subject, subject_to_scaled in transforms.items():
                node = add_transform(self.scene, f"{subject} scaling", subject_to_scaled.inverse())
                node.SetAttribute(SUBJECT_ATTRIBUTE, subject)
                scalings.append(node)
            found = {s: self._add_structures(inputs[s], i) for s, i in scaled.labels.items()}
            nodes += [*compared.values(), *tables.values(), chart, *plotted, *scalings]
            nodes += found.values()
        axes_display.remember_sources(tables["measurements"], _labels_of(inputs) | found)

        lines = [
            _headline(result),
            *findings.sentences(result),
            *problem_lines(scaled.subjects, scaled.warnings),
        ]
        if len(transforms) < len(result.transforms):
            lines.append("So many transforms stay out of the scene. Save them to an output folder.")
        if len(found) < scaled.labelled:
            lines.append(f"Only the {len(found)} most doubtful scans have segments in the scene.")
        for earlier in self.parameters.nodes("segmentations") if found else ():
            earlier.SetDisplayVisibility(False)
        self.parameters.set_nodes("segmentations", list(found.values()))
        self.parameters["shown_scan"] = next(iter(found), "")
        self._keep_tables(TABLES, tables)
        self.parameters.set_nodes("adjusted_table", list(compared.values()))
        self.parameters.set_nodes("axes_table", [tables["measurements"]])
        self.parameters.set_nodes("transforms", scalings)
        self.parameters.set_nodes("chart", [chart])
        self._conclude(lines, output_folder)
        return self.outputs()

    def _add_structures(self, subject: Subject, labels: Image) -> Any:
        """Hidden, since heads lie on top of each other. With its group, it can be a subject."""
        node = add_structures(self.scene, f"{subject.id} structures", labels)
        node.SetAttribute(SUBJECT_ATTRIBUTE, subject.id)
        node.SetAttribute(GROUP_ATTRIBUTE, subject.text("group") or "")
        node.SetDisplayVisibility(False)
        scans.remember(node, subject.values.get("image"))
        return node


def _labels_of(inputs: Mapping[str, Subject]) -> dict[str, Any]:
    """Each subject's node or file of labels."""
    labels = {name: subject.values.get("labels") for name, subject in inputs.items()}
    return {subject: v for subject, v in labels.items() if is_node(v) or isinstance(v, Path)}


def _headline(result: agsn.Result) -> str:
    text = (
        f"Scaled {len(result.factors)} of {len(result.subjects)} subjects "
        f"({result.settings.method}). Reference: {result.reference}."
    )
    if result.model_labelled:
        text += " The structures are model-labelled."
    if (removed := headline_results(result)["median_variance_removed"]) is not None:
        text += f" Median variance removed from a structure: {removed:.0%}."
    return text
