"""What holds for each module's panel."""

import pytest
from PySide6 import QtWidgets

from slicer_host.checks import ROOT, open_module
from slicer_host.pythonqt import unwrap

MODULES = sorted(path.parent.name for path in ROOT.glob("*/CMakeLists.txt"))
CONTROLS = (
    QtWidgets.QAbstractButton,
    QtWidgets.QAbstractSpinBox,
    QtWidgets.QComboBox,
    QtWidgets.QLineEdit,
    QtWidgets.QTableWidget,
)


@pytest.mark.parametrize("name", MODULES)
def test_every_control_has_a_tooltip(host, name):
    form = unwrap(open_module(host, name).form)
    for control in (found for kind in CONTROLS for found in form.findChildren(kind)):
        parent = control.parent()
        is_heading = type(parent).__name__ == "ctkCollapsibleButton" and not control.objectName()
        tips = (part.toolTip() for part in (control, parent, parent.parent()))
        assert any(tips) or is_heading, control.objectName()


@pytest.mark.parametrize("name", MODULES)
def test_every_control_can_show_its_settings_default(host, name):
    widget = open_module(host, name)
    for setting, default in widget.logic.defaults.items():
        if control := getattr(widget.ui, setting, None):
            holders = ("currentPath", "currentText", "value", "checked", "text")
            assert next(getattr(control, h) for h in holders if hasattr(control, h)) == default
