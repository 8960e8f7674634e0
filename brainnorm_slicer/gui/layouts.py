"""Our own layouts. Slicer must know them before it opens a scene that uses one."""

from functools import partial

import slicer

# Custom numbers are above 100. Saved scenes hold them.
RESULTS, BESIDE_PHOTOGRAPH, SLICES_AND_TABLE, SURFACES_OVER_TABLE = 7401, 7402, 7403, 7404
PHOTOGRAPH_VIEW = "Photograph"


def _view(kind: str, tag: str, label: str, **properties: str) -> str:
    listed = "".join(
        f'<property name="{name}" action="default">{value}</property>'
        for name, value in {**properties, "viewlabel": label}.items()
    )
    return f'<view class="vtkMRML{kind}Node" singletontag="{tag}">{listed}</view>'


def _split(direction: str, first: str, second: str, second_percent: int = 50) -> str:
    """Two views or layouts, with a bar between them that the user can drag."""
    return (
        f'<layout type="{direction}" split="true">'
        f'<item splitSize="{1000 - 10 * second_percent}">{first}</item>'
        f'<item splitSize="{10 * second_percent}">{second}</item></layout>'
    )


_beside, _over = partial(_split, "horizontal"), partial(_split, "vertical")
_3D_VIEW, _TABLE = _view("View", "1", "1"), _view("TableView", "TableView1", "T")
_AXIAL = _view("Slice", "Red", "R", orientation="Axial", viewcolor="#F34A33")
_CORONAL = _view("Slice", "Green", "G", orientation="Coronal", viewcolor="#6EB04B")
_SAGITTAL = _view("Slice", "Yellow", "Y", orientation="Sagittal", viewcolor="#EDD54C")
_PHOTOGRAPH = _view("Slice", PHOTOGRAPH_VIEW, "Ph", orientation="Axial", viewcolor="#8C8C8C")
_DESCRIPTIONS = {
    RESULTS: _over(_beside(_3D_VIEW, _view("PlotView", "PlotView1", "P")), _TABLE, 40),
    BESIDE_PHOTOGRAPH: _beside(_3D_VIEW, _PHOTOGRAPH),
    # Three slice views in a row would be wider than a laptop's screen, beside Segment Editor.
    SLICES_AND_TABLE: _over(_beside(_CORONAL, _SAGITTAL), _beside(_AXIAL, _TABLE, 68)),
    SURFACES_OVER_TABLE: _over(_3D_VIEW, _TABLE, 25),
}


def register() -> None:
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    for number, description in _DESCRIPTIONS.items():
        if layout and not layout.IsLayoutDescription(number):
            layout.AddLayoutDescription(number, description)


def switch_to(number: int) -> bool:
    """Return whether that changed the layout."""
    register()
    layout = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode")
    if not layout or layout.GetViewArrangement() == number:
        return False
    layout.SetViewArrangement(number)
    return True
