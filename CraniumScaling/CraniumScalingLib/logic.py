"""Volumes or a cohort in; segments, skull points, transforms, tables and a plot out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from brainnorm import cranium
from brainnorm.cranium import validation
from brainnorm.io.cohort import Cohort, Subject, read_cohort
from brainnorm.problems import InputError
from brainnorm.simulation.heads import scaled_heads
from brainnorm_slicer.logic import (
    GROUP_ATTRIBUTE,
    SUBJECT_ATTRIBUTE,
    StudyLogic,
    problem_lines,
)
from brainnorm_slicer.nodes import scans
from brainnorm_slicer.nodes.cohorts import SceneCohort, as_subjects, without_nodes
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.task import Run, Task, folder_path, run_here
from CraniumScalingLib import plot
from CraniumScalingLib.heads import HeadNodes, add_head, edits_of

TABLES = ("cranium", "subjects", *(f"validation_{name}" for name in validation.TABLES))
# The segments of a 1 mm head take some 30 MB.
_MOST_HEADS = 30
_SAMPLE_SUBJECTS = 3


@dataclass(frozen=True)
class Outputs:
    """The nodes of one run."""

    tables: Mapping[str, Any]
    """By the name of the command's CSV file, such as 'cranium'."""
    heads: Mapping[str, HeadNodes]
    """By subject, the most doubtful first."""
    chart: Any
    """The validation plot, or None."""
    summary: str
    """What was done, then failed subjects and warnings, a line each."""


class CraniumScalingLogic(StudyLogic):
    name = "CraniumScaling"
    column = "image"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **asdict(cranium.Settings()),
        "validate_against": "",
        "shown_table": TABLES[0],
        "shown_subject": "",
    }

    def measure(
        self,
        cohort: SceneCohort,
        settings: cranium.Settings | None = None,
        *,
        output_folder: str | Path | None = None,
    ) -> Outputs:
        """Run `brainnorm.cranium.measure` and add its result to the scene, beside earlier ones.

        `cohort` is a volume, a list of volumes, `Subject`s with nodes for values, or any cohort of
        files. `output_folder` receives the command's files and report.
        """
        return run_here(self.measure_run(cohort, settings, output_folder))

    def with_edits(self, cohort: SceneCohort) -> Cohort:
        """The cohort, with every segment that was edited since the last run as a corrected mask."""
        read = read_cohort(as_subjects(cohort, self.column))
        heads = self.outputs().heads
        edits = {s.id: edits_of(heads[s.id], s) for s in read if s.id in heads}
        if not any(edits.values()):
            raise InputError(
                "No segment of these subjects has been edited. Correct one in Segment Editor first."
            )
        subjects = (Subject(s.id, {**s.values, **edits.get(s.id, {})}) for s in read)
        return replace(read, subjects=tuple(subjects))

    def outputs(self) -> Outputs:
        """Those of the last run, which may have been opened with the scene."""
        masks = self.parameters.nodes("segmentations")
        return Outputs(
            tables=self._kept_tables(TABLES),
            heads={node.GetAttribute(SUBJECT_ATTRIBUTE): HeadNodes.of(node) for node in masks},
            chart=self.parameters.first_node("chart"),
            summary=self.parameters["summary"],
        )

    def show_subject(self, subject: str) -> Any:
        """Show only this subject's segments and skull. Returns its T1, loaded if need be."""
        heads = self.outputs().heads
        if subject not in heads:
            raise InputError(f"The scene has no masks of '{subject}'. Measure that subject first.")
        for name, nodes in heads.items():
            nodes.set_visible(name == subject)
        self.parameters["shown_subject"] = subject
        return scans.under(heads[subject].segmentation, subject)

    def load_sample_data(self) -> list[Any]:
        """Add simulated heads, and make them the widget's subjects."""
        with self._folder("Simulated heads") as nodes:
            for subject in scaled_heads(_SAMPLE_SUBJECTS):
                nodes.append(add_volume(self.scene, subject.id, subject.image()))
                nodes[-1].SetAttribute(GROUP_ATTRIBUTE, subject.values["group"])
        self._choose_subjects(nodes)
        return nodes

    def measure_run(
        self,
        cohort: SceneCohort,
        settings: cranium.Settings | None,
        output_folder: str | Path | None = None,
    ) -> Run:
        cohort, folder = as_subjects(cohort, self.column), folder_path(output_folder)
        study = partial(cranium.measure, without_nodes(cohort), settings or cranium.Settings())
        return Task(study, "cranium", folder), partial(self._add, cohort, folder)

    def _add(self, cohort: Any, output_folder: Path | None, result: cranium.Result) -> Outputs:
        for earlier in self.outputs().heads.values():
            earlier.set_visible(False)
        given = cohort if isinstance(cohort, list | Cohort) else ()
        subjects = {s.id: s for s in (*result.cohort, *given) if isinstance(s, Subject)}
        # A corrected subject must have nodes, or its correction would miss the next round.
        rows = result.by_doubt()
        kept = [r["subject"] for n, r in enumerate(rows) if n < _MOST_HEADS or r["corrected"]]
        with self._results("Cranium results") as nodes:
            tables = self._add_tables("Cranium", {"subjects": result.subjects, **result.tables()})
            tables["cranium"].SetName(self.scene.GenerateUniqueName("Cranium sizes"))
            heads = [add_head(self.scene, subjects[s], result.heads[s]) for s in kept]
            charts = plot.add_chart(self.scene, result.validation) if result.validation else []
            nodes += [
                *tables.values(),
                *charts,
                *(n for head in heads for n in vars(head).values()),
            ]

        self._keep_tables(TABLES, tables)
        self.parameters.set_nodes("segmentations", [head.segmentation for head in heads])
        self.parameters.set_nodes("chart", charts[:1])
        lines = [_headline(result), *problem_lines(result.subjects, result.warnings)]
        if len(kept) < len(rows):
            lines.append(f"Only the {_MOST_HEADS} most doubtful have segments in the scene.")
        self._conclude(lines, output_folder)
        self.show_subject(kept[0])
        return self.outputs()


def _headline(result: cranium.Result) -> str:
    text = f"Measured {len(result.cranium)} of {len(result.subjects)} subjects."
    first = result.cranium.rows[0]
    if len(result.cranium) == 1 and first["cranium_scaling"]:
        text += (
            f" Cranium scaling {first['cranium_scaling']:.3f}, intracranial volume "
            f"{first['icv_ml']:,.0f} ml, brain {first['brain_ml']:,.0f} ml."
        )
    if corrected := sum(map(bool, result.cranium["corrected"])):
        text += f" Corrected masks were used for {corrected}."
    if result.validation:
        r = result.validation.correlations.rows[0]["r"]
        text += f" Cranium scaling correlates with {result.validation.against} at r = {r:.3f}."
    return text
