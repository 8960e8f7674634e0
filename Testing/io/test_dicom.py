"""DICOM frames are placed by their own position and kind, whatever their order."""

import random

import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import BrainNormWarning, Image, InputError, read_image
from brainnorm.agsn import principal_axes
from helpers.known_transforms import texture
from inputs.commands import run
from inputs.saving import dicom, enhanced_dicom, frames_of

pytestmark = pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")
SCAN = texture((9, 8, 12), axes=np.array([[0, 0.3, 2.5], [1.0, 0, 0], [0, 1.5, -0.5]]))
SCAN = SCAN.with_data(SCAN.data.astype(np.int16))
OTHER = SCAN.with_data(SCAN.data[::-1] + 7)


def shuffled(frames):
    return random.Random(0).sample(frames, len(frames))


def assert_is_scan(source, scan=SCAN):
    found = read_image(source)
    np.testing.assert_allclose(found.data, scan.data, rtol=1e-6)
    np.testing.assert_allclose(found.voxel_to_world, scan.voxel_to_world, atol=1e-4)


def test_a_box_in_interleaved_frames_has_its_volume(tmp_path):
    box = np.zeros((24, 28, 20), np.int16)
    box[4:12, 6:20, 5:11] = 1
    frames = frames_of(Image(box, np.diag([-2, -2, 3, 1])))
    path = enhanced_dicom(tmp_path / "box.dcm", frames[::2] + frames[1::2])
    assert principal_axes(path)["volume_mm3"] == pytest.approx([16 * 28 * 18])


@pytest.mark.parametrize("packed", [False, True])
def test_frames_in_any_order_each_have_their_own_scaling(tmp_path, packed):
    slopes = np.arange(1, 13) / 4
    frames = [
        frame | {"RescaleSlope": slope, "RescaleIntercept": -3}
        for frame, slope in zip(frames_of(SCAN), slopes, strict=True)
    ]
    path = enhanced_dicom(tmp_path / "a.dcm", shuffled(frames), packed)
    for source in (path, tmp_path):
        assert_is_scan(source, SCAN.with_data(SCAN.data * slopes - 3))


@pytest.mark.filterwarnings("ignore:The DICOM readers are highly experimental")
def test_nibabel_places_an_enhanced_file_as_we_do(tmp_path):
    import nibabel
    import pydicom
    from nibabel.nicom.dicomwrappers import wrapper_from_data

    file = pydicom.dcmread(enhanced_dicom(tmp_path / "a.dcm", frames_of(SCAN)))
    file.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[
        0
    ].SliceThickness = SCAN.spacing_mm[2].round(6)
    index = pydicom.Dataset()
    index.DimensionIndexPointer, index.FunctionalGroupPointer = 0x00209057, 0x00209111
    file.DimensionIndexSequence = [index]
    for number, groups in enumerate(file.PerFrameFunctionalGroupsSequence, start=1):
        groups.FrameContentSequence = [content := pydicom.Dataset()]
        content.StackID, content.InStackPositionNumber = "1", number
        content.DimensionIndexValues = number
    theirs, ours = wrapper_from_data(file), read_image(tmp_path / "a.dcm")
    theirs = nibabel.Nifti1Image(theirs.get_data(), np.diag([-1, -1, 1, 1]) @ theirs.affine)
    ours = nibabel.Nifti1Image(ours.data, ours.voxel_to_world)
    theirs, ours = map(nibabel.as_closest_canonical, (theirs, ours))
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())
    np.testing.assert_allclose(ours.affine, theirs.affine, atol=1e-3)


def test_a_volume_may_be_split_among_enhanced_files(tmp_path):
    frames = shuffled(frames_of(SCAN))
    for n, part in enumerate((frames[:5], frames[5:6], frames[6:])):
        enhanced_dicom(tmp_path / f"{n}.dcm", part)
    assert_is_scan(tmp_path)


def test_only_the_magnitude_is_read(tmp_path):
    frames = frames_of(OTHER, ComplexImageComponent="PHASE")
    both = shuffled(frames + frames_of(SCAN, ComplexImageComponent="MAGNITUDE"))
    dicom(tmp_path / "slices", OTHER, prefix="a", **{"0008|0008": "ORIGINAL\\PRIMARY\\P\\ND"})
    dicom(tmp_path / "slices", SCAN, **{"0008|0008": "ORIGINAL\\PRIMARY\\M\\ND"})
    for source in (enhanced_dicom(tmp_path / "both/a.dcm", both), tmp_path / "slices"):
        with pytest.warns(BrainNormWarning, match="Only the magnitude"):
            assert_is_scan(source)
    with pytest.warns(BrainNormWarning, match="phase images, not the magnitude"):
        read_image(enhanced_dicom(tmp_path / "phase/a.dcm", frames))


def test_a_picture_of_the_planning_is_left_out(tmp_path):
    stray = frames_of(OTHER)[0] | {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    with pytest.warns(BrainNormWarning, match="1 DICOM slices of another direction"):
        assert_is_scan(enhanced_dicom(tmp_path / "a.dcm", [stray, *frames_of(SCAN)]))


def drifting():
    """Each step is within a tenth of the mean, yet the middle slice is 0.5 mm off."""
    heights = np.cumsum([0, *[0.92] * 6, *[1.08] * 5]).round(3)
    return [
        frame | {"ImagePositionPatient": [height, 0, 0]}
        for frame, height in zip(frames_of(SCAN), heights, strict=True)
    ]


@pytest.mark.parametrize(
    ("frames", "attributes", "cause"),
    [
        (
            frames_of(SCAN, EffectiveEchoTime=2.0) + frames_of(OTHER, EffectiveEchoTime=4.5),
            {},
            "echoes at 2, 4.5 ms.*dcm2niix",
        ),
        (frames_of(SCAN) * 2, {}, "24 DICOM slices lie at 12 places"),
        (frames_of(SCAN)[:4] + frames_of(SCAN)[5:], {}, "unevenly spaced"),
        (drifting(), {}, "unevenly spaced"),
        (frames_of(SCAN) + frames_of(SCAN, PixelSpacing=[3, 3]), {}, "several directions"),
        (frames_of(SCAN, ImagePositionPatient=None), {}, "does not give the position"),
        (frames_of(SCAN)[:1], {}, "single DICOM slice"),
        (frames_of(SCAN), {"Modality": "SEG"}, r"segmentation.*\.seg\.nrrd"),
    ],
)
def test_what_is_not_one_whole_volume_is_refused(tmp_path, frames, attributes, cause):
    with pytest.raises(InputError, match=rf"a\.dcm.*{cause}"):
        read_image(enhanced_dicom(tmp_path / "a.dcm", shuffled(frames), **attributes))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kept", [0.1, 0.3, 0.6, 0.98])
def test_a_cut_enhanced_file_is_refused_with_one_message(tmp_path, kept, packed, capfd):
    path = enhanced_dicom(tmp_path / "a.dcm", frames_of(SCAN), packed)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"a\.dcm.*truncated"):
        read_image(path)
    assert capfd.readouterr().err == ""


def test_a_mosaic_is_refused_with_the_way_to_convert(tmp_path):
    with pytest.raises(InputError, match=r"mosaic.*dcm2niix"):
        read_image(dicom(tmp_path, SCAN, **{"0008|0008": "ORIGINAL\\PRIMARY\\M\\MOSAIC"}))


def test_only_our_own_message_is_printed(tmp_path, capfd):
    (tmp_path / "empty").mkdir()
    for folder in (dicom(tmp_path / "gap", SCAN, skip=4), tmp_path / "empty"):
        done = run("axes", folder)
        assert done.code == 2 and done.said.startswith("Error: ")
    assert capfd.readouterr().err == ""


def test_a_picture_of_another_size_among_plain_slices_is_left_out(tmp_path):
    picture = Image(np.ones((16, 16, 1), np.int16), np.eye(4))
    dicom(dicom(tmp_path, picture, prefix="a"), SCAN)
    with pytest.warns(BrainNormWarning, match="1 DICOM slices of another direction"):
        assert_is_scan(tmp_path)


def as_itk_reads(folder):
    files = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder))
    return sitk.GetArrayFromImage(sitk.ReadImage(files, sitk.sitkFloat32)).T


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
def test_compressed_slices_are_unpacked(tmp_path, compressor):
    scan = SCAN.with_data(SCAN.data - 40)
    assert_is_scan(dicom(tmp_path, scan, compressor=compressor), scan)


@pytest.mark.parametrize(
    "attributes",
    [
        {"BitsStored": 6, "HighBit": 5},
        {"BitsStored": 6, "HighBit": 5, "PixelRepresentation": 0},
        {"PhotometricInterpretation": "MONOCHROME1", "PixelRepresentation": 0},
        {"RescaleSlope": 2.5, "RescaleIntercept": -7, "ImageType": "ORIGINAL"},
    ],
)
def test_plain_slices_have_the_values_that_itk_reads(tmp_path, attributes):
    import pydicom

    for file in dicom(tmp_path, SCAN).iterdir():
        changed = pydicom.dcmread(file)
        changed.update(attributes)
        changed.save_as(file)
    found = read_image(tmp_path).data
    assert (found != SCAN.data).any()
    np.testing.assert_array_equal(found, as_itk_reads(tmp_path))


def test_old_slices_without_a_preamble_or_an_ending_are_read(tmp_path):
    import pydicom

    for n, file in enumerate(sorted(dicom(tmp_path, SCAN).iterdir())):
        bare = pydicom.Dataset(pydicom.dcmread(file))
        bare.file_meta, bare.preamble = pydicom.dataset.FileMetaDataset(), None
        bare.save_as(tmp_path / f"I{n}", implicit_vr=True, little_endian=True)
        file.unlink()
    (tmp_path / "notes.txt").write_text("Not a slice")
    assert_is_scan(tmp_path)
