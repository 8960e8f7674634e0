"""Lesions, spoilt scans and bad input."""

import numpy as np
import pytest

import brainnorm as bn
from brainnorm import InputError, Subject
from brainnorm.normalization import Settings, normalize, points, quality
from brainnorm.normalization.targets import load_target
from brainnorm.space.image import map_points
from brainnorm.space.transform import chain
from helpers.small_runs import heads

COARSE = Settings(voxel_size_mm=6)


def test_a_lesion_mask_keeps_a_lesion_from_pulling_the_warp(folder):
    t1 = heads()[1].values["image"]
    voxels_mm = map_points(t1.voxel_to_world, np.moveaxis(np.indices(t1.shape), 0, -1))
    lesion = np.linalg.norm(voxels_mm - (22, -5, 18), axis=3) < 22
    # Its tissue is from 9 mm away, so a warp that heeds it must go wrong.
    image = t1.with_data(np.where(lesion, np.roll(t1.data, 3, axis=0), t1.data))
    mask = t1.with_data(lesion.astype(np.uint8))
    cohort = {
        "bare": {"image": image},
        "masked": {"image": image, "lesion_mask": mask},
        "sound but masked": {"image": t1, "lesion_mask": mask},
    }
    result = normalize([Subject(*pair) for pair in cohort.items()], COARSE)

    landed_mm = {who: result.subject_to_target(who)(voxels_mm[lesion]) for who in cohort}
    sound_mm = bn.read_transform(folder / f"out/inverses/{heads()[1].id}.h5")(voxels_mm[lesion])
    bare, masked, unheeded = (
        np.linalg.norm(landed_mm[who] - expected_mm, axis=1).mean()
        for who, expected_mm in (
            ("bare", sound_mm),
            ("masked", sound_mm),
            ("masked", landed_mm["sound but masked"]),
        )
    )
    assert masked < bare / 2 and unheeded < 0.1
    assert result.image("masked", "moved/lesion_mask").data.any()


def test_a_fault_costs_only_what_depends_on_it(tmp_path):
    t1 = heads()[0].values["image"]
    elsewhere = bn.Image(np.ones((4, 4, 4), np.uint8), np.eye(4) + 900 * np.eye(4, k=3))
    inverted = t1.with_data(np.ones(t1.shape, np.uint8))
    inverted.data[:5] = 0
    cohort = [
        Subject("missing", {"image": tmp_path / "gone.nii.gz"}),
        Subject("partly", {"image": t1, "t2": tmp_path / "gone.nii.gz", "labels": elsewhere}),
        Subject("inverted", {"image": t1, "lesion_mask": inverted}),
    ]
    result = normalize(cohort, Settings("affine", voxel_size_mm=6))
    assert result.subjects["status"] == ["failed", "warning", "failed"]
    _, partly, inverted = result.subjects["reason"]
    assert "`t2` was not moved" in partly and "`labels` was not moved" in partly
    assert "1 in the lesion" in inverted
    assert set(result.files("partly")) == {"image", "transform", "inverse"} and result.sd is None
    with pytest.raises(InputError, match="not among"):
        result.files("missing")


def test_match_tells_a_right_placing_from_one_4_mm_off():
    target = load_target("mni")
    off = bn.Affine(np.eye(4) + 4 * np.eye(4, k=3))
    right, wrong = (quality.match(target.anatomy.t1, target, t, None)[0] for t in (chain(), off))
    assert right == pytest.approx(1) and wrong < 0.5
    verdicts = quality.judge([right, wrong, right], [0.3, 0.3, 0.9], "diffeomorphic", target)
    assert [len(said) for _, said in verdicts] == [0, 1, 1]
    assert [doubt > 1 for doubt, _ in verdicts] == [False, True, True]


def test_an_electrode_on_the_brain_is_given_the_nearest_structure():
    data = np.zeros((40, 9, 9), np.uint8)
    data[:10], data[10:14] = 48, 1
    labels = bn.Image(data, np.eye(4))
    sites = bn.Points(("in", "on", "far"), [[5, 4, 4], [12, 4, 4], [30, 4, 4]])
    rows = points.moved_rows("sites", sites, labels, chain(), labels, labels)
    assert [row["label"] for row in rows] == [48, 1, 0]
    assert [row.get("nearest_distance_mm") for row in rows] == [0, 3, None]
    assert rows[1]["nearest_structure"] == "Left hippocampus"


def test_points_that_are_in_mni_space_already_are_refused():
    scan = heads()[0].values["image"]
    sites = bn.Points(("a",), [[0, 0, 0]], space="MNI152NLin6Asym")
    with pytest.raises(InputError, match="already"):
        points.moved_rows("sites", sites, scan, chain(), None, scan)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"transform": "elastic"}, "no transform"),
        ({"smooth_fwhm_mm": 8}, "--tissues"),
        ({"tissues": True, "smooth_fwhm_mm": float("nan")}, "FWHM"),
        ({"voxel_size_mm": 0}, "voxel size"),
    ],
)
def test_impossible_settings_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Settings(**given)


def test_an_unknown_column_is_refused_before_any_work():
    with pytest.raises(InputError, match="no column"):
        normalize(heads(), Settings(already_aligned=("pet",)))
