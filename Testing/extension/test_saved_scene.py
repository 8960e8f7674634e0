"""Saved examples, which every later release must open. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

from brainnorm_slicer.nodes.tables import restore_digits, table_from_node
from slicer_host.checks import ROOT, open_module
from slicer_host.widgets import choose

SAVED_MODULES = ("AGSN", "CSMEvaluation", "CraniumScaling", "TemplateBuilder")


@pytest.fixture
def saved(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("saved_scene_1"), tmp_path / "saved")
    return folder / "scene.mrml"


def test_a_scene_in_format_1_opens_whole_before_any_panel_has(host, saved):
    for name in SAVED_MODULES:
        host.load_module(ROOT / name / f"{name}.py")
    host.scene.SetURL(str(saved))
    assert host.scene.Connect()
    widgets = {name: host.open_widget(name) for name in SAVED_MODULES}
    for widget in widgets.values():
        node = widget.parameters.node
        stored = set(node.GetParameterNamesAsCommaSeparatedList().split(",")) - {"format_version"}
        assert len(stored) > 10
        assert stored <= set(widget.logic.defaults), "a saved setting is no longer read"
        for setting in stored:
            if control := getattr(widget.ui, setting, None):
                holders = ("currentPath", "currentText", "value", "checked", "text")
                shown = next(getattr(control, h) for h in holders if hasattr(control, h))
                assert shown == json.loads(node.GetParameter(setting)), setting

    agsn, builder = widgets["AGSN"], widgets["TemplateBuilder"].ui
    assert (agsn.ui.reference.text, agsn.ui.exact.checked) == ("Cortex, White matter", True)
    assert agsn.picker.cohort() == Path("cohort.csv")
    assert table_from_node(agsn.logic.outputs().tables["factors"])["volume_factor"] == [4 / 3, 0.8]
    assert (builder.frameBox.currentText, builder.registerSection.visible) == ("MNI152's", True)
    assert widgets["CraniumScaling"].ui.tightness.value == 0.7
    assert widgets["CSMEvaluation"].ui.hemisphere.currentText == "rh"
    assert host.messages == []


def test_opening_a_scene_does_not_change_which_nodes_were_chosen(host, tmp_path):
    widget = open_module(host, "TemplateBuilder")
    heads = widget.logic.load_sample_data()
    widget.refresh()
    choose(widget.ui.fixed, heads[2])
    host.session.save(tmp_path / "scene.mrb")
    host.session.open(tmp_path / "scene.mrb")
    host.qt_application.processEvents()
    chosen = [getattr(widget.ui, role).currentNode() for role in ("fixed", "moving", "fixed_mask")]
    assert [node and node.GetName() for node in chosen] == ["simulated-03", "simulated-02", None]


def test_a_table_with_its_exact_values_in_rows_of_their_own_opens_exactly(scene):
    table = scene.AddNewNodeByClass("vtkMRMLTableNode")
    table.AddDefaultStorageNode()
    table.GetStorageNode().SetFileName(str(Path(__file__).parent / "saved_table_2" / "factors.tsv"))
    assert table.GetStorageNode().ReadData(table)
    restore_digits(scene)
    assert list(table_from_node(table)) == [
        {"subject": "a", "volume_factor": 4 / 3, "center_x_mm": 1 / 7},
        {"subject": "b", "volume_factor": 0.8, "center_x_mm": None},
    ]
