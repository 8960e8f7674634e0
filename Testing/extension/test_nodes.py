import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk
from scipy.spatial.transform import Rotation

from brainnorm import Affine, Image, InputError, Segmentation, Table, read_labels
from brainnorm.space.image import map_points
from brainnorm.space.transform import Chain, Warp
from brainnorm_slicer.nodes import terminology
from brainnorm_slicer.nodes.cohorts import from_node
from brainnorm_slicer.nodes.models import add_model, mesh_from_vtk
from brainnorm_slicer.nodes.segmentations import add_segmentation, segmentation_from_node
from brainnorm_slicer.nodes.tables import add_table, restore_digits, table_from_node
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.parameters import Parameters
from brainnorm_slicer.subjects.choosing import as_subjects
from slicer_host import rules
from slicer_host.scene import Session

OBLIQUE = np.eye(4)
OBLIQUE[:3, :3] = Rotation.from_rotvec([0.2, -0.3, 0.4]).as_matrix() @ np.diag([1.0, -1.5, 2.0])
OBLIQUE[:3, 3] = 30, -200, 15
SHEAR = np.array([[1.1, 0.3, 0, 4], [0, 0.9, 0.2, -7], [0, 0, -1.2, 2], [0, 0, 0, 1]])


def box(value=1, corner=(3, 4, 5), size=(6, 8, 10)):
    data = np.zeros((20, 22, 24), np.uint8)
    data[tuple(slice(c, c + s) for c, s in zip(corner, size, strict=True))] = value
    return Image(data, OBLIQUE)


def volume_and_center(image, label):
    voxels = np.argwhere(image.data == label)
    return [len(voxels) * image.voxel_volume_mm3, *map_points(image.voxel_to_world, voxels.mean(0))]


def by_name(segmentation):
    return {
        name: volume_and_center(layer, label)
        for label, name in segmentation.names.items()
        for layer in segmentation.layers
        if (layer.data == label).any()
    }


def place_under(node, *node_to_worlds):
    for node_to_world in node_to_worlds:
        parent = node.GetScene().AddNewNodeByClass("vtkMRMLTransformNode")
        parent.SetAndObserveTransformToParent(node_to_world)
        node.SetAndObserveTransformNodeID(parent.GetID())
        node = parent


def linear(matrix):
    transform = vtk.vtkTransform()
    transform.SetMatrix(matrix.ravel())
    return transform


def spline_that_acts_like(matrix):
    """Slicer treats it as non-linear, yet its effect is known exactly."""
    corners = map_points(OBLIQUE, np.indices((2, 2, 2)).reshape(3, -1).T * 24.0)
    spline = vtk.vtkThinPlateSplineTransform()
    spline.SetBasisToR()
    for give, points in (
        (spline.SetSourceLandmarks, corners),
        (spline.SetTargetLandmarks, map_points(matrix, corners)),
    ):
        landmarks = vtk.vtkPoints()
        for point in points:
            landmarks.InsertNextPoint(point)
        give(landmarks)
    return spline


def cube(side=10.0):
    source = vtk.vtkCubeSource(x_length=side, y_length=side, z_length=side)
    source.Update()
    return source.GetOutput()


def test_a_volume_that_slicer_loads_has_the_voxels_where_simpleitk_wrote_them(session, tmp_path):
    written = sitk.GetImageFromArray(box().data.T)
    written.SetSpacing((1, 1.5, 2))
    written.SetOrigin((10, 20, 30))
    written.SetDirection(Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix().ravel())
    sitk.WriteImage(written, tmp_path / "box.nrrd")
    image = from_node(session.load_label_map(tmp_path / "box.nrrd", "box"))
    center_lps = written.TransformContinuousIndexToPhysicalPoint((5.5, 7.5, 9.5))
    assert volume_and_center(image, 1) == pytest.approx(
        [1440, *np.multiply(center_lps, (-1, -1, 1))]
    )


@pytest.mark.parametrize("kind", ["label map", "segmentation"])
@pytest.mark.parametrize(("make", "tolerance"), [(linear, 1e-9), (spline_that_acts_like, 0.01)])
def test_labels_under_parent_transforms_are_read_as_the_user_sees_them(
    scene, kind, make, tolerance
):
    if kind == "label map":
        node = add_volume(scene, "box", box(), labels=True)
    else:
        node = add_segmentation(scene, "box", Segmentation((box(),)))
    shift = np.eye(4)
    shift[:3, 3] = 100, 0, 0
    place_under(node, make(SHEAR), linear(shift))
    seen = from_node(node)
    got = volume_and_center(seen if kind == "label map" else seen.layers[0], 1)
    wanted = volume_and_center(Image(box().data, shift @ SHEAR @ OBLIQUE), 1)
    assert got[0] == pytest.approx(wanted[0], rel=tolerance)
    assert got[1:] == pytest.approx(wanted[1:], abs=10 * tolerance)


def test_a_warp_that_pushes_the_middle_beyond_the_corners_loses_no_voxel(scene):
    node = add_volume(scene, "slab", Image(np.ones((4, 41, 41), np.uint8), np.eye(4)), labels=True)
    field = np.zeros((3, 45, 45, 3))
    bump = np.sin(np.linspace(0, np.pi, 45))
    field[..., 0] = -12 * np.outer(bump, bump)  # Sliding along x keeps the volume.
    grid_to_world = np.diag([60.0, 1, 1, 1])
    grid_to_world[:3, 3] = -60, -2, -2
    warp = add_transform(scene, "bump", Warp(Image(field, grid_to_world)))
    node.SetAndObserveTransformNodeID(warp.GetID())
    assert volume_and_center(from_node(node), 1)[0] == pytest.approx(4 * 41 * 41, rel=0.005)


def test_a_warped_scan_is_interpolated_and_missing_outside_its_field_of_view(scene):
    ramp = Image(np.indices((20, 22, 24))[0].astype(np.int16), OBLIQUE)
    node = add_volume(scene, "ramp", ramp)
    place_under(node, spline_that_acts_like(SHEAR))
    seen = from_node(node)
    seen_to_voxel = np.linalg.inv(SHEAR @ OBLIQUE) @ seen.voxel_to_world
    voxels = map_points(seen_to_voxel, np.moveaxis(np.indices(seen.shape), 0, -1))
    inner = ((voxels > 2) & (voxels < 17)).all(axis=-1)
    np.testing.assert_allclose(seen.data[inner], voxels[inner][:, 0], atol=0.01)
    assert np.isnan(seen.data[(voxels < -1).any(axis=-1)]).all()


def test_overlapping_segments_painted_in_slicer_keep_their_whole_volumes(scene):
    boxes = {"first": box(), "second": box(corner=(6, 8, 10), size=(10, 10, 10))}
    grid = add_volume(scene, "grid", box())
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    for name, image in boxes.items():
        painted = slicer.vtkSlicerSegmentationsModuleLogic.CreateOrientedImageDataFromVolumeNode(
            add_volume(scene, name, image, labels=True)
        )
        segment = node.GetSegmentation().AddEmptySegment(name, name)
        node.SetReferenceImageGeometryParameterFromVolumeNode(grid)
        slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(painted, node, segment)
        node.GetSegmentation().SeparateSegmentLabelmap(segment)
    node.GetSegmentation().AddEmptySegment("empty", "empty")
    read = from_node(node)
    assert list(read.names.values()) == ["first", "second", "empty"]
    assert by_name(read) == {n: pytest.approx(volume_and_center(i, 1)) for n, i in boxes.items()}


def test_layers_on_different_grids_are_brought_onto_the_finest(scene):
    coarse = Image(np.pad(np.ones((3, 3, 3), np.uint8), 1), np.diag([3.0, 3, 3, 1]))
    fine = Image(np.full((2, 2, 2), 2, np.uint8), np.eye(4))
    node = add_segmentation(scene, "mixed", Segmentation((coarse, fine)))
    assert by_name(from_node(node)) == {"1": [729, 6, 6, 6], "2": [8, 0.5, 0.5, 0.5]}


def test_segmentations_that_slicer_loads_match_our_reader(session, data):
    files = sorted((data / "slicer-files").rglob("*.seg.nrrd"))
    assert files
    for path in files:
        wanted = by_name(read_labels(path))
        got = by_name(from_node(session.load_segmentation(path, path.name)))
        assert got == {name: pytest.approx(values, abs=1e-3) for name, values in wanted.items()}


def test_a_segmentation_made_of_surfaces_gives_them_and_is_left_unconverted(scene):
    node = scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetSourceRepresentationToClosedSurface()
    node.AddSegmentFromClosedSurfaceRepresentation(cube(), "cube")
    assert np.ptp(from_node(node)["cube"].vertices_mm, axis=0).tolist() == [10, 10, 10]
    assert by_name(segmentation_from_node(node))["cube"][0] == pytest.approx(1000, rel=0.05)
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


def test_only_a_users_own_colour_table_names_a_label_map(scene):
    node = add_volume(scene, "labels", box(2), labels=True)
    assert isinstance(from_node(node), Image)
    colours = scene.AddNewNodeByClass("vtkMRMLColorTableNode")
    colours.SetTypeToUser()
    colours.SetNumberOfColors(3)
    colours.SetColor(1, "absent", 1, 0, 0)
    colours.SetColor(2, "putamen", 0, 1, 0)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    assert from_node(node).names == {2: "putamen"}


@pytest.mark.parametrize("make", [linear, spline_that_acts_like])
def test_a_model_follows_its_parent_transform(scene, make):
    mesh = mesh_from_vtk(cube())
    node = add_model(scene, "cube", mesh)
    place_under(node, make(SHEAR))
    wanted = map_points(SHEAR, mesh.vertices_mm)
    np.testing.assert_allclose(from_node(node).vertices_mm, wanted, atol=1e-3)


def test_a_chain_of_affine_and_warp_moves_points_in_slicer_as_it_does_here(session, tmp_path):
    random = np.random.default_rng(0)
    grid = Image(np.zeros((6, 7, 8)), OBLIQUE @ np.diag([4, 4, 4, 1]))
    chain = Chain((Warp(grid.with_data(random.normal(0, 0.3, (6, 7, 8, 3)))), Affine(SHEAR)))
    points = map_points(grid.voxel_to_world, np.indices(grid.shape).reshape(3, -1).T)
    add_transform(session.scene, "chain", chain)
    session.save(tmp_path / "scene.mrb")
    session.open(tmp_path / "scene.mrb")
    node = session.scene.GetFirstNodeByName("chain")
    in_slicer = [node.GetTransformFromParent().TransformPoint(point) for point in points]
    np.testing.assert_allclose(in_slicer, chain(points), atol=1e-4)


def test_a_table_keeps_its_values_through_a_saved_scene(session, tmp_path):
    rows = [
        ("007", 1, 1174492.123456, "a, 'b'", None),
        ("=1+1", 70000000, None, "Größe <b>", None),
        ("7", 3, 1e-9 / 3, "", None),
    ]
    table = Table.from_rows(("subject", "label", "volume_mm3", "name", "unknown"), rows)
    add_table(session.scene, "table", table)
    add_table(session.scene, "edited", table).SetCellText(0, 2, "1174500")
    session.save(tmp_path / "scene.mrb")
    other = Session(tmp_path / "other")
    other.open(tmp_path / "scene.mrb")
    restore_digits(other.scene)
    assert table_from_node(other.scene.GetFirstNodeByName("edited"))["volume_mm3"][0] == 1174500
    assert list(table_from_node(other.scene.GetFirstNodeByName("table"))) == list(table)


def test_nodes_that_cannot_be_subjects_are_refused_by_name(scene):
    for kind in ("vtkMRMLLabelMapVolumeNode", "vtkMRMLModelNode", "vtkMRMLTableNode"):
        with pytest.raises(InputError, match="'odd'"):
            from_node(scene.AddNewNodeByClass(kind, "odd"))
    with pytest.raises(InputError, match="named odd"):
        as_subjects(scene.GetNodesByName("odd"), "labels")


def test_parameters_survive_a_saved_scene_and_return_to_defaults_when_it_closes(session, tmp_path):
    parameters = Parameters(session.scene, "Module", {"text": "", "flag": False})
    parameters["text"] = awkward = 'C:\\Größe; 100% <"a">\n&'
    parameters.set_nodes("inputs", [add_volume(session.scene, "input", box())])
    session.save(tmp_path / "scene.mrb")
    session.scene.Clear()
    assert (parameters["text"], parameters.nodes("inputs")) == ("", [])
    session.open(tmp_path / "scene.mrb")
    assert (parameters["text"], parameters["flag"]) == (awkward, False)
    assert parameters.first_node("inputs").GetName() == "input"
    assert parameters.node.GetParameter("format_version") == "1"


def test_a_column_has_a_title_a_unit_and_a_description(scene):
    columns = {"scaled_volume_mm3": [1 / 3], "icv_t2_ml": [2.5], "adjusted_q": [0.5], "mine": ["a"]}
    node = add_table(scene, "table", Table.from_columns(columns))
    assert [(node.GetColumnTitle(c), node.GetColumnUnitLabel(c)) for c in columns] == [
        ("Scaled volume", "mm³"),
        ("ICV T2", "ml"),
        ("Adjusted q", ""),
        ("Mine", ""),
    ]
    assert [bool(node.GetColumnDescription(c)) for c in columns] == [True, True, True, False]
    assert rules.stray_tooltip_texts(scene) == []


def test_segments_get_their_colours_and_standard_codes(scene):
    names = {1: "Left-Hippocampus", 2: "Brainstem", 3: "Right cuneus", 4: "Mine"}
    labels = Image(np.arange(5, dtype=np.uint8).reshape(5, 1, 1), np.eye(4))
    segmentation = Segmentation((labels,), names)
    node = add_segmentation(scene, "a", segmentation, {1: (1, 0.5, 0)}, {3: terminology.CORTEX})
    segments = [node.GetSegmentation().GetNthSegment(n) for n in range(4)]
    assert segments[0].GetColor() == (1, 0.5, 0)
    # Context, category, type, its modifier, and three parts of an anatomic region.
    entries = [segment.GetTerminology().split("~") for segment in segments[:3]]
    assert [len(entry) for entry in entries] == [7] * 3
    assert [entry[2:4] for entry in entries] == [
        ["SCT^5366008^Hippocampus", "SCT^7771000^Left"],
        ["SCT^119238007^Brain stem", "^^"],
        ["SCT^40146001^Cerebral cortex", "SCT^24028007^Right"],
    ]
    assert terminology.entry_for("Mine") is None
