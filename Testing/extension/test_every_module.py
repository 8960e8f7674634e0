"""What holds for each module's panel."""

import itertools
import json
import os
import re
import subprocess
import sys
import unittest

import pytest
from PySide6 import QtCore, QtWidgets

from slicer_host.checks import MODULES, ROOT, open_module
from slicer_host.pythonqt import unwrap, wrap
from slicer_host.widgets import choose, click, ctkPathLineEdit, type_over

pytestmark = pytest.mark.slow

# What Slicer's own bars leave to a module on a screen of 900 lines.
LAPTOP_HEIGHT = 640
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
        # The clear button of a path box lies deepest within the widget that has the tooltip.
        holders = itertools.accumulate(range(3), lambda part, _: part.parent(), initial=control)
        tips = (part.toolTip() for part in itertools.takewhile(bool, holders))
        assert any(tips) or is_heading, control.objectName()


@pytest.mark.parametrize("name", MODULES)
def test_every_control_can_show_its_settings_default(host, name):
    widget = open_module(host, name)
    for setting, default in widget.logic.defaults.items():
        if control := getattr(widget.ui, setting, None):
            holders = ("currentPath", "currentData", "value", "checked", "text")
            assert next(getattr(control, h) for h in holders if hasattr(control, h)) == default


@pytest.mark.parametrize("name", MODULES)
def test_a_module_has_its_icon_and_help_that_names_its_buttons(host, name):
    description = host.load_module(ROOT / name / f"{name}.py").parent
    assert description.icon
    assert description.categories[0] == "BrainNorm"
    buttons = unwrap(host.open_widget(name).parent).findChildren(QtWidgets.QPushButton)
    named = set(re.findall(r"<i>(.*?)</i>", description.helpText))
    assert named and named <= {button.text() for button in buttons}
    assert "href" not in description.helpText, "the Help box would load the page into itself"


def test_the_manual_opens_in_a_window_of_its_own(host):
    widget = open_module(host, "CraniumScaling")
    click(widget.manual.button)
    assert "Cranium Scaling" in widget.manual.view.toPlainText()
    assert (
        unwrap(widget.manual.window).isWindow() and widget.manual.window.height < LAPTOP_HEIGHT + 50
    )


@pytest.mark.parametrize("words", ["registration", "ac-pc", "align", "template builder"])
def test_the_module_search_finds_registration_and_acpc(host, words):
    """Unless Full text is ticked, Slicer looks for the words in the title and the name."""
    title = host.load_module(ROOT / "TemplateBuilder" / "TemplateBuilder.py").parent.title
    assert words in title.lower()


@pytest.mark.parametrize("name", MODULES)
def test_choices_are_words_and_an_empty_list_says_what_goes_in_it(host, name):
    widget = open_module(host, name)
    if name == "TemplateBuilder":
        choose(widget.ui.stepBox, "Generate tissue priors")
        choose(widget.ui.stepBox, "Build a template")
    for box in unwrap(widget.form).findChildren(QtWidgets.QComboBox):
        if not type(box.parent()).__name__.startswith(("ctk", "qMRML")):
            titles = [box.itemText(n) for n in range(box.count())]
            assert [title for title in titles if title[0].islower() or len(title) < 2] == []
    assert "listed here" in widget.picker.hint.text and not unwrap(widget.picker.hint).isHidden()


def test_the_panel_of_stimulation_sites_fits_a_laptops_screen(host):
    widget = open_module(host, "CSMEvaluation")
    for part in (widget.ui.sitesSection, widget.ui.resultsSection, widget.picker.nodes):
        unwrap(part).show()
    assert unwrap(widget.parent).sizeHint().height() < LAPTOP_HEIGHT


@pytest.mark.parametrize("name", MODULES)
def test_every_path_control_browses_for_either_files_or_folders(host, name):
    widget = open_module(host, name)
    for control in unwrap(widget.form).findChildren(ctkPathLineEdit):
        assert control.filters in (control.Dirs, control.Files), control.objectName()
        assert control.filters == control.Dirs or "folder" not in control.objectName()


@pytest.mark.parametrize("name", MODULES)
def test_every_path_control_keeps_what_is_typed_and_can_be_cleared(host, name):
    widget = open_module(host, name)
    boxes = unwrap(widget.form).findChildren(ctkPathLineEdit)
    settings = [box.settingKey.removeprefix("BrainNorm/") for box in boxes]
    assert len(set(settings)) == len(boxes) > 2
    for box, setting in zip(boxes, settings, strict=True):
        box.setEnabled(True)
        assert bool(box.nameFilters) == (box.filters == box.Files)
        for text in ("/data/cohort.csv", "", "/data/fits no filter", ""):
            type_over(wrap(box), text)
            host.qt_application.processEvents()
            assert widget.parameters[setting] == box.currentPath == text


@pytest.mark.parametrize("name", MODULES)
def test_every_text_in_a_panel_can_be_translated(host, name):
    class Marker(QtCore.QTranslator):
        def translate(self, context, text, *_):
            return f"«{text}»"

        def isEmpty(self):
            return False

    QtCore.QCoreApplication.installTranslator(marker := Marker())
    try:
        description = host.load_module(ROOT / name / f"{name}.py").parent
        panel = unwrap(host.open_widget(name).parent)
    finally:
        QtCore.QCoreApplication.removeTranslator(marker)
    texts = [description.title, description.helpText]
    for part in panel.findChildren(QtWidgets.QWidget):
        if not isinstance(part, QtWidgets.QLineEdit | QtWidgets.QAbstractSpinBox):
            texts.append(part.property("text"))
        texts += [part.property("toolTip"), part.property("placeholderText")]
    assert len(texts) > 50
    assert [text for text in texts if text and "«" not in text and text != "..."] == []


START_UP = """
import json, sys, tempfile
from pathlib import Path
from slicer_host.application import Host

with tempfile.TemporaryDirectory() as folder, Host(Path(folder)) as host:
    before = set(sys.modules)
    for path in sys.argv[1:]:
        host.load_module(Path(path))
    print(json.dumps(sorted(set(sys.modules) - before)))
"""


def test_starting_slicer_imports_no_study_and_no_library():
    files = [ROOT / name / f"{name}.py" for name in MODULES]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "Testing")}
    printed = subprocess.check_output([sys.executable, "-c", START_UP, *files], env=environment)
    shared = ["", ".gui", ".gui.layouts", ".gui.module"]
    assert set(json.loads(printed)) == {*MODULES, *(f"brainnorm_slicer{end}" for end in shared)}


@pytest.mark.parametrize("name", MODULES)
def test_a_modules_file_gives_its_classes_and_its_self_test_opens_the_panel(host, name):
    host.load_module(ROOT / name / f"{name}.py")
    assert getattr(sys.modules[name], f"{name}Logic").name == name
    # This is how CTest finds them.
    (suite,) = unittest.defaultTestLoader.loadTestsFromName(name)
    tests = {test.id().rpartition(".")[2]: test for test in suite}
    assert len(tests) > 1
    tests["test_the_panel_opens"].test_the_panel_opens()


@pytest.mark.parametrize("name", MODULES)
def test_a_module_has_a_sample_and_a_batch_script(host, name):
    host.load_module(ROOT / name / f"{name}.py")
    assert [category for category, _ in host.sample_data.buttons] == ["BrainNorm"]
    (script,) = (ROOT / name / "Resources" / "Scripts").glob("*_batch.py")
    assert host.run_script(script) == 2
