"""The module's panel."""

from functools import partial
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from brainnorm import agsn, cranium, labelling, normalization, pipeline, registration
from brainnorm.head import Analysis
from brainnorm.head.companions import image_columns, is_outline
from brainnorm.io.cohort import covariates, read_cohort
from brainnorm.io.tables import column_key
from brainnorm.normalization.targets import BUILT_IN
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference.structures import PAIRS
from brainnorm_slicer.gui import views
from brainnorm_slicer.gui.list_picker import ListPicker, items_of
from brainnorm_slicer.gui.widget import StudyWidget, load_real_head, offer, show_node
from brainnorm_slicer.logic import SUBJECTS_ROLE
from brainnorm_slicer.task import Run
from ScanNormalizationLib import companions
from ScanNormalizationLib.logic import STEPS, ScanNormalizationLogic
from ScanNormalizationLib.outputs import Outputs, show_only, subject_of

_STRUCTURES = "structures"
_BENEATH = {"sd": "mean", "template_sd": "template_mean"}


class ScanNormalizationWidget(StudyWidget):
    logic_class = ScanNormalizationLogic
    node_classes = ("vtkMRMLScalarVolumeNode",)
    selectors = dict.fromkeys(["target"], node_classes)

    def setup_controls(self) -> None:
        ui = self.ui
        self._alone = False
        self._views: list[str] = []
        ui.stepBox.addItems(
            [_("Label structures"), _("Normalize to a standard space"), _("Run every study")]
        )
        self._spaces = {
            "mni": BUILT_IN["mni"],
            "mni6": _("{space} (FSL's)").format(space=BUILT_IN["mni6"]),
            "volume": _("A volume in the scene"),
            "folder": _("A folder with a template or priors"),
        }
        ui.spaceBox.addItems(list(self._spaces.values()))
        ui.transform.addItems(registration.KINDS)
        ui.alongSection.collapsed = True
        self.list_pickers = {
            name: ListPicker(self, getattr(ui, name), choices)
            for name, choices in {
                "studies": lambda: pipeline.STUDIES,
                "covariates": self._covariates,
                "reference": lambda: ["icv_ml", *labelling.GROUPS],
                "structures": lambda: [
                    *map(str.capitalize, PAIRS),
                    *labelling.GROUPS,
                    *labelling.NAMES.values(),
                ],
                "already_aligned": self._further_scans,
            }.items()
        }
        for column, classes in companions.CLASSES.items():
            self.set_up_selector(getattr(ui, column), classes, partial(self._go_along, column))
        self.connect_actions(
            (ui.stepBox, "activated(int)", self._choose_step),
            (ui.spaceBox, "activated(int)", self._choose_space),
            (ui.scanBox, "activated(int)", self._choose_scan),
            (ui.sampleButton, "clicked()", self._load_sample),
            (ui.realHeadButton, "clicked()", lambda: self._choose_only(load_real_head())),
            (ui.reportButton, "clicked()", lambda: self.open_report(f"{self._step}_")),
            (ui.tableBox, "activated(int)", self._show_table),
            (ui.subjectBox, "activated(int)", self._choose_subject),
            (ui.viewBox, "activated(int)", self._choose_view),
        )

    @property
    def _step(self) -> str:
        return self.parameters["step"]

    def _does(self, study: str) -> bool:
        return study in (self._studies() if self._step == "run" else [self._step])

    def _studies(self) -> tuple[str, ...]:
        return tuple(items_of(self.parameters["studies"].lower())) or pipeline.STUDIES

    def refresh_controls(self) -> None:
        ui, parameters, step = self.ui, self.parameters, self._step
        ui.stepBox.currentIndex = STEPS.index(step)
        for other in STEPS:
            getattr(ui, f"{other}_folder").visible = other == step
        ui.runSection.visible = step == "run"
        normalizes = self._does("normalize")
        ui.normalizeSection.visible = ui.normalizeAdvanced.visible = normalizes
        ui.runAdvanced.visible = step == "run"
        ui.spaceBox.currentText = self._spaces[parameters["space"]]
        ui.target.visible = ui.targetLabel.visible = parameters["space"] == "volume"
        ui.target_folder.visible = ui.target_folderLabel.visible = parameters["space"] == "folder"
        ui.smooth_fwhm_mm.enabled = parameters["tissues"]
        ui.alongSection.visible = parameters["source"] == "scene"
        self._refresh_companions()
        self._refresh_results()

    def _refresh_companions(self) -> None:
        ui, scan = self.ui, self._scan()
        offer(ui.scanBox, [node.GetName() for node in self._t1s()])
        ui.scanBox.currentIndex = self._t1s().index(scan) if scan else -1
        for column in companions.CLASSES:
            show_node(getattr(ui, column), scan and companions.chosen_for(scan, column))
            getattr(ui, column).enabled = scan is not None
            for control in (column, f"{column}Label"):
                getattr(ui, control).visible = column in self._companion_columns()

    def _refresh_results(self) -> None:
        ui, parameters, outputs = self.ui, self.parameters, self.logic.outputs(self._step)
        subjects = list(dict.fromkeys(filter(None, map(subject_of, self._result_nodes()))))
        self.show_summary(bool(outputs.tables or subjects), f"{self._step}_")
        self.offer_tables(outputs.tables)
        offer(ui.subjectBox, subjects)
        ui.subjectBox.currentText = parameters["shown_subject"]
        titles = _view_titles(outputs, ui.subjectBox.currentText)
        self._views = list(titles)
        offer(ui.viewBox, list(titles.values()))
        ui.viewBox.currentIndex = (
            self._views.index(parameters["shown_view"]) if parameters["shown_view"] in titles else 0
        )
        ui.subjectBox.enabled, ui.viewBox.enabled = bool(subjects), bool(titles)

    def prepare(self) -> Run:
        step, parameters, cohort = self._step, self.parameters, self._cohort()
        # A right-click must not replace a cohort's files with one head's.
        folder = None if self._alone else parameters[f"{step}_folder"]
        options = folder, parameters["find_lesions"]
        if step == "label":
            task, add = self.logic.label_run(cohort, *options)
        elif step == "normalize":
            task, add = self.logic.normalize_run(cohort, self._settings(), self._target(), *options)
        else:
            target = self._target() if self._does("normalize") else "mni"
            task, add = self.logic.run_run(cohort, self._run_settings(), target, *options)

        def show(result: Any) -> None:
            tables = add(result).tables
            parameters["step"], parameters["shown_view"] = step, ""
            parameters["shown_table"] = "points" if "points" in tables else next(iter(tables))
            self.refresh()
            self._show_table()
            self._show_view()

        return task, show

    def needs_covariates(self) -> bool:
        in_scene = self.parameters["source"] == "scene"
        return self._step == "run" and in_scene and bool(self.parameters["covariates"].strip())

    def take(self, node: Any) -> None:
        if self.job_panel.running:
            raise InputError(_("Another run is under way. Wait for it, or press Cancel."))
        self.parameters["step"] = "label"
        self._choose_only(node)
        self._alone = True
        self.job_panel.apply()
        self._alone = False

    def _cohort(self) -> Any:
        cohort = self.picker.cohort()
        if not isinstance(cohort, list):
            return cohort
        return companions.with_chosen(cohort, self._companion_columns())

    def _companion_columns(self) -> list[str]:
        """Only a lesion matters to the studies that move nothing."""
        return list(companions.CLASSES) if self._does("normalize") else ["lesion_mask"]

    def _settings(self) -> normalization.Settings:
        parameters = self.parameters
        return normalization.Settings(
            transform=parameters["transform"],
            tissues=parameters["tissues"],
            smooth_fwhm_mm=parameters["smooth_fwhm_mm"] if parameters["tissues"] else 0,
            voxel_size_mm=parameters["voxel_size_mm"] or None,
            already_aligned=tuple(map(column_key, items_of(parameters["already_aligned"]))),
        )

    def _run_settings(self) -> pipeline.Settings:
        parameters = self.parameters
        group_by = parameters["group_by"].strip() or agsn.Settings.group_by
        return pipeline.Settings(
            self._studies(),
            cranium=cranium.Settings(group_by=group_by),
            normalize=self._settings() if self._does("normalize") else normalization.Settings(),
            agsn=agsn.Settings(
                reference=parameters["reference"],
                group_by=group_by,
                covariates=tuple(items_of(parameters["covariates"])),
                structures=parameters["structures"],
                controls=parameters["controls"],
            ),
        )

    def _target(self) -> Any:
        space, folder = self.parameters["space"], self.parameters["target_folder"].strip()
        chosen = {"volume": self.parameters.first_node("target"), "folder": folder and Path(folder)}
        if not (target := chosen.get(space, space)):
            raise InputError(_("Choose the target's volume or folder, or an MNI space."))
        return target

    def _covariates(self) -> list[str]:
        taken = ("image", column_key(self.parameters["group_by"]))
        return [name for name in (*covariates(self.picker.read()), "icv_ml") if name not in taken]

    def _further_scans(self) -> list[str]:
        with collect_warnings():  # The run gives them.
            cohort = read_cohort(self._cohort())
        columns = [column for subject in cohort for column in image_columns(Analysis(subject))]
        columns += [column for column in ("t2", "other_image") if column in cohort.columns]
        return [column for column in columns if not is_outline(column)]

    def _t1s(self) -> list[Any]:
        return companions.t1s_among(self.parameters.nodes(SUBJECTS_ROLE))

    def _scan(self) -> Any:
        """The ticked T1 whose further nodes the panel shows."""
        chosen, t1s = self.parameters.first_node("scan"), self._t1s()
        return chosen if chosen in t1s else next(iter(t1s), None)

    def _choose_scan(self) -> None:
        self.parameters.set_nodes("scan", [self._t1s()[self.ui.scanBox.currentIndex]])

    def _go_along(self, column: str, node: Any) -> None:
        if scan := self._scan():
            companions.choose(scan, column, node)

    def _choose_step(self) -> None:
        self.parameters["step"] = STEPS[self.ui.stepBox.currentIndex]

    def _choose_space(self) -> None:
        self.parameters["space"] = list(self._spaces)[self.ui.spaceBox.currentIndex]

    def _load_sample(self) -> None:
        self._show_input(self.logic.load_sample_data()[0])

    def _choose_only(self, volume: Any) -> None:
        self.picker.choose([volume])
        self._show_input(volume)

    def _show_input(self, volume: Any) -> None:
        self._hide_results()  # They are of another head.
        views.show_slices(volume)

    def _result_nodes(self) -> list[Any]:
        return self.parameters.nodes(f"{self._step}_nodes")

    def _hide_results(self) -> None:
        for step in STEPS:
            show_only(self.parameters.nodes(f"{step}_nodes"))

    def _show_table(self) -> None:
        name = self.parameters["shown_table"] = self.ui.tableBox.currentText
        views.show_table(self.logic.outputs(self._step).tables[name])

    def _choose_subject(self) -> None:
        self.parameters["shown_subject"] = self.ui.subjectBox.currentText
        if self.parameters["shown_view"] in self.logic.outputs(self._step).volumes:
            self.parameters["shown_view"] = "image"
        self.refresh()
        self._show_view()

    def _choose_view(self) -> None:
        self.parameters["shown_view"] = self._views[self.ui.viewBox.currentIndex]
        self._show_view()

    def _show_view(self) -> None:
        if not self._views:
            return
        view, subject = self._views[self.ui.viewBox.currentIndex], self.ui.subjectBox.currentText
        outputs = self.logic.outputs(self._step)
        if view in outputs.volumes:
            self._hide_results()
            shown, beneath = outputs.volumes[view], outputs.volumes.get(_BENEATH.get(view))
            background, overlay = (beneath, shown) if beneath else (shown, None)
        else:
            background = self.logic.show_subject(
                subject, self._step, normalized=view != _STRUCTURES
            )
            overlay = None if view in (_STRUCTURES, "image") else outputs.normalized[subject][view]
        # Normalized scans share one space, so the slices stay where the user has put them.
        in_target = [n for own in outputs.normalized.values() for n in own.values()]
        in_target += [v for name, v in outputs.volumes.items() if not name.startswith("template")]
        stay = background in in_target and any(map(views.is_background, in_target))
        views.show_slices(background, overlay, fit=not stay)


def _view_titles(outputs: Outputs, subject: str) -> dict[str, str]:
    """What the slice views can show of this subject and of the cohort, by its name in `outputs`."""
    known = {
        "image": _("Normalized scan, with the target's outlines"),
        "gm": _("Grey matter"),
        "gm_modulated": _("Grey matter, modulated"),
        "wm": _("White matter"),
        "wm_modulated": _("White matter, modulated"),
        "log_jacobian": _("Log Jacobian"),
        "target": _("The target"),
        "mean": _("Mean of the normalized scans"),
        "sd": _("SD of the normalized scans"),
        "template_mean": _("The cohort's template"),
        "template_sd": _("SD of the cohort's template"),
    }

    def title(name: str) -> str:
        if name.startswith("moved/"):
            return _("Normalized {column}").format(column=name.removeprefix("moved/"))
        if name.endswith("_smoothed"):
            return _("{map}, smoothed").format(map=title(name.removesuffix("_smoothed")))
        return known.get(name, name)

    own = outputs.normalized.get(subject, {})
    names = [*(name for name in own if own[name].IsA("vtkMRMLVolumeNode")), *outputs.volumes]
    first = {_STRUCTURES: _("Structures on the scan")} if subject in outputs.segmentations else {}
    return first | {name: title(name) for name in names}
