import numpy as np
import pytest
import SimpleITK as sitk

from brainnorm import BrainNormWarning, InputError, Points, align_acpc, fit_landmarks, read_points
from brainnorm.space.transform import affine_of
from helpers.known_transforms import AFFINE, POINTS, turn


def named(positions):
    return Points(tuple(map(str, range(len(positions)))), positions)


@pytest.mark.parametrize(
    ("kind", "stretch"),
    [
        ("rigid", np.eye(3)),
        ("similarity", 1.2 * np.eye(3)),
        ("scaled", np.diag([1.2, 0.9, 1.1])),
        ("affine", AFFINE.matrix[:3, :3]),
    ],
)
def test_a_known_transform_is_recovered(kind, stretch):
    truth = affine_of(stretch @ turn(50, -20, 30), [100, -50, 8])
    fit = fit_landmarks(named(truth(POINTS)), named(POINTS), kind)
    np.testing.assert_allclose(fit.moving_to_fixed.matrix, truth.matrix, atol=1e-5)
    assert fit.rms_mm < 1e-5 and not fit.warnings


def test_real_landmarks_fit_as_in_simpleitk_and_better_with_more_freedom(data):
    fixed = read_points(next((data / "sites/afids").glob("tpl*.fcsv")))
    moving = read_points(min((data / "sites/afids/oasis").glob("*.fcsv")))
    fits = [fit_landmarks(fixed, moving, k) for k in ("rigid", "similarity", "scaled", "affine")]
    assert (np.diff([fit.rms_mm for fit in fits]) < 0).all()
    lists = (points.positions_mm.ravel().tolist() for points in (moving, fixed))
    rigid = sitk.LandmarkBasedTransformInitializer(sitk.VersorRigid3DTransform(), *lists)
    np.testing.assert_allclose(
        fits[0].moving_to_fixed.matrix[:3, :3].ravel(), rigid.GetMatrix(), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::brainnorm.problems.BrainNormWarning")
def test_names_that_differ_and_a_stray_contact_are_listed(data):
    spaces = ("MNI152NLin2009aSym", "Other")
    lists = (
        read_points(data / f"sites/ecog-podcast/sub-08_space-{s}_electrodes.tsv") for s in spaces
    )
    said = " ".join(fit_landmarks(*lists).warnings)
    assert all(name in said for name in ("DPM8", "DPMT8", "DAMT4"))


@pytest.mark.parametrize(
    ("positions", "kind", "message"),
    [
        (POINTS[:2], "rigid", "at least 3"),
        (POINTS * [1, 0, 0], "rigid", "one line"),
        (POINTS * [1, 1, 0], "affine", "one plane"),
        (POINTS, "smooth", "cannot give"),
    ],
)
def test_degenerate_sets_are_refused(positions, kind, message):
    with pytest.raises(InputError, match=message):
        fit_landmarks(named(positions), named(positions), kind)


@pytest.mark.parametrize(
    ("factor", "cause"), [([-1, 1, 1], "mirror"), ([-1, -1, 1], "LPS"), (10, "unit")]
)
def test_an_unlikely_fit_is_flagged(factor, cause):
    with pytest.warns(BrainNormWarning, match=cause):
        fit_landmarks(named(POINTS), named(POINTS * factor))


def test_acpc_alignment_undoes_a_pose():
    upright = np.array([[0, 0, 0], [0, -26, 0], [0, -10, 50.0]])
    pose = affine_of(turn(25, -10, 15), [-80, 130, 120])
    fit = align_acpc(Points(("ac", "PC", "falx"), pose(upright)))
    np.testing.assert_allclose(fit.fixed_to_moving.matrix, pose.matrix, atol=1e-9)
    with pytest.warns(BrainNormWarning, match="swapped"):
        align_acpc(Points(("PC", "AC", "midline"), upright))
    with pytest.raises(InputError, match="on the AC-PC line"):
        align_acpc(Points(("AC", "PC", "midline"), upright * [1, 1, 0]))
