import numpy as np
import pytest
from scipy.spatial import ConvexHull

from brainnorm import Affine, Image, InputError, read_image
from brainnorm.head import Analysis
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays, along
from brainnorm.reference.skull import Vault
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample
from helpers import head_changes

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def ball():
    """A polyhedron of radius 20 mm, with its faces wound outwards, and its planes."""
    directions = np.random.default_rng(0).normal(size=(200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    hull = ConvexHull(20 * directions)
    faces = hull.simplices.copy()
    inward = np.linalg.det(directions[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return Rays(Vault(20 * directions, faces, directions), Affine(np.eye(4))), hull


def grid_of(shape, first_mm):
    matrix = np.array([[0, 1.1, 0.2, 0], [-0.9, 0, 0, 0], [0, 0, 1.3, 0], [0, 0, 0, 1]])
    matrix[:3, 3] = first_mm
    return Image(np.zeros(shape), matrix)


def test_enclosed_voxels_are_those_behind_every_face(ball):
    rays, hull = ball
    grid = grid_of((60, 60, 40), (-35, 25, -25))
    points = map_points(grid.voxel_to_world, np.indices(grid.shape).reshape(3, -1).T)
    plain = (points @ hull.equations[:, :3].T + hull.equations[:, 3] < 0).all(axis=1)
    mask, beyond_ml = rays.enclosed(np.zeros(200), grid)
    assert np.count_nonzero(mask.ravel() != plain) <= 2
    assert beyond_ml == 0


def test_what_the_grid_cuts_off_is_counted(ball):
    rays, hull = ball
    grid = grid_of((60, 60, 22), (-35, 25, -25))
    mask, beyond_ml = rays.enclosed(np.zeros(200), grid)
    assert beyond_ml > hull.volume / 4000
    total_mm3 = mask.sum() * grid.voxel_volume_mm3 + 1000 * beyond_ml
    assert total_mm3 == pytest.approx(hull.volume, rel=0.005)


def test_the_membrane_spans_rays_without_weight(ball):
    weights = (np.arange(200) % 3 > 0).astype(float)
    fitted = ball[0].fitted(np.where(weights, 2.0, 30.0), weights, 0.5)
    np.testing.assert_allclose(fitted, 2, atol=0.02)


def test_profiles_are_read_as_numpy_interpolates_them():
    random = np.random.default_rng(0)
    profiles, depths = random.random((5, len(DEPTHS_MM))), random.uniform(-50, 50, (5, 30))
    plain = [np.interp(d, DEPTHS_MM, p) for d, p in zip(depths, profiles, strict=True)]
    np.testing.assert_allclose(along(profiles, depths), plain, atol=2e-3)


def test_a_tightness_out_of_range_is_refused():
    with pytest.raises(InputError, match="from 0 to 1"):
        Analysis(grid_of((9, 9, 9), (0, 0, 0))).brain(50)


def test_another_scanners_1_mm_head_agrees_with_freesurfer(data):
    image = read_image(data / "aomic/sub-0001/mri/orig.mgz")
    labels = resample(
        read_image(data / "aomic/sub-0001/mri/aparc+aseg.mgz"), image, None, "nearest"
    )
    found, theirs = Analysis(image), labels.data > 0
    brain, inside = found.brain().data, found.intracranial.data
    assert 2 * np.sum(brain & theirs) / (brain.sum() + theirs.sum()) > 0.93
    assert inside[theirs].mean() > 0.99
    assert inside[brain].all()
    assert inside.sum() == pytest.approx(1_560_839, rel=0.06), "FreeSurfer's eTIV"


@pytest.fixture(scope="module")
def elderly(data):
    return Analysis(read_image(data / "other-scans/oasis-73y_T1.mgz"))


@pytest.mark.parametrize("tightness", [0, 0.5, 1])
def test_large_ventricles_stay_in_the_brain_at_any_tightness(data, elderly, tightness):
    labels = read_image(data / "other-scans/oasis-73y_aseg.mgz")
    ventricles = np.isin(resample(labels, elderly.image, None, "nearest").data, (4, 5, 43, 44))
    assert elderly.brain(tightness).data[ventricles].mean() > 0.97


def test_ventricles_that_swell_far_beyond_the_references_stay_in_the_brain(data):
    scan, labels = (read_image(next(data.glob(f"ixi/{k}/IXI072*"))) for k in ("t1", "labels"))
    before = np.isin(labels.data, (49, 50, *head_changes.LATERAL_VENTRICLES))
    scan, ventricles = head_changes.with_larger_ventricles(scan, before)
    assert ventricles.sum() > 2 * before.sum()
    assert Analysis(scan).brain(1).data[ventricles].mean() > 0.97


def test_thick_slices_do_not_hide_atrophy(elderly):
    thick = Analysis(head_changes.in_thick_slices(elderly.image, 3))
    assert 3 * thick.brain().data.sum() == pytest.approx(elderly.brain().data.sum(), rel=0.03)
    assert thick.kind == elderly.kind == "T1"
