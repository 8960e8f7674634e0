import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm.io.images import write_image
from brainnorm.io.transforms import (
    read_linear_part,
    read_stored_transform,
    read_transform,
    write_transform,
)
from brainnorm.problems import BrainNormWarning, InputError, collect_warnings
from brainnorm.space.grids import empty_grid
from brainnorm.space.transform import Chain
from helpers.known_transforms import (
    AFFINE,
    FLIP,
    NONLINEAR,
    POINTS,
    itk_points,
    texture,
    to_itk,
    turn,
    wavy,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*bare matrix")


def nifti(image):
    return nibabel.Nifti1Image(image.data, image.voxel_to_world)


@pytest.mark.parametrize(
    ("transform", "name"),
    [
        (AFFINE, "t.tfm"),
        (AFFINE, "t.h5"),
        (wavy(), "t.h5"),
        (NONLINEAR, "t.h5"),
        (Chain((AFFINE, wavy())), "t.h5"),
    ],
)
def test_we_and_simpleitk_read_back_what_we_write(transform, name, tmp_path):
    write_transform(transform, tmp_path / name, texture(), texture())
    expected = transform(POINTS)
    np.testing.assert_allclose(itk_points(sitk.ReadTransform(tmp_path / name)), expected, atol=1e-5)
    np.testing.assert_allclose(read_transform(tmp_path / name)(POINTS), expected, atol=1e-5)


def itk_examples():
    euler = sitk.Euler3DTransform((5, 6, 7), 0.1, 0.2, 0.3, (1, 2, 3))
    euler.SetComputeZYX(True)
    spline = sitk.BSplineTransformInitializer(to_itk(texture()), [3, 4, 3])
    spline.SetParameters(np.random.default_rng(0).normal(0, 3, spline.GetNumberOfParameters()))
    affine = sitk.AffineTransform((turn(3, 4, 5) * 1.1).ravel(), (1, 2, 3), (9, 8, 7))
    similarity = sitk.Similarity3DTransform(1.2, (0, 0.6, 0.8), 0.3, (1, 2, 3), (4, 5, 6))
    linear = [euler, affine, similarity, sitk.TranslationTransform(3, (1, 2, 3))]
    cases = [(t, ending, 1e-6) for t in linear for ending in (".mat", ".txt", ".h5")]
    both = sitk.CompositeTransform([affine, spline])
    return [*cases, (spline, ".tfm", 0.02), (both, ".h5", 0.02)]


@pytest.mark.parametrize(("transform", "ending", "tolerance_mm"), itk_examples())
def test_itk_files_move_points_as_itk_does(transform, ending, tolerance_mm, tmp_path):
    sitk.WriteTransform(transform, tmp_path / f"t{ending}")
    found = read_transform((tmp_path / f"t{ending}").rename(tmp_path / "no-ending"))
    np.testing.assert_allclose(found(POINTS), itk_points(transform), atol=tolerance_mm)


@pytest.mark.parametrize("name", ["w.nii.gz", "w.nrrd", "w.mha"])
def test_a_displacement_image_of_itk_is_read(name, tmp_path):
    field = wavy().displacement_mm
    sitk.WriteImage(to_itk(field.with_data(field.data * FLIP)), tmp_path / name)
    np.testing.assert_allclose(read_transform(tmp_path / name)(POINTS), wavy()(POINTS), atol=1e-4)


@pytest.mark.parametrize(
    "name", ["from-fsnative_to-bold", "from-fsnative_to-scanner", "from-scanner_to-fsnative"]
)
def test_one_registration_is_the_same_as_lta_fsl_and_itk(name, data):
    stem = data / "transforms/nitransforms/regressions" / f"{name}_mode-image"
    lta = read_stored_transform(stem.with_suffix(".lta"))
    for ending in (".tfm", ".fsl"):
        other = read_transform(stem.with_suffix(ending), lta.fixed_grid, lta.moving_grid)
        np.testing.assert_allclose(other(POINTS), lta.fixed_to_moving(POINTS), atol=0.01)


def test_both_types_of_lta_agree(data):
    folder = data / "transforms/nitransforms"
    voxels, ras = (read_transform(folder / f"affine-RAS.fs{v}.lta") for v in (".v2v", ""))
    np.testing.assert_allclose(voxels(POINTS), ras(POINTS), atol=1e-3)


@pytest.mark.parametrize(("subject", "determinant"), [("sub-001", 1.198), ("sub-005", 1.366)])
def test_talairach_files_agree_and_enlarge_the_subject(subject, determinant, data):
    xfm = data / "transforms/talairach" / subject / "talairach.xfm"
    lta = xfm.with_suffix(".xfm.lta")
    np.testing.assert_allclose(read_transform(xfm)(POINTS), read_transform(lta)(POINTS), atol=1e-3)
    part = read_linear_part(xfm)
    assert np.linalg.det(part.moving_to_fixed) == pytest.approx(determinant, abs=1e-3)
    assert not part.in_voxel_axes


def test_an_fsl_matrix_needs_its_images_except_for_its_scales(data):
    path = data / "transforms/fsl/highres2standard.mat"
    part = read_linear_part(path)
    assert part.in_voxel_axes
    np.testing.assert_allclose(
        np.linalg.svdvals(part.moving_to_fixed), [1.128, 1.09, 0.986], atol=1e-3
    )
    with pytest.raises(InputError, match="two images"):
        read_transform(path)


def test_afni_and_fsl_files_agree_with_their_itk_twin(data):
    folder = data / "transforms/nitransforms"
    expected = read_transform(folder / "affine-RAS.itk.tfm")(POINTS)
    grid = read_stored_transform(folder / "affine-RAS.fs.lta").fixed_grid
    for name in ("affine-RAS.afni", "affine-RAS.fsl"):
        np.testing.assert_allclose(
            read_transform(folder / name, grid, grid)(POINTS), expected, atol=0.01
        )
    with pytest.warns(BrainNormWarning, match="oblique"):
        read_transform(folder / "affine-RAS.afni")


def test_an_afni_matrix_between_oblique_images_agrees_with_nitransforms(tmp_path):
    from nitransforms.io.afni import AFNILinearTransform

    fixed, moving = texture(), texture(axes=turn(-12, 3, 6) * 2)
    AFNILinearTransform.from_ras(AFFINE.matrix).to_filename(tmp_path / "t.aff12.1D")
    expected = AFNILinearTransform.from_filename(tmp_path / "t.aff12.1D").to_ras(
        nifti(moving), nifti(fixed)
    )
    np.testing.assert_allclose(
        read_transform(tmp_path / "t.aff12.1D", fixed, moving).matrix, expected, atol=1e-3
    )


def test_lta_and_fsl_files_agree_with_nitransforms(data):
    from nitransforms.io.fsl import FSLLinearTransform
    from nitransforms.io.lta import FSLinearTransformArray

    for path in (data / "transforms").rglob("*.lta"):
        (expected,) = FSLinearTransformArray.from_filename(path).to_ras()
        np.testing.assert_allclose(read_transform(path).matrix, expected, atol=1e-4)
    path, fixed = data / "transforms/fsl/highres2standard.mat", texture()
    moving = texture(axes=turn(-12, 3, 6) * 2)
    expected = FSLLinearTransform.from_filename(path).to_ras(nifti(moving), nifti(fixed))
    np.testing.assert_allclose(read_transform(path, fixed, moving).matrix, expected, atol=1e-3)


def test_what_would_pass_for_a_matrix_is_refused(data, tmp_path):
    voxels = (data / "transforms/nitransforms/affine-RAS.fs.v2v.lta").read_text()
    for name, text, cause in (
        ("a.lta", voxels.replace("valid = 1", "valid = 0"), "does not describe both volumes"),
        ("a.1D", "# 3dAllineate parameters:\n1 2 3 4 5 6 1 1 1 0 0 0", "not a single AFNI matrix"),
    ):
        (tmp_path / name).write_text(text)
        with pytest.raises(InputError, match=cause):
            read_transform(tmp_path / name)


def test_an_h5_remembers_its_grids(tmp_path):
    write_transform(AFFINE, tmp_path / "t.h5", texture(), empty_grid((3, 4, 5), np.eye(4)))
    stored = read_stored_transform(tmp_path / "t.h5")
    assert stored.moving_grid.shape == (3, 4, 5)
    np.testing.assert_array_equal(stored.fixed_grid.voxel_to_world, texture().voxel_to_world)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a transform"),
        (b"\x89HDF\r\n\x1a\n", "damaged"),
        (b"1 0 0 0\n0 1 0 0\n0 0 0 0\n0 0 0 1", "not invertible"),
        (b"MNI Transform File\nTransform_Type = Grid_Transform;", "nonlinear"),
        (b"Transform: AffineTransform_double_2_2\nParameters: 1 0 0 1 0 0", "not a 3D"),
        (b"Transform: AffineTransform_double_3_3\nParameters: 1 0 0 0 1 0 0 0 1 4", "damaged"),
        (b"Transform: AffineTransform_double_3_3\nParameters: 1 0 0 0 1 0 0 0 1 4 5 6", "damaged"),
        (
            b"MNI Transform File\nTransform_Type = Linear;\n"
            b"Linear_Transform = 1 0 0 0 0 1 0 0 0 0 1 2",
            "truncated",
        ),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(content, message, tmp_path):
    (tmp_path / "t.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_transform(tmp_path / "t.mat")


def test_series_foreign_fields_and_images_are_refused(data, tmp_path):
    with pytest.raises(InputError, match="9 separate"):
        read_transform(data / "transforms/nitransforms/itktflist.tfm")
    for image, message in ((wavy().displacement_mm, "FNIRT"), (texture(), "is an image")):
        write_image(image, tmp_path / "w.nii.gz")
        with pytest.raises(InputError, match=message), collect_warnings():
            read_transform(tmp_path / "w.nii.gz")
