import numpy as np
import pytest

from brainnorm import BrainNormWarning, Image, InputError, read_image
from brainnorm.head import Analysis
from brainnorm.reference import load_reference
from brainnorm.space.resample import resample
from helpers import head_changes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def elderly(data):
    """A 74-year-old's head and its labels."""
    return [read_image(next(data.glob(f"ixi/{part}/IXI384*"))) for part in ("t1", "labels")]


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        ("other-scans/adult_FLAIR.nii.gz", "FLAIR"),
        ("ucla-bids/sub-03/anat/sub-03_inplaneT2.nii.gz", "T2"),
        ("t1-t2/patient01/study2_T1W.nii.gz", "T1"),
        ("mindboggle/trt04_T1.nii.gz", "T1"),
    ],
)
def test_real_scans_are_named(data, file, kind):
    assert Analysis(read_image(data / file)).kind == kind


@pytest.mark.parametrize(
    ("grey", "fluid", "kind"),
    [(0.6, 0.15, "T1"), (1.15, 0.15, "FLAIR"), (1.3, 2.4, "T2"), (1.2, 1.15, "PD")],
)
def test_simulated_contrasts_of_a_stripped_old_brain_are_named(elderly, grey, fluid, kind):
    scan = head_changes.repainted(*elderly, grey, fluid)
    assert Analysis(scan.with_data(scan.data * (elderly[1].data > 0))).kind == kind


def test_a_t2_with_dark_bone_left_by_stripping_is_no_flair(data):
    head = Analysis(read_image(data / "ucla-bids/sub-01/anat/sub-01_inplaneT2.nii.gz"))
    cavity = resample(load_reference().intracranial_mask, head.image, head.affine.moving_to_fixed)
    assert Analysis(head.image.with_data(head.image.data * (cavity.data > 0.5))).kind == "T2"


def test_a_toddlers_flat_t1_is_described_and_not_named(elderly):
    scan = head_changes.repainted(*elderly, grey=1, fluid=0.3)
    size = np.cbrt(1250e3 / np.count_nonzero(elderly[1].data) / scan.voxel_volume_mm3)
    head = Analysis(Image(scan.data, np.diag([size, size, size, 1]) @ scan.voxel_to_world))
    with pytest.raises(InputError, match="kind is unclear: its CSF is dark"):
        head.check_kind(refuse=True)


def test_a_simulated_ct_is_named(elderly):
    assert Analysis(head_changes.as_ct(*elderly)).kind == "CT"


def test_a_simulated_infant_is_named_in_a_warning_and_gets_no_tissues(elderly):
    scan = head_changes.repainted(*elderly, grey=0.93, fluid=0.35)
    head = Analysis(Image(scan.data, np.diag([0.88, 0.88, 0.88, 1]) @ scan.voxel_to_world))
    with pytest.warns(BrainNormWarning, match="infant"):
        head.check_kind()
    with pytest.raises(InputError, match="infant"):
        _ = head.tissues
