import gzip
import itertools
import tracemalloc
from contextlib import nullcontext
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import BrainNormWarning, Image, InputError, read_image, read_labels, write_image
from brainnorm.agsn import principal_axes
from brainnorm.io.images import by_nibabel
from brainnorm.io.images.by_itk import to_itk
from helpers.label_shapes import blocks, rigid
from inputs import saving

pytestmark = pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")
OBLIQUE = blocks((1, 1.5, 2.5), rigid((10, -15, 20), (300, -450, 80)))
NRRD = (
    "NRRD0005\ntype: uchar\nencoding: raw\ndimension: 3\nsizes: 2 3 4\n{}\n"
    "space directions: (2,0,0) (0,3,0) (0,0,4)\n\n"
)
META = (
    "ObjectType = Image\nNDims = 3\nDimSize = 2 3 4\nElementSpacing = 2 3 4\n{}"
    "ElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
)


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


@pytest.mark.parametrize(
    ("kept", "lost"), [("hdr", "img"), ("img", "hdr"), ("nhdr", "raw"), ("mhd", "raw")]
)
def test_half_of_a_pair_of_files_names_the_other_half(tmp_path, kept, lost):
    sitk.WriteImage(to_itk(OBLIQUE), tmp_path / f"a.{kept}")
    (tmp_path / f"a.{lost}").unlink()
    with pytest.raises(InputError, match=rf"Put a\.{lost}, its \w+, beside it"):
        read_image(tmp_path / f"a.{kept}")


def test_a_name_that_is_wrong_about_gzip_is_told_how_to_mend(tmp_path):
    raw = nifti(tmp_path / "a.nii", sform=OBLIQUE.voxel_to_world).read_bytes()
    for name, content, remedy in (
        ("b.nii", gzip.compress(raw), "Add"),
        ("b.nii.gz", raw, "Remove"),
    ):
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=rf"{remedy} \.gz"):
            read_image(tmp_path / name)


def test_a_tiny_file_that_claims_a_billion_voxels_is_called_cut_and_takes_no_memory(
    tmp_path, capfd
):
    raw = nifti(tmp_path / "a.nii", dim=[3, 1000, 1000, 1000, 1, 1, 1, 1], datatype=64, bitpix=64)
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(raw.read_bytes()))
    (tmp_path / "a.nrrd").write_text(
        "NRRD0004\ntype: double\ndimension: 3\nsizes: 1000 1000 1000\nendian: little\n"
        "encoding: gzip\n\nabc"
    )
    (tmp_path / "a.mha").write_text(META.format("").replace("2 3 4", "1000 1000 1000"))
    (tmp_path / "b.mha").write_text(META.format("").replace("UCHAR", "SHORT") + "a" * 30)
    tracemalloc.start()
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="truncated"):
            read_image(path)
    assert tracemalloc.get_traced_memory()[1] < 1e8
    tracemalloc.stop()
    assert capfd.readouterr().err == ""


def test_a_cut_file_is_not_blamed_on_a_lack_of_memory(tmp_path, monkeypatch):
    def refuse(*_):
        raise MemoryError

    write_image(OBLIQUE, whole := tmp_path / "whole.nii.gz")
    (cut := tmp_path / "cut.nii.gz").write_bytes(
        gzip.compress(gzip.decompress(whole.read_bytes())[:-9])
    )
    monkeypatch.setattr(by_nibabel, "np", SimpleNamespace(empty=refuse))
    for path, error in ((cut, InputError), (whole, MemoryError)):
        with pytest.raises(error):
            read_image(path)


@pytest.mark.parametrize(
    ("name", "lines", "warning", "steps"),
    [
        ("a.nrrd", "Space: RAS", None, [2, 3, 4]),
        ("a.nrrd", "space: left-anterior-superior", None, [-2, 3, 4]),
        (
            "a.nrrd",
            'space: LPS\nspace units: "Microns" "Microns" "Microns"',
            None,
            [-2e-3, -3e-3, 4e-3],
        ),
        ("a.nrrd", 'space: RAS\nspace units: "pixel" "pixel" "pixel"', "'pixel'", [2, 3, 4]),
        ("a.nrrd", "space: scanner-xyz", "may be swapped", [-2, -3, 4]),
        ("a.mha", "AnatomicalOrientation = LPI\n", "may be swapped", [-2, -3, 4]),
        (
            "a.mha",
            "TransformMatrix = 1 0 0 0 1 0 0 0 1\nDistanceUnits = cm\n",
            None,
            [-20, -30, 40],
        ),
    ],
)
def test_a_text_header_s_space_and_unit_are_obeyed_or_warned_of(
    tmp_path, name, lines, warning, steps
):
    header = (META if name == "a.mha" else NRRD).format(lines)
    (tmp_path / name).write_bytes(header.encode() + bytes(range(24)))
    with pytest.warns(BrainNormWarning, match=warning) if warning else nullcontext():
        np.testing.assert_allclose(read_image(tmp_path / name).voxel_to_world, np.diag([*steps, 1]))


def test_a_nrrd_in_ras_and_time_is_refused_since_itk_would_mirror_it(tmp_path):
    (tmp_path / "a.nrrd").write_text(
        "NRRD0005\ntype: uchar\nencoding: raw\ndimension: 4\nsizes: 1 1 1 1\nspace: RAST\n"
        "space directions: (2,0,0,0) (0,3,0,0) (0,0,4,0) (0,0,0,1)\n\na"
    )
    with pytest.raises(InputError, match="time axis"):
        read_image(tmp_path / "a.nrrd")


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"pixdim": [1, 0, 1, 1, 1, 1, 1, 1]}, "voxel size of 0"),
        ({"sform_code": 9}, "unknown sform"),
    ],
)
def test_a_header_that_nibabel_repairs_is_warned_of_by_name(tmp_path, fields, warning, caplog):
    path = nifti(tmp_path / "a.nii", qform=OBLIQUE.voxel_to_world, **fields)
    with pytest.warns(BrainNormWarning, match=rf"a\.nii.*{warning}"):
        read_image(path)
    assert not caplog.records


def test_an_mgh_without_a_position_is_warned_of(tmp_path):
    write_image(OBLIQUE, path := tmp_path / "a.mgh")
    path.write_bytes(path.read_bytes()[:28] + bytes(2) + path.read_bytes()[30:])
    with pytest.warns(BrainNormWarning, match="records no position"):
        read_image(path)


def test_values_on_a_surface_are_not_taken_for_a_volume(tmp_path):
    values = np.ones((2562, 1, 1), np.float32)
    nibabel.MGHImage(values, np.eye(4)).to_filename(tmp_path / "lh.thickness.mgh")
    axes = (
        nibabel.cifti2.ScalarAxis(["a"]),
        nibabel.cifti2.BrainModelAxis.from_mask(values[:, 0, 0], "CortexLeft"),
    )
    nibabel.Cifti2Image(values[..., 0].T, axes).to_filename(tmp_path / "a.dscalar.nii")
    for name, cause in (("lh.thickness.mgh", "surface's vertices"), ("a.dscalar.nii", "CIFTI")):
        with pytest.raises(InputError, match=cause):
            read_image(tmp_path / name)


@pytest.mark.parametrize("time_axis", [0, 1, 3])
def test_a_minc_file_may_have_its_time_axis_anywhere(tmp_path, time_axis):
    found = read_image(saving.minc(tmp_path / "a.mnc", OBLIQUE, time_axis))
    np.testing.assert_allclose(found.data.T, OBLIQUE.data, atol=1e-6)
    expected = OBLIQUE.voxel_to_world[:, [2, 1, 0, 3]]
    np.testing.assert_allclose(found.voxel_to_world, expected, atol=1e-6)
