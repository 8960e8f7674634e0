"""Views that Slicer's own displayable managers and slice logics draw off screen."""

import os

import slicer
import vtk
from PySide6 import QtGui, QtWidgets
from vtk.util.numpy_support import vtk_to_numpy

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")


def as_picture(pixels):
    width, height, _ = pixels.GetDimensions()
    rows = vtk_to_numpy(pixels.GetPointData().GetScalars()).reshape(height, width, -1)
    data = rows[::-1, :, :3].tobytes()
    return QtGui.QImage(data, width, height, 3 * width, QtGui.QImage.Format.Format_RGB888).copy()


def slice_picture(session, name):
    blended = session.slices[name].GetImageDataConnection().GetProducer()
    blended.Update()
    return as_picture(blended.GetOutput())


class ThreeDView:
    def __init__(self, session, width, height):
        self.renderer, self.window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(width, height)
        self.window.AddRenderer(self.renderer)
        self.interactor = vtk.vtkGenericRenderWindowInteractor()
        self.interactor.SetRenderWindow(self.window)
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(session.application)
        for kind in ("Camera", "View", "Model", "Markups"):
            if not factory.IsDisplayableManagerRegistered(
                name := f"vtkMRML{kind}DisplayableManager"
            ):
                factory.RegisterDisplayableManager(name)
        self.managers = slicer.vtkMRMLDisplayableManagerGroup()
        self.managers.Initialize(factory, self.renderer)
        self.node = session.scene.GetFirstNodeByClass("vtkMRMLViewNode")
        self.managers.SetMRMLDisplayableNode(self.node)
        self.style = slicer.vtkMRMLThreeDViewInteractorStyle()
        self.style.SetDisplayableManagers(self.managers)
        self.style.SetInteractor(self.interactor)
        self.style.SetCameraNode(session.scene.GetFirstNodeByClass("vtkMRMLCameraNode"))
        self.interactor.SetInteractorStyle(vtk.vtkInteractorStyleUser())
        self.interactor.SetSize(width, height)
        self.interactor.Initialize()
        self.node.SetBoxVisible(False)
        self.node.SetAxisLabelsVisible(False)

    def picture(self):
        self.renderer.ResetCameraClippingRange()
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter(input=self.window)
        grab.Update()
        return as_picture(grab.GetOutput())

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
