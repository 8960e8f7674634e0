import nibabel
import numpy as np
import pytest

from brainnorm.io.surfaces import is_mesh_file, read_mesh, write_mesh
from brainnorm.problems import BrainNormWarning, InputError
from brainnorm.space.mesh import Mesh
from warps import texture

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


@pytest.mark.parametrize("name", NAMES)
def test_a_truncated_surface_is_refused(name, tmp_path):
    write_mesh(TETRAHEDRON, tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:60])
    with pytest.raises(InputError, match=name):
        read_mesh(tmp_path / name)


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
