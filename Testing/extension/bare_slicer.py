"""A first visit to AGSN, in a process that has only what Slicer bundles: MODULE_FILE FOLDER."""

import sys
from pathlib import Path

import slicer
from PySide6.QtWidgets import QMessageBox

from slicer_host.application import Host
from slicer_host.widgets import click

module_file, folder = map(Path, sys.argv[1:])

with Host(folder / "host") as host:
    host.load_module(module_file)
    widget = host.open_widget("AGSN")
    print(sys.modules["brainnorm"].__file__)

    def apply():
        click(widget.job_panel.apply_button)
        host.wait_until(lambda: not widget.job_panel.running)

    click(widget.ui.sampleButton)
    click(widget.ui.measureButton)
    assert widget.ui.structureBox.count == 11
    apply()
    assert widget.ui.summaryLabel.text.startswith("Scaled 12 of 12")
    assert host.messages == []

    host.answer = QMessageBox.StandardButton.Cancel
    widget.parameters["source"], widget.parameters["folder"] = "folder", str(folder / "labels")
    apply()
    assert "nibabel" in host.messages.pop()
    assert widget.job_panel.status.text.startswith("Not run")

    def install(requirements):
        (folder / "sitecustomize.py").unlink()
        for name in [name for name, module in sys.modules.items() if module is None]:
            del sys.modules[name]

    host.answer, slicer.util.pip_install = QMessageBox.StandardButton.Ok, install
    apply()
    assert widget.ui.summaryLabel.text.startswith("Scaled 2 of 2")
    assert len(host.messages) == 1
