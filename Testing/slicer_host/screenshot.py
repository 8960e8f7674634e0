"""Remake a screenshot. With Testing on PYTHONPATH: python -m slicer_host.screenshot MODULE"""

import sys
import tempfile
from pathlib import Path

from PySide6 import QtGui

from slicer_host.application import Host
from slicer_host.checks import ROOT, load_sample, open_module, press_apply
from slicer_host.pythonqt import unwrap
from slicer_host.views import SliceView, ThreeDView
from slicer_host.widgets import choose, click

PANEL_WIDTH, VIEW_WIDTH, HEIGHT = 470, 730, 800


def agsn(host, widget):
    view = ThreeDView(host.session, VIEW_WIDTH, HEIGHT)
    view.renderer.GetActiveCamera().Azimuth(55)
    view.renderer.GetActiveCamera().Elevation(20)
    click(widget.ui.sampleButton)
    widget.parameters["shown_structure"] = "Left hippocampus"
    press_apply(host, widget)
    return [[view.picture()]]


def template_builder(host, widget):
    size = VIEW_WIDTH // 2, HEIGHT // 2
    views = [SliceView(host.session, name, *size) for name in ("Red", "Yellow")]
    click(widget.ui.sampleButton)
    press_apply(host, widget)
    variance = [view.picture() for view in views]
    widget.ui.subjectTable.selectRow(2)
    return [variance, [view.picture() for view in views]]


def csm_evaluation(host, widget):
    view = ThreeDView(host.session, VIEW_WIDTH, 540)
    load_sample(host, widget)
    sites = view.picture()
    widget.ui.methods.text = "affine, diffeomorphic"
    press_apply(host, widget)
    widget.ui.reviewTable.selectRow(0)
    widget.ui.subjectsSection.collapsed = True
    return [[sites], [view.picture()]]


def cranium_scaling(host, widget):
    views = [SliceView(host.session, name, VIEW_WIDTH, HEIGHT // 2) for name in ("Red", "Yellow")]
    click(widget.ui.sampleButton)
    press_apply(host, widget)
    views[1].logic.SetSliceOffset(12)  # The midline would show the fissure.
    return [[view.picture()] for view in views]


def scan_normalization(host, widget):
    size = VIEW_WIDTH // 2, HEIGHT // 2 + 40
    views = [SliceView(host.session, name, *size) for name in ("Red", "Green")]
    click(widget.ui.sampleButton)
    widget.picker.choose(widget.parameters.nodes("subjects")[:2])
    choose(widget.ui.stepBox, "Run every study")
    widget.ui.studies.text = "label, normalize"
    press_apply(host, widget)
    structures = [view.picture() for view in views]
    choose(widget.ui.viewBox, "Normalized scan, with the target's outlines")
    return [structures, [view.picture() for view in views]]


SCENES = {
    "ScanNormalization": scan_normalization,
    "AGSN": agsn,
    "TemplateBuilder": template_builder,
    "CSMEvaluation": csm_evaluation,
    "CraniumScaling": cranium_scaling,
}


def main(name, folder):
    with Host(folder) as host:
        widget = open_module(host, name)
        rows = SCENES[name](host, widget)
        assert host.messages == []
        height = sum(row[0].height() for row in rows)
        panel = unwrap(widget.parent)
        host.qt_application.processEvents()
        panel.resize(PANEL_WIDTH, height)
        host.qt_application.processEvents()

        picture = QtGui.QImage(PANEL_WIDTH + VIEW_WIDTH, height, QtGui.QImage.Format.Format_RGB32)
        with QtGui.QPainter(picture) as painter:
            painter.drawPixmap(0, 0, panel.grab())
            for n, row in enumerate(rows):
                for m, view in enumerate(row):
                    painter.drawImage(PANEL_WIDTH + m * view.width(), n * view.height(), view)
        picture.save(str(ROOT / "Resources" / "Screenshots" / f"{name}.png"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
