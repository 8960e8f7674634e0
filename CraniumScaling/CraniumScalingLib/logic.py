"""Volumes or a cohort in; segments, skull points, transforms, tables and a plot out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from brainnorm import cranium
from brainnorm.cranium import validation
from brainnorm.io.cohort import Cohort
from brainnorm.problems import InputError
from brainnorm.simulation.heads import scaled_heads
from brainnorm_slicer.logic import StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.options import Options, split
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import BySubject
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners, scan_under
from brainnorm_slicer.task import Run, everyone, folder_path, run_here
from CraniumScalingLib import plot
from CraniumScalingLib.heads import HeadNodes, add_head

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
    lesions: Mapping[str, Any] = field(default_factory=dict)
    """By subject that has one: a segmentation with the segment 'Lesion'."""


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
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.cranium.measure` and add its result to the scene, beside earlier ones.

        Parameters
        ----------
        cohort
            A volume, a list of volumes, `Subject`s with nodes for values, or any cohort of files.
        settings : brainnorm.cranium.Settings, optional
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join`, `use_edits` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file, `heads` and `lesions` by subject, `chart`
            and `summary`. A head has `segmentation`, `t2_segmentation`, `skull` and `transform`.
        """
        return run_here(self.measure_run(cohort, settings, output_folder, **options))

    def with_edits(self, cohort: SceneCohort) -> Cohort:
        """Return the cohort with every segment that was edited as a correction.

        Measuring it is the same as passing ``use_edits=True``. It is refused if there is no edit.
        """
        inputs = Inputs(self.scene, cohort, self.column, Options(use_edits=True))
        read, subjects, is_edited = inputs.source.reader(inputs.source.cohort), [], False
        for subject in read:
            edited = inputs.source.edits_of(subject)
            own = {e.column: e.contents for e in edited if e.column and e.contents is not None}
            given = inputs.given.get(subject.id, subject)
            subjects.append(replace(given, values={**given.values, **own}))
            is_edited |= bool(own)
        if not is_edited:
            raise InputError(
                "No segment of these subjects has been edited. Correct one in Segment Editor first."
            )
        return replace(read, subjects=tuple(subjects))

    def outputs(self) -> Outputs:
        """Return those of the last run, which may have been opened with the scene."""
        masks = self._by_subject("segmentations")
        return Outputs(
            tables=self._kept_tables(TABLES),
            heads=BySubject(self.scene, {s: HeadNodes.of(node) for s, node in masks.items()}),
            chart=self.parameters.first_node("chart"),
            summary=self.parameters["summary"],
            lesions=self._by_subject("lesions"),
        )

    def show_subject(self, subject: str) -> Any:
        """Show only this subject's segments and skull, and return its T1, loaded if need be."""
        masks = self._by_subject("segmentations")
        if (subject := masks.subject(subject)) not in masks:
            raise InputError(f"The scene has no masks of '{subject}'. Measure that subject first.")
        self._show(subject)
        self.parameters["shown_subject"] = subject
        return scan_under(masks[subject])

    def load_sample_data(self) -> list[Any]:
        """Add three simulated heads, tick them in the panel, and return their volumes."""
        with self._folder("Simulated heads") as nodes:
            for subject in scaled_heads(_SAMPLE_SUBJECTS):
                nodes.append(add_volume(self.scene, subject.id, subject.image()))
                identity.write(nodes[-1], identity.GROUP, subject.values["group"])
        self._choose_subjects(nodes)
        return nodes

    def measure_run(
        self,
        cohort: SceneCohort,
        settings: cranium.Settings | None,
        output_folder: str | Path | None = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, cranium.Settings, settings)
        inputs, folder = (
            Inputs(self.scene, cohort, self.column, options),
            folder_path(output_folder),
        )
        study, add = partial(cranium.measure, settings=settings), partial(self._add, folder)
        return self._cohort_run(inputs, study, "cranium", folder, add, searched=everyone)

    def _show(self, subject: str | None) -> None:
        for name, nodes in self.outputs().heads.items():
            nodes.set_visible(name == subject)
        self._show_only(subject, "lesions")

    def _add(self, output_folder: Path | None, result: cranium.Result, owners: Owners) -> Outputs:
        self._show(None)
        rows = result.by_doubt()
        kept = [r["subject"] for n, r in enumerate(rows) if n < _MOST_HEADS or r["corrected"]]
        with self._results("Cranium results") as nodes:
            tables = self._add_tables("Cranium", {"subjects": result.subjects, **result.tables()})
            tables["cranium"].SetName(self.scene.GenerateUniqueName("Cranium sizes"))
            heads = [add_head(owners, s, result.heads[s]) for s in kept]
            lesions = list(owners.lesions().values())
            charts = plot.add_chart(self.scene, result.validation) if result.validation else []
            nodes += [
                *tables.values(),
                *charts,
                *lesions,
                *(n for head in heads for n in vars(head).values()),
            ]

        self._keep_tables(TABLES, tables)
        self.parameters.set_nodes("segmentations", [head.segmentation for head in heads])
        self.parameters.set_nodes("lesions", lesions)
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
