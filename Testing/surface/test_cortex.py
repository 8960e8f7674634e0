"""Real cortices, and simulated deformations of them."""

import json
import struct
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brainnorm import BrainNormWarning, InputError, Mesh
from brainnorm.cli import main
from brainnorm.io.surfaces import write_mesh
from brainnorm.surface import Correspondence, flat_map, read_hemisphere, register_surface, unfold
from brainnorm.surface.geometry import length, unit

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(data):
    return data / "surfaces/fsaverage5"


@pytest.fixture(scope="module")
def atlas(folder):
    return read_hemisphere(folder)


def test_a_patient_lies_on_its_volume_and_follows_its_sphere_reg(data, atlas):
    patient = read_hemisphere(data / "surfaces/sample-ecog")
    stored = nibabel.freesurfer.read_geometry(data / "surfaces/sample-ecog/surf/lh.pial")[0]
    shift = (patient.surface.vertices_mm - stored).mean(axis=0)
    np.testing.assert_allclose(shift, [-0.228, -10.434, 7.752], atol=0.01)
    assert set(patient.parcellation.names) == set(atlas.parcellation.names)
    sites = patient.surface.vertices_mm[::500]
    carried = Correspondence.from_sphere_reg(atlas, patient).carry(sites)
    assert np.mean(np.array(carried.parcels) == patient.snap(sites).parcels) > 0.85


def test_parcels_are_the_same_from_annot_gifti_and_vtk(folder, atlas, tmp_path):
    labels, _, names = nibabel.freesurfer.read_annot(folder / "lh.aparc.annot")
    names = [name.decode() for name in names]
    gifti = nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(labels.astype("i4"), "label")])
    for key, name in enumerate(names):
        gifti.labeltable.labels.append(nibabel.gifti.GiftiLabel(key))
        gifti.labeltable.labels[-1].label = name
    gifti.to_filename(tmp_path / "parcels.label.gii")
    vertices, faces = atlas.surface.vertices_mm, atlas.surface.faces
    lines = ["# vtk DataFile Version 3.0", "SPACE=RAS", "ASCII", "DATASET POLYDATA"]
    lines += [f"POINTS {len(vertices)} float", *map(str, vertices.ravel())]
    lines += [f"POLYGONS {len(faces)} {4 * len(faces)}", *(f"3 {a} {b} {c}" for a, b, c in faces)]
    lines += [f"POINT_DATA {len(labels)}", "SCALARS aparc int", "LOOKUP_TABLE default"]
    (tmp_path / "lh.vtk").write_text("\n".join([*lines, *map(str, labels), ""]))
    expected = [names[n] if n > 0 and n != 4 else "" for n in labels]
    for read in (
        atlas,
        read_hemisphere(folder, parcellation=tmp_path / "parcels.label.gii"),
        read_hemisphere(tmp_path / "lh.vtk", names=dict(enumerate(names))),
    ):
        assert read.parcellation.names_at(np.arange(len(labels))) == expected


def test_files_that_do_not_belong_are_refused(data, folder, tmp_path):
    (tmp_path / "cut.annot").write_bytes((folder / "lh.aparc.annot").read_bytes()[:500])
    for options, reason in [
        ({"sulc": data / "surfaces/sample-ecog/surf/lh.sulc"}, "112997 values"),
        ({"sphere": data / "surfaces/sample-ecog/surf/lh.sphere"}, "other triangles"),
        ({"sphere": folder / "infl_left.gii.gz"}, "not a sphere"),
        ({"parcellation": folder / "rh.aparc.annot"}, "other hemisphere"),
        ({"parcellation": "nothing"}, "neither a file"),
        ({"parcellation": tmp_path / "cut.annot"}, "cut.annot is truncated"),
    ]:
        with pytest.raises(InputError, match=reason):
            read_hemisphere(folder, **options)
    with pytest.raises(InputError, match="no left cortical surface"):
        read_hemisphere(data / "surfaces/sample-seeg")
    with pytest.raises(InputError, match="same hemisphere"):
        register_surface(read_hemisphere(folder), read_hemisphere(folder, "rh"))


def test_a_mirrored_and_turned_patch_gives_the_same_flat_map(folder, atlas, tmp_path):
    used = np.unique(atlas.flat.faces)
    rows = [
        struct.pack(">ifff", n + 1, y + 50, x, 0)
        for n, (x, y, _) in zip(used, atlas.flat.vertices_mm[used], strict=True)
    ]
    (tmp_path / "lh.patch.flat").write_bytes(struct.pack(">ii", -1, len(used)) + b"".join(rows))
    patch = read_hemisphere(folder, flat=tmp_path / "lh.patch.flat")
    apart = flat_map(patch).mesh.vertices_mm - flat_map(atlas).mesh.vertices_mm
    assert np.median(length(apart[used])) < 2


@pytest.mark.parametrize("side", ["lh", "rh"])
def test_our_flat_map_lies_as_freesurfers_does(folder, side):
    given = read_hemisphere(folder, side)
    ours, theirs = flat_map(replace(given, flat=None)), flat_map(given)
    assert not unfold.flipped_in_plane(ours.mesh).any()
    assert ours.distortion < theirs.distortion
    lateral = np.isin(
        given.parcellation.names_at(np.arange(10242)),
        ["superiortemporal", "supramarginal", "parsopercularis", "precentral"],
    )
    sites = given.surface.vertices_mm[lateral][::20]
    assert np.median(length(ours.place(sites) - theirs.place(sites))) < 12


def test_a_simulated_warp_in_any_pose_is_undone_despite_a_reversed_sulc(atlas):
    warped = 100 * unit(atlas.sphere + 9 * np.sin(atlas.sphere[:, [1, 2, 0]] / 35))
    turned = Rotation.from_rotvec([2, -1, 1]).apply(warped)
    with pytest.warns(BrainNormWarning, match="sign was reversed"):
        result = register_surface(atlas, replace(atlas, sphere=turned, sulc=-10 * atlas.sulc))
    assert np.median(length(result.moving_sphere.vertices_mm - atlas.sphere)) < 1
    assert result.quality.flipped_faces == 0
    sites = atlas.surface.vertices_mm[::100]
    assert np.median(length(result.carry(sites).points_mm - sites)) < 1


def test_the_command_honours_a_landmark_drawn_backwards_on_a_bare_mesh(folder, atlas, tmp_path):
    write_mesh(atlas.surface, tmp_path / "lh.pial.vtk")
    arc = 100 * unit(np.linspace([-1, 0, 0.2], [-1, 0, 0.8], 12))
    curves = {}
    for name, places in {"fixed": arc, "moving": arc[::-1] + np.array([0, 12, 0])}.items():
        curves[name] = length(atlas.sphere - places[:, None]).argmin(axis=1)
        rows = [
            f"p{n},{x},{y},{z}" for n in curves[name] for x, y, z in atlas.surface.vertices_mm[[n]]
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join(["name,x,y,z", *rows]))
    command = ["register-surface", folder, tmp_path / "lh.pial.vtk", "-o", tmp_path / "out"]
    command += ["--landmarks", tmp_path / "fixed.csv", tmp_path / "moving.csv"]
    assert main(list(map(str, command))) == 0

    landed, faces = nibabel.freesurfer.read_geometry(tmp_path / "out/lh.sphere.reg")
    assert not unfold.flipped_on_sphere(Mesh(landed, faces)).any()
    assert np.median(length(landed[curves["moving"][::-1]] - atlas.sphere[curves["fixed"]])) < 4
    assert np.median(length(landed - atlas.sphere)) < 5
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["results"]["landmark_distance_mm"]["moving.csv"] < 2
    other = ["register-surface", folder, folder, "--hemisphere", "rh", "-o", tmp_path / "out"]
    assert main(list(map(str, other))) == 2
    assert (tmp_path / "out/lh.sphere.reg").exists()


def test_a_rough_cortex_is_flattened_without_flipped_faces(atlas):
    noise = np.random.default_rng(0).normal(0, 2, atlas.white.shape)
    rough = Mesh(atlas.surface.vertices_mm + noise, atlas.surface.faces)
    assert not unfold.flipped_in_plane(
        flat_map(replace(atlas, surface=rough, flat=None)).mesh
    ).any()
