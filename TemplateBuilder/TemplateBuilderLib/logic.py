"""Volumes or a cohort in; a template, a registration, tissues or priors out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from brainnorm import lifespan, registration, template
from brainnorm.io.cohort import Request
from brainnorm.io.labels.names import NamesSource
from brainnorm.io.tables import Table
from brainnorm.io.transforms.chains import TransformFiles
from brainnorm.lifespan.maps import read_maps_or_scans
from brainnorm.problems import InputError
from brainnorm.simulation.heads import simulated_cohort
from brainnorm.space.image import Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.resample import resample
from brainnorm.tissue import segment as segment_tissue
from brainnorm_slicer.logic import StudyLogic, problem_lines
from brainnorm_slicer.nodes.cohorts import SceneCohort, is_node, plain_table
from brainnorm_slicer.nodes.names import node_name, savable
from brainnorm_slicer.nodes.tables import column_from_node
from brainnorm_slicer.nodes.transforms import add_transform, move_by
from brainnorm_slicer.nodes.volumes import (
    add_volume,
    image_from_node,
    set_image,
    set_legend,
    set_window,
)
from brainnorm_slicer.options import Options, split
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import BySubject, Kind, as_preview
from brainnorm_slicer.subjects.inputs import Inputs
from brainnorm_slicer.subjects.owners import Owners
from brainnorm_slicer.task import Run, Task, everyone, folder_path, run_here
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
    lesions: Mapping[str, Any] = field(default_factory=dict)
    """By subject that has one: a segmentation with the segment 'Lesion'."""


_GROUPS = [group.name for group in fields(Outputs) if group.name != "summary"]
_BY_SUBJECT = ("transforms", "segmentations")


class TemplateBuilderLogic(StudyLogic):
    """Build templates, register volumes, segment tissue and make priors.

    A cohort is a list of nodes, `Subject`s with nodes for values, or any cohort of files.
    `output_folder` receives the command's files and report, and a run that was stopped resumes from
    it. `options` are any field of the study's `Settings`, or of `brainnorm_slicer.options.Options`:
    `jobs`, `progress`, `join`, `use_edits` and others.

    A study returns `Outputs`: `volumes` and `tables` by the name of the command's file;
    `transforms`, `segmentations` and `lesions` by subject; and `summary`.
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
        "jacobian": False,
        "acpc_move": False,
        "midline": "",
        "shown_tissues": "",
        "field_strength": 0,
        **{f"people_{what}": "" for what in ("columns", "only", "exclude")},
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
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.template.build`. `target` is a volume node, an image file or 'mni'."""
        return run_here(
            self.build_run(cohort, settings, target, names, output_folder, save_members, **options)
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
        initial: Any = None,
        jacobian: bool = False,
        threads: int | None = None,
        **options: Any,
    ) -> Outputs:
        """Give the volume 'warped' and the transform of 'moving'.

        `fixed` is a volume, or a target of `brainnorm normalize` such as 'mni', which is added as
        the volume 'fixed'. Two point lists give the fit by themselves, or with `refine` its start.
        To `move` is to put the moving volume, mask and landmarks under the transform.
        A mask is a label map, a segmentation or a volume of weights. `initial` is a linear
        transform node or a transform's file to start from. `jacobian` adds the volume of that name,
        and a fit to landmarks adds the table 'landmarks'. `options` are `transform` and `method`.
        """
        pair = pairs.Pair(
            fixed, moving, fixed_mask, moving_mask, fixed_landmarks, moving_landmarks, initial
        )
        settings = replace(settings or registration.Settings(), **options)
        return run_here(
            self.register_run(pair, settings, refine, move, output_folder, jacobian, threads)
        )

    def align_acpc(
        self,
        volume: Any,
        landmarks: Any,
        *,
        move: bool = False,
        output_folder: Folder = None,
        midline: str | None = None,
    ) -> Outputs:
        """Give the volume 'aligned' and the transform of 'moving', by AC, PC and a third point.

        `midline` names that point, if the list has several besides AC and PC.
        """
        return run_here(self.acpc_run(volume, landmarks, move, output_folder, midline))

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

    def segment(
        self, cohort: SceneCohort, *, output_folder: Folder = None, **options: Any
    ) -> Outputs:
        """Run `brainnorm.tissue.segment`. A single scan also gets a volume for each class."""
        return run_here(self.segment_run(cohort, output_folder, **options))

    def fit_lifespan(
        self,
        cohort: SceneCohort,
        settings: lifespan.Settings | None = None,
        *,
        output_folder: Folder,
        covariates: Any = None,
        **options: Any,
    ) -> Outputs:
        """Run `brainnorm.lifespan.fit`. The output folder is the model of `generate_priors`.

        `covariates` is a table of ages and other predictors, as a file or a node.
        """
        return run_here(self.fit_run(cohort, settings, output_folder, covariates, **options))

    def generate_priors(
        self,
        people: SceneCohort,
        model: ModelSource = None,
        *,
        median: bool = True,
        output_folder: Folder = None,
        outside: str = "refuse",
        columns: Mapping[str, str] | None = None,
        subjects: Any = None,
        exclude: Any = None,
    ) -> Outputs:
        """Run `brainnorm.lifespan.generate`, by default with the built-in model.

        People whose age is `outside` the model's are refused, or else 'skip'ped or 'clamp'ed.
        `people` may be a table node. The last three keywords are those of `brainnorm.read_cohort`.
        """
        people = Request(plain_table(people), (), columns, subjects, exclude)
        return run_here(self.generate_run(people, model, median, output_folder, outside))

    def outputs(self, step: str = STEPS[0]) -> Outputs:
        """Return those of the last run of one of `STEPS`. It may have come with the scene."""
        if step not in STEPS:
            raise InputError(f"'{step}' is no step. Use one of {', '.join(STEPS)}.")
        groups = {
            group: {n.GetAttribute(_KEY): n for n in self.parameters.nodes(f"{step}_{group}")}
            for group in _GROUPS
        }
        groups |= {group: BySubject(self.scene, groups[group]) for group in _BY_SUBJECT}
        groups["lesions"] = self._by_subject(f"{step}_lesions")
        return Outputs(**groups, summary=self.parameters[f"{step}_summary"])

    def show_subject(self, subject: str) -> Any:
        """Return a volume with the subject's scan on the last template. The next call reuses it."""
        outputs = self.outputs()
        mean, fits = outputs.volumes.get("mean"), outputs.tables.get("fits")
        if mean is None or fits is None:
            raise InputError("There is no template in the scene. Build one.")
        members = BySubject(self.scene, dict.fromkeys(column_from_node(fits, "subject")))
        if (subject := members.subject(subject)) not in members:
            raise InputError(f"{subject} is not in the template. The subjects table says why.")
        image = templates.scan_of(mean, subject)
        if loaded := self.parameters.first_node("loaded_transform"):
            self.scene.RemoveNode(loaded)
        if (transform := outputs.transforms.get(subject)) is None:
            transform = templates.load_transform(self.scene, mean, subject)
            self.parameters.set_nodes("loaded_transform", [as_preview(transform)])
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
        """Add six simulated heads, choose them in the panel, and return their volumes."""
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
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, template.Settings, settings)
        if not (folder := folder_path(output_folder)) and save_members:
            raise InputError("The normalized scans need an output folder. Choose one.")
        inputs = Inputs(self.scene, cohort, self.column, options)
        target = image_from_node(target) if is_node(target) else target
        scans = templates.scan_nodes(inputs)

        def add(built: work.Built, owners: Owners) -> Outputs:
            with self._results("Template", "template") as nodes:
                volumes = templates.add_images(self.scene, built.images)
                templates.remember_scans(volumes["mean"], scans, built.files, folder)
                transforms = {
                    s: owners.mark(add_transform(self.scene, f"{s} to template", to_subject), s)
                    for s, to_subject in built.transforms.items()
                }
                tables = self._add_tables("Template", built.tables)
                made = Outputs(volumes, tables, transforms, lesions=owners.lesions())
                lines = [built.headline, *problem_lines(built.tables["subjects"], built.warnings)]
                if not transforms:
                    lines.append("So many transforms stay out of the scene, in the output folder.")
                nodes += self._keep("template", made, lines, folder)
            return self.outputs("template")

        return self._cohort_run(
            inputs,
            partial(template.build, settings=settings, target=target, names=names),
            "template",
            folder,
            add,
            export_options={"members": save_members},
            keep=work.keep_template,
            room=(work.most_transforms(settings), f"{settings.transform} transforms"),
            searched=everyone,
        )

    def register_run(
        self,
        pair: pairs.Pair,
        settings: registration.Settings | None,
        refine: bool,
        move: bool,
        output_folder: Folder,
        jacobian: bool = False,
        threads: int | None = None,
    ) -> Run:
        settings, folder = settings or registration.Settings(), folder_path(output_folder)
        task = pairs.registration_task(pair, settings, refine, folder, jacobian, threads)
        copy = Kind.ALIGNED if settings.transform == "rigid" else Kind.RESIZED
        name, images = pair.name, task.export_options

        def add(found: work.Registered) -> Outputs:
            result, fixed = found.result, found.target or images["fixed"]
            warped = resample(images["moving"], fixed, result.fixed_to_moving)
            volumes = {"warped": warped} | ({"fixed": fixed} if found.target else {})
            if jacobian:
                volumes["jacobian"] = jacobian_determinant(result.fixed_to_moving, fixed, threads)
            moved = pair.moving_nodes if move else ()
            outputs = self._add_pair("register", name, result, volumes, moved, task)
            templates.tint(outputs.volumes["warped"], warped)
            _mark_copy(outputs.volumes["warped"], copy, pair.moving)
            if found.target:
                identity.mark(outputs.volumes["fixed"], Kind.TEMPLATE)
            return outputs

        return task, add

    def acpc_run(
        self,
        volume: Any,
        landmarks: Any,
        move: bool,
        output_folder: Folder,
        midline: str | None = None,
    ) -> Run:
        task = pairs.acpc_task(volume, landmarks, folder_path(output_folder), midline)
        name, image = f"{volume.GetName()} to AC-PC", task.export_options["moving"]

        def add(result: Any) -> Outputs:
            aligned = Image(image.data, result.moving_to_fixed.matrix @ image.voxel_to_world)
            moved = (volume, landmarks) if move else ()
            outputs = self._add_pair("acpc", name, result, {"aligned": aligned}, moved, task)
            _mark_copy(outputs.volumes["aligned"], Kind.ALIGNED, volume)
            return outputs

        return task, add

    def segment_run(self, cohort: SceneCohort, output_folder: Folder, **keywords: Any) -> Run:
        folder = folder_path(output_folder)

        def add(found: work.Segmented, owners: Owners) -> Outputs:
            self._show_only(None, "segment_segmentations", "segment_lesions")
            first = self.parameters["shown_tissues"] = next(iter(found.classes))
            with self._results("Tissues", "segment") as nodes:
                maps = self._probabilities("Tissue", found.probabilities)
                made = Outputs(
                    {name: owners.lay(node, first, Kind.RESULT) for name, node in maps.items()},
                    self._add_tables("Tissue", found.tables),
                    segmentations=tissues.add_segmentations(owners, found.classes),
                    lesions=owners.lesions(),
                )
                subjects = found.tables["subjects"]
                lines = [found.headline, *problem_lines(subjects, found.warnings)]
                nodes += self._keep("segment", made, lines, folder)
            self._show_only(first, "segment_lesions")
            return self.outputs("segment")

        return self._cohort_run(
            Inputs(self.scene, cohort, self.column, split(keywords)[1]),
            segment_tissue,
            "segment",
            folder,
            add,
            keep=work.keep_tissues,
            room=(work.MOST_LARGE_NODES, "segmentations"),
            searched=everyone,
        )

    def fit_run(
        self,
        cohort: SceneCohort,
        settings: lifespan.Settings | None,
        output_folder: Folder,
        covariates: Any,
        **keywords: Any,
    ) -> Run:
        settings, options = split(keywords, lifespan.Settings, settings)
        if (folder := folder_path(output_folder)) is None:
            raise InputError("A model is kept in a file, not the scene. Choose an output folder.")

        def add(result: lifespan.Result, owners: Owners) -> Outputs:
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

        cohort = Request(cohort, covariates) if covariates else cohort
        inputs = Inputs(self.scene, cohort, self.column, options, read_maps_or_scans)
        study = partial(lifespan.fit, settings=settings)
        return self._cohort_run(inputs, study, "lifespan", folder, add)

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

        plain = Inputs(self.scene, people, self.column, Options()).source.cohort
        study = partial(work.generate, plain, model, median, outside)
        return Task(study, "lifespan_priors", folder), add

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
        parents = {n: n.GetTransformNodeID() for n in filter(self.scene.IsNodePresent, moved)}
        for node, parent in parents.items():
            if node.GetTransformNodeID() == parent:  # One of our masks has followed its scan.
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
                if group != "lesions":  # An edited one is a result of other modules too.
                    node.SetAttribute(_KEY, savable(key))
            self.parameters.set_nodes(f"{step}_{group}", list(getattr(made, group).values()))
        self._conclude(lines, folder, f"{step}_")
        return [node for group in _GROUPS for node in getattr(made, group).values()]

    def _reused(self, role: str, name: str, image: Any) -> Any:
        if node := self.parameters.first_node(role):
            set_image(node, image)
            node.SetName(node_name(name))
        else:
            node = as_preview(add_volume(self.scene, name, image))
            self.parameters.set_nodes(role, [node])
        return node


def _mark_copy(node: Any, kind: Kind, original: Any) -> None:
    """No registration makes a person's scan of a template, or gives a copy its size back."""
    own = identity.kind_of(original)
    identity.mark_as_of(
        node, own if own in (Kind.TEMPLATE, Kind.RESIZED, Kind.RESULT) else kind, original
    )
