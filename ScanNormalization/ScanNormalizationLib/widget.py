"""The module's panel."""

from functools import partial
from types import MappingProxyType
from typing import Any

from slicer.i18n import tr as _

from brainnorm import labelling
from brainnorm.head import Analysis
from brainnorm.head.companions import image_columns, is_outline
from brainnorm.io.cohort import Subject, covariates, read_cohort
from brainnorm.io.tables import column_key
from brainnorm.normalization.targets import BUILT_IN
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference.structures import PAIRS
from brainnorm.studies import of_run
from brainnorm_slicer.gui import paths, views, words
from brainnorm_slicer.gui.boxes import offer, show_node
from brainnorm_slicer.gui.list_picker import ListPicker
from brainnorm_slicer.gui.widget import StudyWidget, load_real_head
from brainnorm_slicer.subjects import companions
from brainnorm_slicer.task import Run
from ScanNormalizationLib import panel_settings
from ScanNormalizationLib.logic import STEPS, ScanNormalizationLogic
from ScanNormalizationLib.viewer import Viewer

_VOLUME, _LABEL_MAP = "vtkMRMLScalarVolumeNode", "vtkMRMLLabelMapVolumeNode"


class ScanNormalizationWidget(StudyWidget):
    logic_class = ScanNormalizationLogic
    node_classes = (_VOLUME,)
    selectors = MappingProxyType(
        {
            "target": (_VOLUME,),
            "grid": (_VOLUME, _LABEL_MAP),
            "atlas_node": (_LABEL_MAP, "vtkMRMLSegmentationNode", _VOLUME),
            "atlas_t1": (_VOLUME,),
        }
    )
    files = MappingProxyType({"atlas": paths.IMAGES, "atlas_names": paths.LABEL_NAMES})

    def setup_controls(self) -> None:
        ui = self.ui
        self.viewer = Viewer(self)
        self.corrector = self.viewer.corrector
        self._offer_choices()
        ui.alongSection.collapsed = True
        paths.set_hint(ui.atlas, _("BrainNorm's own structures"))
        self.list_pickers = {
            name: ListPicker(self, getattr(ui, name), choices)
            for name, choices in {
                "studies": of_run,
                "covariates": self._covariates,
                "reference": lambda: ["icv_ml", *labelling.GROUPS],
                "structures": _structures,
                "reference_region": _structures,
                "already_aligned": self._further_scans,
                "images": self._further_scans,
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
        )

    def _offer_choices(self) -> None:
        ui = self.ui
        steps = {
            "label": _("Label structures"),
            "normalize": _("Normalize to a standard space"),
            "run": _("Run every study"),
            "regions": _("Measure images in regions"),
            "change": _("Measure change between visits"),
        }
        offer(ui.stepBox, {step: steps[step] for step in STEPS})
        spaces = {
            "mni": BUILT_IN["mni"],
            "mni6": _("{space} (FSL's)").format(space=BUILT_IN["mni6"]),
        }
        self._spaces = spaces | {
            "volume": _("A volume in the scene"),
            "folder": _("A folder with a template or priors"),
        }
        ui.spaceBox.addItems(list(self._spaces.values()))
        offer(ui.transform, words.transforms())
        of_a_volume = {"volume": _("That of a volume in the scene")}
        grids = {"": _("The target's own"), "res-2": _("TemplateFlow's, of 2 mm")}
        offer(ui.grid_kind, grids | of_a_volume)
        offer(ui.atlas_space, {"": _("By its header, name or grid")} | spaces | of_a_volume)
        zeros = {
            "auto": _("Missing only in a blank border"),
            "missing": _("Always missing"),
            "values": _("Always values"),
        }
        offer(ui.zeros, zeros)

    @property
    def _step(self) -> str:
        return self.parameters["step"]

    def _does(self, study: str) -> bool:
        return study in panel_settings.studies(self.parameters)

    def refresh_controls(self) -> None:
        ui, parameters, step = self.ui, self.parameters, self._step
        normalizes, measures = self._does("normalize"), self._does("regions")
        compares, in_scene = step not in ("label", "normalize"), parameters["source"] == "scene"
        has_atlas = bool(parameters["atlas"].strip() or parameters.nodes("atlas_node"))
        ui.stepBox.currentIndex = STEPS.index(step)
        for other in STEPS:
            getattr(ui, f"{other}_folder").visible = other == step
        ui.runSection.visible = ui.runAdvanced.visible = compares
        ui.runSection.text = _("Studies") if step == "run" else _("Comparison of groups")
        ui.normalizeSection.visible = normalizes
        ui.regionsSection.visible = ui.regionsAdvanced.visible = measures
        ui.normalizeAdvanced.visible = normalizes or measures
        ui.alongSection.visible = in_scene
        ui.sampleButton.visible = ui.realHeadButton.visible = step != "change"
        rows = {
            **dict.fromkeys(("studies", "controls", "reference"), step == "run"),
            **dict.fromkeys(("grid_kind", "voxel_size_mm"), normalizes),
            **dict.fromkeys(("atlas_names", "atlas_space"), has_atlas),
            "target": parameters["space"] == "volume",
            "target_folder": parameters["space"] == "folder",
            "grid": normalizes and parameters["grid_kind"] == "volume",
            "images": not in_scene or bool(parameters["images"].strip()),
            "imagesNote": in_scene,
            "atlas_t1": has_atlas and parameters["atlas_space"] == "volume",
            "structures": step != "change",
            "skull_scaling": self._does("change"),
            "visitsNote": in_scene and self._does("change"),
            "reuse": step == "regions",
        }
        for name, is_shown in rows.items():
            self._show_row(name, is_shown)
        ui.spaceBox.currentText = self._spaces[parameters["space"]]
        ui.smooth_fwhm_mm.enabled = parameters["tissues"]
        ui.voxel_size_mm.enabled = not parameters["grid_kind"]
        self._refresh_companions()
        self.viewer.refresh()

    def _show_row(self, name: str, is_shown: bool) -> None:
        for part in (name, f"{name}Row", f"{name}Label", f"{name}RowLabel"):
            if hasattr(self.ui, part):
                getattr(self.ui, part).visible = is_shown

    def _refresh_companions(self) -> None:
        ui, scan = self.ui, self._scan()
        offer(ui.scanBox, [node.GetName() for node in self._t1s()])
        ui.scanBox.currentIndex = self._t1s().index(scan) if scan else -1
        for column in companions.CLASSES:
            show_node(getattr(ui, column), scan and companions.chosen_for(scan, column))
            getattr(ui, column).enabled = scan is not None
            self._show_row(column, column in self._companion_columns())

    def prepare(self) -> Run:
        step, parameters = self._step, self.parameters
        task, add = self._run_of(step, self.picker.cohort())
        shown = parameters["shown_subject"] if self.updating else None

        def show(result: Any) -> None:
            tables = add(result).tables
            parameters["step"], parameters["shown_view"] = step, ""
            parameters["shown_subject"] = shown or parameters["shown_subject"]
            parameters["shown_table"] = "points" if "points" in tables else next(iter(tables))
            self.refresh()
            self.viewer.show_table()
            self.viewer.show_view()

        return task, show

    def _run_of(self, step: str, cohort: Any) -> Run:
        parameters, logic = self.parameters, self.logic
        options = {"output_folder": self.output_folder(f"{step}_folder"), **self.options()}
        if step == "label":
            return logic.label_run(cohort, **options)
        if step == "change":
            return logic.change_run(cohort, panel_settings.of_change(parameters), **options)
        if step == "regions":
            options["reuse"] = parameters["reuse"].strip() or None
            return logic.regions_run(
                cohort, panel_settings.of_regions(parameters, cohort), **options
            )
        options["target"] = panel_settings.target(parameters)
        if step == "normalize":
            return logic.normalize_run(cohort, panel_settings.of_normalize(parameters), **options)
        return logic.run_run(cohort, panel_settings.of_run(parameters, cohort), **options)

    def needs_covariates(self) -> bool:
        in_scene, compares = (
            self.parameters["source"] == "scene",
            self._step not in ("label", "normalize"),
        )
        return compares and in_scene and bool(self.parameters["covariates"].strip())

    def needs_visits(self) -> bool:
        return self._does("change")

    def take(self, node: Any) -> None:
        if self.job_panel.running:
            raise InputError(_("Another run is under way. Wait for it, or press Cancel."))
        self.parameters["step"] = "label"
        self._choose_only(node)
        self.apply_alone()

    def has_report(self) -> bool:
        return bool(self.parameters[f"{self._step}_report"])

    def with_companions(self, subjects: list[Subject]) -> list[Subject]:
        t1s = companions.t1s_among([subject.values["image"] for subject in subjects])
        own = [subject for subject in subjects if subject.values["image"] in t1s]
        return companions.with_chosen(own, self._companion_columns())

    def _companion_columns(self) -> list[str]:
        """Only a lesion matters to the studies that move and measure no other node."""
        if self._does("normalize"):
            return list(companions.CLASSES)
        return ["lesion_mask", *(panel_settings.MEASURED_COLUMNS if self._does("regions") else ())]

    def _covariates(self) -> list[str]:
        taken = ("image", column_key(self.parameters["group_by"]))
        measured = ["icv_ml"] if self._step == "run" else []
        return [name for name in (*covariates(self.picker.read()), *measured) if name not in taken]

    def _further_scans(self) -> list[str]:
        with collect_warnings():  # The run gives them.
            cohort = read_cohort(self.picker.cohort())
        columns = [column for subject in cohort for column in image_columns(Analysis(subject))]
        columns += [c for c in panel_settings.MEASURED_COLUMNS if c in cohort.columns]
        return [column for column in columns if not is_outline(column)]

    def _t1s(self) -> list[Any]:
        """The ticked ones, or else all. Choosing a PET for a T1 leaves that the only scan."""
        return companions.t1s_among(self.picker.ticked() or self.picker.suitable())

    def _scan(self) -> Any:
        """The T1 whose further nodes the panel shows."""
        chosen, t1s = self.parameters.first_node("scan"), self._t1s()
        return chosen if chosen in t1s else next(iter(t1s), None)

    def _choose_scan(self) -> None:
        self.parameters.set_nodes("scan", [self._t1s()[self.ui.scanBox.currentIndex]])

    def _go_along(self, column: str, node: Any) -> None:
        if scan := self._scan():
            companions.choose(scan, column, node)

    def _choose_step(self) -> None:
        self.parameters["step"] = STEPS[self.ui.stepBox.currentIndex]
        if self._step == "regions":
            self.ui.alongSection.collapsed = False

    def _choose_space(self) -> None:
        self.parameters["space"] = list(self._spaces)[self.ui.spaceBox.currentIndex]

    def _load_sample(self) -> None:
        self._show_input(self.logic.load_sample_data()[0])

    def _choose_only(self, volume: Any) -> None:
        self.picker.choose([volume])
        self._show_input(volume)

    def _show_input(self, volume: Any) -> None:
        self.viewer.hide_results()  # They are of another head.
        views.show_slices(volume)


def _structures() -> list[str]:
    return [*map(str.capitalize, PAIRS), *labelling.GROUPS, *labelling.NAMES.values()]
