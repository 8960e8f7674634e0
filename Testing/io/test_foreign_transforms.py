"""Each program's files, written here as its source writes them, move points as it moves them."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.io import savemat

from brainnorm import (
    Image,
    InputError,
    Mesh,
    Points,
    apply,
    invert,
    read_points,
    read_transform,
    write_image,
    write_transform,
)
from brainnorm.io.transforms import read_linear_part, read_stored_transform
from brainnorm.io.transforms.chains import TransformFile, chain_in_cell
from brainnorm.problems import BrainNormWarning, collect_warnings
from brainnorm.registration import applying
from brainnorm.space.grids import empty_grid
from brainnorm.space.transform import Warp, affine_of
from helpers.foreign_transforms import field_file, fnirt_coefficients, nodes_mm, spm_sn, to_fsl
from helpers.known_transforms import AFFINE, FLIP, POINTS, centred, texture, to_itk, turn
from inputs.commands import run

pytestmark = pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")
MNI_BOX = empty_grid((40, 48, 40), affine_of(np.diag([-4, 4, 4]), [78, -112, -70]).matrix)
GRIDS = {
    "radiological": texture(axes=np.diag([-2.0, 2, 2])),
    "neurological": texture(axes=np.diag([2.0, 1.8, 2.2])),
    "oblique": texture(),
    "sagittal": texture((40, 40, 36), np.array([[0, 0, 2.2], [-2.0, 0, 0], [0, 1.9, 0]])),
}


def truth(points):
    """A known map from fixed to moving points, smooth enough for any of the grids."""
    return AFFINE(points + 2 * np.sin(np.asarray(points)[..., ::-1] / 40))


def assert_is_truth(transform):
    np.testing.assert_allclose(transform(POINTS), truth(POINTS), atol=0.01)


def points_file(path, position=(30, -20, 10), space=""):
    path.write_text("name,x,y,z,space\np,{},{},{},{}\n".format(*position, space))
    return path


def applied(tmp_path, *words):
    done = run("apply", *words, "-o", tmp_path / "out.csv")
    assert done.code == 0, done.said
    return read_points(tmp_path / "out.csv"), done.said


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("y_a.nii", {"descrip": "Deformation"}),
        ("y_a.nii", {"intent_code": 1007, "intent_name": "Mapping"}),
        ("y_a.nii", {}),
        ("y_a.nii", {"intent_code": 1007}),
        ("renamed.nii.gz", {"descrip": "Deformation"}),
        ("renamed.nii.gz", {"intent_code": 1007, "intent_name": "Mapping"}),
    ],
)
def test_an_spm_deformation_holds_positions(name, marks, tmp_path):
    path = field_file(tmp_path / name, MNI_BOX, truth(nodes_mm(MNI_BOX)), **marks)
    stored = read_stored_transform(path)
    assert_is_truth(stored.fixed_to_moving)
    assert (stored.fixed_space, stored.moving_space) == ("MNI152", "")


@pytest.mark.parametrize("intent", [0, 1007])
def test_positions_that_nothing_marks_are_never_taken_for_shifts(intent, tmp_path):
    path = field_file(tmp_path / "a.nii", MNI_BOX, truth(nodes_mm(MNI_BOX)), intent_code=intent)
    with pytest.warns(BrainNormWarning, match="deformation of SPM"):
        assert_is_truth(read_transform(path))


def test_positions_in_a_file_that_only_itk_writes_are_refused(tmp_path):
    grid = GRIDS["oblique"]
    write_image(grid.with_data(truth(nodes_mm(grid))), tmp_path / "ras.mha")
    with pytest.raises(InputError, match=r"ras\.mha.*holds positions"):
        read_transform(tmp_path / "ras.mha")


def test_itk_s_shifts_that_double_the_head_are_not_taken_for_spm_s_positions(tmp_path):
    grid = GRIDS["oblique"]
    path = field_file(tmp_path / "a.nii", grid, 0.8 * nodes_mm(grid) * FLIP, intent_code=1007)
    with pytest.warns(BrainNormWarning, match="doubles the head"):
        np.testing.assert_allclose(read_transform(path)(POINTS), 1.8 * POINTS, atol=1e-3)


def test_spm_s_field_moves_points_both_ways_and_an_image_onto_its_grid(tmp_path):
    marks = {"intent_code": 1007, "intent_name": "Mapping"}
    path = field_file(
        tmp_path / "y_spm.nii", MNI_BOX, np.add(nodes_mm(MNI_BOX), [3, -2, 1]), **marks
    )
    point = points_file(tmp_path / "point.csv")
    for flags, expected, space in (("--inverse", [33, -22, 11], ""), ("", [27, -18, 9], "MNI152")):
        moved, said = applied(tmp_path, path, point, flags)
        np.testing.assert_allclose(moved.positions_mm, [expected], atol=1e-3)
        assert (moved.space, said) == (space, "")
    image = apply(path, texture())
    assert (image.shape, image.space) == (MNI_BOX.shape, "MNI152")


def test_spm_s_inverse_field_leads_to_mni_space_as_nitransforms_reads_it(tmp_path):
    from nitransforms.nonlinear import DenseFieldTransform

    grid = GRIDS["oblique"]
    path = field_file(
        tmp_path / "iy_a.nii", grid, truth(nodes_mm(grid)), descrip="Inverse Deformation"
    )
    moved = apply(path, Points(["p"] * len(POINTS), POINTS), inverse=True)
    expected = DenseFieldTransform(path, is_deltas=False).map(POINTS)
    np.testing.assert_allclose(moved.positions_mm, expected, atol=0.01)
    assert moved.space == "MNI152"


def test_beyond_a_field_its_linear_part_goes_on_and_undefined_voxels_are_filled(tmp_path):
    positions = AFFINE(nodes_mm(MNI_BOX))
    positions[:3] = np.nan
    path = field_file(tmp_path / "y_a.nii", MNI_BOX, positions, descrip="Deformation")
    far = Points(("neck", "edge"), [[0, 0, -120], [77, 0, 0]])
    with collect_warnings() as said:
        moved = apply(path, far, inverse=True)
    np.testing.assert_allclose(moved.positions_mm, AFFINE(far.positions_mm), atol=1e-3)
    assert "undefined at 5,760" in said[0] and "1 of 2 points lie beyond" in said[-1]
    with pytest.raises(InputError, match="no matrix"), collect_warnings():
        read_linear_part(path)


def test_points_already_in_mni_space_are_told_to_go_the_other_way(tmp_path):
    path = field_file(tmp_path / "y_a.nii", MNI_BOX, truth(nodes_mm(MNI_BOX)))
    _, said = applied(tmp_path, path, points_file(tmp_path / "a.csv", space="IXI549Space"))
    assert "add --inverse" in said


@pytest.mark.parametrize("cosines", [(0, 0, 0), (3, 4, 2)])
def test_an_sn_mat_moves_points_as_spm_deformations_does(cosines, tmp_path):
    weights = np.random.default_rng(0).normal(0, 60, (*cosines, 3))
    held = spm_sn(tmp_path / "a_sn.mat", MNI_BOX, texture(), weights, packed=any(cosines))
    voxels = np.random.default_rng(1).integers(1, 40, (20, 3))
    expected = []
    for voxel in voxels:
        # As spm_dctmtx has it, for voxels counted from 1.
        x, y, z = (
            [
                1 / np.sqrt(n),
                *np.sqrt(2 / n) * np.cos(np.pi * (2 * v - 1) * np.arange(1, k) / 2 / n),
            ][:k]
            for v, n, k in zip(voxel, MNI_BOX.shape, cosines, strict=True)
        )
        shifted = voxel + np.einsum("ijkc,i,j,k->c", weights, x, y, z)
        expected.append((held["VF"]["mat"] @ held["Affine"] @ [*shifted, 1])[:3])
    stored = read_stored_transform(tmp_path / "a_sn.mat")
    fixed_mm = nibabel.affines.apply_affine(held["VG"]["mat"], voxels)
    np.testing.assert_allclose(stored.fixed_to_moving(fixed_mm), expected, atol=1e-3)
    assert stored.fixed_space == "MNI152"


def fnirt_field(path, fixed, moving, relative=True, **marks):
    values = to_fsl(moving)(truth(nodes_mm(fixed))) - relative * to_fsl(fixed)(nodes_mm(fixed))
    return field_file(path, fixed, values, axes=(3,), **marks)


@pytest.mark.parametrize("relative", [True, False])
@pytest.mark.parametrize("moving", GRIDS)
@pytest.mark.parametrize(
    ("fixed", "marks"),
    [("radiological", {"intent_code": 2006}), ("neurological", {"descrip": "6.0.5:9e026117"})],
)
def test_a_fnirt_field_is_in_scaled_voxels(fixed, marks, moving, relative, tmp_path):
    path = fnirt_field(tmp_path / "a.nii.gz", GRIDS[fixed], GRIDS[moving], relative, **marks)
    assert_is_truth(read_transform(path, moving=GRIDS[moving]))
    with pytest.raises(InputError, match=r"FSL's coordinates.*--moving"):
        read_transform(path)


def test_a_fnirt_field_on_one_radiological_grid_agrees_with_nitransforms(tmp_path):
    from nitransforms.nonlinear import DenseFieldTransform

    grid = GRIDS["radiological"]
    path = fnirt_field(tmp_path / "a.nii", grid, grid, intent_code=2006)
    expected = DenseFieldTransform.from_filename(path, fmt="fsl").map(POINTS)
    np.testing.assert_allclose(read_transform(path, grid, grid)(POINTS), expected, atol=0.01)


def test_an_unmarked_field_is_fnirt_s_only_if_the_user_names_the_moving_image(tmp_path):
    grid = GRIDS["radiological"]
    path = fnirt_field(tmp_path / "a.nii", grid, grid)
    with pytest.raises(InputError, match="does not say which program"), collect_warnings():
        apply(path, grid)
    with pytest.warns(BrainNormWarning, match="read as FNIRT's"):
        assert_is_truth(read_transform(path, moving=grid))
    positions = field_file(tmp_path / "b.nii", grid, nodes_mm(grid) - 9, axes=(3,))
    with pytest.raises(InputError, match=r"b\.nii"), collect_warnings():
        read_transform(positions, moving=grid)


def test_fnirt_s_coefficients_add_a_spline_to_the_inverse_of_their_matrix(tmp_path):
    fixed, moving = GRIDS["neurological"], GRIDS["sagittal"]
    # Cubic B-splines whose coefficients lie on a line give that line.
    slopes = np.array([[0.02, 0.01, 0], [0, -0.03, 0.01], [0.02, 0, 0.04]])
    knots_mm = (np.moveaxis(np.indices((9, 9, 8)), 0, -1) - 1) * 5 * fixed.spacing_mm
    path = fnirt_coefficients(tmp_path / "a.nii.gz", fixed, knots_mm @ slopes.T, AFFINE.matrix)
    scaled = to_fsl(fixed)(POINTS)
    expected = to_fsl(moving).inverse()(AFFINE.inverse()(scaled) + scaled @ slopes.T)
    np.testing.assert_allclose(read_transform(path, fixed, moving)(POINTS), expected, atol=1e-3)


def afni_field(path, fixed, moving, **options):
    from nitransforms.io.afni import _dicom_real_to_card

    def cardinal(points, image):
        voxels = nibabel.affines.apply_affine(image.world_to_voxel, points)
        return nibabel.affines.apply_affine(_dicom_real_to_card(image.voxel_to_world), voxels)

    shifts = cardinal(truth(nodes_mm(fixed)), moving) - cardinal(nodes_mm(fixed), fixed)
    return field_file(path, fixed, shifts * FLIP, **options)


def test_an_afni_warp_ignores_obliquity(tmp_path):
    fixed, moving = GRIDS["oblique"], texture(axes=turn(-12, 3, 6) * 2)
    path = afni_field(tmp_path / "a.nii.gz", fixed, moving, extension=4)
    assert_is_truth(read_transform(path, moving=moving))


def test_an_afni_warp_between_upright_images_agrees_with_nitransforms(tmp_path):
    from nitransforms.nonlinear import DenseFieldTransform

    grid = GRIDS["neurological"]
    path = afni_field(tmp_path / "anat_WARP.nii", grid, grid)
    expected = DenseFieldTransform.from_filename(path, fmt="afni").map(POINTS)
    with pytest.warns(BrainNormWarning, match="oblique"):
        np.testing.assert_allclose(read_transform(path)(POINTS), expected, atol=0.01)


@pytest.mark.parametrize(
    "marks",
    [
        {"intent_code": 1007, "intent_name": "NREG_TRANS"},
        {"axes": (3,), "descrip": "MRtrix version: 3.0.4"},
    ],
)
def test_the_deformations_of_niftyreg_and_mrtrix_hold_positions(marks, tmp_path):
    grid = GRIDS["oblique"]
    assert_is_truth(
        read_transform(field_file(tmp_path / "a.nii", grid, truth(nodes_mm(grid)), **marks))
    )


@pytest.mark.parametrize(
    ("name", "marks", "advice"),
    [
        ("u_a.nii", {"descrip": "Flow Field"}, "DARTEL.*Deformations utility"),
        ("v_a.nii", {"descrip": "Velocity (1 1 1 0)", "intent_code": 1007}, "Shoot"),
        ("a.nii", {"intent_code": 1007, "intent_name": "Mapping"}, "SPM.*flattens"),
        (
            "a.nii",
            {"intent_code": 1007, "intent_name": "NREG_TRANS", "intent_p1": 2},
            "reg_transform",
        ),
        ("a.nii", {"intent_code": 1007, "intent_name": "DRAMMS"}, "'dramms'"),
        ("a.nii", {"intent_code": 1006, "extension": 14}, "FreeSurfer.*mri_warp_convert"),
        ("a.nii", {"axes": (3,), "intent_code": 2009}, "fnirtfileutils"),
        ("a.nii", {"axes": (3,), "intent_code": 2016}, "topup"),
        ("a.nii", {"axes": (3,), "descrip": "MRtrix version: 3"}, "warpconvert"),
        ("a.nii", {"axes": (3,), "intent_code": 1007}, "not marked"),
        ("a.nii", {"axes": (3,), "extension": 4}, "not marked"),
        ("a.nii", {}, "not marked"),
    ],
)
def test_other_fields_are_refused_with_the_way_to_convert(name, marks, advice, tmp_path):
    grid = GRIDS["oblique"]
    path = field_file(tmp_path / name, grid, np.sin(nodes_mm(grid) / 9), **marks)
    with pytest.raises(InputError, match=f"{name}.*{advice}"):
        read_transform(path, grid, grid)


def test_other_files_are_refused_with_the_way_to_convert(tmp_path):
    import h5py

    vectors = texture().with_data(np.ones((*texture().shape, 3), np.float32))
    for name in ("a.mgz", "a.nrrd"):
        write_image(vectors, tmp_path / name)
    lps = (tmp_path / "a.nrrd").read_bytes()
    (tmp_path / "a.nrrd").write_bytes(lps.replace(b"left-posterior", b"right-anterior"))
    savemat(tmp_path / "a_seg8.mat", {"Twarp": np.zeros(3), "Affine": np.eye(4)})
    (tmp_path / "TransformParameters.0.txt").write_text('(Transform "EulerTransform")\n')
    for name in ("talairach.m3z", "a_WARP+tlrc.HEAD"):
        (tmp_path / name).write_text("any")
    with h5py.File(tmp_path / "a.x5", "w") as file:
        file.attrs["Format"] = "X5"
    for name, advice in {
        "a.mgz": "--inmgzwarp",
        "talairach.m3z": "--inm3z",
        "a.nrrd": "not in LPS",
        "a_seg8.mat": "y_ file",
        "TransformParameters.0.txt": "transformix",
        "a_WARP+tlrc.HEAD": "3dAFNItoNIFTI",
        "a.x5": "X5",
    }.items():
        with pytest.raises(InputError, match=advice):
            read_transform(tmp_path / name)


@pytest.fixture
def ants_files(tmp_path):
    warp, affine = tmp_path / "ants_1Warp.nii.gz", tmp_path / "ants_0GenericAffine.mat"
    field = centred(np.zeros((20, 20, 20, 3), np.float32) + np.float32([0, 0, 1]), 8 * np.eye(3))
    sitk.WriteImage(to_itk(field), warp)
    sitk.WriteTransform(sitk.AffineTransform(np.eye(3).ravel(), (10, 0, 0)), affine)
    return warp, affine


def test_ants_warp_takes_its_affine_with_it_or_in_a_second_call(ants_files, tmp_path):
    (warp, affine), point = ants_files, points_file(tmp_path / "point.csv")
    moved, said = applied(tmp_path, warp, point, "--with", affine, "--inverse")
    assert moved.positions_mm.tolist() == [[20, -20, 11]] and not said

    moved, said = applied(tmp_path, warp, point, "--inverse")
    assert moved.positions_mm.tolist() == [[30, -20, 11]]
    assert "--with ants_0GenericAffine.mat" in said
    half = (tmp_path / "out.csv").rename(tmp_path / "half.csv")
    moved, said = applied(tmp_path, affine, half, "--inverse")
    assert moved.positions_mm.tolist() == [[20, -20, 11]] and not said


def test_ants_files_in_the_wrong_order_are_warned_of(ants_files):
    warp, affine = ants_files
    back = warp.with_name("ants_1InverseWarp.nii.gz")
    back.write_bytes(warp.read_bytes())
    for files in ([affine, warp], [back, affine], [affine, back]):
        with pytest.warns(BrainNormWarning, match="in the order"):
            read_transform(files)
    assert read_transform([f"[{affine},1]", back])([0, 0, 0]).tolist() == [10, 0, 1]


def test_the_field_of_sswarper_alone_draws_a_warning_that_names_its_matrix(tmp_path):
    grid = texture(axes=np.eye(3) * 4)
    shifts = np.broadcast_to([0, 0, 1], (*grid.shape, 3))
    warp = field_file(tmp_path / "anatQQ.s1_WARP.nii", grid, shifts, extension=4)
    (matrix := tmp_path / "anatQQ.s1.aff12.1D").write_text("1 0 0 20 0 1 0 0 0 0 1 0\n")
    with pytest.warns(BrainNormWarning, match=r"--with anatQQ\.s1\.aff12\.1D"):
        read_transform(warp, grid, grid)
    with pytest.warns(BrainNormWarning, match="AFNI takes .* in the order"):
        read_transform([matrix, warp], grid, grid)
    # AFNI's x points left.
    np.testing.assert_allclose(
        read_transform([warp, matrix], grid, grid)([0, 0, 0]), [-20, 0, 1], atol=1e-4
    )


def test_the_way_back_of_ants_cortical_thickness_starts_with_its_affine(ants_files):
    names = ("aTemplateToSubject0Warp.nii.gz", "aTemplateToSubject1GenericAffine.mat")
    warp, affine = (f.rename(f.with_name(name)) for f, name in zip(ants_files, names, strict=True))
    with pytest.warns(BrainNormWarning, match=f"{affine.name} --with {warp.name}"):
        read_transform(warp)
    with pytest.warns(BrainNormWarning, match="in the order"):
        read_transform([warp, affine])
    assert read_transform([affine, warp])([0, 0, 0]).tolist() == [-10, 0, 1]


def test_two_rows_of_afni_s_motion_parameters_are_no_matrix(tmp_path):
    (tmp_path / "motion.1D").write_text("1 0.1 0 0.2 0.1 1\n0 0.3 0.1 0 1 0.2\n")
    with pytest.raises(InputError, match="not a single AFNI matrix"):
        read_transform(tmp_path / "motion.1D")


def test_the_inverse_that_normalize_saved_is_used(tmp_path, monkeypatch):
    grid = GRIDS["neurological"]
    forward = Warp(grid.with_data(np.sin(nodes_mm(grid) / 20)))
    for folder, transform in (("transforms", forward), ("inverses", invert(forward))):
        (tmp_path / folder).mkdir()
        write_transform(transform, tmp_path / folder / "01.h5", grid, grid)
    expected = apply(tmp_path / "inverses/01.h5", grid)
    monkeypatch.delattr(applying, "invert")
    found = apply(tmp_path / "transforms/01.h5", grid, inverse=True)
    np.testing.assert_array_equal(found.data, expected.data)


def test_a_cell_lists_a_chain(tmp_path):
    (tmp_path / "a;b.mat").touch()
    for cell, expected in {
        "a.h5": tmp_path / "a.h5",
        "a;b.mat": tmp_path / "a;b.mat",
        "w.nii | a b.mat": ((tmp_path / "w.nii", False), (tmp_path / "a b.mat", False)),
        "[a.mat, 1];w.nii": (TransformFile(tmp_path / "a.mat", True), (tmp_path / "w.nii", False)),
    }.items():
        assert chain_in_cell(cell, tmp_path.joinpath) == expected


def test_fsl_s_files_chain_without_the_image_between_them(tmp_path):
    template, t1, bold = (GRIDS[name] for name in ("radiological", "sagittal", "oblique"))
    t1_to_bold = affine_of(turn(3, 4, 5), [1, 2, 3])
    premat = to_fsl(t1).matrix @ t1_to_bold.inverse().matrix @ to_fsl(bold).inverse().matrix
    # Some builds of FLIRT write hexadecimal.
    (tmp_path / "pre.mat").write_text("\n".join("  ".join(map(float.hex, r)) for r in premat))
    warp = fnirt_field(tmp_path / "w.nii", template, t1, intent_code=2006)
    write_transform(AFFINE, tmp_path / "t.h5", template, t1)
    write_transform(AFFINE, tmp_path / "t.tfm")
    for first, to_t1 in ((warp, truth), (tmp_path / "t.h5", AFFINE)):
        with collect_warnings():
            found = read_transform([first, tmp_path / "pre.mat"], moving=bold)
        np.testing.assert_allclose(found(POINTS), t1_to_bold(to_t1(POINTS)), atol=0.01)
    with pytest.raises(InputError, match="one at a time"), collect_warnings():
        read_transform([tmp_path / "t.tfm", tmp_path / "pre.mat"], template, bold)


def test_a_matrix_of_mrtrix_is_known_by_its_comments(tmp_path):
    np.savetxt(tmp_path / "a.txt", AFFINE.matrix, header="command_history: mrregister a b")
    np.testing.assert_allclose(read_transform(tmp_path / "a.txt").matrix, AFFINE.matrix)


def register_dat(path, matrix, moving, ending="round"):
    rows = "\n".join(" ".join(map(str, row)) for row in matrix)
    sizes = f"{moving.spacing_mm[0]:f}\n{moving.spacing_mm[2]:f}"
    path.write_text(f"0123\n{sizes}\n0.150000\n{rows}\n{ending}\n")
    return path


def test_register_dat_maps_the_anatomy_s_tkregister_ras_to_the_scan_s(tmp_path):
    def to_tkregister(image):
        header = nibabel.MGHImage(image.data, image.voxel_to_world).header
        return header.get_vox2ras_tkr() @ np.linalg.inv(header.get_vox2ras())

    fixed = GRIDS["sagittal"]
    moving = Image(
        texture().data, affine_of(np.eye(3), [5, 9, -7]).matrix @ texture().voxel_to_world
    )
    matrix = to_tkregister(moving) @ AFFINE.matrix @ np.linalg.inv(to_tkregister(fixed))
    path = register_dat(tmp_path / "register.dat", matrix, moving)
    np.testing.assert_allclose(read_transform(path, fixed, moving).matrix, AFFINE.matrix, atol=1e-4)
    with pytest.raises(InputError, match=r"orig\.mgz"):
        read_transform(path)
    with pytest.warns(BrainNormWarning, match="Check --fixed and --moving"):
        read_transform(path, moving, GRIDS["radiological"])
    with pytest.warns(BrainNormWarning, match="half a voxel"):
        read_transform(register_dat(path, matrix, moving, ""), fixed, moving)


def xfm(path, comment):
    path.write_text(
        f"MNI Transform File\n%{comment}\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        "1 0 0 0\n0 1 0 0\n0 0 1 0 ;\n"
    )
    return path


@pytest.mark.parametrize(
    ("name", "comment", "spaces"),
    [
        ("talairach.xfm", "Generated by lta_convert src none dst none", ("MNI305", "")),
        ("sub-1_talairach.xfm", "", ("MNI305", "")),
        ("a.xfm", " avi2talxfm", ("MNI305", "")),
        ("a.xfm", "Generated by x src orig.mgz dst /fs/average/mni305.cor.mgz", ("MNI305", "")),
        ("talairach.xfm", "Generated by x src /fs/mni305.cor.mgz dst orig.mgz", ("", "MNI305")),
        ("a.xfm", "Generated by x src a.mgz dst /mni305_study/orig.mgz", ("", "")),
        ("inv_talairach.xfm", "", ("", "")),
    ],
)
def test_freesurfer_s_transforms_know_their_spaces(name, comment, spaces, tmp_path):
    stored = read_stored_transform(xfm(tmp_path / name, comment))
    assert (stored.fixed_space, stored.moving_space) == spaces


def test_points_and_images_in_mni152_are_converted_for_a_talairach_transform(tmp_path):
    path = xfm(tmp_path / "talairach.xfm", "Generated by lta_convert src none dst none")
    # The worked example of FreeSurfer's CoordinateSystems page.
    in_305, in_152 = [10, -20, 35], [10.695, -18.409, 36.137]
    moved, said = applied(
        tmp_path, path, points_file(tmp_path / "a.csv", in_152, "MNI"), "--inverse"
    )
    np.testing.assert_allclose(moved.positions_mm[0], in_305, atol=0.01)
    assert "converted to MNI305" in said

    ramp = Image(nodes_mm(MNI_BOX), MNI_BOX.voxel_to_world, "MNI152")
    with collect_warnings():
        found = apply(
            path,
            ramp,
            like=empty_grid((1, 1, 1), affine_of(np.eye(3), in_305).matrix),
            inverse=True,
        )
        back = apply(path, moved, like=ramp)
    np.testing.assert_allclose(found.data.ravel(), in_152, atol=0.01)
    np.testing.assert_allclose(back.positions_mm[0], in_152, atol=0.01)
    assert back.space == "MNI152"


@pytest.mark.parametrize("line_end", [b"\r", b"\r\n"])
def test_a_text_transform_may_end_its_lines_in_any_way(line_end, tmp_path):
    write_transform(AFFINE, path := tmp_path / "a.tfm")
    path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    np.testing.assert_allclose(read_transform(path).matrix, AFFINE.matrix, atol=1e-12)


def test_fmriprep_s_file_names_give_the_spaces(tmp_path):
    path = tmp_path / "sub-1_from-T1w_to-MNI152NLin2009cAsym_mode-image_xfm.h5"
    write_transform(AFFINE, path)
    assert apply(path, texture()).space == "MNI152NLin2009cAsym"


def test_points_in_surface_ras_are_shifted_by_their_t1_or_refused(tmp_path):
    t1 = nibabel.MGHImage(texture().data, affine_of(turn(9, 5, 0), [4, -30, 12]).matrix)
    t1.to_filename(tmp_path / "T1.mgz")
    write_transform(AFFINE, transform := tmp_path / "t.tfm")
    point = points_file(tmp_path / "a.csv", (-5, 1, 2), "tkrRAS")
    moved, _ = applied(tmp_path, transform, point, "--moving", tmp_path / "T1.mgz")
    expected = AFFINE.inverse()(t1.header["Pxyz_c"] + [-5, 1, 2])
    np.testing.assert_allclose(moved.positions_mm[0], expected, atol=1e-3)
    assert moved.space == ""
    done = run("apply", transform, point, "-o", tmp_path / "b.csv")
    assert done.code == 2 and "Give that T1 as --moving" in done.said


def test_a_point_that_a_warp_never_reaches_gets_no_coordinates(tmp_path):
    grid = GRIDS["neurological"]
    flat = Warp(grid.with_data(-nodes_mm(grid) * [1, 1, 0]))
    write_transform(flat, tmp_path / "flat.h5")
    done = run(
        "apply",
        tmp_path / "flat.h5",
        points_file(tmp_path / "a.csv", (9, 9, 9)),
        "-o",
        tmp_path / "b.csv",
    )
    assert done.code == 2 and "flat.h5: The warp flattens" in done.said

    # The right half is pressed onto the plane x = 0.
    pressed = Warp(grid.with_data(-nodes_mm(grid).clip(0) * [1, 0, 0]))
    points = Points(("left", "right"), [[-9, 0, 0], [9, 0, 0]])
    with collect_warnings() as said:
        moved = apply(pressed, points)
    np.testing.assert_allclose(moved.positions_mm, [[-9, 0, 0], [np.nan] * 3], atol=1e-3)
    assert "cannot be inverted at right" in said[-1]
    with pytest.raises(InputError, match="some vertices"), collect_warnings():
        apply(pressed, Mesh(np.eye(3) * 9, np.array([[0, 1, 2]])))
