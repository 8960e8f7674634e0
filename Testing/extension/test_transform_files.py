"""Our files in Slicer's MRML, and Slicer's files in our readers."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

import brainnorm as bn
from brainnorm_slicer.nodes.transforms import add_transform, moved_points, vtk_affine
from helpers.known_transforms import AFFINE, NONLINEAR, POINTS, texture, to_itk, wavy

pytestmark = pytest.mark.slow

NAMED = bn.Points(tuple(f"p{n}" for n in range(len(POINTS))), POINTS)


def stored(scene, kind, path, node=None):
    """Read a new node of this kind from the path, or write the given one to it."""
    storage = scene.AddNewNodeByClass(f"vtkMRML{kind}StorageNode")
    storage.SetFileName(str(path))
    if node is not None:
        assert storage.WriteData(node)
        return node
    node = scene.AddNewNodeByClass(f"vtkMRML{kind}Node")
    assert storage.ReadData(node)
    return node


def assert_same_both_ways(node, path, tolerance_mm):
    for inverse, theirs in (
        (False, node.GetTransformToParent()),
        (True, node.GetTransformFromParent()),
    ):
        ours = bn.apply(path, NAMED, inverse=inverse).positions_mm
        np.testing.assert_allclose(ours, moved_points(theirs, POINTS), atol=tolerance_mm)


@pytest.mark.parametrize("transform", [AFFINE, NONLINEAR])
def test_slicer_moves_points_and_images_by_our_h5_as_we_do(transform, session, tmp_path):
    bn.write_transform(transform, tmp_path / "t.h5", texture(), texture())
    node = stored(session.scene, "Transform", tmp_path / "t.h5")
    # Slicer interpolates a grid cubically.
    assert_same_both_ways(node, tmp_path / "t.h5", 0.05)

    bn.write_image(texture(), tmp_path / "a.nrrd")
    volume = session.logics["Volumes"].AddArchetypeVolume(str(tmp_path / "a.nrrd"), "a", 0)
    volume.SetAndObserveTransformNodeID(node.GetID())
    volume.HardenTransform()
    stored(session.scene, "VolumeArchetype", tmp_path / "b.nrrd", volume)
    theirs = bn.read_image(tmp_path / "b.nrrd")
    ours = bn.apply(tmp_path / "t.h5", tmp_path / "a.nrrd", like=theirs).data
    both = (ours > 0) & (theirs.data > 0)
    assert both.sum() > 10_000 and np.corrcoef(ours[both], theirs.data[both])[0, 1] > 0.99


def thin_plate():
    spline, lists = vtk.vtkThinPlateSplineTransform(), (vtk.vtkPoints(), vtk.vtkPoints())
    landmarks = np.random.default_rng(1).uniform(-40, 40, (8, 3))
    for points, positions in zip(lists, (landmarks, NONLINEAR(landmarks)), strict=True):
        points.SetData(numpy_to_vtk(positions, deep=True))
    spline.SetBasisToR()
    spline.SetSourceLandmarks(lists[0])
    spline.SetTargetLandmarks(lists[1])
    return spline


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("kind", ["linear", "grid", "chain", "b-spline", "bulk", "thin-plate"])
def test_we_apply_slicers_files_as_it_does(kind, inverted, scene, tmp_path):
    if kind == "thin-plate":
        node = scene.AddNewNodeByClass("vtkMRMLTransformNode")
        node.SetAndObserveTransformFromParent(thin_plate())
    elif kind in ("b-spline", "bulk"):
        spline = sitk.BSplineTransformInitializer(to_itk(texture((50, 50, 50))), [3, 4, 3])
        spline.SetParameters(np.random.default_rng(0).normal(0, 3, spline.GetNumberOfParameters()))
        sitk.WriteTransform(spline, tmp_path / "given.h5")
        node = stored(scene, "Transform", tmp_path / "given.h5")
        if kind == "bulk":
            held = node.GetTransformFromParentAs("vtkOrientedBSplineTransform")
            held.SetBulkTransformMatrix(vtk_affine(AFFINE.matrix).GetMatrix())
    else:
        node = add_transform(
            scene, "t", {"linear": AFFINE, "grid": wavy(), "chain": NONLINEAR}[kind]
        )
    if inverted:
        node.Inverse()
        # Slicer can write an inverse only once it has been used, as a view would use it.
        node.GetTransformFromParent().Update()
    for name in ["t.h5", "t.nii.gz", "t.nrrd"] if kind == "grid" and not inverted else ["t.h5"]:
        stored(scene, "Transform", tmp_path / name, node)
        assert_same_both_ways(node, tmp_path / name, 0.1)


@pytest.mark.parametrize("name", ["a.fcsv", "a.mrk.json"])
def test_point_lists_pass_through_slicer_unchanged(name, session, tmp_path):
    bn.write_points(NAMED, tmp_path / name)
    node = session.scene.GetNodeByID(session.logics["Markups"].LoadMarkups(str(tmp_path / name)))
    np.testing.assert_allclose(slicer.util.arrayFromMarkupsControlPoints(node), POINTS)
    assert node.GetStorageNode().WriteData(node)
    np.testing.assert_allclose(bn.read_points(tmp_path / name).positions_mm, POINTS, atol=1e-3)


@pytest.mark.parametrize("name", ["a.vtk", "a.vtp", "a.stl", "a.ply", "a.obj"])
def test_models_pass_through_slicer_unchanged(name, scene, tmp_path):
    bn.write_mesh(bn.Mesh(POINTS[:3], np.array([[0, 1, 2]])), tmp_path / name)
    node = stored(scene, "Model", tmp_path / name)
    np.testing.assert_allclose(
        vtk_to_numpy(node.GetMesh().GetPoints().GetData()), POINTS[:3], atol=1e-3
    )
    if name != "a.obj":  # Slicer writes OBJ through a render window.
        stored(scene, "Model", tmp_path / name, node)
        np.testing.assert_allclose(bn.read_mesh(tmp_path / name).vertices_mm, POINTS[:3], atol=1e-3)
