"""An image's space is written, read back and carried through `apply`."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import apply, read_image, write_image, write_transform
from brainnorm.space.names import mni_family
from helpers.known_transforms import AFFINE, texture, to_itk
from inputs.commands import run

# The codes are those of nifti1.h.
CODES = {
    "": 1,
    "aligned": 2,
    "Talairach": 3,
    "MNI152": 4,
    "MNI152NLin2009cAsym": 4,
    "MNI152NLin6Asym": 4,
    "template": 5,
    "MNI305": 5,
    "OASIS30ANTs": 5,
}


def codes(path):
    header = nibabel.load(path).header
    return int(header["sform_code"]), int(header["qform_code"])


@pytest.mark.parametrize(("space", "code"), CODES.items())
def test_a_space_is_written_with_its_code_and_comes_back(space, code, tmp_path):
    for name in ("a.nii.gz", "a.nrrd", "a.mha"):
        write_image(replace(texture(), space=space), tmp_path / name)
        assert read_image(tmp_path / name).space == space
    assert codes(tmp_path / "a.nii.gz")[0] == code
    write_image(replace(texture(axes=np.diag([-2.0, 2, 2])), space=space), tmp_path / "b.nii")
    assert codes(tmp_path / "b.nii") == (code, code)
    found, expected = sitk.ReadImage(tmp_path / "a.nii.gz"), to_itk(texture())
    np.testing.assert_allclose(found.GetOrigin(), expected.GetOrigin(), atol=1e-4)
    np.testing.assert_allclose(found.GetDirection(), expected.GetDirection(), atol=1e-6)


def test_a_note_that_another_program_copied_to_a_native_image_is_ignored(tmp_path):
    write_image(replace(texture(), space="MNI152NLin6Asym"), tmp_path / "a.nii")
    copied = nibabel.load(tmp_path / "a.nii")
    copied.set_sform(copied.affine, 1)
    copied.to_filename(tmp_path / "b.nii")
    assert read_image(tmp_path / "b.nii").space == ""


@pytest.mark.parametrize(
    ("name", "space"),
    [
        ("sub-1_space-MNI152NLin6Asym_T1w.nii", "MNI152NLin6Asym"),
        ("tpl-MNI305_T1w.nii", "MNI305"),
        ("sub-1_space-T1w_dseg.nii", ""),
        ("MNI152NLin6Asym_to_subject.nii", ""),
    ],
)
def test_a_bids_name_gives_the_space_that_the_header_does_not(name, space, tmp_path):
    write_image(texture(), tmp_path / name)
    assert read_image(tmp_path / name).space == space


@pytest.mark.parametrize(
    ("name", "marked", "space"),
    [
        ("tpl-MNI305_T1w.nii", "MNI152", "MNI305"),
        ("average305_t1_tal_lin.nii.gz", "MNI152", "MNI305"),
        ("fsaverage/mri/aparc+aseg.mgz", "", "MNI305"),
        ("mni_icbm152_t1_tal_nlin_sym_09a.nii", "aligned", "MNI152"),
        ("sub-1_space-MNI152Lin_T1w.nii", "Talairach", "MNI152Lin"),
        ("sub-1_space-MNI152NLin6Asym_T1w.nii", "MNI152", "MNI152NLin6Asym"),
        ("tpl-MNI305_T1w.nii", "OASIS30ANTs", "OASIS30ANTs"),
        ("mni_icbm152_t1_tal_nlin_sym_09a_in_subject.nii", "", ""),
    ],
)
def test_a_template_s_name_counts_for_more_than_a_code_alone(name, marked, space, tmp_path):
    (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    write_image(replace(texture(), space=marked), path)
    assert read_image(path).space == space


def test_apply_marks_its_output_with_the_space_that_it_reaches(tmp_path):
    template, scan = replace(texture(), space="MNI152NLin6Asym"), texture(seed=1)
    h5, tfm, native, standard, out = (
        tmp_path / name for name in ("t.h5", "t.tfm", "scan.nii", "mni.nii", "out.nii")
    )
    write_transform(AFFINE, h5, template, scan)
    write_transform(AFFINE, tfm)
    write_image(scan, native)
    write_image(template, standard)
    for words, code in (
        ((h5, native), 4),
        ((tfm, native, "--like", standard), 4),
        ((h5, standard, "--inverse"), 1),
        ((tfm, standard, "--inverse"), 2),
    ):
        assert run("apply", *words, "-o", out).code == 0
        assert codes(out)[0] == code
    assert apply(h5, native).space == "MNI152NLin6Asym"


@pytest.mark.parametrize(
    ("names", "family"),
    [
        ("MNI|mni space|IXI549Space|MNI152Lin|MNI152NLin2009aSym|MNIColin27|ICBM152", "MNI152"),
        ("MNI-152|mni_icbm152_nlin_asym_09c|SPM|spm12|fsLR", "MNI152"),
        ("MNI305|MNI_305|fsaverage|fsaverage5|fsaverageSym", "MNI305"),
        ("|ACPC|ScanRAS|Other|Talairach|fsnative|MNIInfant|space|FSL|template", ""),
    ],
)
def test_the_names_of_mni_space_are_known(names, family):
    assert {mni_family(name) for name in names.split("|")} == {family}
