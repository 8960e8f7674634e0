"""The panel's Results: which subject, picture and table the views show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from slicer.i18n import tr as _

from brainnorm_slicer.gui import views, words
from brainnorm_slicer.gui.boxes import offer, show_choice
from brainnorm_slicer.gui.corrector import Corrector
from brainnorm_slicer.results import hide_other_modules
from brainnorm_slicer.subjects.owners import scan_under
from ScanNormalizationLib.logic import STEPS
from ScanNormalizationLib.outputs import Outputs, show_only, subject_of

_ON_THE_SCAN = "structures"
_BENEATH = {"sd": "mean", "template_sd": "template_mean"}


@dataclass(frozen=True)
class _View:
    title: str
    background: Any
    """None for the subject's scan."""
    overlay: Any = None
    groups: tuple[str, ...] = ()
    """Those of the outputs whose segments, points and models are shown."""
    space: str = ""
    """Within one space, the slices stay where the user has put them."""
    segments: Any = None
    """A further segmentation to show."""


class Viewer:
    def __init__(self, widget: Any) -> None:
        self._widget, self._ui, self._parameters = widget, widget.ui, widget.parameters
        self._last: _View | None = None
        self.corrector = Corrector(
            self._ui.correctorContainer, widget, self._result, self._show_scan
        )
        widget.connect_actions(
            (self._ui.tableBox, "activated(int)", self.show_table),
            (self._ui.subjectBox, "activated(int)", self._choose_subject),
            (self._ui.viewBox, "activated(int)", self.show_view),
        )

    @property
    def _outputs(self) -> Outputs:
        return self._widget.logic.outputs(self._parameters["step"])

    @property
    def _nodes(self) -> list[Any]:
        return self._parameters.nodes(f"{self._parameters['step']}_nodes")

    def refresh(self) -> None:
        ui, parameters, outputs = self._ui, self._parameters, self._outputs
        subjects = list(dict.fromkeys(filter(None, map(subject_of, self._nodes))))
        self._widget.show_summary(bool(outputs.tables or subjects), f"{parameters['step']}_")
        self._widget.offer_tables(outputs.tables)
        offer(ui.subjectBox, subjects)
        ui.subjectBox.currentText = parameters["shown_subject"]
        offered = _views_of(outputs, ui.subjectBox.currentText)
        offer(ui.viewBox, {name: view.title for name, view in offered.items()})
        shown = parameters["shown_view"]
        show_choice(ui.viewBox, shown if shown in offered else next(iter(offered), None))
        ui.subjectBox.enabled, ui.viewBox.enabled = bool(subjects), bool(offered)
        self.corrector.refresh()

    def hide_results(self) -> None:
        hide_other_modules(self._parameters)
        for step in STEPS:
            show_only(self._parameters.nodes(f"{step}_nodes"))

    def show_table(self) -> None:
        name = self._parameters["shown_table"] = self._ui.tableBox.currentData
        views.show_table(self._outputs.tables[name])

    def show_view(self) -> None:
        subject, name = self._ui.subjectBox.currentText, self._ui.viewBox.currentData
        if view := _views_of(self._outputs, subject).get(name):
            self._parameters["shown_view"] = name
            self._show(view)

    def _choose_subject(self) -> None:
        self._parameters["shown_subject"] = self._ui.subjectBox.currentText
        if self._parameters["shown_view"] in self._outputs.volumes:
            self._parameters["shown_view"] = "image"
        self._widget.refresh()
        self.show_view()

    def _result(self) -> Any:
        """A node of the chosen subject that knows its scan."""
        outputs, subject = self._outputs, self._ui.subjectBox.currentText
        groups = outputs.segmentations, outputs.regions, outputs.lesions, outputs.transforms
        return next((group[subject] for group in groups if subject in group), None)

    def _show_scan(self) -> None:
        self._parameters["shown_view"] = _ON_THE_SCAN
        self._show(_View("", None, groups=("segmentations", "lesions")))

    def _show(self, view: _View) -> None:
        self.hide_results()
        show_only(self._nodes, self._ui.subjectBox.currentText, *view.groups)
        if view.segments:
            view.segments.SetDisplayVisibility(True)
        background = view.background or scan_under(self._result())
        last, self._last = self._last, view
        stays = background is not None and views.is_background(background)
        if last and view.space and last.space == view.space:
            stays = views.is_background(last.background)
        views.show_slices(background, view.overlay, fit=not stays)


def _views_of(outputs: Outputs, subject: str) -> dict[str, _View]:
    """What the slice views can show of this subject and of the cohort, the usual one first."""
    found, lesion = {}, ("lesions",)
    if subject in outputs.segmentations:
        found[_ON_THE_SCAN] = _View(
            _("Structures on the scan"), None, None, ("segmentations", *lesion)
        )
    is_atlas = outputs.regions.get(subject) not in (None, outputs.segmentations.get(subject))
    if is_atlas:
        found["regions"] = _View(_("Regions on the scan"), None, None, ("regions", *lesion))
    if subject in outputs.regions:
        groups = ("regions" if is_atlas else "segmentations", *lesion)
        for column, node in outputs.measured.get(subject, {}).items():
            title = _("Regions on {column}").format(column=column.replace("_", " "))
            found[f"measured/{column}"] = _View(title, node, None, groups)
    found |= _normalized_views(outputs.normalized.get(subject, {}))
    found |= _change_views(outputs, subject)
    if subject in outputs.lesions:
        found.setdefault(_ON_THE_SCAN, _View(_("Lesion on the scan"), None, None, lesion))
    return found | _cohort_views(outputs.volumes)


def _normalized_views(nodes: Mapping[str, Any]) -> dict[str, _View]:
    known = {
        "image": _("Normalized scan, with the target's outlines"),
        **words.tissues(),
        "gm_modulated": _("Grey matter, modulated"),
        "wm_modulated": _("White matter, modulated"),
        "log_jacobian": _("Log Jacobian"),
    }

    def title(name: str) -> str:
        if name.startswith("moved/"):
            return _("Normalized {column}").format(column=name.removeprefix("moved/"))
        if name.endswith("_smoothed"):
            return _("{map}, smoothed").format(map=title(name.removesuffix("_smoothed")))
        return known.get(name, name)

    scan, groups = nodes.get("image"), ("normalized", "outlines")
    return {
        name: _View(
            title(name), scan or node, node if scan and node is not scan else None, groups, "target"
        )
        for name, node in nodes.items()
        if node.IsA("vtkMRMLVolumeNode")
    }


def _change_views(outputs: Outputs, subject: str) -> dict[str, _View]:
    person = next((name for name, visits in outputs.aligned.items() if subject in visits), None)
    if person is None:
        return {}
    own, visit, space = (
        outputs.changes.get(person, {}),
        outputs.aligned[person][subject],
        f"of {person}",
    )
    template = own.get("template", visit)
    found = {
        "map": _View(_("Change on the person's template"), template, own.get("map"), space=space),
        "aligned": _View(_("This visit, aligned"), visit, space=space),
        "outlined": _View(
            _("This visit, with the structures"), visit, space=space, segments=own.get("structures")
        ),
    }
    if mni := outputs.volumes.get("mni"):
        found["map_in_mni"] = _View(
            _("Change in MNI space"), mni, own.get("map_in_mni"), space="target"
        )
    return found


def _cohort_views(volumes: Mapping[str, Any]) -> dict[str, _View]:
    titles = {
        "target": _("The target"),
        "mean": _("Mean of the normalized scans"),
        "sd": _("SD of the normalized scans"),
        "template_mean": _("The cohort's template"),
        "template_sd": _("SD of the cohort's template"),
    }
    found = {}
    for name, node in [(name, node) for name, node in volumes.items() if name in titles]:
        beneath = volumes.get(_BENEATH.get(name, ""))
        space = "template" if name.startswith("template") else "target"
        found[name] = _View(titles[name], beneath or node, beneath and node, space=space)
    return found
