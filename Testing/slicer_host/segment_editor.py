"""The Segment Editor module, as `slicer.util` reaches it, over Slicer's own editing logic."""

import numpy as np
import slicer
from vtk.util.numpy_support import vtk_to_numpy


class Editor:
    """The slots of qMRMLSegmentEditorWidget that the modules call."""

    def __init__(self, session):
        self._node = session.scene.AddNewNodeByClass("vtkMRMLSegmentEditorNode")
        self._logic = slicer.vtkSlicerSegmentEditorLogic()
        self._logic.SetMRMLScene(session.scene)
        self._logic.SetSegmentEditorNode(self._node)

    def mrmlSegmentEditorNode(self):
        return self._node

    def setSegmentationNode(self, node):
        self._logic.SetSegmentationNode(node)

    def setSourceVolumeNode(self, node):
        assert self._node.GetSegmentationNode(), "Slicer needs the segmentation to be set first."
        self._logic.SetSourceVolumeNode(node)


class Module:
    """It is its own widget too."""

    def __init__(self, session):
        self.editor = Editor(session)

    def widgetRepresentation(self):
        return self


def paint(editor, name, box):
    """Add a box of voxels, indexed k, j, i, to a segment, as the Paint effect would."""
    logic, node = editor._logic, editor._node.GetSegmentationNode()
    segment = node.GetSegmentation().GetSegmentIdBySegmentName(name)
    logic.SetCurrentSegmentID(segment)
    assert logic.ResetModifierLabelmapToDefault()
    brush = logic.GetModifierLabelmap()
    vtk_to_numpy(brush.GetPointData().GetScalars()).reshape(brush.GetDimensions()[::-1])[box] = 1
    brush.Modified()
    logic.ModifySegmentByLabelmap(node, segment, brush, logic.ModificationModeAdd, False, False)


def erase(node, segment, count):
    """Clear this many voxels of a segment, as an eraser would."""
    segmentation = node.GetSegmentation()
    held = segmentation.GetSegment(segmentation.GetSegmentIdBySegmentName(segment))
    voxels = held.GetRepresentation("Binary labelmap")
    values = vtk_to_numpy(voxels.GetPointData().GetScalars())
    values[np.flatnonzero(values == held.GetLabelValue())[:count]] = 0
    voxels.Modified()
