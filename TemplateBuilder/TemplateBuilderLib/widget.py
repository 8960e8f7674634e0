"""The module's panel."""

from dataclasses import fields, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from slicer.i18n import tr as _

from brainnorm import lifespan, registration, template
from brainnorm.io.cohort import Request, Subject, covariates
from brainnorm.io.transforms.chains import chain_in_cell, files_in
from brainnorm.problems import InputError
from brainnorm_slicer.gui import packages, paths, rows, views, words
from brainnorm_slicer.gui.boxes import offer, show_choice
from brainnorm_slicer.gui.cohort_options import headings_in
from brainnorm_slicer.gui.corrector import Corrector
from brainnorm_slicer.gui.list_picker import ListPicker, items_of
from brainnorm_slicer.gui.widget import StudyWidget, load_real_head
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.subjects.owners import scan_under
from brainnorm_slicer.task import Run, folder_path
from TemplateBuilderLib import pairs, templates, tissues
from TemplateBuilderLib.landmark_placer import LandmarkPlacer
from TemplateBuilderLib.logic import STEPS, Outputs, TemplateBuilderLogic

_VOLUME = ("vtkMRMLScalarVolumeNode",)
_MASK = ("vtkMRMLLabelMapVolumeNode", "vtkMRMLSegmentationNode", *_VOLUME)
_POINTS = ("vtkMRMLMarkupsFiducialNode",)


class TemplateBuilderWidget(StudyWidget):
    logic_class = TemplateBuilderLogic
    node_classes = _VOLUME
    selectors = (
        dict.fromkeys(("target", "fixed", "moving", "acpc_volume"), _VOLUME)
        | dict.fromkeys(("fixed_mask", "moving_mask"), _MASK)
        | dict.fromkeys(("fixed_landmarks", "moving_landmarks", "acpc_landmarks"), _POINTS)
        | {"initial": ("vtkMRMLLinearTransformNode", "vtkMRMLTransformNode")}
    )
    files = MappingProxyType(
        {"people": paths.TABLES, "names": paths.LABEL_NAMES}
        | dict.fromkeys(("load_file", "load_with"), paths.TRANSFORMS)
        | dict.fromkeys(("load_fixed", "load_moving"), paths.IMAGES)
    )
    join_setting = "covariates"

    def setup_controls(self) -> None:
        ui = self.ui
        for box in (ui.transform, ui.register_transform, ui.fit_transform):
            offer(box, words.transforms())
        for box in (ui.method, ui.register_method):
            offer(box, words.linear_methods())
        titles = (
            _("Pooled"),
            _("1: the terms of the total volume"),
            _("2: terms picked from the total volume's"),
            _("3: own knots, limited by the total volume's"),
            _("4: every voxel on its own"),
        )
        offer(ui.fit_option, dict(enumerate(titles)))
        self.corrector = Corrector(ui.correctorContainer, self, self._result, self._show_on_scan)
        ui.stepBox.addItems(
            [
                _("Build a template"),
                _("Register one volume to another"),
                _("Align a volume to AC-PC"),
                _("Segment tissue"),
                _("Fit a lifespan model"),
                _("Generate tissue priors"),
            ]
        )
        self._frames = {
            "own": _("The cohort's own"),
            "mni": _("MNI152's"),
            "target": _("A target volume's"),
        }
        self._fixed_kinds = {
            "volume": _("A volume in the scene"),
            "mni": _("MNI152NLin2009cAsym (mni)"),
            "mni6": _("MNI152NLin6Asym, FSL's (mni6)"),
            "folder": _("A template or priors that you made"),
        }
        ui.registerToBox.addItems(list(self._fixed_kinds.values()))
        paths.set_hint(ui.load_with, _("For ANTs: the affine of that warp"))
        for box in (ui.load_fixed, ui.load_moving):
            paths.set_hint(box, _("For FSL, AFNI and register.dat"))
        overlays = _("Variance"), _("SD"), _("Positional SD (mm)")
        self._overlays = dict(zip(templates.OVERLAYS, overlays, strict=True))
        ui.covariates = self.picker.options.join
        self.predictor_picker = ListPicker(
            self, ui.fit_predictors, lambda: covariates(self.picker.read())
        )
        self._outside = {
            "refuse": _("Refuse to run"),
            "skip": _("Leave them out"),
            "clamp": _("Use the nearest age"),
        }
        ui.outsideBox.addItems(list(self._outside.values()))
        self.placer = LandmarkPlacer(self)
        paths.set_hint(ui.model, _("The built-in model"))
        paths.set_hint(ui.people, _("One person, as above"))
        ui.frameBox.addItems(list(self._frames.values()))
        rows.set_up(ui.subjectTable, [_("Subject"), _("Quality"), _("Likeness"), _("Note")])
        self.connect_actions(
            (ui.stepBox, "activated(int)", self._choose_step),
            (ui.frameBox, "activated(int)", self._choose_frame),
            (ui.registerToBox, "activated(int)", self._choose_fixed_kind),
            (ui.loadButton, "clicked()", self._load_transform),
            (ui.sampleButton, "clicked()", self._load_sample),
            (ui.realHeadButton, "clicked()", self._load_real_head),
            (ui.outsideBox, "activated(int)", self._choose_outside),
            (ui.overlayBox, "activated(int)", self._choose_overlay),
            (ui.subjectTable, "itemSelectionChanged()", self._show_subject),
            (ui.subjectBox, "activated(int)", self._show_on_scan),
            (ui.ageSlider, "valueChanged(double)", self._show_prior),
            (ui.sexBox, "activated(int)", self._show_prior),
            (ui.tissueBox, "activated(int)", self._show_prior),
            (ui.reportButton, "clicked()", lambda: self.open_report(f"{self._step}_")),
        )

    def needs_covariates(self) -> bool:
        return self._step == "fit"

    def has_report(self) -> bool:
        return bool(self.parameters[f"{self._step}_report"])

    def exit(self) -> None:
        self.placer.stop()

    @property
    def _step(self) -> str:
        return self.parameters["step"]

    def refresh_controls(self) -> None:
        ui, parameters, step = self.ui, self.parameters, self._step
        ui.stepBox.currentIndex = STEPS.index(step)
        for other in STEPS:
            getattr(ui, f"{other}Section").visible = other == step
        for other in ("template", "register", "fit", "generate"):
            getattr(ui, f"{other}Advanced").visible = other == step
        ui.subjectsSection.visible = has_cohort = step in ("template", "segment", "fit")
        ui.jobsRow.visible = has_cohort or step == "register"
        for control in (ui.scheduler, ui.schedulerLabel, ui.find_lesions, ui.use_edits):
            control.visible = has_cohort
        ui.sampleButton.visible = step in ("template", "register", "segment")
        ui.realHeadButton.visible = step in ("acpc", "segment")
        self.placer.refresh()
        ui.advancedSection.visible = step != "acpc"
        self._refresh_registration()
        ui.frameBox.currentText = self._frames[parameters["frame"]]
        ui.target.visible = ui.targetLabel.visible = parameters["frame"] == "target"
        ui.rf_angle_degrees.enabled = parameters["rf_correction"]
        ui.save_members.enabled = bool(parameters["template_folder"].strip())

        outputs = self.logic.outputs(step)
        self.show_summary(bool(outputs.volumes or outputs.tables), f"{step}_")
        ui.templateResults.visible = step == "template"
        if step == "template":
            offer(
                ui.overlayBox, [v for name, v in self._overlays.items() if name in outputs.volumes]
            )
            ui.overlayBox.currentText = self._overlays[parameters["overlay"]]
            rows.fill(ui.subjectTable, _subject_rows(outputs))
        ui.segmentResults.visible = step == "segment"
        offer(ui.subjectBox, list(outputs.segmentations))
        ui.subjectBox.currentText = parameters["shown_tissues"]
        self.corrector.refresh()
        if step == "generate":
            self._refresh_model()

    def _refresh_registration(self) -> None:
        ui, kind = self.ui, self.parameters["register_to"]
        ui.registerToBox.currentText = self._fixed_kinds[kind]
        ui.fixed.visible = ui.fixedLabel.visible = kind == "volume"
        ui.target_folder.visible = ui.target_folderLabel.visible = kind == "folder"
        for control in (ui.fixed_mask, ui.fixed_landmarks, ui.moving_landmarks, ui.pairPlaceButton):
            control.enabled = kind == "volume"
        ui.refine.enabled = kind == "volume" and bool(self.parameters.nodes("moving_landmarks"))
        ui.loadSection.visible = self._step == "register"
        loaded = self.parameters.first_node("transform_from_file")
        ui.loadNote.visible = loaded is not None
        if loaded:
            added = _("Added the transform {name}.").format(name=loaded.GetName())
            ui.loadNote.text = f"{added}\n{loaded.GetDescription() or ''}".strip()

    def _refresh_model(self) -> None:
        ui, parameters = self.ui, self.parameters
        try:
            model = tissues.model_of(parameters["model"].strip())
        except (InputError, ModuleNotFoundError) as error:
            lacking = _("This model needs Python packages. Press Apply to install them.")
            ui.modelNote.text = lacking if packages.would_fix(error) else str(error)
            ui.personControls.enabled = False
            return
        low, high = model.age_range
        note = (
            _("This model was fitted to {count} people, aged {low} to {high} years.")
            if parameters["model"].strip()
            else _(
                "The built-in model was fitted to {count} people, aged {low} to {high} years, "
                "on one scanner; none is a child."
            )
        )
        ui.modelNote.text = note.format(count=model.subjects, low=round(low), high=round(high))
        ui.personControls.enabled = True
        ui.outsideBox.currentText = self._outside[parameters["outside"]]
        ui.outsideBox.enabled = bool(parameters["people"].strip())
        ui.ageSlider.minimum, ui.ageSlider.maximum = model.covered_ages
        ui.ageSlider.value = parameters["age"]
        sexes = {"F": _("Female"), "M": _("Male")}
        offer(ui.sexBox, {"": _("Either")} | {s: sexes.get(s, s) for s in tissues.sexes(model)})
        offer(ui.tissueBox, {name: words.tissues().get(name, name) for name in model.names})
        show_choice(ui.sexBox, parameters["sex"])
        show_choice(ui.tissueBox, parameters["tissue"])
        has_fields = any(predictor.name == "field_strength" for predictor in model.predictors)
        ui.field_strength.visible = ui.field_strengthLabel.visible = has_fields

    def prepare(self) -> Run:
        step = self._step
        self.placer.stop()
        task, add = getattr(self, f"_{step}_run")(self.output_folder(f"{step}_folder"))
        fixed = self.parameters.first_node("fixed")
        shown = self.parameters["shown_tissues"] if self.updating else None

        def show(result: Any) -> None:
            outputs = add(result)
            self.parameters["step"] = step
            if shown in outputs.segmentations:
                self.parameters["shown_tissues"] = shown
            self.refresh()
            if step == "template":
                self._show_overlay(fit=True)
                views.show_table(outputs.tables["fits"])
            elif step == "register":
                views.show_slices(outputs.volumes.get("fixed", fixed), outputs.volumes["warped"])
            elif step == "acpc":
                views.show_upright(outputs.volumes["aligned"])
                # Points that stayed on the scan would be misplaced on its aligned copy.
                if points := self.parameters.first_node("acpc_landmarks"):
                    points.SetDisplayVisibility(self.parameters["acpc_move"])
            elif step == "segment":
                self._show_on_scan()
                views.show_table(outputs.tables["tissues"])
            else:
                views.show_slices(next(iter(outputs.volumes.values())))

        return task, show

    def _template_run(self, folder: str) -> Run:
        parameters = self.parameters
        chosen = self._chosen(template.Settings, "rounds", "voxel_size_mm", "rf_angle_degrees")
        if not chosen["rf_correction"]:
            chosen["rf_angle_degrees"] = None
        targets = {"own": None, "mni": "mni", "target": parameters.first_node("target")}
        if parameters["frame"] == "target" and targets["target"] is None:
            raise InputError(_("Choose the target volume, or another place and size."))
        return self.logic.build_run(
            self.picker.cohort(),
            template.Settings(**chosen),
            targets[parameters["frame"]],
            parameters["names"].strip() or None,
            folder,
            parameters["save_members"] and bool(folder),
            **self.options(),
        )

    def _register_run(self, folder: str) -> Run:
        parameters, node = self.parameters, self.parameters.first_node
        kind, method = parameters["register_transform"], parameters["register_method"]
        self.only_scan("moving")
        pair = pairs.Pair(*(node(field.name) for field in fields(pairs.Pair)))
        if (target := parameters["register_to"]) != "volume":
            if target == "folder" and not (target := folder_path(parameters["target_folder"])):
                raise InputError(_("Choose the folder of the template or priors."))
            # The fixed mask and the landmarks were made for a volume in the scene.
            pair = replace(
                pair, fixed=target, fixed_mask=None, fixed_landmarks=None, moving_landmarks=None
            )
        refine, move = parameters["refine"] and self.ui.refine.enabled, parameters["register_move"]
        settings = registration.Settings(kind, method)
        further = parameters["jacobian"], parameters["jobs"] or None
        return self.logic.register_run(pair, settings, refine, move, folder, *further)

    def _acpc_run(self, folder: str) -> Run:
        node, move = self.parameters.first_node, self.parameters["acpc_move"]
        volume, midline = self.only_scan("acpc_volume"), self.parameters["midline"].strip() or None
        return self.logic.acpc_run(volume, node("acpc_landmarks"), move, folder, midline)

    def _segment_run(self, folder: str) -> Run:
        return self.logic.segment_run(self.picker.cohort(), folder, **self.options())

    def _fit_run(self, folder: str) -> Run:
        chosen = self._chosen(
            lifespan.Settings, "predictors", "min_span", "end_span", prefix="fit_"
        )
        chosen |= {name: None for name in ("penalty", "threshold") if chosen[name] < 0}
        settings = lifespan.Settings(**chosen)
        return self.logic.fit_run(self.picker.cohort(), settings, folder, None, **self.options())

    def _generate_run(self, folder: str) -> Run:
        parameters = self.parameters
        age, sex = self._person()
        tesla = parameters["field_strength"] if self.ui.field_strength.visible else 0
        people: Any = [Subject("person", {"age": age, "sex": sex, "field_strength": tesla or None})]
        if table := parameters["people"].strip():
            only, exclude = (
                items_of(parameters[f"people_{n}"]) or None for n in ("only", "exclude")
            )
            people = Request(table, (), headings_in(parameters["people_columns"]), only, exclude)
        model = parameters["model"].strip() or None
        return self.logic.generate_run(
            people, model, parameters["median"], folder, parameters["outside"]
        )

    def _chosen(self, settings: Any, *automatic: str, prefix: str = "") -> dict[str, Any]:
        """The fields of a class of settings. The `automatic` ones are None when 0 or blank."""
        chosen = {field.name: self.parameters[prefix + field.name] for field in fields(settings)}
        return chosen | {name: chosen[name] or None for name in automatic}

    def _person(self) -> tuple[float, str | None]:
        """As the controls show them, which keeps them within the model."""
        return self.ui.ageSlider.value, self.ui.sexBox.currentData or None

    def _choose_step(self) -> None:
        self.placer.stop()
        self.parameters["step"] = STEPS[self.ui.stepBox.currentIndex]
        self.refresh()
        if self._step == "generate" and self.ui.personControls.enabled:
            self._show_prior()

    def _choose_outside(self) -> None:
        self.parameters["outside"] = list(self._outside)[self.ui.outsideBox.currentIndex]

    def _choose_fixed_kind(self) -> None:
        self.placer.stop()
        self.parameters["register_to"] = list(self._fixed_kinds)[self.ui.registerToBox.currentIndex]

    def _load_transform(self) -> None:
        first, further, fixed, moving = (
            self.parameters[f"load_{what}"].strip() for what in ("file", "with", "fixed", "moving")
        )
        if not first:
            raise InputError(_("Choose the transform's file."))
        cells = filter(None, (first, further))
        files = [file for cell in cells for file in files_in(chain_in_cell(cell, Path))]
        node = self.logic.load_transform(files, fixed=fixed, moving=moving)
        self.parameters.set_nodes("transform_from_file", [node])

    def _choose_frame(self) -> None:
        self.parameters["frame"] = list(self._frames)[self.ui.frameBox.currentIndex]

    def _load_sample(self) -> None:
        views.show_slices(self.logic.load_sample_data()[0])

    def _load_real_head(self) -> None:
        head = load_real_head()
        if self._step == "acpc":
            self.parameters.set_nodes("acpc_volume", [head])
            self.parameters.set_nodes("acpc_landmarks", [])
        else:
            self.picker.choose([head])
        views.show_slices(head)

    def _choose_overlay(self) -> None:
        names = {title: name for name, title in self._overlays.items()}
        self.parameters["overlay"] = names[self.ui.overlayBox.currentText]
        self._show_overlay(fit=False)

    def _show_overlay(self, fit: bool) -> None:
        volumes = self.logic.outputs().volumes
        self.ui.subjectTable.clearSelection()
        overlay = volumes.get(self.parameters["overlay"], volumes.get(templates.OVERLAYS[0]))
        views.show_slices(volumes.get("mean"), overlay, fit=fit)

    def _show_subject(self) -> None:
        for lesion in self.logic.outputs().lesions.values():
            lesion.SetDisplayVisibility(False)  # It lies on the scan, and not on the template.
        if subject := self._subject():
            node = self.logic.show_subject(subject)
            views.show_slices(self.logic.outputs().volumes["mean"], node, fit=False)

    def _subject(self) -> str:
        if self._step == "segment":
            return self.ui.subjectBox.currentText
        row = rows.selected(self.ui.subjectTable) if self._step == "template" else None
        return "" if row is None else self.ui.subjectTable.item(row, 0).text()

    def _result(self) -> Any:
        """A node of the chosen subject that knows its scan."""
        outputs, subject = self.logic.outputs(self._step), self._subject()
        groups = outputs.segmentations, outputs.lesions, outputs.transforms
        return next((group[subject] for group in groups if subject in group), None)

    def _show_on_scan(self) -> None:
        outputs, subject = self.logic.outputs(self._step), self._subject()
        if self._step == "segment":
            self.parameters["shown_tissues"] = subject
        for owner, node in (*outputs.segmentations.items(), *outputs.lesions.items()):
            node.SetDisplayVisibility(owner == subject)
        views.show_slices(scan_under(self._result()))

    def _show_prior(self) -> None:
        parameters, tissue = self.parameters, self.ui.tissueBox.currentData
        age, sex = self._person()
        node = self.logic.show_prior(age, sex, tissue, parameters["model"].strip())
        parameters["age"], parameters["sex"], parameters["tissue"] = age, sex or "", tissue
        views.show_slices(node, fit=not views.is_background(node))


def _subject_rows(outputs: Outputs) -> list[list[str]]:
    if not {"fits", "subjects"} <= set(outputs.tables):
        return []
    fits = {row["subject"]: row for row in table_from_node(outputs.tables["fits"])}

    def number(subject: str, column: str) -> str:
        value = fits.get(subject, {}).get(column)
        return "" if value is None else f"{value:.2f}"

    return [
        [s, number(s, "quality"), number(s, "likeness"), row["reason"] or ""]
        for row in table_from_node(outputs.tables["subjects"])
        for s in [row["subject"]]
    ]
