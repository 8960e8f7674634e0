import struct

import nibabel
import numpy as np
import pytest
import vtk
from scipy.spatial import ConvexHull

from brainnorm.io.cortex.values import read_parcellation, read_vertex_values
from brainnorm.io.surfaces import is_mesh_file, read_mesh, write_mesh
from brainnorm.io.surfaces.by_vtk import read_poly_data
from brainnorm.problems import BrainNormWarning, InputError, collect_warnings
from brainnorm.space.image import Image
from brainnorm.space.mesh import Mesh
from helpers.known_transforms import texture

TETRAHEDRON = Mesh(
    np.array([[1.0, 2, 3], [11, 2, 3], [1, 22, 3], [1, 2, 33]]),
    np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]),
)
NAMES = ["a.vtk", "a.vtp", "a.stl", "a.ply", "a.obj", "a.gii", "a.gii.gz", "lh.smoothwm"]


@pytest.mark.filterwarnings("error::brainnorm.problems.BrainNormWarning")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("volume", [None, texture()])
def test_every_format_gives_back_the_same_triangles(name, volume, tmp_path):
    write_mesh(TETRAHEDRON, tmp_path / name, volume)
    assert is_mesh_file(tmp_path / name)
    mesh = read_mesh(tmp_path / name)
    np.testing.assert_allclose(
        mesh.vertices_mm[mesh.faces], TETRAHEDRON.vertices_mm[TETRAHEDRON.faces], atol=1e-4
    )


def test_nibabel_reads_our_freesurfer_surface_and_its_volume(tmp_path):
    volume = texture()
    write_mesh(TETRAHEDRON, tmp_path / "lh.pial", volume)
    stored, faces, footer = nibabel.freesurfer.read_geometry(tmp_path / "lh.pial", True)
    header = nibabel.MGHImage(volume.data, volume.voxel_to_world).header
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    moved = nibabel.affines.apply_affine(to_scanner, stored)
    np.testing.assert_allclose(moved[faces], TETRAHEDRON.vertices_mm[TETRAHEDRON.faces], atol=1e-4)
    np.testing.assert_allclose([footer[f"{axis}ras"] for axis in "xyz"], header["Mdc"], atol=1e-6)


def ball():
    vertices = np.random.default_rng(0).normal(size=(300, 3))
    vertices *= 30 / np.linalg.norm(vertices, axis=1, keepdims=True)
    return Mesh(vertices, ConvexHull(vertices).simplices)


def save_as_text(path):
    stem = {".vtk": "vtkPolyData", ".stl": "vtkSTL", ".ply": "vtkPLY"}[path.suffix]
    writer = getattr(vtk, f"{stem}Writer")()
    writer.SetInputData(read_poly_data(path))
    writer.SetFileName(str(path))
    writer.SetFileTypeToASCII()
    writer.Write()


@pytest.mark.parametrize("name", [*NAMES, "text.vtk", "text.stl", "text.ply"])
def test_a_surface_cut_anywhere_is_refused_warned_of_or_still_right(name, tmp_path):
    write_mesh(ball(), path := tmp_path / name)
    if name.startswith("text"):
        save_as_text(path)
    with collect_warnings() as usual:
        whole, content = read_mesh(path), path.read_bytes()
    for length in (60, 84 + 50 * 200, *range(len(content) - 7, 0, -len(content) // 23)):
        # Nothing shows that an OBJ was cut between two lines.
        path.write_bytes(content[:length].rstrip() if name == "a.obj" else content[:length])
        with collect_warnings() as said:
            try:
                mesh = read_mesh(path)
            except InputError as error:
                assert name in str(error)
                continue
        if said == usual:
            np.testing.assert_allclose(mesh.vertices_mm[mesh.faces], whole.vertices_mm[whole.faces])


@pytest.mark.parametrize("name", ["surf/lh.pial", "bem/inner_skull.surf"])
def test_a_freesurfer_surface_is_shifted_onto_its_volume(name, data):
    subject = data / "surfaces/sample-ecog"
    header = nibabel.load(subject / "mri/T1.mgz").header
    stored = nibabel.freesurfer.read_geometry(subject / name)[0]
    expected = nibabel.affines.apply_affine(
        header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr()), stored
    )
    np.testing.assert_allclose(read_mesh(subject / name).vertices_mm, expected, atol=1e-3)
    np.testing.assert_array_equal(read_mesh(subject / name, surface_ras=True).vertices_mm, stored)


def test_gzipped_gifti_is_read_and_vertex_values_are_refused(data):
    mesh = read_mesh(data / "surfaces/fsaverage5/pial_left.gii.gz")
    assert mesh.faces.shape == (20480, 3) and mesh.vertices_mm[:, 0].mean() < -20
    with pytest.raises(InputError, match="no surface"):
        read_mesh(data / "surfaces/fsaverage5/sulc_left.gii.gz")
    assert not is_mesh_file(data / "templates/mni305.cor.mgz")


def test_a_model_is_lps_unless_it_says_ras(tmp_path):
    body = "v 1 2 3\nv 2 2 3\nv 1 3 3\nf 1 2 3\n"
    (tmp_path / "a.obj").write_text("# SPACE=RAS\n" + body)
    assert read_mesh(tmp_path / "a.obj").vertices_mm[0].tolist() == [1, 2, 3]
    (tmp_path / "a.obj").write_text(body)
    with pytest.warns(BrainNormWarning, match="taken as LPS"):
        assert read_mesh(tmp_path / "a.obj").vertices_mm[0].tolist() == [-1, -2, 3]


@pytest.mark.parametrize(("space", "moved"), [("unknown", True), ("scanner", False)])
def test_a_gifti_in_surface_ras_is_moved_onto_its_volume(space, moved, tmp_path):
    volume = texture()
    header = nibabel.MGHImage(volume.data, volume.voxel_to_world).header
    vectors = dict(zip("XYZC", [*header["Mdc"], header["Pxyz_c"] + (3, -20, 9)], strict=True))
    header["Pxyz_c"] = vectors["C"]
    meta = {f"VolGeom{k}_{a}": str(v[n]) for k, v in vectors.items() for n, a in enumerate("RAS")}
    stored = TETRAHEDRON.vertices_mm
    system = nibabel.gifti.GiftiCoordSystem(nibabel.nifti1.xform_codes.code[space])
    arrays = [
        nibabel.gifti.GiftiDataArray(stored.astype("f4"), "pointset", coordsys=system, meta=meta),
        nibabel.gifti.GiftiDataArray(TETRAHEDRON.faces.astype("i4"), "triangle"),
    ]
    nibabel.GiftiImage(darrays=arrays).to_filename(tmp_path / "a.gii")
    to_scanner = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    expected = nibabel.affines.apply_affine(to_scanner, stored) if moved else stored
    with collect_warnings() as said:
        np.testing.assert_allclose(read_mesh(tmp_path / "a.gii").vertices_mm, expected, atol=1e-3)
    assert ("shifted by its c_ras" in " ".join(said)) == moved
    assert (read_mesh(tmp_path / "a.gii", surface_ras=True).vertices_mm == stored).all()


def test_real_annotations_and_curvatures_agree_with_nibabel(data):
    annot = data / "surfaces/fsaverage5/lh.aparc.annot"
    labels, _, names = nibabel.freesurfer.read_annot(annot)
    found = read_parcellation(annot, len(labels))
    for name in ("precentral", "insula"):
        np.testing.assert_array_equal(found.mask(name), labels == names.index(name.encode()))
    sulc = data / "surfaces/sample-ecog/surf/lh.sulc"
    expected = nibabel.freesurfer.read_morph_data(sulc)
    np.testing.assert_array_equal(read_vertex_values(sulc, len(expected)), expected)


def test_an_annotation_whose_table_skips_numbers_keeps_its_names(tmp_path):
    content = struct.pack(">9i", 2, 0, 20, 1, 10, 1, -2, 1003, 0) + struct.pack(">i", 2)
    for number, name, red in ((1, b"cuneus\0", 10), (1002, b"insula\0", 20)):
        content += struct.pack(">2i7s4i", number, 7, name, red, 0, 0, 0)
    (tmp_path / "a.annot").write_bytes(content)
    assert read_parcellation(tmp_path / "a.annot", 2).names_at([0, 1]) == ["insula", "cuneus"]


def test_a_gifti_s_own_matrix_takes_it_to_the_scanner(tmp_path):
    from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

    to_scanner = np.eye(4)
    to_scanner[:3, 3] = [5, -20, 9]
    system = GiftiCoordSystem(dataspace=0, xformspace=1, xform=to_scanner)
    vertices = GiftiDataArray(np.eye(3, dtype=np.float32), "pointset", coordsys=system)
    triangles = GiftiDataArray(np.array([[0, 1, 2]], np.int32), "triangle")
    GiftiImage(darrays=[vertices, triangles]).to_filename(tmp_path / "a.gii")
    with pytest.warns(BrainNormWarning, match="matrix that it holds"):
        moved = read_mesh(tmp_path / "a.gii")
    np.testing.assert_allclose(moved.vertices_mm, np.eye(3) + to_scanner[:3, 3])


@pytest.mark.parametrize(("space", "code"), [("MNI152NLin6Asym", 4), ("MNI305", 2), ("", 1)])
def test_a_gifti_names_the_space_of_its_volume(space, code, tmp_path):
    mesh = Mesh(np.eye(3), np.array([[0, 1, 2]]))
    write_mesh(mesh, tmp_path / "a.gii", Image(np.ones((2, 2, 2)), np.eye(4), space))
    vertices = nibabel.load(tmp_path / "a.gii").darrays[0]
    assert (vertices.coordsys.dataspace, vertices.meta.get("brainnorm_space", "")) == (code, space)
    np.testing.assert_array_equal(read_mesh(tmp_path / "a.gii").vertices_mm, np.eye(3))
