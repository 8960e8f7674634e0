import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from brainnorm import Affine, InputError
from brainnorm.reference import load_reference
from brainnorm.space.grids import regrid
from brainnorm.space.image import map_points
from brainnorm.space.points import Points
from brainnorm.space.resample import resample
from brainnorm.space.transform import Warp
from brainnorm.template import Settings, blur, frame, landmarks, rf, scans
from brainnorm.template.sums import LabelVotes, RunningMoments
from helpers.label_shapes import rigid

pytestmark = pytest.mark.slow

IDENTITY = Affine(np.eye(4))


@given(st.integers(0, 99))
def test_running_moments_equal_numpys_over_the_values_present(seed):
    random = np.random.default_rng(seed)
    values = random.normal(100, 5, (7, 20)).astype(np.float32)
    values[2:][random.random((5, 20)) < 0.4] = np.nan
    sums = RunningMoments((20,))
    for row in values:
        sums.add(row)
    np.testing.assert_allclose(sums.mean(), np.nanmean(values, axis=0), rtol=1e-6)
    np.testing.assert_allclose(sums.variance(), np.nanvar(values, axis=0, ddof=1), rtol=1e-4)


@given(st.integers(0, 99))
def test_votes_equal_a_plain_count_among_the_subjects_that_cover_a_voxel(seed):
    random = np.random.default_rng(seed)
    labels = random.choice([0, 3, 9, 4_000_000], (6, 4, 5, 3))
    covered = random.random(labels.shape) < 0.8
    covered[0] = True
    votes = LabelVotes((4, 5, 3))
    for own, seen in zip(labels, covered, strict=True):
        votes.add(np.asfortranarray(own[None]), seen)
    shares = {n: ((labels == n) & covered).sum(axis=0) / covered.sum(axis=0) for n in (0, *votes)}
    for label in votes:
        np.testing.assert_allclose(votes.probability(label), shares[label], rtol=1e-6)
    commonest = np.array(list(votes))[np.argmax([shares[n] for n in votes], axis=0)]
    np.testing.assert_array_equal(votes.most_likely()[shares[0] < 0.5], commonest[shares[0] < 0.5])
    assert not votes.most_likely()[shares[0] > 0.5].any()


def test_the_mean_stretch_has_the_arithmetic_mean_volume_whatever_the_poses():
    sizes = np.array([(1, 1, 1), (1.3, 1.1, 1.2), (0.8, 0.9, 0.7)])
    fits = [rigid((40 * n, -25 * n, 9), (n, 90, 0)) @ np.diag([*s, 1]) for n, s in enumerate(sizes)]
    stretch = frame.mean_stretch(fits, "affine")[:3, :3]
    shape = np.exp(np.log(sizes).mean(axis=0))
    np.testing.assert_allclose(
        stretch, np.diag(shape * np.cbrt(sizes.prod(1).mean() / shape.prod())), atol=1e-9
    )
    np.testing.assert_allclose(frame.mean_stretch(fits, "rigid"), np.eye(4), atol=1e-9)


def test_landmarks_give_the_nine_parameters_that_made_them():
    reference = load_reference()
    to_acpc = frame.to_acpc(reference, np.eye(4)).matrix
    mask = reference.brain_mask
    brain = map_points(to_acpc @ mask.voxel_to_world, np.argwhere(mask.data))
    acpc = {"AC": (0, 0, 0), "PC": (0, -27, 0), "midline": (0, 0, 50)}
    acpc |= dict(zip(("left", "back"), np.diag(brain.min(axis=0)), strict=False))
    acpc |= dict(zip(("right", "front", "top"), np.diag(brain.max(axis=0)), strict=True))
    made = rigid((12, -4, 7), (3, -9, 5)) @ np.diag([0.85, 0.9, 0.8, 1])
    points = Points(tuple(acpc), map_points(made, np.array(list(acpc.values()))))
    fit, complete = landmarks.reference_to_subject(points, reference.t1, reference)
    assert complete
    np.testing.assert_allclose(fit.matrix, made @ to_acpc, atol=1e-6)
    three = Points(points.names[:3], points.positions_mm[:3])
    assert not landmarks.reference_to_subject(three, reference.t1, reference)[1]


def world_mm(image):
    return np.moveaxis(
        map_points(image.voxel_to_world, np.moveaxis(np.indices(image.shape), 0, -1)), -1, 0
    )


@pytest.fixture(scope="module")
def mirror_brain():
    reference = load_reference()
    assert world_mm(reference.t1)[0, [0, -1], 0, 0].sum() == 0
    values = (reference.t1.data + reference.t1.data[::-1]) / 2
    return reference.t1.with_data(values), reference.brain_mask.with_data(
        reference.brain_mask.data > 0
    )


def fit_band(mirror_brain, a, noise, angle=None):
    t1, brain = mirror_brain
    x, y, _ = world_mm(t1)
    true = 1 + a * (-x * np.sin(np.radians(38)) + (y + 8) * np.cos(np.radians(38))) ** 2
    lumps = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=t1.shape), 2)
    mean = t1.with_data(t1.data * true + noise * lumps / lumps.std())
    field = rf.fit(mean, np.full(t1.shape, noise**2), brain.data, IDENTITY, angle)
    return field, field.on(brain, IDENTITY), true / true[brain.data].mean(), brain.data


def test_a_known_rf_band_is_recovered_within_half_a_percent_given_its_angle(mirror_brain):
    field, found, true, brain = fit_band(mirror_brain, -9e-6, 1, angle=38)
    assert np.abs(found - true)[brain].max() < 0.005
    assert (field.a_per_mm2, field.b_mm) == (
        pytest.approx(-9e-6, rel=0.05),
        pytest.approx(-8, abs=2),
    )


def test_an_angle_that_the_ratio_cannot_see_is_reported_as_unknown(mirror_brain):
    field, found, true, brain = fit_band(mirror_brain, -9e-6, 1)
    assert (field.angle_degrees, field.a_per_mm2) == (None, None)
    assert np.abs(found / found[::-1] - true / true[::-1])[brain].max() < 0.005


def test_the_angle_of_a_deep_band_in_a_clean_mean_is_fitted(mirror_brain):
    field, *_ = fit_band(mirror_brain, -4e-5, 0.02)
    assert field.angle_degrees == pytest.approx(38, abs=2)


def test_no_field_is_invented_where_there_is_none(mirror_brain):
    _, found, _, _ = fit_band(mirror_brain, 0, 1)
    assert (found == 1).all()


def test_the_papers_widths_give_its_fwhm():
    assert blur.effective_fwhm_mm(np.array([1.52, 1.70, 1.97])) == pytest.approx(4.09, abs=0.005)


def test_the_papers_spectral_model_is_recovered():
    band = blur.Band((60, 60, 60), np.ones(3), np.ones(3))
    true = blur.SpectralFit(3.0, 2.4, (0.207, 0.188, 0.148))
    found = blur.SpectralFit.of(np.exp(2 * true.log_amplitude(band.squared_frequencies)), band)
    assert found.widths_per_mm == pytest.approx(true.widths_per_mm, rel=1e-3)


def test_a_known_scatter_is_recovered_within_ten_percent_and_sharpening_undoes_it():
    reference, random, sigmas_mm = (
        load_reference(),
        np.random.default_rng(0),
        np.array([1.3, 1.7, 2.1]),
    )
    t1 = reference.t1
    window = ndimage.gaussian_filter(reference.brain_mask.data.astype(np.float32), 1.5)
    band = blur.Band(t1.shape, t1.spacing_mm, t1.spacing_mm)
    coarse, moved = regrid(t1, np.zeros(3), np.array(t1.shape) // 3 + 2, 3), []
    for _ in range(8):
        shifts = ndimage.gaussian_filter(
            random.normal(size=(*coarse.shape, 3)), (2, 2, 2, 0), mode="wrap"
        )
        shifts *= sigmas_mm / shifts.std(axis=(0, 1, 2))
        moved.append(resample(t1, t1, Warp(coarse.with_data(shifts)), "cubic").data)
    mean = t1.with_data(np.mean(moved, axis=0))
    powers = [band.power(values, window) for values in moved]
    kernel = blur.fit_kernel(
        band, band.power(mean.data, window), np.mean(powers, axis=0), len(moved)
    )
    assert kernel.fwhm_mm == pytest.approx(blur.effective_fwhm_mm(sigmas_mm), rel=0.1)

    def apart(first, second):
        return np.std((first.data - second.data)[window > 0.5])

    blurred = t1.with_data(ndimage.gaussian_filter(t1.data, sigmas_mm / t1.spacing_mm))
    assert apart(kernel.sharpen(blurred), t1) < 0.6 * apart(blurred, t1)
    assert apart(kernel.blur(t1), blurred) < 0.4 * apart(t1, blurred)


@pytest.mark.parametrize(
    ("spacing_mm", "empty"), [((1, 1, 1), False), ((2, 2, 2), False), ((1, 1, 4), True)]
)
def test_the_band_is_empty_for_thick_slices(spacing_mm, empty):
    assert blur.Band((40, 40, 40), np.ones(3), np.array(spacing_mm)).is_empty == empty


def test_bias_correction_removes_most_of_a_known_field():
    reference = load_reference()
    t1, brain = reference.t1, reference.brain_mask
    x, y, z = world_mm(t1)
    biased = t1.with_data(t1.data * np.exp(0.002 * x - 0.001 * y + 0.0015 * z))
    # The reference has some shading of its own, so the two corrected images are compared.
    first, second = (
        scans.without_bias(image, scans.bias_field(image, brain, IDENTITY))
        for image in (biased, t1)
    )
    inside = brain.data > 0
    before, after = (
        np.log(a.data[inside] / b.data[inside]).std() for a, b in ((biased, t1), (first, second))
    )
    assert after < 0.3 * before


@pytest.mark.parametrize(
    "settings",
    [{"transform": "elastic"}, {"rounds": 0}, {"voxel_size_mm": 0.01}, {"rf_angle_degrees": 90}],
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError):
        Settings(**settings)


def test_the_mirror_plane_is_found_when_the_frame_is_a_little_off(mirror_brain):
    off = Affine(rigid((0, 1, -1.5), (1.2, 0, 0)))
    found = frame.on_own_midline(*mirror_brain, off)
    on_the_plane = np.array([(0, 60, 0), (0, -90, 0), (0, 0, 70.0)])
    assert np.abs(found(on_the_plane)[:, 0]).max() < 0.05
