"""AGSNLogic on real MRML, with neither Qt nor the application."""

import numpy as np
import pytest
import slicer
import vtk

from AGSNLib.logic import AGSNLogic
from brainnorm import Image, InputError, Segmentation, Subject
from brainnorm.agsn import Settings
from brainnorm_slicer.nodes.models import add_model, mesh_from_vtk
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import add_volume


@pytest.fixture
def logic(scene):
    return AGSNLogic(scene)


def boxes(spacing=(1, 1, 1), large=1, small=2):
    """A box of 10 × 20 × 30 voxels, and beside it one of 2 × 4 × 6."""
    data = np.zeros((16, 22, 32), np.uint8)
    data[1:11, 1:21, 1:31], data[12:14, 2:6, 3:9] = large, small
    return Image(data, np.diag([*spacing, 1]))


def brick(scene, name, scale=1.0):
    source = vtk.vtkCubeSource(x_length=10 * scale, y_length=20 * scale, z_length=30 * scale)
    source.Update()
    return add_model(scene, name, mesh_from_vtk(source.GetOutput()))


def test_axes_are_drawn_one_distance_to_each_side_of_the_centre(scene, logic):
    turn = vtk.vtkTransform()
    turn.RotateZ(30)
    parent = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    parent.SetMatrixTransformToParent(turn.GetMatrix())
    node = add_volume(scene, "boxes", boxes(), labels=True)
    node.SetAndObserveTransformNodeID(parent.GetID())

    table = logic.measure(node, names={1: "large", 2: "small"})
    logic.show_axes(table, "small")
    lines = logic.show_axes(table, 1)
    reaches = np.diag(np.sqrt((np.array([10, 20, 30]) ** 2 - 1) / 12))
    for line, reach in zip(lines, reaches, strict=True):
        wanted = [turn.TransformPoint((5.5, 10.5, 15.5) + side * reach) for side in (-1, 1)]
        np.testing.assert_allclose(slicer.util.arrayFromMarkupsControlPoints(line), wanted)
    assert scene.GetNumberOfNodesByClass("vtkMRMLMarkupsLineNode") == 3
    surface = slicer.util.arrayFromModelPoints(scene.GetFirstNodeByName("aGSN structure"))
    assert surface.mean(axis=0) == pytest.approx(turn.TransformPoint(5.5, 10.5, 15.5), abs=0.1)
    with pytest.raises(InputError, match="no structure 'putamen'"):
        logic.show_axes(table, "putamen")


def test_a_closed_model_has_the_sizes_of_its_solid(scene, logic):
    (row,) = table_from_node(logic.measure(brick(scene, "brick")))
    assert (row["name"], row["volume_mm3"]) == ("brick", pytest.approx(6000))
    assert row["distance_z_mm"] == pytest.approx(30 / np.sqrt(12))


def test_models_are_scaled_to_their_mean_volume(scene, logic):
    outputs = logic.normalize([brick(scene, "a"), brick(scene, "b", 2)])
    scaled_mm3 = table_from_node(outputs.tables["measurements"])["scaled_volume_mm3"]
    assert scaled_mm3 == pytest.approx([27000, 27000])


def test_a_subject_under_its_transform_node_has_its_scaled_sizes(scene, logic):
    nodes = [
        add_volume(scene, name, boxes(spacing), labels=True)
        for name, spacing in {"a": (1, 1, 1), "b": (1.2, 0.8, 1.4)}.items()
    ]
    outputs = logic.normalize(nodes, Settings(reference="1", method="shape-standardizing"))
    for node in nodes:
        before = table_from_node(logic.measure(node)).rows[0]
        node.SetAndObserveTransformNodeID(outputs.transforms[node.GetName()].GetID())
        after = table_from_node(logic.measure(node)).rows[0]
        assert after["volume_mm3"] == pytest.approx(6000 * 1.1 * 0.9 * 1.2)
        assert after["center_y_mm"] == pytest.approx(before["center_y_mm"])


def test_segments_are_matched_by_name_and_groups_are_scaled_apart(scene, logic):
    def subject(name, size, large, group):
        image = boxes((size,) * 3, large, 3 - large)
        segmentation = Segmentation((image,), {large: "large", 3 - large: "small"})
        return Subject(
            name, {"labels": add_segmentation(scene, name, segmentation), "group": group}
        )

    outputs = logic.normalize(
        [subject("a", 1, 1, "A"), subject("b", 2, 2, "A"), subject("c", 3, 2, "B")]
    )
    rows = table_from_node(outputs.tables["structures"])
    assert {(row["group"], row["name"]): row["scaled_mean_mm3"] for row in rows} == pytest.approx(
        {("A", "large"): 27000, ("A", "small"): 216, ("B", "large"): 162000, ("B", "small"): 1296}
    )


def test_an_empty_segmentation_fails_by_name_and_the_rest_finish(scene, logic):
    nodes = [add_volume(scene, name, boxes(), labels=True) for name in "ab"]
    empty = scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "blank")
    outputs = logic.normalize([*nodes, empty])
    assert table_from_node(outputs.tables["subjects"])["status"] == ["ok", "ok", "failed"]
    assert "Scaled 2 of 3" in outputs.summary
    assert "Failed, blank" in outputs.summary


def test_a_second_run_leaves_the_first_in_its_own_folder(scene, logic):
    nodes = logic.load_sample_data()[:4]
    first, second = (logic.normalize(nodes).tables["factors"] for _ in range(2))
    assert logic.outputs().tables["factors"] is second
    hierarchy = scene.GetSubjectHierarchyNode()
    folders = [hierarchy.GetItemParent(hierarchy.GetItemByDataNode(n)) for n in (first, second)]
    assert list(map(hierarchy.GetItemName, folders)) == ["aGSN results", "aGSN results_1"]


def test_the_plot_holds_each_structures_cv_before_and_after(scene, logic):
    nodes = [add_volume(scene, "a", boxes((size, 1, 1)), labels=True) for size in (1, 2, 3)]
    series = logic.normalize(nodes).chart.GetNthPlotSeriesNode(0)
    plotted = table_from_node(series.GetTableNode())
    assert plotted[series.GetXColumnName()] == pytest.approx([50, 50])
    assert plotted[series.GetYColumnName()] == pytest.approx([0, 0], abs=1e-9)
