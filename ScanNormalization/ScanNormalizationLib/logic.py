"""Volumes or a cohort in; segmentations, transforms, normalized volumes and tables out."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from brainnorm import agsn, labelling, normalization, pipeline
from brainnorm.batch.scratch import Scratch
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image
from brainnorm_slicer.logic import GROUP_ATTRIBUTE, StudyLogic, problem_lines
from brainnorm_slicer.nodes import scans
from brainnorm_slicer.nodes.cohorts import SceneCohort, as_subjects, is_files, is_node
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from brainnorm_slicer.task import Run, folder_path, run_here
from ScanNormalizationLib import companions, work
from ScanNormalizationLib.outputs import Outputs, add_nodes, outputs_of, show_only

STEPS = ("label", "normalize", "run")
SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM = 4, 2.0
_TITLES = {"label": "Labelling", "normalize": "Normalization", "run": "Run"}
_KEEP: Mapping[str, Callable[[Any], work.Kept]] = {
    "label": work.keep_labels,
    "normalize": work.keep_normalized,
    "run": work.keep_run,
}

Folder = str | Path | None


class ScanNormalizationLogic(StudyLogic):
    """A cohort is a volume, a list of volumes, `Subject`s with nodes for values, or any cohort of
    files. A target is a volume node, or anything that `brainnorm.normalization.normalize` takes.
    `output_folder` receives the command's files and report. Without `find_lesions`, only a
    `lesion_mask` counts as a lesion.
    """

    name = "ScanNormalization"
    column = "image"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **{f"{step}_{what}": "" for step in STEPS for what in ("folder", "summary", "report")},
        "step": STEPS[0],
        "last_step": STEPS[0],
        "space": "mni",
        "target_folder": "",
        "transform": normalization.Settings.transform,
        "tissues": normalization.Settings.tissues,
        "smooth_fwhm_mm": normalization.Settings.smooth_fwhm_mm,
        # A control shows a setting of None as 0 or blank.
        "voxel_size_mm": 0,
        "already_aligned": "",
        "find_lesions": True,
        "studies": "",
        "group_by": agsn.Settings.group_by,
        "covariates": "",
        "reference": "",
        "structures": "",
        "controls": "",
        "shown_table": "",
        "shown_subject": "",
        "shown_view": "",
    }

    def label(
        self, cohort: SceneCohort, *, output_folder: Folder = None, find_lesions: bool = True
    ) -> Outputs:
        """Run `brainnorm.labelling.label`, and add each scan's structures as a segmentation."""
        return run_here(self.label_run(cohort, output_folder, find_lesions))

    def normalize(
        self,
        cohort: SceneCohort,
        settings: normalization.Settings | None = None,
        *,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
    ) -> Outputs:
        """Run `brainnorm.normalization.normalize`. The given nodes stay where they are."""
        return run_here(self.normalize_run(cohort, settings, target, output_folder, find_lesions))

    def run(
        self,
        cohort: SceneCohort,
        settings: pipeline.Settings | None = None,
        *,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
    ) -> Outputs:
        """Run `brainnorm.pipeline.run`. The scene gets what `label` and `normalize` would add."""
        return run_here(self.run_run(cohort, settings, target, output_folder, find_lesions))

    def outputs(self, step: str | None = None) -> Outputs:
        """Those of the last run of one of `STEPS`, or of any. It may have come with the scene."""
        step = self._step(step)
        return outputs_of(self._nodes(step), self.parameters[f"{step}_summary"])

    def show_subject(
        self, subject: str, step: str | None = None, *, normalized: bool = False
    ) -> Any:
        """Show only this subject's structures, and return its T1, loaded if need be.

        If `normalized`, or if it has no structures, show the target's outlines and what was moved
        with the subject instead, and return its normalized T1.
        """
        step = self._step(step)
        outputs = self.outputs(step)
        structures = None if normalized else outputs.segmentations.get(subject)
        if structures is None and subject not in outputs.normalized:
            raise InputError(f"The scene has no such results of '{subject}'. Run it first.")
        self._hide_results()
        self.parameters["shown_subject"] = subject
        if structures is None:
            show_only(self._nodes(step), subject, "normalized", "outlines")
            return outputs.normalized[subject].get("image")
        show_only(self._nodes(step), subject, "segmentations", "lesions")
        return scans.under(structures, subject)

    def load_sample_data(self) -> list[Any]:
        """Add simulated heads in two groups, and make them the widget's subjects."""
        subjects = simulated_cohort(SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM)
        with self._folder("Simulated heads") as nodes:
            for subject in subjects:
                nodes.append(add_volume(self.scene, subject.id, subject.image()))
                nodes[-1].SetAttribute(GROUP_ATTRIBUTE, subject.values["group"])
        self._choose_subjects(nodes)
        return nodes

    def label_run(
        self, cohort: SceneCohort, output_folder: Folder = None, find_lesions: bool = True
    ) -> Run:
        room = work.room_for(labelled=True, normalized=None)
        return self._prepared("label", labelling.label, cohort, room, output_folder, find_lesions)

    def normalize_run(
        self,
        cohort: SceneCohort,
        settings: normalization.Settings | None = None,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
    ) -> Run:
        settings = settings or normalization.Settings()
        function = partial(normalization.normalize, settings=settings, target=_plain(target))
        room = work.room_for(labelled=False, normalized=settings)
        return self._prepared(
            "normalize", function, cohort, room, output_folder, find_lesions, target
        )

    def run_run(
        self,
        cohort: SceneCohort,
        settings: pipeline.Settings | None = None,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
    ) -> Run:
        settings = settings or pipeline.Settings()
        function = partial(pipeline.run, settings=settings, target=_plain(target))
        normalized = settings.normalize if "normalize" in settings.studies else None
        room = work.room_for("label" in settings.studies, normalized)
        check = partial(work.check_run_folder, settings)
        return self._prepared(
            "run", function, cohort, room, output_folder, find_lesions, target, check
        )

    def _prepared(
        self,
        step: str,
        function: Callable[..., Any],
        cohort: SceneCohort,
        room: int | None,
        output_folder: Folder,
        find_lesions: bool,
        target: Any = None,
        check: Callable[..., None] | None = None,
    ) -> Run:
        source, folder = as_subjects(cohort, self.column), folder_path(output_folder)
        listed: Any = () if is_files(source) else source
        given = {item.id: item.values for item in listed if isinstance(item, Subject)}
        plain = companions.read(source)
        study = partial(work.study, function, plain, None if folder else room, search=find_lesions)
        checking = partial(check, plain) if check else None
        checkpoints = None if folder else self._scratch.path
        task = work.CheckedTask(
            study, step, folder, keep=_KEEP[step], checkpoints=checkpoints, check=checking
        )
        target_name = target.GetName() if is_node(target) else ""
        return task, partial(self._add, step, given, target_name, folder)

    def _add(
        self,
        step: str,
        given: Mapping[str, Mapping[str, Any]],
        target_name: str,
        folder: Path | None,
        kept: work.Kept,
    ) -> Outputs:
        self._hide_results()
        with self._results(f"{_TITLES[step]} results", step) as nodes:
            nodes += add_nodes(self.scene, _TITLES[step], kept, target_name or kept.space, given)
        self.parameters.set_nodes(f"{step}_nodes", nodes)
        self.parameters["last_step"] = step
        lines = [kept.headline, *problem_lines(kept.subjects, kept.warnings), *_absent(kept)]
        self._conclude(lines, folder, f"{step}_")
        if kept.heads:
            self.show_subject(next(iter(kept.heads)))
        return self.outputs()

    def _step(self, step: str | None) -> str:
        if step not in (None, *STEPS):
            raise InputError(f"'{step}' is no step. Use one of {', '.join(STEPS)}.")
        return step or self.parameters["last_step"]

    def _nodes(self, step: str) -> list[Any]:
        return self.parameters.nodes(f"{step}_nodes")

    def _hide_results(self) -> None:
        for step in STEPS:
            show_only(self._nodes(step))

    @cached_property
    def _scratch(self) -> Scratch:
        """So that one task does not analyse again the heads that another has."""
        return Scratch()


def _plain(target: Any) -> Any:
    return image_from_node(target) if is_node(target) else target


def _absent(kept: work.Kept) -> list[str]:
    """What was made, but is not in the scene."""
    lines = []
    if kept.left_out:
        lines.append(
            f"The scene has the {len(kept.heads)} most doubtful subjects. The other "
            f"{kept.left_out} are in the tables and the output folder."
        )
    things = (thing for head in kept.heads.values() for thing in head.normalized.values())
    if any(isinstance(thing, Image) and thing.data.ndim > 3 for thing in things):
        lines.append(
            "Images with several volumes stay out of the scene. An output folder gets them."
        )
    return lines
