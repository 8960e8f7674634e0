import numpy as np
import pytest
from scipy.spatial import ConvexHull

from brainnorm import Affine, Image, InputError, read_image
from brainnorm.head.extraction import extract
from brainnorm.head.extraction.rays import DEPTHS_MM, Rays, along
from brainnorm.reference.skull import Vault
from brainnorm.space.image import map_points
from brainnorm.space.resample import resample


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
        extract(grid_of((9, 9, 9), (0, 0, 0)), 50)


def test_another_scanners_1_mm_head_agrees_with_freesurfer(data):
    image = read_image(data / "aomic/sub-0001/mri/orig.mgz")
    labels = resample(
        read_image(data / "aomic/sub-0001/mri/aparc+aseg.mgz"), image, None, "nearest"
    )
    found, theirs = extract(image), labels.data > 0
    brain, inside = found.brain.data, found.intracranial.data
    assert 2 * np.sum(brain & theirs) / (brain.sum() + theirs.sum()) > 0.93
    assert inside[theirs].mean() > 0.99
    assert inside[brain].all()
    assert inside.sum() == pytest.approx(1_560_839, rel=0.06), "FreeSurfer's eTIV"
