"""Our own layouts. Slicer must know them before it opens a scene that uses one."""

import slicer

# Custom numbers are above 100.
RESULTS, BESIDE_PHOTOGRAPH = 7401, 7402
PHOTOGRAPH_VIEW = "Photograph"

_3D_VIEW = """
<item><view class="vtkMRMLViewNode" singletontag="1">
  <property name="viewlabel" action="default">1</property></view></item>
"""
_DESCRIPTIONS = {
    RESULTS: f"""
<layout type="vertical" split="true">
  <item splitSize="600">
    <layout type="horizontal">
      {_3D_VIEW}
      <item><view class="vtkMRMLPlotViewNode" singletontag="PlotView1">
        <property name="viewlabel" action="default">P</property></view></item>
    </layout>
  </item>
  <item splitSize="400"><view class="vtkMRMLTableViewNode" singletontag="TableView1">
    <property name="viewlabel" action="default">T</property></view></item>
</layout>
""",
    BESIDE_PHOTOGRAPH: f"""
<layout type="horizontal" split="true">
  {_3D_VIEW}
  <item><view class="vtkMRMLSliceNode" singletontag="{PHOTOGRAPH_VIEW}">
    <property name="orientation" action="default">Axial</property>
    <property name="viewlabel" action="default">Ph</property>
    <property name="viewcolor" action="default">#8C8C8C</property></view></item>
</layout>
""",
}


def register() -> None:
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    for number, description in _DESCRIPTIONS.items():
        if layout and not layout.IsLayoutDescription(number):
            layout.AddLayoutDescription(number, description)


def switch_to(number: int) -> None:
    register()
    if layout := slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(number)
