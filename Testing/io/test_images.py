import gzip
import itertools

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import BrainNormWarning, Image, InputError, read_image, read_labels, write_image
from brainnorm.agsn import principal_axes
from brainnorm.io.images.by_itk import to_itk
from helpers.label_shapes import blocks, rigid
from inputs import saving

pytestmark = pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")
OBLIQUE = blocks((1, 1.5, 2.5), rigid((10, -15, 20), (300, -450, 80)))


def numbers(source):
    rows = principal_axes(source)
    return np.array([[v for v in row.values() if isinstance(v, int | float)] for row in rows])


def nifti(path, image=OBLIQUE, *matrices, **fields):
    return saving.nifti(path, image, *matrices, **fields)


def dicom(folder, image=OBLIQUE, **options):
    return saving.dicom(folder, image, **options)


def test_all_48_voxel_orders_give_the_same_numbers(tmp_path):
    original = nibabel.Nifti1Image(OBLIQUE.data, OBLIQUE.voxel_to_world)
    expected = numbers(OBLIQUE)
    for order in itertools.permutations(range(3)):
        for flips in itertools.product((1, -1), repeat=3):
            original.as_reoriented(np.column_stack([order, flips])).to_filename(tmp_path / "a.nii")
            np.testing.assert_allclose(numbers(tmp_path / "a.nii"), expected, atol=1e-3)


@pytest.mark.parametrize("ending", ["nii", "nii.gz", "nrrd", "nhdr", "mha", "mhd"])
def test_files_that_simpleitk_writes_give_the_same_numbers(tmp_path, ending):
    sitk.WriteImage(to_itk(OBLIQUE), str(tmp_path / f"a.{ending}"))
    np.testing.assert_allclose(numbers(tmp_path / f"a.{ending}"), numbers(OBLIQUE), atol=1e-3)


@pytest.mark.parametrize("ending", ["nii", "NII.GZ", "mgz", "nrrd", "mha"])
@pytest.mark.parametrize("dtype", [np.int64, np.uint16, np.float64])
def test_what_we_write_reads_back(tmp_path, ending, dtype):
    write_image(OBLIQUE.with_data(OBLIQUE.data.astype(dtype)), tmp_path / f"é a.{ending}")
    read = read_image(tmp_path / f"é a.{ending}")
    np.testing.assert_array_equal(read.data, OBLIQUE.data)
    np.testing.assert_allclose(read.voxel_to_world, OBLIQUE.voxel_to_world, atol=1e-3)


def test_a_dicom_series_is_read_from_its_folder_or_any_file(tmp_path):
    folder = dicom(tmp_path / "series")
    for source in (folder, next(folder.iterdir())):
        np.testing.assert_allclose(numbers(source), numbers(OBLIQUE), atol=1e-3)


def test_a_dicom_series_with_a_tilted_gantry_keeps_its_shear(tmp_path):
    sheared = np.eye(4)
    sheared[1, 2] = 0.3
    image = blocks((1, 1, 2), sheared)
    np.testing.assert_allclose(numbers(dicom(tmp_path, image)), numbers(image), atol=1e-3)


def test_a_dicom_series_with_a_missing_slice_is_refused(tmp_path):
    with pytest.raises(InputError, match="unevenly spaced"):
        read_image(dicom(tmp_path, skip=4))


@pytest.mark.parametrize("kept", [0, 200, -100])
def test_a_dicom_series_whose_last_slice_is_cut_is_refused(tmp_path, kept):
    last = next(dicom(tmp_path).glob("*-10.dcm"))
    last.write_bytes(last.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"damaged DICOM slices: {last.name}"):
        read_image(tmp_path)


def test_voxels_said_to_start_far_past_the_end_are_refused(tmp_path):
    with pytest.raises(InputError, match="truncated"):
        read_image(nifti(tmp_path / "a.nii", sform=OBLIQUE.voxel_to_world, vox_offset=1e13))


def test_two_dicom_series_in_a_folder_must_be_told_apart(tmp_path):
    dicom(dicom(tmp_path), blocks(), series="1.2.4")
    with pytest.raises(InputError, match="2 DICOM series"):
        read_image(tmp_path)
    assert read_image(tmp_path / "1.2.4-0-0.dcm").voxel_volume_mm3 == pytest.approx(1)


def test_a_rounded_or_sheared_sform_is_read_as_written(tmp_path):
    sheared = OBLIQUE.voxel_to_world.copy()
    sheared[0, 1] += 0.4
    for matrix in (OBLIQUE.voxel_to_world.round(4), sheared):
        path = nifti(tmp_path / "a.nii", Image(OBLIQUE.data, matrix), sform=matrix)
        np.testing.assert_allclose(read_image(path).voxel_to_world, matrix, atol=1e-4)


@pytest.mark.parametrize(
    ("header", "expected", "warning"),
    [
        (
            {"sform": np.diag([1, 1.5, 2.5, 1]), "qform": OBLIQUE.voxel_to_world},
            np.diag([1, 1.5, 2.5, 1]),
            "sform and qform disagree",
        ),
        ({"sform": np.diag([2, 2, 2, 1])}, np.diag([2, 2, 2, 1]), "voxel size"),
        ({"sform_code": 0, "qform_code": 0}, np.diag([1, 1.5, 2.5, 1]), "neither an sform"),
        (
            {"qform": OBLIQUE.voxel_to_world, "sform_code": 1},
            OBLIQUE.voxel_to_world,
            "not invertible",
        ),
    ],
)
def test_a_header_that_disagrees_with_itself_follows_one_rule_and_warns(
    tmp_path, header, expected, warning
):
    with pytest.warns(BrainNormWarning, match=warning):
        image = read_image(nifti(tmp_path / "a.nii", **header))
    np.testing.assert_allclose(image.voxel_to_world, expected, atol=1e-4)


def test_the_qform_is_used_where_there_is_no_sform(tmp_path):
    image = read_image(nifti(tmp_path / "a.nii", qform=OBLIQUE.voxel_to_world))
    np.testing.assert_allclose(image.voxel_to_world, OBLIQUE.voxel_to_world, atol=1e-4)


def test_slope_and_intercept_are_applied(tmp_path):
    path = nifti(tmp_path / "a.nii", sform=OBLIQUE.voxel_to_world, scl_slope=2.5, scl_inter=-1)
    np.testing.assert_allclose(read_image(path).data, OBLIQUE.data * 2.5 - 1)


def test_big_endian_data_in_a_4d_file_of_one_volume_is_read(tmp_path):
    header = nibabel.Nifti1Header(endianness=">")
    header.set_data_dtype(">i2")
    nibabel.Nifti1Image(OBLIQUE.data[..., None], OBLIQUE.voxel_to_world, header).to_filename(
        tmp_path / "a.nii.gz"
    )
    image = read_image(tmp_path / "a.nii.gz")
    assert image.data.dtype.isnative
    np.testing.assert_array_equal(image.data, OBLIQUE.data)


@pytest.mark.parametrize(("code", "unit", "mm"), [(1, "m", 1000), (3, "um", 0.001)])
def test_metres_and_microns_become_millimetres(tmp_path, code, unit, mm):
    other = Image(OBLIQUE.data, np.diag([1 / mm] * 3 + [1]) @ OBLIQUE.voxel_to_world)
    nrrd = tmp_path / "a.nrrd"
    write_image(other, nrrd)
    units = f'space units: "{unit}" "{unit}" "{unit}"\nencoding:'.encode()
    nrrd.write_bytes(nrrd.read_bytes().replace(b"encoding:", units, 1))
    for path in (nrrd, nifti(tmp_path / "a.nii", other, other.voxel_to_world, xyzt_units=code + 8)):
        np.testing.assert_allclose(numbers(path), numbers(OBLIQUE), atol=1e-3)


def test_several_volumes_are_refused_unless_asked_for(tmp_path):
    two = OBLIQUE.with_data(np.stack([OBLIQUE.data, OBLIQUE.data + 1], axis=3))
    for name in ("a.nii", "a.nrrd"):
        write_image(two, tmp_path / name)
        with pytest.raises(InputError, match="holds 2 volumes"):
            read_image(tmp_path / name)
        np.testing.assert_array_equal(read_image(tmp_path / name, components=True).data, two.data)


def test_nan_voxels_are_counted_and_left_out(tmp_path):
    data = OBLIQUE.data.astype(np.float32)
    data[3, 4, 2:5] = np.nan
    write_image(OBLIQUE.with_data(data), tmp_path / "a.nii")
    with pytest.warns(BrainNormWarning, match="3 NaN voxels"):
        assert np.isnan(read_image(tmp_path / "a.nii").data).sum() == 3
    with pytest.warns(BrainNormWarning, match="3 NaN voxels"):
        assert (read_labels(tmp_path / "a.nii").layers[0].data == 2).sum() == 21


@pytest.mark.parametrize("ending", ["nii", "nii.gz", "mgz", "nrrd", "mha"])
@pytest.mark.parametrize("kept", [0, 0.02, 0.6, 0.95])
def test_a_truncated_or_empty_file_is_refused_by_name(tmp_path, ending, kept):
    path = tmp_path / f"cut.{ending}"
    write_image(OBLIQUE.with_data(np.random.default_rng(0).random(OBLIQUE.shape)), path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"cut\.{ending} is (truncated|empty)"):
        read_image(path)


def test_a_flipped_bit_in_compressed_data_is_noticed(tmp_path):
    raw = nifti(tmp_path / "a.nii", sform=OBLIQUE.voxel_to_world).read_bytes()
    packed = bytearray(gzip.compress(raw, compresslevel=0))
    packed[2000] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        read_image(tmp_path / "a.nii.gz")


@pytest.mark.parametrize("read", [read_image, read_labels])
def test_an_all_zero_file_is_refused(tmp_path, read):
    write_image(OBLIQUE.with_data(0 * OBLIQUE.data), tmp_path / "a.nii")
    with pytest.raises(InputError, match="every voxel is zero"):
        read(tmp_path / "a.nii")


def test_an_absurd_size_is_refused_with_the_limit(tmp_path):
    nifti(tmp_path / "a.nii", dim=[3, 30000, 30000, 30000, 1, 1, 1, 1])
    header = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9000 9000 9000\nencoding: raw\n\n"
    (tmp_path / "a.nrrd").write_text(header)
    for name in ("a.nii", "a.nrrd"):
        with pytest.raises(InputError, match="limit is 1,073,741,824"):
            read_image(tmp_path / name)


def test_other_files_are_refused_with_the_formats_that_work(tmp_path):
    (tmp_path / "notes.docx").write_text("hello")
    with pytest.raises(InputError, match="Give NIfTI"):
        read_image(tmp_path / "notes.docx")
    with pytest.raises(InputError, match="does not exist"):
        read_image(tmp_path / "absent.nii")
