"""Derivatives of a preprocessed scan, in a template's cohort, where BIDS tools look for them."""

import json
from dataclasses import replace

import pytest

import brainnorm
from brainnorm.reference import load_reference
from brainnorm.space.grids import regrid
from brainnorm.space.resample import resample
from helpers.bids_validator import errors_in
from helpers.small_runs import heads

pytestmark = pytest.mark.slow
SPACE = "MNIPediatricAsym+2"


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    raw = tmp_path_factory.mktemp("raw")
    name = "sub-01/ses-a/anat/sub-01_ses-a_acq-x_run-1_space-orig_desc-preproc_T1w.nii.gz"
    brainnorm.write_image(heads()[0].values["image"], raw / name)
    description = {"Name": "Simulated", "BIDSVersion": "1.10.0"}
    (raw / "dataset_description.json").write_text(json.dumps(description))
    t1 = load_reference().t1
    target = replace(
        resample(t1, regrid(t1, [0, 0, 0], [n // 2 for n in t1.shape], 2)), space=SPACE
    )
    result = brainnorm.run(raw, target=target, studies=["cranium", "normalize"], transform="affine")
    brainnorm.save(result, raw / "derivatives/brainnorm")
    return raw


@pytest.mark.parametrize("folder", ["derivatives/brainnorm", "derivatives/brainnorm/derivatives"])
def test_the_bids_validator_accepts_them(raw, folder):
    assert errors_in(raw / folder) == []


def test_pybids_finds_them_by_itself(raw):
    bids = pytest.importorskip("bids")
    layout = bids.BIDSLayout(raw, derivatives=True)
    found = layout.get(scope="derivatives", suffix="mask", extension=".nii.gz", subject="01")
    assert sorted(file.filename for file in found) == [
        f"sub-01_ses-a_acq-x_run-1_{space}desc-brain_mask.nii.gz"
        for space in ("", f"space-{SPACE}_")
    ]
