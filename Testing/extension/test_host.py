"""The stand-in host must reject what PythonQt rejects."""

import importlib
from pathlib import Path

import pytest
import slicer

from slicer_host import pythonqt, widgets
from slicer_host.application import QT as qt
from slicer_host.application import Host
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
