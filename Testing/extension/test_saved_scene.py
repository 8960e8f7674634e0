"""Saved examples, which every later release must open. Never write them again."""

import json
import shutil
from pathlib import Path

import pytest

from brainnorm import InputError
from brainnorm_slicer.nodes.tables import restore_digits, table_from_node
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.identity import Kind
from CraniumScalingLib.logic import CraniumScalingLogic
from ScanNormalizationLib.logic import ScanNormalizationLogic
from slicer_host.checks import MODULES, ROOT, open_module
from slicer_host.widgets import choose, click
from TemplateBuilderLib.logic import TemplateBuilderLogic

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
                holders = ("currentPath", "currentData", "value", "checked", "text")
                shown = next(getattr(control, h) for h in holders if hasattr(control, h))
                assert shown == json.loads(node.GetParameter(setting)), setting

    agsn, builder = widgets["AGSN"], widgets["TemplateBuilder"].ui
    assert (agsn.ui.reference.text, agsn.ui.exact.checked) == ("Cortex, White matter", True)
    assert agsn.picker.cohort() == Path("cohort.csv")
    assert table_from_node(agsn.logic.outputs().tables["factors"])["volume_factor"] == [4 / 3, 0.8]
    assert (builder.frameBox.currentText, builder.registerSection.visible) == ("MNI152's", True)
    assert widgets["CraniumScaling"].ui.tightness.value == 0.7
    assert widgets["CSMEvaluation"].ui.hemisphere.currentText == "Right"
    assert host.messages == []


@pytest.mark.parametrize("release", ["9713b03", "35e9442"])
def test_a_releases_results_keep_their_subjects_and_their_edits(host, release):
    """The release measured, averaged, registered and segmented two simulated heads, whose volumes
    were then thinned out. The second also labelled them twice, and normalized them. The first
    head's brain mask was edited, and so were its first structures."""
    for name in MODULES:
        host.load_module(ROOT / name / f"{name}.py")
    host.session.open(Path(__file__).with_name(f"saved_scene_{release}.mrb"))
    named = host.scene.GetFirstNodeByName
    scans = [named("sub-01"), named("sub-02")]
    kinds = {
        "Template mean": Kind.TEMPLATE,
        "Tissue gm": Kind.RESULT,
        "sub-01 on the template": Kind.PREVIEW,
        "sub-02 to sub-01, warped": Kind.RESIZED,
        "sub-01 tissues": Kind.TISSUES,
    }
    assert {name: identity.kind_of(named(name)) for name in kinds} == kinds
    assert identity.scan_of(named("sub-01 tissues")) is scans[0]
    edited = {node.GetName() for node in host.scene.GetNodes() if edits.is_edited(node)}
    is_first = release == "9713b03"
    assert edited == {"sub-01 masks"} | (set() if is_first else {"sub-01 structures"})

    structures = scans if is_first else [named("sub-01 structures"), named("sub-02 structures_1")]
    for name, wanted in {
        "CraniumScaling": scans,
        "TemplateBuilder": scans,
        "AGSN": structures,
    }.items():
        click((widget := host.open_widget(name)).picker.all_button)
        assert set(widget.parameters.nodes("subjects")) == set(wanted), name
    scans[0].SetName("renamed")
    assert "brain_mask" in CraniumScalingLogic().with_edits(scans[0]).columns
    assert CraniumScalingLogic().show_subject("sub-02") is scans[1]
    assert set(TemplateBuilderLogic().outputs().transforms) == {"sub-01", "sub-02"}
    if not is_first:
        assert set(ScanNormalizationLogic().outputs("normalize").normalized) == {"sub-01", "sub-02"}
        assert host.open_widget("ScanNormalization").ui.subjectBox.count == 2
    scans[1].SetAndObserveTransformNodeID(named("sub-02 to template").GetID())
    assert named("sub-02 masks").GetParentTransformNode() is named("sub-02 to template")
    assert host.messages == []


def test_a_scene_with_the_second_version_of_the_marks_opens_with_its_edits(session):
    """Its one stand-in scan was given the subject P7 and measured, and its lesion was edited."""
    session.open(Path(__file__).with_name("saved_scene_2.mrb"))
    outputs, scan = (
        CraniumScalingLogic(session.scene).outputs(),
        session.scene.GetFirstNodeByName("a"),
    )
    nodes = outputs.heads["P7"].segmentation, outputs.lesions["P7"]
    assert [identity.scan_of(node) for node in nodes] == [scan, scan]
    assert list(map(edits.is_edited, nodes)) == [False, True]
    assert identity.subject_of(scan) == "P7"
    nodes[1].SetAttribute("BrainNorm.Version", "3")
    with pytest.raises(InputError, match="newer BrainNorm"):
        CraniumScalingLogic(session.scene).measure(nodes[1])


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
