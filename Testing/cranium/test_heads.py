"""Real heads that took no part in the reference, and what users' scans do to them."""

import numpy as np
import pytest

from brainnorm import Image, InputError, Subject, read_image
from brainnorm.cranium import Settings, measure
from brainnorm.reference import load_reference
from brainnorm.space.image import map_points
from helpers import head_changes

pytestmark = pytest.mark.slow

NAME = "IXI012-HH-1211"


@pytest.fixture(scope="module")
def image(data):
    assert NAME not in load_reference().subjects
    return read_image(data / f"ixi/t1/{NAME}_T1.nii.gz")


@pytest.fixture(scope="module")
def labels(data):
    return read_image(data / f"ixi/labels/{NAME}_T1_DLMUSE.nii.gz")


def measured(image, settings=None, **values):
    result = measure([Subject("a", {"image": image, **values})], settings)
    return {**result.cranium.rows[0], **result.subjects.rows[0], "head": result.heads["a"]}


@pytest.fixture(scope="module")
def plain(image):
    return measured(image)


def assert_same_size(row, plain, scaling, icv):
    assert row["cranium_scaling"] == pytest.approx(plain["cranium_scaling"], rel=scaling)
    assert row["icv_ml"] == pytest.approx(plain["icv_ml"], rel=icv)


def test_the_masks_agree_with_the_model_made_labels(plain, labels):
    assert plain["status"] == "ok"
    assert plain["icv_ml"] == pytest.approx(np.count_nonzero(labels.data) * 0.008, rel=0.015)
    brain, theirs = plain["head"].masks["brain"].data > 0, labels.data > 1
    assert 2 * np.sum(brain & theirs) / (brain.sum() + theirs.sum()) > 0.96
    assert plain["brain_ml"] == pytest.approx(brain.sum() * 0.008)
    determinant = np.linalg.det(plain["head"].subject_to_reference.matrix)
    assert plain["v_scaling"] == pytest.approx(determinant)
    assert plain["cranium_scaling"] == pytest.approx(1 / determinant)
    assert plain["normalized_brain_ml"] == pytest.approx(plain["brain_ml"] * determinant)


def test_the_reference_has_a_scaling_of_one():
    assert measured(load_reference().t1)["cranium_scaling"] == pytest.approx(1, abs=0.003)


def test_atrophy_moves_the_brain_volume_and_not_the_head_size(plain, image, labels):
    row = measured(head_changes.atrophied(image, labels))
    # The manual allows the intracranial volume about a fifth of the loss.
    assert_same_size(row, plain, 0.005, 0.025)
    assert row["brain_ml"] / plain["brain_ml"] == pytest.approx(0.9, abs=0.025)


@pytest.mark.parametrize(
    ("degrees", "reason"), [(-60, ""), (60, "Its header turns the head by 80°")]
)
def test_a_head_turned_60_degrees_has_the_same_size(plain, image, degrees, reason):
    """It lies 23° from the reference's pose already, so one way round no scanner would give it."""
    row = measured(head_changes.turned(image, degrees))
    assert_same_size(row, plain, 0.005, 0.01)
    assert row["reason"].partition(",")[0] == reason and row["doubt"] < 1


@pytest.mark.parametrize("change", ["defaced", "with_noisy_air", "with_long_neck"])
def test_the_face_neck_and_air_do_not_matter(plain, image, labels, change):
    given = (image, labels) if change == "defaced" else (image,)
    assert_same_size(measured(getattr(head_changes, change)(*given)), plain, 0.02, 0.02)


def test_another_voxel_order_gives_the_same_numbers(plain, image):
    last = image.shape[0] - 1
    matrix = image.voxel_to_world @ [[0, -1, 0, last], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    row = measured(Image(image.data[::-1].transpose(2, 0, 1), matrix))
    assert_same_size(row, plain, 5e-4, 5e-4)
    assert row["brain_ml"] == pytest.approx(plain["brain_ml"], rel=1e-3)


def test_a_distant_origin_works(plain, image):
    matrix = image.voxel_to_world.copy()
    matrix[:3, 3] += 400
    # Positions are single-precision, so a few rays may choose another edge.
    assert_same_size(measured(Image(image.data, matrix)), plain, 2e-3, 2e-3)


def test_tightness_moves_only_the_brain(plain, image):
    row = measured(image, Settings(tightness=0.9))
    assert_same_size(row, plain, 1e-9, 1e-9)
    assert row["brain_ml"] < 0.98 * plain["brain_ml"]


def test_a_stripped_scan_gets_no_skull_based_number(plain, image, labels):
    row = measured(image.with_data(image.data * (labels.data > 0)))
    assert "skull-stripped" in row["reason"]
    for column in ("v_scaling", "cranium_scaling", "icv_ml", "normalized_brain_ml"):
        assert row[column] is None
    assert list(row["head"].masks) == ["brain"]
    assert row["brain_ml"] == pytest.approx(plain["brain_ml"], rel=0.03)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_blanked_top_is_flagged(image, labels, fill):
    assert "cut off" in measured(head_changes.without_top(image, labels, fill))["reason"]


def test_a_wrong_voxel_size_scales_the_numbers_and_is_flagged(plain, image):
    row = measured(Image(image.data, image.voxel_to_world @ np.diag([1.25, 1.25, 1.25, 1])))
    assert row["cranium_scaling"] == pytest.approx(plain["cranium_scaling"] * 1.25**3, rel=0.01)
    assert "implausible" in row["reason"]


def test_a_sound_skull_of_an_unusual_shape_is_not_flagged(data):
    row = measured(data / "ucla-bids/sub-08/anat/sub-08_T1w.nii.gz")
    assert row["skull_distance_mm"] > 3
    assert row["status"] == "ok"


def test_a_small_head_with_a_thin_skull_is_not_flagged(plain, image, labels):
    row = measured(head_changes.like_a_child(image, labels))
    assert row["icv_ml"] == pytest.approx(plain["icv_ml"] * 0.92 * 0.9 * 0.94, rel=0.05)
    assert row["reason"] == ""


def test_a_skull_that_is_found_in_the_wrong_place_on_one_side_is_flagged(image, labels):
    assert "dots" in measured(head_changes.with_dark_scalp(image, labels))["reason"]


def test_a_corrected_mask_gives_the_volume_and_leaves_the_factor(plain, image, labels):
    row = measured(image, icv_mask=labels)
    assert row["icv_ml"] == pytest.approx(np.count_nonzero(labels.data) * 0.008)
    assert (row["cranium_scaling"], row["corrected"]) == (plain["cranium_scaling"], "icv")


def test_a_mask_of_another_place_is_refused(image, labels):
    matrix = labels.voxel_to_world.copy()
    matrix[:3, 3] += 60
    with pytest.raises(InputError, match="`brain_mask` does not lie on its head"):
        measured(image, brain_mask=Image(labels.data, matrix))


def test_a_t1_given_as_t2_costs_only_that_number(plain, image):
    row = measured(image, t2=image)
    assert "CSF is dark" in row["reason"]
    assert (row["icv_t2_ml"], row["icv_ml"]) == (None, plain["icv_ml"])


def test_a_t2_given_as_t1_is_flagged(data):
    assert "not a T1" in measured(data / "t1-t2/patient01/study1_T2W.nii.gz")["reason"]


def test_two_thick_sliced_visits_agree_and_leave_the_eyes_out(data):
    folder = data / "t1-t2/patient01"
    first, second = (
        measured(folder / f"{visit}_T1W.nii.gz", t2=folder / f"{visit}_T2W.nii.gz")
        for visit in ("study1", "study2")
    )
    assert "cut off" in first["reason"]
    assert_same_size(second, first, 0.02, 0.02)
    assert second["icv_t2_ml"] == pytest.approx(first["icv_t2_ml"], rel=0.02)
    assert first["icv_t2_ml"] == pytest.approx(first["icv_ml"], rel=0.06)
    head = first["head"]
    mask, eyes_mni_mm = head.masks["icv_t2"], np.array([(-33, 56, -36), (33, 56, -36)])
    eyes_mm = head.t1_to_t2(head.subject_to_reference.inverse()(eyes_mni_mm))
    held_mm = map_points(mask.voxel_to_world, np.argwhere(mask.data))
    assert min(np.linalg.norm(held_mm - eye, axis=1).min() for eye in eyes_mm) > 10
