"""Heads that did not train the network. The whole cohorts are in benchmarks/label.py."""

import numpy as np
import pytest

from brainnorm import Image, read_image
from brainnorm.head import Analysis
from brainnorm.head.structures import find_structures
from brainnorm.problems import collect_warnings
from brainnorm.reference.structures import DEEP, GROUPS, PAIRS, both_sides
from helpers.head_changes import from_centre_mm, with_motion

pytestmark = pytest.mark.slow


def dice(found, known):
    return 2 * np.count_nonzero(found & known) / (found.sum() + known.sum())


def mean_dice(found, known, labels):
    inside = (found.data > 0) | (known.data > 0)
    found, known = found.data[inside], known.data[inside]
    return np.mean([dice(found == n, known == n) for n in labels if n in known])


def labelled(path):
    head = Analysis(read_image(path))
    with collect_warnings() as warnings:
        labels = head.structures.labels
    assert warnings == []
    assert labels.shape == head.image.shape
    assert np.array_equal(labels.voxel_to_world, head.image.voxel_to_world)
    return head


@pytest.fixture(scope="module")
def ixi(data):
    known = read_image(data / "ixi/labels/IXI012-HH-1211_T1_DLMUSE.nii.gz")
    return labelled(data / "ixi/t1/IXI012-HH-1211_T1.nii.gz"), known


def test_a_whole_head_at_2_mm_matches_its_model_labelled_regions(ixi):
    head, known = ixi
    assert mean_dice(head.structures.labels, known, both_sides(*DEEP)) > 0.93
    assert mean_dice(head.structures.labels, known, GROUPS["Cerebral cortex"]) > 0.78


def test_another_voxel_order_and_scale_give_the_same_labels_and_a_cut_top_is_flagged(ixi):
    head, known = ixi
    up_mm = from_centre_mm(head.image, known)[2]
    cut = np.where(up_mm > up_mm[known.data > 1].max() - 15, 0, 7.0 * head.image.data)
    order = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, cut.shape[2] - 1], [0, 0, 0, 1]])
    image = Image(cut.transpose(2, 0, 1)[::-1], head.image.voxel_to_world @ order)
    with collect_warnings() as warnings:
        found = find_structures(image, head.atlas_warp, stripped=False).labels.data
    back = known.with_data(found[::-1].transpose(1, 2, 0))
    assert mean_dice(back, head.structures.labels, both_sides(*DEEP)) > 0.99
    assert "misses part" in warnings[0] and "superior frontal gyrus" in warnings[0]


def test_a_head_that_moved_is_flagged(ixi):
    head, _ = ixi
    with collect_warnings() as warnings:
        found = find_structures(with_motion(head.image, 2), head.atlas_warp, stripped=False)
    assert any("as after motion" in warning for warning in warnings)
    assert found.quality.doubt > 1


def test_a_stripped_brain_at_1_mm_matches_its_manual_labels(data):
    head = labelled(data / "miccai2012/t1/1003_SS.nii.gz")
    found, known = head.structures.labels, read_image(data / "miccai2012/labels/1003_glm.nii.gz")
    assert mean_dice(found, known, both_sides(*DEEP)) > 0.85
    assert mean_dice(found, known, GROUPS["Cerebral cortex"]) > 0.68
    assert not np.isin(found.data[head.image.data == 0], list(GROUPS["Cerebrum"])).any()


def test_an_old_head_keeps_its_large_ventricles_and_small_hippocampi(data):
    found = labelled(data / "other-scans/oasis-73y_T1.mgz").structures.labels.data
    fastsurfer = read_image(data / "other-scans/oasis-73y_aseg.mgz").data
    for ours, theirs in ((52, 4), (51, 43)):
        assert dice(found == ours, fastsurfer == theirs) > 0.94
    for ours, theirs in ((48, 17), (47, 53)):
        assert dice(found == ours, fastsurfer == theirs) > 0.8
        assert np.count_nonzero(found == ours) < 1.05 * np.count_nonzero(fastsurfer == theirs)


def test_a_mirrored_scan_gives_the_mirrored_volumes(ixi):
    head, _ = ixi
    mirrored = Image(head.image.data, np.diag([-1, 1, 1, 1]) @ head.image.voxel_to_world)
    own, other = head.structures.volumes_mm3, Analysis(mirrored).structures.volumes_mm3
    for name, (left, right) in PAIRS.items():
        lefts, rights = own[left] + other[left], own[right] + other[right]
        assert lefts == pytest.approx(rights, rel=0.03), name
