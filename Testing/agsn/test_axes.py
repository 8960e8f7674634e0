import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

from brainnorm import Image, InputError, Mesh
from brainnorm.agsn import moments, principal_axes
from helpers.label_shapes import blocks, box_mesh, ellipsoid, rigid

SIZES = ["volume_mm3", *(f"distance_{axis}_mm" for axis in "xyz")]


def vector(row, pattern, parts="xyz"):
    return np.array([row[pattern.format(part)] for part in parts])


def test_an_ellipsoid_has_its_analytic_volume_distances_areas_and_axes():
    radii, turn = np.array([14, 22, 9]), (12, -8, 20)
    (row,) = principal_axes(ellipsoid(radii, 0.5, turn))
    x, y, z = radii / np.sqrt(5)
    assert row["volume_mm3"] == pytest.approx(4 / 3 * np.pi * radii.prod(), rel=1e-3)
    assert vector(row, "distance_{}_mm") == pytest.approx([x, y, z], rel=1e-3)
    assert vector(row, "area_{}_mm2", ["xy", "xz", "yz"]) == pytest.approx(
        [x * y, x * z, y * z], rel=2e-3
    )
    assert vector(row, "center_{}_mm") == pytest.approx([0, 0, 0], abs=0.02)
    directions = [vector(row, f"axis_{axis}_{{}}", "ras") for axis in "xyz"]
    np.testing.assert_allclose(directions, rigid(turn)[:3, :3].T, atol=3e-3)
    assert row["undefined_axes"] == ""


def test_every_real_label_agrees_with_simpleitk(data):
    path = data / "ixi/labels/IXI012-HH-1211_T1_DLMUSE.nii.gz"
    peer = sitk.LabelShapeStatisticsImageFilter()
    peer.ComputePerimeterOff()
    peer.Execute(sitk.ReadImage(path))
    table = principal_axes(path)
    assert table["label"] == sorted(peer.GetLabels())
    for row in table:
        label = row["label"]
        assert row["volume_mm3"] == pytest.approx(peer.GetPhysicalSize(label))
        assert vector(row, "center_{}_mm") * [-1, -1, 1] == pytest.approx(
            peer.GetCentroid(label), abs=1e-3
        )
        variances = np.sort(vector(row, "distance_{}_mm")) ** 2
        assert variances == pytest.approx(peer.GetPrincipalMoments(label), rel=1e-4, abs=1e-4)


@given(st.integers(0, 1000), st.sampled_from([1, -3, 5_000_000]), st.sampled_from("CF"))
def test_run_length_moments_equal_a_plain_sum_over_voxels(seed, step, layout):
    random = np.random.default_rng(seed)
    data = np.repeat(random.integers(0, 4, (5, 6, 3)), 3, axis=seed % 3) * step
    matrix = np.vstack([random.normal(size=(3, 4)) + 3 * np.eye(3, 4), [0, 0, 0, 1]])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moments, "_VOXELS_AT_ONCE", 100)
        labels, found = moments.label_moments(Image(np.asarray(data, order=layout), matrix))
    assert set(labels) == set(data.ravel()) - {0}
    for n, label in enumerate(labels):
        points = np.argwhere(data == label) @ matrix[:3, :3].T + matrix[:3, 3]
        assert found.volume_mm3[n] == pytest.approx(len(points) * abs(np.linalg.det(matrix)))
        np.testing.assert_allclose(found.center_mm[n], points.mean(axis=0), atol=1e-9)
        np.testing.assert_allclose(found.covariance_mm2[n], np.cov(points.T, bias=True), atol=1e-9)


@given(
    st.permutations(range(3)),
    st.tuples(*[st.booleans()] * 3),
    st.tuples(*[st.floats(-180, 180)] * 3),
    st.tuples(*[st.floats(-500, 500)] * 3),
)
def test_voxel_order_and_rigid_motion_change_no_size(order, flips, turn, shift):
    image = blocks((1, 1.3, 2))
    data = np.flip(image.data, [axis for axis in range(3) if flips[axis]]).transpose(order)
    matrix = rigid(turn, shift) @ image.voxel_to_world * [*np.where(flips, -1, 1), 1]
    moved = principal_axes(Image(data, matrix[:, [*order, 3]]))
    for before, after in zip(principal_axes(image), moved, strict=True):
        assert after["volume_mm3"] == pytest.approx(before["volume_mm3"])
        for pattern, parts in (("distance_{}_mm", "xyz"), ("area_{}_mm2", ["xy", "xz", "yz"])):
            assert sorted(vector(after, pattern, parts)) == pytest.approx(
                sorted(vector(before, pattern, parts))
            )


def test_a_union_is_measured_as_one_solid():
    row = principal_axes(blocks((1, 2, 3)), unions={"box": "1-2,7"}).rows[-1]
    widths = np.sqrt((np.array([12, 18, 8]) ** 2 - 1) / 12) * [1, 2, 3]
    assert [row[size] for size in SIZES] == pytest.approx([12 * 18 * 8 * 6, *widths])


def test_near_equal_distances_leave_their_axes_undefined():
    assert principal_axes(ellipsoid((10, 16, 10)))["undefined_axes"] == ["xz"]


@pytest.mark.parametrize("form", ["outward", "inward", "unwelded"])
def test_a_closed_box_has_its_analytic_sizes(form):
    mesh = box_mesh([4, 9, 2], rigid((10, 20, -5), (400, -300, 7)))
    if form == "inward":
        mesh = Mesh(mesh.vertices_mm, mesh.faces[:, ::-1])
    if form == "unwelded":
        mesh = Mesh(mesh.vertices_mm[mesh.faces.ravel()], np.arange(36).reshape(12, 3))
    (row,) = principal_axes(mesh)
    assert [row[size] for size in SIZES] == pytest.approx([72, *np.array([4, 9, 2]) / np.sqrt(12)])
    assert row["area_surface_mm2"] == pytest.approx(2 * (36 + 8 + 18))
    assert vector(row, "center_{}_mm") == pytest.approx([400, -300, 7])


def test_a_surface_with_a_hole_is_refused():
    mesh = box_mesh([1, 1, 1], np.eye(4))
    with pytest.raises(InputError, match="has holes"):
        principal_axes(Mesh(mesh.vertices_mm, mesh.faces[1:]))
