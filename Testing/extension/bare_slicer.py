"""A first visit, in a process that has only what Slicer bundles: AGSN_FILE FOLDER."""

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

    def apply(widget=widget):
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

    # Each of these jobs gets as far as its missing input only if its module's library is found.
    for name, settings in {
        "TemplateBuilder": {"step": "generate", "model": str(folder / "nothing")},
        "CSMEvaluation": {"source": "table", "table": str(folder / "nothing")},
    }.items():
        host.load_module(Path(str(module_file.parent).replace("AGSN", name), f"{name}.py"))
        other = host.open_widget(name)
        for setting, value in settings.items():
            other.parameters[setting] = value
        apply(other)
        assert "nothing does not exist" in host.messages.pop()
        click(other.ui.sampleButton)
        assert "nibabel" in host.messages.pop()

    def install(requirements):
        (folder / "sitecustomize.py").unlink()
        for name in [name for name, module in sys.modules.items() if module is None]:
            del sys.modules[name]

    host.answer, slicer.util.pip_install = QMessageBox.StandardButton.Ok, install
    apply()
    assert widget.ui.summaryLabel.text.startswith("Scaled 2 of 2")
    assert len(host.messages) == 1
