import csv
import itertools

import numpy as np
import pytest
from scipy import ndimage

from brainnorm import BrainNormWarning, Image, InputError, read_cohort, read_image
from brainnorm.head.tissues.border import with_even_border
from brainnorm.head.tissues.denoise import non_local_means
from brainnorm.head.tissues.intensities import Intensities
from brainnorm.head.tissues.mixture import _AFFINITY, _STEPS, _STRENGTH, mean_field
from brainnorm.head.tissues.quality import quality_z
from brainnorm.space.resample import resample
from brainnorm.space.volumes.volume import Volume
from brainnorm.tissue import CLASSES, Quality, segment_image
from helpers import tissue_phantom as phantom

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::brainnorm.BrainNormWarning")]


@pytest.fixture(scope="module")
def plain():
    return segment_image(phantom.brain())


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def assert_true_volumes(tissues, within=0.02):
    for name in ("gm", "wm"):
        assert tissues.volume_ml(name) == pytest.approx(phantom.true_ml(name), rel=within)


def test_six_classes_sum_to_one_and_a_stripped_brain_has_no_bone(plain):
    shares = plain.probabilities.data
    assert shares.shape == (*phantom.SHAPE, 6)
    assert shares.min() == 0
    assert (shares.sum(axis=-1) == 1).all()
    assert plain.stripped
    assert plain.volume_ml("bone") == plain.volume_ml("soft") == 0


def test_partial_volumes_are_recovered(plain):
    assert_true_volumes(plain)
    truth = phantom.shares()["wm"]
    mixed = (truth > 0.2) & (truth < 0.8)
    assert np.abs(plain.probability("wm").data - truth)[mixed].mean() < 0.07


@pytest.mark.parametrize("grey", [620, 680])
def test_the_white_border_lies_midway_where_the_cortex_is_brighter_too(grey):
    parts = phantom.shares()
    scan = phantom.brain(noise=10)
    low = np.indices(phantom.SHAPE)[2] < 30
    scan = Volume.of(scan.with_data(scan.data + (grey - 620) * parts["gm"] * low))
    pure = Intensities(np.array([220.0, 620, 1000]), np.full(3, 10.0), 620)
    halves = Volume.of(phantom.brain().with_data((parts["wm"] == 0.5) & low)).data > 0
    evened = with_even_border(scan, scan.data > 0, pure)
    assert np.median(scan.data[halves]) == pytest.approx((grey + 1000) / 2, abs=3)
    assert np.median(evened[halves]) == pytest.approx(810, abs=15)


def test_a_field_that_doubles_across_the_brain_is_removed_and_measured():
    tissues = segment_image(phantom.brain(bias=0.4))
    assert_true_volumes(tissues)
    field = phantom.bias_field(0.4)[phantom.brain().data > 0]
    assert tissues.quality.inhomogeneity == pytest.approx(field.std() / field.mean(), rel=0.05)
    white = tissues.corrected.data[phantom.shares()["wm"] == 1]
    assert white.mean() == pytest.approx(1, abs=0.01)
    assert white.std() < 0.03


def test_heavy_noise_is_measured_and_survived():
    tissues = segment_image(phantom.brain(noise=90))
    assert tissues.quality.contrast_to_noise == pytest.approx((1000 - 620) / 90, rel=0.1)
    assert dice(tissues.probability("wm").data > 0.5, phantom.shares()["wm"] > 0.5) > 0.97
    assert_true_volumes(tissues, within=0.04)


@pytest.mark.parametrize("gm", [450, 820])
def test_weak_and_strong_contrasts_give_the_same_volumes(gm):
    assert_true_volumes(segment_image(phantom.brain(levels=phantom.T1 | {"gm": gm})), within=0.03)


def test_a_scan_without_noise_is_segmented():
    assert_true_volumes(segment_image(phantom.brain(noise=0)))


def test_voxel_order_tilt_origin_and_intensity_unit_change_nothing(plain):
    scan = phantom.brain()
    turn = np.array([[0.96, -0.28, 0, 400], [0.28, 0.96, 0, 0], [0, 0, 1, -300], [0, 0, 0, 1]])
    reorder = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, scan.shape[2] - 1], [0, 0, 0, 1]])
    data = scan.data.transpose(2, 0, 1)[::-1] / 4096
    tissues = segment_image(Image(data, turn @ scan.voxel_to_world @ reorder))
    back = tissues.probabilities.data[::-1].transpose(1, 2, 0, 3)
    assert np.abs(back - plain.probabilities.data).max() <= 2 / 256


@pytest.mark.own_analysis
def test_threads_change_nothing(plain):
    threaded = segment_image(phantom.brain(), threads=3)
    assert np.array_equal(threaded.probabilities.data, plain.probabilities.data)


def test_nan_voxels_are_counted_and_a_nan_background_is_background():
    scan = phantom.brain()
    scan.data[scan.data == 0] = np.nan
    scan.data[20:22, 40:43, 35] = np.nan
    with pytest.warns(BrainNormWarning, match="6 voxels of the brain are NaN"):
        assert_true_volumes(segment_image(scan))


def test_a_z_scored_brain_is_segmented_with_a_warning():
    scan = phantom.brain()
    inside = scan.data > 0
    scan.data[inside] = (scan.data[inside] - scan.data[inside].mean()) / scan.data[inside].std()
    with pytest.warns(BrainNormWarning, match="negative intensities"):
        assert_true_volumes(segment_image(scan))


def test_a_mask_on_another_grid_limits_the_brain(plain):
    above = np.zeros((50, 50, 50), np.uint8)
    above[:, :, 15:] = 7
    mask = Image(above, [[4, 0, 0, -98], [0, 4, 0, -98], [0, 0, 4, -98], [0, 0, 0, 1]])
    gm = segment_image(phantom.brain(), mask).probability("gm").data
    assert not gm[:, :, :14].any()
    assert gm[:, :, 15:].sum() == pytest.approx(plain.probability("gm").data[..., 15:].sum(), 0.01)


def test_a_mask_that_misses_the_brain_is_refused():
    with pytest.raises(InputError, match="mask"):
        segment_image(phantom.brain(), Image(np.ones((4, 4, 4)), np.eye(4)))


def test_a_cut_brain_is_flagged():
    scan = phantom.brain()
    with pytest.warns(BrainNormWarning, match="field of view"):
        segment_image(scan.with_data(scan.data[:, :, :55]))


def test_a_t2_is_refused():
    with pytest.raises(InputError, match="T2"):
        segment_image(phantom.brain(levels={"gm": 700, "wm": 500, "csf": 1400}))


def test_a_mask_given_as_the_scan_is_refused():
    scan = phantom.brain()
    with pytest.raises(InputError, match="no contrast"):
        segment_image(scan.with_data((scan.data > 0).astype(np.uint8)))


def test_quality_adds_z_scores_with_better_scans_higher():
    scores = quality_z([Quality(1, 30, 0.1), Quality(2, 10, 0.3)])
    assert scores == pytest.approx([3, -3])
    assert quality_z([Quality(1, 30, 0.1), Quality(1.00001, 10, 0.1)]) == pytest.approx([1, -1])
    assert quality_z([Quality(1, 30, 0.1)]).tolist() == [0]


def test_the_rating_judges_one_scan_by_its_worst_measure():
    assert 85 < Quality(1, 20, 0.1).rating < 90
    for spoilt in (Quality(3, 20, 0.1), Quality(1, 2.5, 0.1), Quality(1, 20, 0.4)):
        assert 49 < spoilt.rating < 50
    assert Quality(0.3, 1000, 0).rating > 99
    assert Quality(9, 0.1, 2).rating == 0


def test_non_local_means_agrees_with_a_plain_loop():
    data = np.random.default_rng(0).normal(0, 3, (6, 7, 8)).astype(np.float32)
    padded, expected = np.pad(data, 2, mode="edge"), np.empty_like(data)

    def patch(at):
        return padded[tuple(slice(n + 1, n + 4) for n in at)]

    for at in np.ndindex(data.shape):
        others = [patch(np.add(at, step)) for step in itertools.product((-1, 0, 1), repeat=3)]
        weights = [min(1, np.exp(2 - np.mean((p - patch(at)) ** 2) / 2.5**2)) for p in others]
        expected[at] = np.average([p[1, 1, 1] for p in others], weights=weights)
    assert non_local_means(data, 2.5) == pytest.approx(expected, abs=1e-4)


def test_mean_field_agrees_with_convolution():
    random = np.random.default_rng(0)
    mask, likelihoods = random.random((5, 6, 7)) > 0.2, random.random((5, 5, 6, 7), np.float32)
    spacing_mm = np.array([1.0, 2.0, 3.0])
    beliefs = likelihoods / likelihoods.sum(axis=0) * mask
    for _ in range(_STEPS):
        near = sum(
            ndimage.convolve1d(beliefs, [1, 0, 1], axis + 1, mode="constant") * _STRENGTH / mm
            for axis, mm in enumerate(spacing_mm)
        )
        joint = likelihoods * np.exp(np.tensordot(_AFFINITY, near, 1))
        beliefs = joint / joint.sum(axis=0) * mask
    found = mean_field(likelihoods[:, mask], mask, spacing_mm)
    assert found == pytest.approx(beliefs[:, mask], abs=1e-5)


def test_a_real_brain_agrees_with_its_manual_labels(data):
    folder = data / "miccai2012"
    subject = read_cohort(folder / "cohort.csv").subjects[1]
    found = segment_image(subject.image()).probabilities.data.argmax(axis=-1)
    with (folder / "label-names.csv").open() as file:
        names = list(csv.DictReader(file))
    # The peer's scores, N4 and Atropos, are 0.77 and 0.91.
    for name, least in (("gm", 0.80), ("wm", 0.91)):
        labels = [int(row["Label Number"]) for row in names if row["Class"] == name.upper()]
        manual = np.isin(subject.image("labels").data, labels)
        assert dice(found == CLASSES.index(name), manual) > least


def test_a_weak_contrast_does_not_turn_grey_matter_white(data):
    scan, labels = (read_image(next(data.glob(f"ixi/{k}/IXI313*"))) for k in ("t1", "labels"))
    tissues = segment_image(scan.with_data(scan.data * (labels.data > 0)))
    assert tissues.volume_ml("gm") > tissues.volume_ml("wm")


def test_a_whole_head_has_its_cranium_then_bone_then_scalp(data):
    scan, labels = (read_image(next(data.glob(f"ixi/{k}/IXI012*"))) for k in ("t1", "labels"))
    tissues = segment_image(scan)
    shares, found = tissues.probabilities.data, tissues.probabilities.data.argmax(axis=-1)
    assert not tissues.stripped
    assert (shares.sum(axis=-1) == 1).all()
    cranium = resample(labels, scan, interpolation="nearest").data > 0
    assert dice(found < 3, cranium) > 0.94
    outside_mm = ndimage.distance_transform_edt(~cranium, scan.spacing_mm)
    bone, soft, air = (np.median(outside_mm[found == n]) for n in (3, 4, 5))
    assert tissues.volume_ml("gm") > tissues.volume_ml("wm")
    assert 0 < bone < 10 < soft < air


@pytest.mark.filterwarnings("ignore::brainnorm.BrainNormWarning")
def test_a_real_t2_is_refused(data):
    with pytest.raises(InputError, match="T2"):
        segment_image(read_image(sorted((data / "t1-t2").rglob("*[tT]2*.nii*"))[0]))
