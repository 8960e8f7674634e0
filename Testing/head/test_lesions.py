"""The search for lesions. Whole cohorts are in benchmarks/patients.py."""

import csv

import numpy as np
import pytest

from brainnorm import Image, InputError, Subject, read_image, write_image
from brainnorm.cli import main
from brainnorm.csm.anatomy.structures import touching
from brainnorm.head import Analysis
from brainnorm.head.lesions import LEAST_SURE_ML, sure_patches
from brainnorm.head.lesions.network import NETWORK_FILE, chances_of_lesion
from brainnorm.head.lesions.view import LATTICE, View
from brainnorm.io.cohort.lesion_search import is_searched
from brainnorm.problems import collect_warnings
from helpers import simulated_lesions

pytestmark = pytest.mark.slow


def dice(found, known):
    return 2 * np.count_nonzero(found & known) / (found.sum() + known.sum())


def searched(image):
    with collect_warnings() as warnings:
        return Analysis(image).lesion, warnings


def test_the_real_stroke_is_found_on_its_side(data):
    lesion, (warning,) = searched(read_image(data / "patients/stroke_T1.nii.gz"))
    assert lesion.data.sum() * lesion.voxel_volume_mm3 > 8000
    assert "(left " in warning and "right" not in warning and "no diagnosis" in warning


def test_a_faint_tumour_is_found_and_the_dark_white_matter_of_age_is_not(data):
    head = [read_image(next(data.glob(f"ixi/{part}/IXI012*"))) for part in ("t1", "labels")]
    scan, mask = simulated_lesions.faint_tumour(*head, np.random.default_rng(0))
    assert dice(searched(scan)[0].data, mask.data) > 0.6
    aged = simulated_lesions.white_matter_disease(*head, np.random.default_rng(0), share=0.25)
    assert searched(aged) == (None, [])


def test_segment_leaves_out_what_it_finds_unless_that_is_erased_or_not_wanted(data, tmp_path):
    def segmented(*flags):
        scan = data / "patients/simulated-infarct.nii.gz"
        assert main(["segment", str(scan), "-o", str(tmp_path), "--jobs", "1", *flags]) == 0
        with (tmp_path / "tissues.csv").open(encoding="utf-8") as file:
            (row,) = csv.DictReader(file)
        classes = read_image(tmp_path / "tissues/simulated-infarct.nii.gz", components=True)
        return row, classes.data[truth][:, :2].sum() / truth.sum()

    truth = read_image(data / "patients/simulated-infarct_mask.nii.gz").data > 0
    row, as_tissue = segmented()
    lesion = read_image(path := tmp_path / "lesions/simulated-infarct.nii.gz")
    assert row["status"] == "warning" and as_tissue < 0.1 and dice(lesion.data > 0, truth) > 0.8
    assert float(row["lesion_ml"]) == pytest.approx(lesion.data.sum() * 0.008, rel=1e-3)

    write_image(lesion.with_data(0 * lesion.data), path)
    erased, as_tissue = segmented()
    assert float(erased["lesion_ml"]) == 0 and as_tissue > 0.3
    path.unlink()
    assert segmented("--no-lesion-search")[0]["gm_ml"] == erased["gm_ml"] and not path.exists()


def test_a_mirrored_view_gives_the_mirrored_chances():
    with np.load(NETWORK_FILE) as stored:
        weights = {name: array.astype(np.float32) for name, array in stored.items()}
    levels = np.random.default_rng(0).uniform(0, 1, (64, 16, 16)).astype(np.float32)
    priors = weights["priors"][:, :, 16:24, 16:24]
    own, mirrored = (
        chances_of_lesion(View(v, 0 * v), priors, weights) for v in (levels, levels[::-1])
    )
    assert np.allclose(own, mirrored[::-1]) and not np.allclose(own, mirrored)


def test_only_a_large_and_sure_patch_is_kept_with_its_holes_unless_age_explains_it():
    chances = np.zeros(LATTICE.shape)
    chances[2:14, 2:14, 2:14], chances[7, 7, 7] = 0.95, 0
    chances[20:40, 20:40, 20:40], chances[50:53, 50:53, 50:53] = 0.7, 1
    assert 27 * LATTICE.voxel_volume_mm3 < 1000 * LEAST_SURE_ML
    chances[45:54, 2:11, 2:11], as_of_age = 1, np.indices(LATTICE.shape)[0] > 44
    kept = sure_patches(chances, as_of_age)
    assert kept[2:14, 2:14, 2:14].all() and kept.sum() == 12**3


def test_a_cohort_turns_the_search_off_in_plain_words():
    answers = [
        is_searched(Subject("a", {"find_lesions": cell})) for cell in (None, "Yes", 0, False, "no")
    ]
    assert answers == [True, True, False, False, False]
    with pytest.raises(InputError, match="yes or no"):
        is_searched(Subject("a", {"find_lesions": "left"}))


def test_a_contact_touches_a_lesion_within_its_own_length():
    mask = np.zeros((20, 20, 20), bool)
    mask[10:] = True
    points_mm = np.array([(x, 5.0, 5) for x in (15, 8, 7, 30)])
    assert touching(Image(mask, np.eye(4)), points_mm).tolist() == [True, True, False, False]
