import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import (
    BrainNormWarning,
    Image,
    InputError,
    Segmentation,
    read_image,
    read_labels,
    write_image,
)
from brainnorm.agsn import principal_axes
from brainnorm.io.labels import as_mask, write_segmentation
from brainnorm.io.labels.names import read_label_names
from brainnorm.space.segmentation import as_label_map
from helpers.known_transforms import texture
from helpers.label_shapes import blocks, ellipsoid


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint32, np.int64])
def test_labels_may_be_floats_or_in_the_millions(tmp_path, dtype):
    write_image(blocks().with_data(blocks().data.astype(dtype) * 2_000_003), tmp_path / "a.nii")
    table = principal_axes(tmp_path / "a.nii")
    assert table["label"] == [2_000_003, 4_000_006, 14_000_021]
    assert table["volume_mm3"] == [12 * 18 * 8 - 84, 24, 60]


def test_a_probability_map_is_refused_as_labels():
    shape = ellipsoid((5, 6, 7))
    with pytest.raises(InputError, match="probability map"):
        as_label_map(shape.with_data(shape.data * 0.8))


@pytest.mark.parametrize(
    "scan",
    [
        "ixi/t1/IXI012-HH-1211_T1.nii.gz",
        "miccai2012/t1/1000_SS.nii.gz",
        "surfaces/sample-seeg/mri/brain.mgz",
        "templates/mni305.cor.mgz",
        "templates/mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz",
    ],
)
def test_a_real_scan_is_refused_as_labels(data, scan):
    with pytest.raises(InputError, match="intensity image"):
        read_labels(data / scan)


def test_coarse_labels_and_tiny_lesions_are_not_taken_for_a_scan(data):
    labels = read_image(data / "miccai2012/labels/1000_glm.nii.gz").data
    lesions = np.zeros((30, 30, 30), np.int16)
    lesions[::3, ::3, ::3] = np.arange(1000).reshape(10, 10, 10)
    for voxels in (labels[::4, ::4, ::4], labels[:, ::8], lesions):
        np.testing.assert_array_equal(as_label_map(Image(voxels, np.eye(4))).data, voxels)


def test_overlapping_layers_from_slicer_are_each_measured_whole(data):
    path = data / "slicer-files/segmentations/SegmentationOverlapping.seg.nrrd"
    stored = sitk.ReadImage(path)
    voxels, voxel_mm3 = sitk.GetArrayFromImage(stored), np.prod(stored.GetSpacing())
    with pytest.warns(BrainNormWarning, match="field of view"):  # The chest goes on beyond it.
        table = principal_axes(path, unions={"both": "right lung,overlapping sphere"})
    volumes = dict(zip(table["name"], table["volume_mm3"], strict=True))
    sphere, lung = voxels[..., 1] == 1, voxels[..., 0] == 5
    assert (sphere & lung).any()
    assert volumes["ribs"] == pytest.approx((voxels[..., 0] == 1).sum() * voxel_mm3)
    assert volumes["overlapping sphere"] == pytest.approx(sphere.sum() * voxel_mm3)
    assert volumes["both"] == pytest.approx((sphere | lung).sum() * voxel_mm3)


def test_a_written_segmentation_keeps_its_names_and_overlaps(tmp_path):
    first = blocks((1, 2, 3))
    second = first.with_data((first.data > 0).astype(np.int16) * 9)
    written = Segmentation((first, second), {1: "rest", 2: "Größe", 7: "b", 9: "all"})
    write_segmentation(written, tmp_path / "a.seg.nrrd")
    read = read_labels(tmp_path / "a.seg.nrrd")
    assert read.names == written.names
    np.testing.assert_array_equal([a.data for a in read.layers], [first.data, second.data])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "FreeSurferColorLUT.txt",
            "#No. Label Name: R G B A\n\n4   Left-Ventricle  120 18 134 0\n17\tHippo  1 2 3 0\n",
        ),
        ("snap.txt", '# ITK-SnAP\n4 255 0 0 1 1 1 "Left-Ventricle"\n17 0 255 0 0.5 1 1 "Hippo"'),
        ("names.csv", "Label;Name\n4;Left-Ventricle\n17,0;Hippo"),
        ("names.csv", "id,label\n4,Left-Ventricle\n17,Hippo"),
        ("bare.csv", "4,Left-Ventricle\n17,Hippo"),
        ("dseg.tsv", "index\tname\tcolor\n4\tLeft-Ventricle\t#ff0000\n17\tHippo\t#00ff00"),
    ],
)
def test_label_names_are_read_from_each_kind_of_file(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_label_names(tmp_path / name).names == {4: "Left-Ventricle", 17: "Hippo"}


@pytest.mark.parametrize(
    ("path", "label", "name"),
    [
        ("slicer-files/colour-tables/ColorTest.ctbl", 2, "two"),
        ("slicer-files/colour-tables/ColorTestWithTerminology.csv", 10, "catheter_renal_artery"),
        (
            "slicer-files/colour-tables/SPL-BrainAtlas-2012-ColorFile.txt",
            11,
            "left_caudate_nucleus",
        ),
        ("miccai2012/label-names.csv", 23, "Right Accumbens Area"),
        ("ixi/label-groups.csv", 37, "Caudate_L"),
    ],
)
def test_real_files_of_names_are_read_by_value_not_row(data, path, label, name):
    assert read_label_names(data / path).names[label] == name


def test_a_row_with_several_members_is_a_named_group(data):
    groups = read_label_names(data / "ixi/label-groups.csv").groups
    assert groups["Cerebellum"] == {38, 39, 40, 41, 71, 72, 73}


def test_a_label_with_two_names_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("label,name\n1,a\n1,b")
    with pytest.raises(InputError, match="both 'a' and 'b'"):
        read_label_names(tmp_path / "a.csv")


def test_a_mask_is_every_label_or_a_probability_above_a_half_but_never_a_scan(tmp_path):
    labels = blocks()
    inside = labels.data > 0
    for image in (labels, labels.with_data(0.2 + 0.6 * inside), labels.with_data(255 * inside)):
        write_image(image, tmp_path / "a.nii")
        for source in (image, tmp_path / "a.nii"):
            np.testing.assert_array_equal(as_mask(source).data, inside)
    with pytest.raises(InputError, match="looks like an intensity image"):
        as_mask(texture())


@pytest.mark.parametrize("number", ["17", "17.0", "1.700000e+01", "\uff11\uff17"])
def test_a_label_number_may_be_written_as_programs_write_it(tmp_path, number):
    (tmp_path / "a.csv").write_text(f"label,name\n{number},Hippocampus", encoding="utf-8")
    assert read_label_names(tmp_path / "a.csv").names == {17: "Hippocampus"}
