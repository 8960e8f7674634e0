"""Showing results in the application's views."""

from typing import Any

import numpy as np
import slicer

from brainnorm.space.image import Array
from brainnorm_slicer import results
from brainnorm_slicer.gui import layouts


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
        slices = slicer.util.getNodesByClass("vtkMRMLSliceNode")
        if not any(node.IsMappedInLayout() for node in slices):
            layouts.switch_to(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        slicer.app.applicationLogic().FitSliceToAll()
    results.redraw(slicer.mrmlScene)


def is_background(volume: Any) -> bool:
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    return any(view.GetBackgroundVolumeID() == volume.GetID() for view in views)


def show_table(table: Any, slices: bool = True) -> None:
    """Show a table under the 3D view, with or without the slice views."""
    own = slicer.vtkMRMLLayoutNode
    layouts.switch_to(own.SlicerLayoutFourUpTableView if slices else own.SlicerLayout3DTableView)
    _select_table(table)


def _select_table(table: Any) -> None:
    application = slicer.app.applicationLogic()
    application.GetSelectionNode().SetActiveTableID(table.GetID())
    application.PropagateTableSelection()


def look_at(center_mm: Array, radius_mm: float, side: Array | None = None) -> None:
    """Fill the 3D views with this ball, seen upright from this `side`, or else as before."""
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
