"""Showing results in the application's views."""

from typing import Any

import numpy as np
import qt
import slicer

from brainnorm.space.image import Array
from brainnorm_slicer import results
from brainnorm_slicer.gui import layouts

_BESIDE_THE_MIDLINE_MM = 12


def show_results(table: Any, chart: Any = None) -> None:
    """Switch to a 3D view, a plot and a table, and show these nodes there."""
    layouts.switch_to(layouts.RESULTS)
    application = slicer.app.applicationLogic()
    if table:
        _select_table(table)
    if chart:
        application.GetSelectionNode().SetActivePlotChartID(chart.GetID())
        application.PropagatePlotChartSelection()


def show_slices(
    background: Any, foreground: Any = None, opacity: float = 0.5, fit: bool = True
) -> None:
    """Show one volume over another. To `fit` is also to bring up slice views if there are none."""
    slicer.util.setSliceViewerLayers(background, foreground, None, opacity)
    if fit:
        _bring_up("vtkMRMLSliceNode")
        _fit_slices()
    results.redraw(slicer.mrmlScene)


def show_upright(volume: Any) -> None:
    """Slice along the world's axes, through its origin.

    Slicer would turn the views to the volume's own voxels, which hides that it has been turned.
    """
    show_slices(volume)
    for node in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        node.SetOrientationToDefault()
        node.JumpSliceByOffsetting(0, 0, 0)


def _fit_slices() -> None:
    """An overlay is shown beside the midline, where the fissure would leave little of it."""
    slicer.app.applicationLogic().FitSliceToAll()
    nodes = slicer.util.getNodesByClass
    if any(node.GetDisplayVisibility() for node in nodes("vtkMRMLSegmentationNode")) or any(
        node.GetForegroundVolumeID() for node in nodes("vtkMRMLSliceCompositeNode")
    ):
        for node in nodes("vtkMRMLSliceNode"):
            # A view that was turned to an oblique scan is no longer named Sagittal.
            if abs(node.GetSliceToRAS().GetElement(0, 2)) > 0.8:
                node.SetSliceOffset(node.GetSliceOffset() + _BESIDE_THE_MIDLINE_MM)


def _bring_up(view_class: str) -> None:
    """Switch to the four usual views, unless one of this class is on the screen."""
    if not any(node.IsMappedInLayout() for node in slicer.util.getNodesByClass(view_class)):
        layouts.switch_to(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)


def is_background(volume: Any) -> bool:
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    return any(view.GetBackgroundVolumeID() == volume.GetID() for view in views)


def show_table(table: Any, slices: bool = True) -> None:
    """Show a table beside the slice views, or else under the 3D view."""
    if not slices:
        layouts.switch_to(layouts.SURFACES_OVER_TABLE)
    elif layouts.switch_to(layouts.SLICES_AND_TABLE):
        _fit_slices()
    _select_table(table)


def _select_table(table: Any) -> None:
    application = slicer.app.applicationLogic()
    application.GetSelectionNode().SetActiveTableID(table.GetID())
    application.PropagateTableSelection()


def look_at(center_mm: Array, radius_mm: float, side: Array | None = None) -> None:
    """Fill the 3D views with this ball, seen upright from this `side`, or else as before."""
    _bring_up("vtkMRMLViewNode")
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        camera = node.GetCamera()
        backwards = -np.array(camera.GetDirectionOfProjection())
        if side is not None:
            backwards = side / np.linalg.norm(side)
            node.SetViewUp([0, 0, 1])
        distance_mm = radius_mm / np.sin(np.radians(camera.GetViewAngle() / 2))
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(center_mm.tolist())
            node.SetPosition((center_mm + backwards * distance_mm).tolist())
            node.SetParallelScale(radius_mm)
        node.ResetClippingRange()


def scroll_to(section: Any) -> None:
    """Scroll the module's panel until this section is in view, or as much as fits from its top."""
    area = section.parentWidget()
    while area and not area.inherits("QScrollArea"):
        area = area.parentWidget()
    if area and section.visible:
        top = section.mapTo(area.widget(), qt.QPoint(0, 0)).y()
        bar, lowest = area.verticalScrollBar(), top + section.height - area.viewport().height
        bar.value = min(top, max(bar.value, lowest))
