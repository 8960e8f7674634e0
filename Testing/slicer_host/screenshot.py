"""Remake AGSN's screenshot. From Testing: python -m slicer_host.screenshot"""

import os
import tempfile
from pathlib import Path

import slicer
import vtk
from PySide6 import QtGui

from slicer_host.application import Host
from slicer_host.pythonqt import unwrap
from slicer_host.widgets import click

os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
ROOT = Path(__file__).parents[2]
PANEL_WIDTH, VIEW_WIDTH, HEIGHT = 470, 730, 800


class ThreeDView:
    """Drawn off screen by Slicer's own displayable managers."""

    def __init__(self, session):
        self.renderer, self.window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
        self.window.SetOffScreenRendering(True)
        self.window.SetSize(VIEW_WIDTH, HEIGHT)
        self.window.AddRenderer(self.renderer)
        self.interactor = vtk.vtkGenericRenderWindowInteractor()
        self.interactor.SetRenderWindow(self.window)
        factory = slicer.vtkMRMLThreeDViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(session.application)
        for kind in ("Camera", "View", "Model", "Markups"):
            factory.RegisterDisplayableManager(f"vtkMRML{kind}DisplayableManager")
        self.managers = slicer.vtkMRMLDisplayableManagerGroup()
        self.managers.Initialize(factory, self.renderer)
        self.node = session.scene.GetFirstNodeByClass("vtkMRMLViewNode")
        self.managers.SetMRMLDisplayableNode(self.node)

    def picture(self, path):
        self.renderer.ResetCameraClippingRange()
        self.window.Render()
        grab = vtk.vtkWindowToImageFilter(input=self.window)
        vtk.vtkPNGWriter(file_name=str(path), input_connection=grab.GetOutputPort()).Write()
        return QtGui.QImage(str(path))


def main(folder):
    with Host(folder) as host:
        view = ThreeDView(host.session)
        view.node.SetBoxVisible(False)
        view.node.SetAxisLabelsVisible(False)
        view.renderer.GetActiveCamera().Azimuth(55)
        view.renderer.GetActiveCamera().Elevation(20)
        host.load_module(ROOT / "AGSN" / "AGSN.py")
        widget = host.open_widget("AGSN")
        click(widget.ui.sampleButton)
        widget.parameters["shown_structure"] = "Left hippocampus"
        click(widget.job_panel.apply_button)
        host.wait_until(lambda: not widget.job_panel.running)
        panel = unwrap(widget.parent)
        panel.resize(PANEL_WIDTH, HEIGHT)
        host.qt_application.processEvents()

        picture = QtGui.QImage(PANEL_WIDTH + VIEW_WIDTH, HEIGHT, QtGui.QImage.Format.Format_RGB32)
        with QtGui.QPainter(picture) as painter:
            painter.drawPixmap(0, 0, panel.grab())
            painter.drawImage(PANEL_WIDTH, 0, view.picture(folder / "view.png"))
        picture.save(str(ROOT / "Resources" / "Screenshots" / "AGSN.png"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
