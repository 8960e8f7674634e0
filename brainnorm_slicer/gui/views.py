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


def register_layout() -> None:
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    if layout and not layout.IsLayoutDescription(_RESULTS_LAYOUT):
        layout.AddLayoutDescription(_RESULTS_LAYOUT, _RESULTS_VIEWS)


def show_results(table: Any, chart: Any = None) -> None:
    """Switch to a 3D view, a plot and a table, and show these nodes there."""
    register_layout()
    if layout := slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(_RESULTS_LAYOUT)
    application = slicer.app.applicationLogic()
    if table:
        application.GetSelectionNode().SetActiveTableID(table.GetID())
        application.PropagateTableSelection()
    if chart:
        application.GetSelectionNode().SetActivePlotChartID(chart.GetID())
        application.PropagatePlotChartSelection()


def show_slices(
    background: Any, foreground: Any = None, opacity: float = 0.5, fit: bool = True
) -> None:
    """Show one volume over another. To `fit` is also to bring up slice views if there are none."""
    slicer.util.setSliceViewerLayers(background, foreground, None, opacity)
    if fit:
        layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
        slices = slicer.util.getNodesByClass("vtkMRMLSliceNode")
        if layout and not any(node.IsMappedInLayout() for node in slices):
            layout.SetViewArrangement(layout.SlicerLayoutFourUpView)
        slicer.app.applicationLogic().FitSliceToAll()


def look_at(center_mm: Array, radius_mm: float) -> None:
    """Fill the 3D views with this ball, seen from the same direction as before."""
    for node in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        camera = node.GetCamera()
        backwards = -np.array(camera.GetDirectionOfProjection())
        distance_mm = radius_mm / np.sin(np.radians(camera.GetViewAngle() / 2))
        with slicer.util.NodeModify(node):
            node.SetFocalPoint(center_mm.tolist())
            node.SetPosition((center_mm + backwards * distance_mm).tolist())
            node.SetParallelScale(radius_mm)
        node.ResetClippingRange()
