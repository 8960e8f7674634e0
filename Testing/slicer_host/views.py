"""Views that Slicer's own displayable managers and slice logics draw off screen."""

import os

import slicer
import vtk
from PySide6 import QtGui, QtWidgets
from vtk.util.numpy_support import vtk_to_numpy

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")


class View:
    def __init__(self, session, factory, managers, node, size):
        self.renderer, self.window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(size)
        self.window.AddRenderer(self.renderer)
        self.interactor = vtk.vtkGenericRenderWindowInteractor()
        self.interactor.SetRenderWindow(self.window)
        factory.SetMRMLApplicationLogic(session.application)
        for name in managers:
            if not factory.IsDisplayableManagerRegistered(name):
                factory.RegisterDisplayableManager(name)
        self.managers = slicer.vtkMRMLDisplayableManagerGroup()
        self.managers.Initialize(factory, self.renderer)
        self.node = node
        self.managers.SetMRMLDisplayableNode(node)

    def picture(self):
        self.renderer.ResetCameraClippingRange()
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter(input=self.window)
        grab.Update()
        width, height = self.window.GetSize()
        pixels = vtk_to_numpy(grab.GetOutput().GetPointData().GetScalars())
        data = pixels.reshape(height, width, 3)[::-1].tobytes()
        return QtGui.QImage(
            data, width, height, 3 * width, QtGui.QImage.Format.Format_RGB888
        ).copy()


class SliceView(View):
    def __init__(self, session, name, width, height):
        self.logic = session.slices[name]
        self.logic.ResizeSliceNode(width, height)
        self.mapper = vtk.vtkImageMapper(color_window=255, color_level=127.5)
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        managers = [
            "vtkMRMLSegmentationsDisplayableManager2D",
            "vtkMRMLColorLegendDisplayableManager",
        ]
        super().__init__(session, factory, managers, self.logic.GetSliceNode(), (width, height))
        self.renderer.AddViewProp(vtk.vtkActor2D(mapper=self.mapper))

    def picture(self):
        self.mapper.SetInputConnection(self.logic.GetImageDataConnection())
        return super().picture()


class ThreeDView(View):
    def __init__(self, session, width, height):
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        kinds = ("Camera", "View", "Model", "Markups", "ColorLegend")
        managers = [f"vtkMRML{kind}DisplayableManager" for kind in kinds]
        node = session.scene.GetFirstNodeByClass("vtkMRMLViewNode")
        super().__init__(session, factory, managers, node, (width, height))
        self.style = slicer.vtkMRMLThreeDViewInteractorStyle()
        self.style.SetDisplayableManagers(self.managers)
        self.style.SetInteractor(self.interactor)
        self.style.SetCameraNode(session.scene.GetFirstNodeByClass("vtkMRMLCameraNode"))
        self.interactor.SetInteractorStyle(vtk.vtkInteractorStyleUser())
        self.interactor.SetSize(width, height)
        self.interactor.Initialize()
        self.node.SetBoxVisible(False)
        self.node.SetAxisLabelsVisible(False)

    def click(self, point_mm):
        """Click where this point appears. Slicer's own markups widget handles the mouse."""
        for event in ("MouseMove", "LeftButtonPress", "LeftButtonRelease"):
            self._send(event, point_mm)

    def drag(self, from_mm, to_mm):
        for event in ("MouseMove", "LeftButtonPress"):
            self._send(event, from_mm)
        for event in ("MouseMove", "LeftButtonRelease"):
            self._send(event, to_mm)

    def _send(self, event, point_mm):
        self.renderer.ResetCameraClippingRange()
        self.window.Render()
        self.renderer.SetWorldPoint(*point_mm, 1)
        self.renderer.WorldToDisplay()
        self.interactor.SetEventInformation(*map(round, self.renderer.GetDisplayPoint()[:2]))
        self.interactor.InvokeEvent(f"{event}Event")
        QtWidgets.QApplication.processEvents()
