"""Nodes or a cohort in; tables, transforms, a plot and axes out."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from AGSNLib import axes_display, comparison, plot, subjects, work
from brainnorm import agsn
from brainnorm.agsn.reading import read_labels_or_scans
from brainnorm.agsn.subjects import NamesSource
from brainnorm.agsn.summary import headline_results
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError, collect_warnings, listing
from brainnorm.report.agsn import findings
from brainnorm.simulation.label_maps import NAMES, simulated_cohort
from brainnorm.space.points import Points
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer import results
from brainnorm_slicer.logic import StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort, from_node, is_node
from brainnorm_slicer.nodes.names import savable
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.structures import show_in_3d
from brainnorm_slicer.nodes.tables import add_table
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.options import split
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners, scan_under
from brainnorm_slicer.subjects.placement import size_warning
from brainnorm_slicer.task import Run, folder_path, run_here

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
    lesions: Mapping[str, Any] = field(default_factory=dict)
    """By subject whose scan has one: a segmentation with the segment 'Lesion'."""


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
        """Return a table node with the columns of `brainnorm axes`, for one node's structures.

        Its description holds any warnings. `names` and `unions` are the command's `--names` and
        `--union`.
        """
        if isinstance(contents := from_node(node), Points):
            raise InputError(f"'{node.GetName()}' is a point list, which has no volume to measure.")
        if node.IsA("vtkMRMLModelNode"):
            contents = {node.GetName(): contents}
        with collect_warnings() as warnings:
            table = agsn.principal_axes(contents, names=names, unions=unions)
        if undefined := [row["name"] for row in table if row["undefined_axes"]]:
            warnings.append(f"Near-equal distances leave axes undefined for {listing(undefined)}.")
        if resized := size_warning(node):
            warnings.insert(0, resized)
        table_node = add_table(self.scene, f"{node.GetName()} axes", table)
        table_node.SetDescription(savable("\n".join(f"Warning: {text}" for text in warnings)))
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
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.agsn.normalize` and add its result to the scene, beside earlier ones.

        Parameters
        ----------
        cohort
            A list of nodes, `Subject`s with nodes for values, or any cohort of files. T1 scans are
            labelled first.
        settings : brainnorm.agsn.Settings, optional
        names : path or mapping, optional
            The labels' names.
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        save : list of str
            The scaled files that the folder receives, as with `--save`.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join`, `use_edits` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file; `transforms`, `segmentations` and `lesions`
            by subject; `chart` and `summary`.
        """
        return run_here(self.normalize_run(cohort, settings, names, output_folder, save, **options))

    def outputs(self) -> Outputs:
        """Return those of the last run, which may have been opened with the scene."""
        return Outputs(
            tables=self._kept_tables(TABLES),
            transforms=self._by_subject("transforms"),
            chart=self.parameters.first_node("chart"),
            summary=self.parameters["summary"],
            segmentations=self._by_subject("segmentations"),
            lesions=self._by_subject("lesions"),
        )

    def show_subject(self, subject: str) -> Any:
        """Show only the structures found in this subject's scan. Returns the scan's volume."""
        segmentations = self._by_subject("segmentations")
        if (subject := segmentations.subject(subject)) not in segmentations:
            raise InputError(f"The last run left no structures of '{subject}' in the scene.")
        self._show_only(subject, "segmentations", "lesions")
        self.parameters["shown_scan"] = subject
        return scan_under(segmentations[subject])

    def show_in_3d(self, subject: str, part: str | None = "Brain") -> Any:
        """Show a structure or a group of them as surfaces, and return the subject's segmentation.

        `part` is a name, such as 'Left hippocampus' or 'Ventricles'. None removes the surfaces.
        """
        self.show_subject(subject)
        show_in_3d(node := self._by_subject("segmentations")[subject], part)
        return node

    def show_axes(self, table: Any, structure: int | str, subject: str | None = None) -> list[Any]:
        """Draw a structure's axes from `measure`'s table or from `measurements`.

        `structure` is a label or a name. Returns the x, y and z line markups, which reach one
        distance to each side of the centre. The next call moves the same lines.
        """
        return axes_display.show(self.scene, self.parameters, table, structure, subject)

    def load_sample_data(self) -> list[Any]:
        """Add twelve simulated segmentations in two groups, tick them, and return them."""
        with self._folder("Simulated subjects") as nodes:
            for subject in simulated_cohort(_SAMPLE_SUBJECTS):
                segmentation = Segmentation((subject.values["labels"],), NAMES)
                node = add_segmentation(self.scene, subject.id, segmentation)
                identity.write(node, identity.GROUP, subject.values["group"])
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
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, agsn.Settings, settings)
        folder = folder_path(output_folder)
        if save and not folder:
            raise InputError("Scaled files need an output folder. Choose one.")
        inputs = Inputs(
            self.scene, cohort, subjects.column_for, options, read_labels_or_scans, as_made=True
        )
        return self._cohort_run(
            inputs,
            partial(agsn.normalize, settings=settings, names=names),
            "agsn",
            folder,
            partial(self._add, folder),
            export_options={"scaled": tuple(save)},
            keep=work.keep,
            check=partial(work.check_folder, tuple(save)),
            searched=work.to_be_labelled,
        )

    def _add(self, output_folder: Path | None, scaled: work.Scaled, owners: Owners) -> Outputs:
        result = scaled.result
        inputs = {subject.id: subject for subject in result.cohort} | owners.inputs.given
        transforms = result.transforms if len(result.transforms) <= _MOST_TRANSFORM_NODES else {}
        with self._results("aGSN results") as nodes:
            own = {name: getattr(result, name) for name in TABLES} | {"subjects": scaled.subjects}
            tables = self._add_tables("aGSN", own)
            compared = self._add_tables("aGSN", {"adjusted comparisons": comparison.table(result)})
            chart, *plotted = plot.add_chart(self.scene, result.structures)
            scalings = []
            for subject, subject_to_scaled in transforms.items():
                node = add_transform(self.scene, f"{subject} scaling", subject_to_scaled.inverse())
                scalings.append(owners.mark(node, subject))
            found = {s: owners.structures(s, labels) for s, labels in scaled.labels.items()}
            lesions = list(owners.lesions().values())
            nodes += [*compared.values(), *tables.values(), chart, *plotted, *scalings]
            nodes += [*found.values(), *lesions]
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
        if found:
            self._show_only(None, "segmentations", "lesions")
        self.parameters.set_nodes("lesions", lesions)
        self.parameters.set_nodes("segmentations", list(found.values()))
        self.parameters["shown_scan"] = next(iter(found), "")
        self._keep_tables(TABLES, tables)
        self.parameters.set_nodes("adjusted_table", list(compared.values()))
        self.parameters.set_nodes("axes_table", [tables["measurements"]])
        self.parameters.set_nodes("transforms", scalings)
        self.parameters.set_nodes("chart", [chart])
        self._conclude(lines, output_folder)
        return self.outputs()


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
