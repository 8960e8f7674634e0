"""Volumes or a cohort in; segmentations, transforms, normalized volumes and tables out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from brainnorm import agsn, change, labelling, normalization, pipeline, regions
from brainnorm.change import Settings as ChangeSettings
from brainnorm.change.people import read_visits
from brainnorm.problems import InputError
from brainnorm.regions import Settings as RegionsSettings
from brainnorm.regions.earlier import read_scans
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image
from brainnorm_slicer.logic import StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort, is_node, plain_table
from brainnorm_slicer.nodes.segmentations import labels_from_node, segmentation_from_node
from brainnorm_slicer.nodes.structures import show_in_3d
from brainnorm_slicer.nodes.volumes import add_volume, image_from_node
from brainnorm_slicer.options import split
from brainnorm_slicer.results import hide_other_modules
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.choosing import with_times
from brainnorm_slicer.subjects.identity import BySubject
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners, scan_under
from brainnorm_slicer.task import Run, everyone, folder_path, run_here
from ScanNormalizationLib import changes, work
from ScanNormalizationLib.outputs import Outputs, add_nodes, outputs_of, show_only

STEPS = ("label", "normalize", "run", "regions", "change")
SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM = 4, 2.0
_TITLES = {
    "label": "Labelling",
    "normalize": "Normalization",
    "run": "Run",
    "regions": "Regions",
    "change": "Change",
}
_KEEP: Mapping[str, Callable[[Any], work.Kept]] = {
    "label": work.keep_labels,
    "normalize": work.keep_normalized,
    "run": work.keep_run,
    "regions": work.keep_regions,
    "change": work.keep_change,
}

Folder = str | Path | None


class ScanNormalizationLogic(StudyLogic):
    """Label scans, normalize them, measure their regions or their change, or do all at once."""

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
        "grid_kind": "",
        **dict.fromkeys(("images", "atlas", "atlas_names", "atlas_space", "reference_region"), ""),
        "zeros": RegionsSettings.zeros,
        "reuse": "",
        "skull_scaling": ChangeSettings.skull_scaling,
        "follows": "",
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
        self,
        cohort: SceneCohort,
        *,
        output_folder: Folder = None,
        find_lesions: bool = True,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.labelling.label`, and add each scan's structures as a segmentation.

        Parameters
        ----------
        cohort
            A volume, a list of volumes, `Subject`s with nodes for values, or any cohort of files.
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        find_lesions : bool
            If false, only a `lesion_mask` counts as a lesion.
        **options
            Any field of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join`, `use_edits` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file, `segmentations` and `lesions` by subject,
            and `summary`.
        """
        return run_here(self.label_run(cohort, output_folder, find_lesions=find_lesions, **options))

    def normalize(
        self,
        cohort: SceneCohort,
        settings: normalization.Settings | None = None,
        *,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.normalization.normalize`. The given nodes stay where they are.

        Parameters
        ----------
        cohort
            A volume, a list of volumes, `Subject`s with nodes for values, or any cohort of files.
        settings : brainnorm.normalization.Settings, optional
        target : volume, str or path
            A node, or any target of the command.
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        find_lesions : bool
            If false, only a `lesion_mask` counts as a lesion.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join`, `use_edits` and others. The `grid` may be a volume.

        Returns
        -------
        Outputs
            `tables`, `summary`, `transforms` and `lesions` by subject, and the `volumes` named
            'target', 'mean' and 'sd'. `normalized[subject]` holds 'image', maps such as 'gm', and
            'moved/COLUMN'.
        """
        options["find_lesions"] = find_lesions
        return run_here(self.normalize_run(cohort, settings, target, output_folder, **options))

    def run(
        self,
        cohort: SceneCohort,
        settings: pipeline.Settings | None = None,
        *,
        target: Any = "mni",
        output_folder: Folder = None,
        find_lesions: bool = True,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.pipeline.run`.

        Parameters
        ----------
        cohort
            A volume, a list of volumes, `Subject`s with nodes for values, or any cohort of files.
        settings : brainnorm.pipeline.Settings, optional
        target : volume, str or path
            A node, or any target of the command.
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        find_lesions : bool
            If false, only a `lesion_mask` counts as a lesion.
        **options
            `studies`, any field of a study's `Settings`, or any of
            `brainnorm_slicer.options.Options`: `jobs`, `progress`, `use_edits` and others.

        Returns
        -------
        Outputs
            What `label` and `normalize` give, the table 'measures', the main tables of the other
            studies, and the `volumes` named 'template_mean' and 'template_sd'.
        """
        options["find_lesions"] = find_lesions
        return run_here(self.run_run(cohort, settings, target, output_folder, **options))

    def regions(
        self,
        cohort: SceneCohort,
        settings: RegionsSettings | None = None,
        *,
        reuse: Folder = None,
        output_folder: Folder = None,
        use_edits: bool = True,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.regions.measure`, and add each subject's regions as a segmentation.

        Parameters
        ----------
        cohort
            `Subject`s with a T1 as `image` and the images to measure, as nodes or files; or any
            cohort of files. Bare volumes give the regions' volumes alone.
        settings : brainnorm.regions.Settings, optional
            Its `atlas`, `atlas_names` and `atlas_space` may be nodes.
        reuse : path, optional
            An earlier output folder, whose finished work is taken over.
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        use_edits : bool
            Whether structures, masks and lesions that were edited in the scene correct their scans.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file; `regions`, `measured` and `lesions` by
            subject; and `summary`.
        """
        options["use_edits"] = use_edits
        return run_here(self.regions_run(cohort, settings, reuse, output_folder, **options))

    def change(
        self,
        cohort: SceneCohort,
        settings: ChangeSettings | None = None,
        *,
        output_folder: Folder = None,
        use_edits: bool = True,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.change.measure`, and add each person's map of change.

        Parameters
        ----------
        cohort
            A T1 for each visit: volumes, `Subject`s with a `person` and `years` or a `date`, or any
            cohort of files. A volume has the person and time that were typed in the panel, or else
            those of its DICOM study. Two volumes with no person are one person's visits.
        settings : brainnorm.change.Settings, optional
        output_folder : path, optional
            It receives the command's files and report. A run that was stopped resumes from it.
        use_edits : bool
            Whether structures, masks and lesions that were edited in the scene correct their scans.
        **options
            Any field of `Settings`, or of `brainnorm_slicer.options.Options`: `jobs`, `progress`,
            `join` and others.

        Returns
        -------
        Outputs
            `tables` by the name of the command's file; `changes` and `aligned` by person;
            `transforms` and `lesions` by subject; and `summary`.
        """
        options["use_edits"] = use_edits
        return run_here(self.change_run(cohort, settings, output_folder, **options))

    def outputs(self, step: str | None = None) -> Outputs:
        """Return those of the last run of one of `STEPS`, or by default of any.

        It may have been opened with the scene.
        """
        step = self._step(step)
        return outputs_of(self.scene, self._nodes(step), self.parameters[f"{step}_summary"])

    def show_subject(
        self, subject: str, step: str | None = None, *, normalized: bool = False
    ) -> Any:
        """Show only this subject's structures, and return its T1, loaded if need be.

        If `normalized`, or if it has no structures, show the target's outlines and what was moved
        with the subject instead, and return its normalized T1.
        """
        step = self._step(step)
        outputs = self.outputs(step)
        on_scans = {**outputs.regions, **outputs.segmentations}
        subject = BySubject(self.scene, {**on_scans, **outputs.normalized}).subject(subject)
        structures = None if normalized else on_scans.get(subject)
        if structures is None and subject not in outputs.normalized:
            raise InputError(f"The scene has no such results of '{subject}'. Run it first.")
        self._hide_results()
        self.parameters["shown_subject"] = subject
        if structures is None:
            show_only(self._nodes(step), subject, "normalized", "outlines")
            return outputs.normalized[subject].get("image")
        show_only(
            self._nodes(step),
            subject,
            "segmentations" if subject in outputs.segmentations else "regions",
            "lesions",
        )
        return scan_under(structures)

    def show_in_3d(self, subject: str, part: str | None = "Brain", step: str | None = None) -> Any:
        """Show a structure or a group of them as surfaces, and return the subject's segmentation.

        `part` is a name, such as 'Left hippocampus' or 'Ventricles'. None removes the surfaces.
        """
        if (node := self.outputs(step).segmentations.get(subject)) is None:
            raise InputError(f"The scene has no structures of '{subject}'. Label it first.")
        self.show_subject(subject, step)
        show_in_3d(node, part)
        return node

    def load_sample_data(self) -> list[Any]:
        """Add four simulated heads in two groups, tick them, and return their volumes."""
        subjects = simulated_cohort(SAMPLE_SUBJECTS, SAMPLE_VOXEL_MM)
        with self._folder("Simulated heads") as nodes:
            for subject in subjects:
                nodes.append(add_volume(self.scene, subject.id, subject.image()))
                identity.write(nodes[-1], identity.GROUP, subject.values["group"])
        self._choose_subjects(nodes)
        return nodes

    def label_run(self, cohort: SceneCohort, output_folder: Folder = None, **keywords: Any) -> Run:
        inputs = Inputs(self.scene, cohort, self.column, split(keywords)[1])
        return self._prepared("label", labelling.label, inputs, {"label": None}, output_folder)

    def normalize_run(
        self,
        cohort: SceneCohort,
        settings: normalization.Settings | None = None,
        target: Any = "mni",
        output_folder: Folder = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, normalization.Settings, settings)
        study = partial(
            normalization.normalize, settings=_without_nodes(settings), target=_plain(target)
        )
        inputs, studies = Inputs(self.scene, cohort, self.column, options), {"normalize": settings}
        return self._prepared("normalize", study, inputs, studies, output_folder, target)

    def regions_run(
        self,
        cohort: SceneCohort,
        settings: RegionsSettings | None = None,
        reuse: Folder = None,
        output_folder: Folder = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, RegionsSettings, settings)
        study = partial(regions.measure, settings=_without_nodes(settings), reuse=reuse)
        inputs = Inputs(self.scene, cohort, self.column, options, read_scans)
        return self._prepared("regions", study, inputs, {"regions": settings}, output_folder)

    def change_run(
        self,
        cohort: SceneCohort,
        settings: ChangeSettings | None = None,
        output_folder: Folder = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, ChangeSettings, settings)
        inputs = Inputs(self.scene, cohort, self.column, options, read_visits, amend=with_times)
        study = partial(change.measure, settings=settings)
        return self._prepared("change", study, inputs, {"change": settings}, output_folder)

    def run_run(
        self,
        cohort: SceneCohort,
        settings: pipeline.Settings | None = None,
        target: Any = "mni",
        output_folder: Folder = None,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, pipeline.Settings, settings)
        studies = {name: _without_nodes(settings.of(name)) for name in settings.studies}
        settings = replace(settings, further={name: own for name, own in studies.items() if own})
        study = partial(pipeline.run, settings=settings, target=_plain(target))
        amend = with_times if "change" in studies else list
        inputs = Inputs(self.scene, cohort, self.column, options, amend=amend)
        check = partial(work.check_run_folder, settings)
        return self._prepared("run", study, inputs, studies, output_folder, target, check)

    def _prepared(
        self,
        step: str,
        study: Callable[..., Any],
        inputs: Inputs,
        studies: Mapping[str, Any],
        output_folder: Folder,
        target: Any = None,
        check: Callable[..., None] | None = None,
    ) -> Run:
        """`studies` has the settings of each that will run."""
        folder, room = folder_path(output_folder), work.room_for(studies)
        return self._cohort_run(
            inputs,
            study,
            step,
            folder,
            partial(self._add, step, target.GetName() if is_node(target) else "", folder),
            keep=_KEEP[step],
            check=check,
            room=(room, "these results") if room else None,
            searched=changes.with_two_visits if [*studies] == ["change"] else everyone,
        )

    def _add(
        self, step: str, target_name: str, folder: Path | None, kept: work.Kept, owners: Owners
    ) -> Outputs:
        self._hide_results()
        with self._results(f"{_TITLES[step]} results", step) as nodes:
            nodes += add_nodes(owners, _TITLES[step], kept, target_name or kept.space)
        self.parameters.set_nodes(f"{step}_nodes", nodes)
        self.parameters["last_step"] = step
        lines = [kept.headline, *problem_lines(kept.subjects, kept.warnings), *_absent(kept)]
        self._conclude(lines, folder, f"{step}_")
        if kept.heads:
            self.show_subject(next(iter(kept.heads)))
        elif kept.courses:
            self.parameters["shown_subject"] = next(iter(next(iter(kept.courses.values())).visits))
        return self.outputs()

    def _step(self, step: str | None) -> str:
        if step not in (None, *STEPS):
            raise InputError(f"'{step}' is no step. Use one of {', '.join(STEPS)}.")
        return step or self.parameters["last_step"]

    def _nodes(self, step: str) -> list[Any]:
        return self.parameters.nodes(f"{step}_nodes")

    def _hide_results(self) -> None:
        hide_other_modules(self.parameters)
        for step in STEPS:
            show_only(self._nodes(step))


def _plain(target: Any) -> Any:
    return image_from_node(target) if is_node(target) else target


def _without_nodes(settings: Any) -> Any:
    """A study's settings, with the contents of a grid's or an atlas's nodes."""
    readers = {"grid": _plain, "atlas": _atlas, "atlas_names": plain_table, "atlas_space": _plain}
    nodes = {name: node for name in readers if is_node(node := getattr(settings, name, None))}
    return (
        replace(settings, **{n: readers[n](node) for n, node in nodes.items()})
        if nodes
        else settings
    )


def _atlas(node: Any) -> Any:
    if node.IsA("vtkMRMLSegmentationNode"):
        return segmentation_from_node(node)
    return labels_from_node(node) if node.IsA("vtkMRMLLabelMapVolumeNode") else _plain(node)


def _absent(kept: work.Kept) -> list[str]:
    """What was made, but is not in the scene."""
    lines = []
    if kept.left_out:
        lines.append(
            f"The scene has the most doubtful subjects. The other {kept.left_out} are in the "
            "tables and the output folder."
        )
    things = (thing for head in kept.heads.values() for thing in head.normalized.values())
    if any(isinstance(thing, Image) and thing.data.ndim > 3 for thing in things):
        lines.append(
            "Images with several volumes stay out of the scene. An output folder gets them."
        )
    return lines
