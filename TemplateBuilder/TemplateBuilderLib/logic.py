"""Volumes or a cohort in; a template, a registration, tissues or priors out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from brainnorm import lifespan, registration, template
from brainnorm.io.labels.names import NamesSource
from brainnorm.io.tables import Table
from brainnorm.io.transforms.chains import TransformFiles
from brainnorm.problems import InputError
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm_slicer.logic import StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort, as_subjects, is_node, without_nodes
from brainnorm_slicer.nodes.tables import column_from_node
from brainnorm_slicer.nodes.transforms import add_transform, move_by
from brainnorm_slicer.nodes.volumes import (
    add_volume,
    image_from_node,
    set_image,
    set_legend,
    set_window,
)
from brainnorm_slicer.results import as_preview
from brainnorm_slicer.task import Run, Task, folder_path, run_here
from TemplateBuilderLib import pairs, templates, tissues, transform_files, work

STEPS = ("template", "register", "acpc", "segment", "fit", "generate")
_KEY = "BrainNorm.Key"
_SAMPLE_SUBJECTS, _SAMPLE_VOXEL_MM = 6, 3.0

Folder = str | Path | None
ModelSource = lifespan.Model | str | Path | None


@dataclass(frozen=True)
class Outputs:
    """The nodes of one run."""

    volumes: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Any] = field(default_factory=dict)
    """Both by the name of the command's file, such as 'mean' or 'fits'."""
    transforms: Mapping[str, Any] = field(default_factory=dict)
    """By subject. Each moves its scan, as it was seen, onto the template or the fixed volume."""
    segmentations: Mapping[str, Any] = field(default_factory=dict)
    """By subject."""
    summary: str = ""
    """What was done, then failed subjects and warnings, a line each."""


_GROUPS = [group.name for group in fields(Outputs) if group.name != "summary"]


class TemplateBuilderLogic(StudyLogic):
    """A cohort is a list of nodes, `Subject`s with nodes for values, or any cohort of files.
    `output_folder` receives the command's files and report.
    """

    name = "TemplateBuilder"
    column = "image"
    defaults: Mapping[str, Any] = {
        **StudyLogic.defaults,
        **{f"{step}_{what}": "" for step in STEPS for what in ("folder", "summary", "report")},
        # A control shows a setting of None as 0 or blank.
        **{name: 0 if v is None else v for name, v in asdict(template.Settings()).items()},
        **{f"fit_{name}": 0 if v is None else v for name, v in asdict(lifespan.Settings()).items()},
        # Qt takes only plain integers, and these defaults are of a kind of their own.
        **{
            f"fit_{name}": int(getattr(lifespan.Settings, name))
            for name in ("option", "forward_terms", "final_terms")
        },
        "fit_predictors": "",
        "fit_penalty": -1,
        "fit_threshold": -0.05,
        "step": STEPS[0],
        "frame": "own",
        "names": "",
        "save_members": False,
        "overlay": templates.OVERLAYS[0],
        "register_to": "volume",
        "target_folder": "",
        **{f"load_{what}": "" for what in ("file", "with", "fixed", "moving")},
        "register_transform": registration.Settings.transform,
        "register_method": registration.Settings.method,
        "refine": False,
        "register_move": False,
        "acpc_move": False,
        "covariates": "",
        "model": "",
        "people": "",
        "age": 40.0,
        "sex": "",
        "tissue": "gm",
        "median": True,
        "outside": "refuse",
    }

    def build(
        self,
        cohort: SceneCohort,
        settings: template.Settings | None = None,
        *,
        target: Any = None,
        names: NamesSource = None,
        output_folder: Folder = None,
        save_members: bool = False,
    ) -> Outputs:
        """Run `brainnorm.template.build`. `target` is a volume node, an image file or 'mni'."""
        return run_here(
            self.build_run(cohort, settings, target, names, output_folder, save_members)
        )

    def register(
        self,
        fixed: Any,
        moving: Any,
        settings: registration.Settings | None = None,
        *,
        fixed_mask: Any = None,
        moving_mask: Any = None,
        fixed_landmarks: Any = None,
        moving_landmarks: Any = None,
        refine: bool = False,
        move: bool = False,
        output_folder: Folder = None,
    ) -> Outputs:
        """Give the volume 'warped' and the transform of 'moving'.

        `fixed` is a volume, or a target of `brainnorm normalize` such as 'mni', which is added as
        the volume 'fixed'. Two point lists give the fit by themselves, or with `refine` its start.
        To `move` is to put the moving volume, mask and landmarks under the transform.
        """
        pair = pairs.Pair(fixed, moving, fixed_mask, moving_mask, fixed_landmarks, moving_landmarks)
        return run_here(self.register_run(pair, settings, refine, move, output_folder))

    def align_acpc(
        self, volume: Any, landmarks: Any, *, move: bool = False, output_folder: Folder = None
    ) -> Outputs:
        """Give the volume 'aligned' and the transform of 'moving', by AC, PC and a third point."""
        return run_here(self.acpc_run(volume, landmarks, move, output_folder))

    def load_transform(
        self,
        files: TransformFiles,
        *,
        fixed: str | Path | None = None,
        moving: str | Path | None = None,
    ) -> Any:
        """Add another program's transform as a node, whose description holds any warnings.

        Several files make one transform, in the order of `antsApplyTransforms`. `fixed` and
        `moving` are the registered images' files, which FSL, AFNI and register.dat need.
        """
        return transform_files.load(self.scene, files, fixed, moving)

    def segment(self, cohort: SceneCohort, *, output_folder: Folder = None) -> Outputs:
        """Run `brainnorm.tissue.segment`. A single scan also gets a volume for each class."""
        return run_here(self.segment_run(cohort, output_folder))

    def fit_lifespan(
        self,
        cohort: SceneCohort,
        settings: lifespan.Settings | None = None,
        *,
        output_folder: Folder,
        covariates: str | Path | None = None,
    ) -> Outputs:
        """Run `brainnorm.lifespan.fit`. The output folder is the model of `generate_priors`."""
        return run_here(self.fit_run(cohort, settings, output_folder, covariates))

    def generate_priors(
        self,
        people: SceneCohort,
        model: ModelSource = None,
        *,
        median: bool = True,
        output_folder: Folder = None,
        outside: str = "refuse",
    ) -> Outputs:
        """Run `brainnorm.lifespan.generate`, by default with the built-in model.

        People whose age is `outside` the model's are refused, or else 'skip'ped or 'clamp'ed.
        """
        return run_here(self.generate_run(people, model, median, output_folder, outside))

    def outputs(self, step: str = STEPS[0]) -> Outputs:
        """Those of the last run of one of `STEPS`, which may have been opened with the scene."""
        if step not in STEPS:
            raise InputError(f"'{step}' is no step. Use one of {', '.join(STEPS)}.")
        groups = {
            group: {n.GetAttribute(_KEY): n for n in self.parameters.nodes(f"{step}_{group}")}
            for group in _GROUPS
        }
        return Outputs(**groups, summary=self.parameters[f"{step}_summary"])

    def show_subject(self, subject: str) -> Any:
        """Return a volume with the subject's scan on the last template. The next call reuses it."""
        outputs = self.outputs()
        mean, fits = outputs.volumes.get("mean"), outputs.tables.get("fits")
        if mean is None or fits is None:
            raise InputError("There is no template in the scene. Build one.")
        if subject not in column_from_node(fits, "subject"):
            raise InputError(f"{subject} is not in the template. The subjects table says why.")
        image = templates.scan_of(mean, subject)
        if loaded := self.parameters.first_node("loaded_transform"):
            self.scene.RemoveNode(loaded)
        if (transform := outputs.transforms.get(subject)) is None:
            transform = templates.load_transform(self.scene, mean, subject)
            self.parameters.set_nodes("loaded_transform", [transform])
        node = self._reused("shown_subject", f"{subject} on the template", image)
        node.SetAndObserveTransformNodeID(transform.GetID())
        templates.tint(node, image)
        return node

    def show_prior(
        self, age: float, sex: str | None = None, tissue: str = "gm", model: ModelSource = None
    ) -> Any:
        """Return a volume with one prior, without the median filter. The next call reuses it."""
        image = tissues.model_of(model).at(age, sex, names=[tissue], median=False)[tissue]
        node = self._reused("shown_prior", f"{tissue} prior at {age:g} years", image)
        if tissue == "t1":
            node.GetDisplayNode().SetAutoWindowLevel(True)
        else:
            set_window(node, 0, 1)
        set_legend(node, "Intensity" if tissue == "t1" else "Probability")
        return node

    def load_sample_data(self) -> list[Any]:
        """Add simulated heads, and make them the widget's subjects and its volumes to register."""
        subjects = simulated_cohort(_SAMPLE_SUBJECTS, _SAMPLE_VOXEL_MM)
        with self._folder("Simulated heads") as nodes:
            nodes += [add_volume(self.scene, s.id, s.image()) for s in subjects]
        self._choose_subjects(nodes)
        self.parameters.set_nodes("fixed", nodes[:1])
        self.parameters.set_nodes("moving", nodes[1:2])
        return nodes

    def build_run(
        self,
        cohort: SceneCohort,
        settings: template.Settings | None,
        target: Any,
        names: NamesSource,
        output_folder: Folder,
        save_members: bool,
    ) -> Run:
        cohort, folder = as_subjects(cohort, self.column), folder_path(output_folder)
        if save_members and not folder:
            raise InputError("The normalized scans need an output folder. Choose one.")
        study = partial(
            work.build,
            plain := without_nodes(cohort),
            settings or template.Settings(),
            saved=folder is not None,
            target=image_from_node(target) if is_node(target) else target,
            names=names,
        )
        scans = templates.scan_nodes(cohort, plain)

        def add(built: work.Built) -> Outputs:
            with self._results("Template", "template") as nodes:
                volumes = templates.add_images(self.scene, built.images)
                templates.remember_scans(volumes["mean"], scans, built.files, folder)
                transforms = {
                    subject: add_transform(self.scene, f"{subject} to template", to_subject)
                    for subject, to_subject in built.transforms.items()
                }
                made = Outputs(volumes, self._add_tables("Template", built.tables), transforms)
                lines = [built.headline, *problem_lines(built.tables["subjects"], built.warnings)]
                if not transforms:
                    lines.append("So many transforms stay out of the scene, in the output folder.")
                nodes += self._keep("template", made, lines, folder)
            return self.outputs("template")

        options = {"members": save_members}
        return Task(study, "template", folder, options, keep=work.keep_template), add

    def register_run(
        self,
        pair: pairs.Pair,
        settings: registration.Settings | None,
        refine: bool,
        move: bool,
        output_folder: Folder,
    ) -> Run:
        settings = settings or registration.Settings()
        task = pairs.registration_task(pair, settings, refine, folder_path(output_folder))
        name, images = pair.name, task.export_options

        def add(found: work.Registered) -> Outputs:
            result, fixed = found.result, found.target or images["fixed"]
            warped = resample(images["moving"], fixed, result.fixed_to_moving)
            volumes = {"warped": warped} | ({"fixed": fixed} if found.target else {})
            moved = pair.moving_nodes if move else ()
            outputs = self._add_pair("register", name, result, volumes, moved, task)
            templates.tint(outputs.volumes["warped"], warped)
            return outputs

        return task, add

    def acpc_run(self, volume: Any, landmarks: Any, move: bool, output_folder: Folder) -> Run:
        task = pairs.acpc_task(volume, landmarks, folder_path(output_folder))
        name, image = f"{volume.GetName()} to AC-PC", task.export_options["moving"]

        def add(result: Any) -> Outputs:
            aligned = Image(image.data, result.moving_to_fixed.matrix @ image.voxel_to_world)
            moved = (volume, landmarks) if move else ()
            return self._add_pair("acpc", name, result, {"aligned": aligned}, moved, task)

        return task, add

    def segment_run(self, cohort: SceneCohort, output_folder: Folder) -> Run:
        folder = folder_path(output_folder)
        study = partial(work.segment, self._plain(cohort), saved=folder is not None)

        def add(found: work.Segmented) -> Outputs:
            with self._results("Tissues", "segment") as nodes:
                made = Outputs(
                    self._probabilities("Tissue", found.probabilities),
                    self._add_tables("Tissue", found.tables),
                    segmentations=tissues.add_segmentations(self.scene, found.classes),
                )
                subjects = found.tables["subjects"]
                lines = [found.headline, *problem_lines(subjects, found.warnings)]
                nodes += self._keep("segment", made, lines, folder)
            return self.outputs("segment")

        return Task(study, "segment", folder, keep=work.keep_tissues), add

    def fit_run(
        self,
        cohort: SceneCohort,
        settings: lifespan.Settings | None,
        output_folder: Folder,
        covariates: str | Path | None,
    ) -> Run:
        if (folder := folder_path(output_folder)) is None:
            raise InputError("A model is kept in a file, not the scene. Choose an output folder.")

        def add(result: lifespan.Result) -> Outputs:
            low, high = result.model.age_range
            with self._results("Lifespan model", "fit") as nodes:
                made = Outputs(
                    self._probabilities("Lifespan", {f"r2_{n}": r2 for n, r2 in result.r2.items()}),
                    self._add_tables("Lifespan", work.fields_of(result, Table)),
                )
                lines = [
                    f"Fitted {result.model.subjects} of {len(result.subjects)} subjects, "
                    f"aged {low:g} to {high:g} years.",
                    *problem_lines(result.subjects, result.warnings),
                ]
                nodes += self._keep("fit", made, lines, folder)
            self.parameters["model"] = str(folder)
            return self.outputs("fit")

        study = partial(work.fit, self._plain(cohort), settings, covariates)
        return Task(study, "lifespan", folder), add

    def generate_run(
        self,
        people: SceneCohort,
        model: ModelSource,
        median: bool,
        output_folder: Folder,
        outside: str,
    ) -> Run:
        folder = folder_path(output_folder)

        def add(priors: lifespan.Priors) -> Outputs:
            with self._results("Priors", "generate") as nodes:
                made = Outputs(
                    self._probabilities("Prior", priors.maps),
                    self._add_tables("Prior", {"subjects": priors.subjects}),
                )
                lines = [tissues.headline(priors), *problem_lines(priors.subjects, priors.warnings)]
                nodes += self._keep("generate", made, lines, folder)
            return self.outputs("generate")

        study = partial(work.generate, self._plain(people), model, median, outside)
        return Task(study, "lifespan_priors", folder), add

    def _plain(self, cohort: SceneCohort) -> Any:
        return without_nodes(as_subjects(cohort, self.column))

    def _add_pair(
        self,
        step: str,
        name: str,
        result: Any,
        images: Mapping[str, Image],
        moved: Sequence[Any],
        task: Task,
    ) -> Outputs:
        with self._results("Registration", step) as nodes:
            volumes = {n: add_volume(self.scene, f"{name}, {n}", images[n]) for n in images}
            transform = add_transform(self.scene, name, result.fixed_to_moving)
            tables = self._add_tables(f"{name},", pairs.tables(result))
            made = Outputs(volumes, tables, {"moving": transform})
            nodes += self._keep(step, made, pairs.summary(name, result), task.output_folder)
        for node in filter(self.scene.IsNodePresent, moved):
            move_by(node, transform)
        return self.outputs(step)

    def _probabilities(self, prefix: str, images: Mapping[str, Any]) -> dict[str, Any]:
        nodes = {n: add_volume(self.scene, f"{prefix} {n}", i) for n, i in images.items()}
        for name, node in nodes.items():
            if name != "t1":
                set_window(node, 0, 1)
                set_legend(node, "r²" if name.startswith("r2_") else "Probability")
        return nodes

    def _keep(self, step: str, made: Outputs, lines: list[str], folder: Path | None) -> list[Any]:
        """Make these the step's outputs, and return all their nodes."""
        for group in _GROUPS:
            for key, node in getattr(made, group).items():
                node.SetAttribute(_KEY, key)
            self.parameters.set_nodes(f"{step}_{group}", list(getattr(made, group).values()))
        self._conclude(lines, folder, f"{step}_")
        return [node for group in _GROUPS for node in getattr(made, group).values()]

    def _reused(self, role: str, name: str, image: Any) -> Any:
        if node := self.parameters.first_node(role):
            set_image(node, image)
            node.SetName(name)
        else:
            node = as_preview(add_volume(self.scene, name, image))
            self.parameters.set_nodes(role, [node])
        return node
