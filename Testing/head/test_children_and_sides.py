"""A child's thin skull, a wrong header, and the symmetry of the atlas."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brainnorm import Affine, read_image
from brainnorm.head import Analysis
from brainnorm.head.fit import warn_if_misposed, within_cranium
from brainnorm.head.structures.atlas import load_atlas
from brainnorm.head.structures.checks import check_against_cranium
from brainnorm.head.structures.template import load_template
from brainnorm.problems import collect_warnings
from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS
from brainnorm.registration import Registration, Settings
from brainnorm.space.transform import affine_of

pytestmark = pytest.mark.slow


def fit_of(linear):
    return Registration(
        Settings(), affine_of(linear, np.zeros(3)), None, 0.6, (), (9, 9, 9), np.eye(4)
    )


def test_a_three_year_olds_labels_stay_within_the_cranium(data):
    head = Analysis(read_image(data / "patients/child-3y_T1.nii.gz"))
    with collect_warnings() as warnings:
        brain = np.isin(head.structures.labels.data, list(GROUPS["Brain"]))
    assert np.sum(brain & ~head.intracranial.data) * head.image.voxel_volume_mm3 < 25_000
    assert warnings == []


def test_labels_and_warps_are_checked_against_the_cranium():
    reference = load_reference()
    labels, cranium = reference.labels, reference.intracranial_mask
    cranium = cranium.with_data(cranium.data > 0)
    hollow = labels.with_data(labels.data * ~np.isin(labels.data, list(GROUPS["Frontal lobe"])))
    lesion = labels.with_data(hollow.data != labels.data)
    with collect_warnings() as warnings:
        check_against_cranium(labels, cranium, None)
        check_against_cranium(hollow, cranium, lesion)
        assert warnings == []
        check_against_cranium(labels.with_data(np.roll(labels.data, 3, 2)), cranium, None)
        check_against_cranium(hollow, cranium, None)
    assert "outside its cranium" in warnings[0] and "has no label" in warnings[-1]
    sound, large = (
        within_cranium(fit_of(s * np.eye(3)), reference.brain_mask, cranium) for s in (1, 1.1)
    )
    assert not sound.flagged and "outside its cranium" in large.warnings[0]


@pytest.mark.parametrize(
    ("turn", "words"),
    [
        ((55, 0, 0), None),
        ((0, 0, 180), "face backwards and the crown upwards"),
        ((0, 180, 0), "face forwards and the crown downwards"),
        ((75, 0, 0), "face upwards and the crown backwards"),
    ],
)
def test_a_pose_that_no_scanner_gives_is_described(turn, words):
    with collect_warnings() as warnings:
        warn_if_misposed(fit_of(0.9 * Rotation.from_rotvec(turn, degrees=True).as_matrix()))
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_a_header_with_front_and_back_exchanged_draws_the_warning(data):
    with collect_warnings() as warnings:
        Analysis(read_image(data / "patients/simulated-backwards.nii.gz")).check_kind()
    assert "left and right may be exchanged" in warnings[0]


def test_the_template_and_the_atlas_are_the_same_on_both_sides():
    points_mm = np.random.default_rng(0).uniform(-60, 60, (2000, 3))
    atlas, t1 = load_atlas(), load_template().t1
    (own, side), (mirrored, other_side) = (
        atlas.at(Affine(atlas.side.world_to_voxel)(points_mm * [x, 1, 1]).T) for x in (1, -1)
    )
    assert abs(own - mirrored).max() < 1e-4 and np.allclose(side, -other_side, atol=1e-4)
    assert np.all(side[points_mm[:, 0] > 10] > 0)
    assert np.array_equal(t1.data, t1.data[::-1])
    assert t1.voxel_to_world[0] @ [len(t1.data) // 2, 0, 0, 1] == 0
