"""The stand-in host must reject what PythonQt rejects."""

import importlib
from pathlib import Path

import pytest
import slicer

from slicer_host import pythonqt, rules, widgets
from slicer_host.application import CTK, Host
from slicer_host.application import QT as qt
from slicer_host.checks import open_module


def test_a_property_is_an_attribute_and_cannot_be_called(host):
    box = qt.QCheckBox("Exact")
    box.checked = True
    assert (box.text, box.checked) == ("Exact", True)
    with pytest.raises(TypeError):
        box.text()


def test_an_unknown_attribute_cannot_be_set(host):
    with pytest.raises(AttributeError):
        qt.QLabel().colour = "red"
    with pytest.raises(AttributeError):
        qt.QTableWidgetItem().text = "x"


def test_a_wrong_signal_signature_only_prints(host):
    assert not qt.QPushButton().connect("clicked(int)", print)
    assert "clicked(int)" in pythonqt.printed_errors.pop()


def test_a_signals_value_overrides_a_slots_default(host):
    got, button = [], qt.QPushButton()
    button.clicked.connect(lambda name="default": got.append(name))
    button.connect("clicked()", lambda name="default": got.append(name))
    button.click()
    assert got == [False, "default"]


def test_qt6_calls_scoped_enums_and_paths_are_refused(host):
    for wrong in (
        lambda: qt.Qt.CheckState.Checked,
        lambda: qt.QFormLayout().setRowVisible,
        lambda: qt.QCheckBox().checkStateChanged,
    ):
        with pytest.raises(AttributeError):
            wrong()
    with pytest.raises(ValueError, match="QString"):
        qt.QLabel().text = Path("a")


@pytest.mark.parametrize("items", [{"a": 1}, {"a"}, iter("a"), {"a": 1}.keys(), "ab"])
def test_a_list_of_strings_is_made_from_a_sequence_only(host, items):
    with pytest.raises(ValueError, match="PythonQt"):
        qt.QComboBox().addItems(items)


def test_a_path_box_says_nothing_of_a_text_that_is_empty_or_fits_no_filter(host):
    box, paths = CTK.ctkPathLineEdit(), []
    box.nameFilters = ["Images (*.nii.gz)", "All files (*)"]
    box.connect("currentPathChanged(QString)", lambda path: paths.append(path))
    for path in ("a.nii", "a.nii.gz", "a.txt", ""):
        box.currentPath = path
    assert paths == ["a.nii"]


def test_a_path_box_takes_the_last_path_of_its_history_with_its_key(host):
    first, second = CTK.ctkPathLineEdit(), CTK.ctkPathLineEdit()
    first.settingKey, first.currentPath = "key", "/old"
    first.addCurrentPathToHistory()
    second.settingKey = "key"
    assert second.currentPath == "/old"


@pytest.mark.parametrize(
    ("bases", "found"),
    [("ScriptedLoadableModule", True), ("Derived", False), ("ScriptedLoadableModule, a.B", False)],
)
def test_a_dropped_file_must_name_its_base_class(tmp_path, bases, found):
    (tmp_path / "Mine.py").write_text(f"class Mine({bases}): pass")
    assert rules.is_found_when_dropped(tmp_path / "Mine.py") == found


def test_a_columns_own_property_would_show_in_its_tooltips(scene):
    table = scene.AddNewNodeByClass("vtkMRMLTableNode", "Table")
    column = table.AddColumn().GetName()
    table.SetColumnTitle(column, "Size")
    table.SetColumnProperty(column, "secret", "AAAA")
    assert rules.stray_tooltip_texts(scene) == [f"Table, {column}: secret"]


def test_a_node_selector_is_no_combo_box_and_is_empty_without_the_scene(host):
    node = host.scene.AddNewNodeByClass("vtkMRMLModelNode")
    box = pythonqt.wrap(widgets.qMRMLNodeComboBox())
    box.nodeTypes = ["vtkMRMLModelNode"]
    assert box.currentNode() is None
    assert not hasattr(box, "currentIndex")
    chosen = []
    box.connect("currentNodeChanged(vtkMRMLNode*)", lambda picked: chosen.append(picked))
    box.setMRMLScene(host.scene)
    assert chosen == [node]
    box.setMRMLScene(None)


def test_a_node_selector_says_activated_for_a_node_that_code_has_set(host):
    node, chosen = host.scene.AddNewNodeByClass("vtkMRMLModelNode"), []
    box = pythonqt.wrap(widgets.qMRMLNodeComboBox())
    box.nodeTypes, box.noneEnabled = ["vtkMRMLModelNode"], True
    box.setMRMLScene(host.scene)
    box.connect("nodeActivated(vtkMRMLNode*)", lambda picked: chosen.append(picked))
    box.currentNodeID = box.currentNodeID = node.GetID()
    assert chosen == [node]
    box.setMRMLScene(None)


def test_a_module_added_to_a_running_slicer_gets_no_signal_of_start_up(host):
    signalled = []
    slicer.app.connect("startupCompleted()", lambda: signalled.append(True))
    open_module(host, "AGSN")
    assert not signalled


def test_slicer_5_10_has_no_packaging_module_and_its_pip_install_no_keywords(tmp_path):
    with Host(tmp_path, version="5.10"):
        with pytest.raises(ImportError):
            importlib.import_module("slicer.packaging")
        with pytest.raises(TypeError):
            slicer.util.pip_install(["nibabel"], constraints="held.txt")
