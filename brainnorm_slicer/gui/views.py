"""Showing results in the application's views."""

from typing import Any

import numpy as np
import slicer

from brainnorm.space.image import Array

# No built-in layout has a 3D view, a plot and a table together. Custom numbers are above 100.
_RESULTS_LAYOUT = 7401
_RESULTS_VIEWS = """
<layout type="vertical" split="true">
  <item splitSize="600">
    <layout type="horizontal">
      <item><view class="vtkMRMLViewNode" singletontag="1">
        <property name="viewlabel" action="default">1</property></view></item>
      <item><view class="vtkMRMLPlotViewNode" singletontag="PlotView1">
        <property name="viewlabel" action="default">P</property></view></item>
    </layout>
  </item>
  <item splitSize="400"><view class="vtkMRMLTableViewNode" singletontag="TableView1">
    <property name="viewlabel" action="default">T</property></view></item>
</layout>
"""


LAYOUTS = {_RESULTS_LAYOUT: _RESULTS_VIEWS}
"""Our own, by number. A module may add to them."""


def register_layouts() -> None:
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    for number, description in LAYOUTS.items():
        if layout and not layout.IsLayoutDescription(number):
            layout.AddLayoutDescription(number, description)


def set_layout(number: int) -> None:
    register_layouts()
    if layout := slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(number)


def show_results(table: Any, chart: Any = None) -> None:
    """Switch to a 3D view, a plot and a table, and show these nodes there."""
    set_layout(_RESULTS_LAYOUT)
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
            set_layout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        slicer.app.applicationLogic().FitSliceToAll()


def is_background(volume: Any) -> bool:
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    return any(view.GetBackgroundVolumeID() == volume.GetID() for view in views)


def show_table(table: Any, slices: bool = True) -> None:
    """Show a table under the 3D view, with or without the slice views."""
    layouts = slicer.vtkMRMLLayoutNode
    set_layout(layouts.SlicerLayoutFourUpTableView if slices else layouts.SlicerLayout3DTableView)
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
