"""What holds for each module's panel."""

import re

import pytest
from PySide6 import QtWidgets

from slicer_host.checks import MODULES, ROOT, open_module
from slicer_host.pythonqt import unwrap
from slicer_host.widgets import ctkPathLineEdit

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


@pytest.mark.parametrize("name", MODULES)
def test_a_module_has_its_icon_and_help_that_names_its_buttons(host, name):
    description = host.load_module(ROOT / name / f"{name}.py").parent
    assert description.icon
    assert description.categories == ["BrainNorm"]
    buttons = unwrap(host.open_widget(name).form).findChildren(QtWidgets.QPushButton)
    named = set(re.findall(r"<i>(.*?)</i>", description.helpText))
    assert named and named <= {button.text() for button in buttons}


@pytest.mark.parametrize("name", MODULES)
def test_every_path_control_browses_for_either_files_or_folders(host, name):
    widget = open_module(host, name)
    for control in unwrap(widget.form).findChildren(ctkPathLineEdit):
        assert control.filters in (control.Dirs, control.Files), control.objectName()
        assert control.filters == control.Dirs or "folder" not in control.objectName()
