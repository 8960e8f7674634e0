"""The buttons under a subject's results: into Segment Editor, back into the tables, and 3D."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qt
import slicer
import vtk
from slicer.i18n import tr as _

from brainnorm.problems import InputError
from brainnorm.space.image import Array
from brainnorm_slicer import editing
from brainnorm_slicer.gui import views
from brainnorm_slicer.nodes import structures
from brainnorm_slicer.subjects import identity, owners
from brainnorm_slicer.subjects.identity import Kind

_IN_3D = (
    *("Brain", "Left hemisphere", "Right hemisphere", "Cerebral white matter"),
    *("Subcortical grey matter", "Ventricles", "Cerebellum"),
)


class Corrector:
    """Fills `container`. `shown` gives a result of the chosen subject: its segmentation, if any.

    `show` puts that subject into the slice views.
    """

    def __init__(
        self, container: Any, widget: Any, shown: Callable[[], Any], show: Callable[[], object]
    ) -> None:
        self._container, self._widget, self._shown, self._show = container, widget, shown, show
        self.edit_button, self.lesion_button = qt.QPushButton(), qt.QPushButton(_("Edit lesion"))
        self.edit_button.toolTip = _("Open this subject's segments in Segment Editor.")
        self.lesion_button.toolTip = _(
            "Outline a lesion in Segment Editor, or correct or erase the one that was found."
        )
        self.update_button = qt.QPushButton(_("Update tables"))
        self.update_button.toolTip = _(
            "Run again with all your edits, and replace these results. Only what the edits change "
            "is computed."
        )
        self.solid_box = qt.QComboBox()
        self.solid_box.toolTip = _("Show these structures of this subject as surfaces.")
        self.solid_box.addItems(
            [_("Nothing in 3D"), *(_("{part} in 3D").format(part=p) for p in _IN_3D)]
        )
        layout = qt.QGridLayout(container)
        layout.setContentsMargins(0, 0, 0, 0)
        for n, button in enumerate((self.edit_button, self.lesion_button, self.update_button)):
            layout.addWidget(button, 0, n)
        layout.addWidget(self.solid_box, 1, 0, 1, 3)
        widget.connect_actions(
            (self.edit_button, "clicked()", lambda: self._edit(self._shown())),
            (self.lesion_button, "clicked()", self._edit_lesion),
            (self.solid_box, "activated(int)", self._show_solid),
        )
        self.update_button.connect("clicked()", widget.update_tables)

    def refresh(self) -> None:
        node = self._shown()
        kind = node and identity.kind_of(node)
        self._container.visible = node is not None
        self.edit_button.visible = kind in (Kind.STRUCTURES, Kind.MASKS)
        self.edit_button.text = _("Edit masks") if kind is Kind.MASKS else _("Edit structures")
        self.solid_box.visible = kind is Kind.STRUCTURES
        part = structures.part_in_3d(node) if kind is Kind.STRUCTURES else ""
        self.solid_box.currentIndex = _IN_3D.index(part) + 1 if part in _IN_3D else 0

    def _edit_lesion(self) -> None:
        node = self._shown()
        self._edit(owners.lesion_on(_scan_under(node), identity.subject_of(node)))

    def _edit(self, node: Any) -> None:
        self._show()
        views.show_slices(scan := _scan_under(node), fit=not views.is_background(scan))
        node.SetDisplayVisibility(True)
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(node)
        editor.setSourceVolumeNode(scan)
        editing.protect_masks(editor.mrmlSegmentEditorNode())

    def _show_solid(self) -> None:
        node, choice = self._shown(), self.solid_box.currentIndex
        structures.show_in_3d(node, _IN_3D[choice - 1] if choice else None)
        if choice:
            self._show()
            box = _box_of_surfaces(node)
            if (box[:, 0] < box[:, 1]).all():  # The user may have erased them all.
                views.look_at(box.mean(axis=1), 0.6 * np.ptp(box, axis=1).max())


def _box_of_surfaces(node: Any) -> Array:
    """The lowest and highest coordinate, on each world axis, of the segments shown in 3D."""
    box, surface = vtk.vtkBoundingBox(), vtk.vtkPolyData()
    read = slicer.vtkSlicerSegmentationsModuleLogic.GetSegmentClosedSurfaceRepresentation
    for key in node.GetSegmentation().GetSegmentIDs():
        if node.GetDisplayNode().GetSegmentVisibility3D(key) and read(node, key, surface):
            box.AddBounds(surface.GetBounds())
    return np.transpose([box.GetMinPoint(), box.GetMaxPoint()])


def _scan_under(node: Any) -> Any:
    if (scan := owners.scan_under(node)) is None:
        raise InputError(
            _("The scan of {subject} has left the scene. Load it, and press Apply.").format(
                subject=identity.subject_of(node)
            )
        )
    return scan
