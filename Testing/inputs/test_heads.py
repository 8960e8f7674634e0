"""One simulated head, saved and spoilt in many ways, through each command that takes scans.

Each cohort command runs once. To save time a subject has several oddities together, which
test_label_maps.py tries one by one.
"""

import functools
from dataclasses import replace

import numpy as np
import pytest

import brainnorm
from brainnorm import Image
from brainnorm.csm.atlas import reference_cortex
from brainnorm.csm.simulate import crown_sites
from brainnorm.reference import load_reference
from brainnorm.space.grids import regrid
from brainnorm.space.resample import resample
from helpers import head_changes
from helpers.label_shapes import rigid
from inputs.commands import Outcome, check_ids_stay_text, numbers, rows, run, run_cohort
from inputs.saving import BROKEN, WRITERS, nifti, plain

pytestmark = pytest.mark.slow

COHORT_COMMANDS = ("cranium", "segment", "template", "lifespan fit")
COMMANDS = ("register", *COHORT_COMMANDS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("heads")


@pytest.fixture(scope="module")
def subjects(folder):
    reference = load_reference()
    grid = regrid(reference.t1, np.zeros(3), np.array(reference.t1.shape) // 1.5, 1.5)
    head, labels = (
        resample(image, grid, interpolation=how)
        for image, how in ((reference.t1, "linear"), (reference.labels, "nearest"))
    )
    noise = np.random.default_rng(0).normal(0, 2, head.shape)
    placed = np.diag([0.92, 0.92, 0.92, 1]) @ grid.voxel_to_world
    head = Image(np.abs(head.data + noise).round().astype(np.int16), placed)
    labels = head.with_data(labels.data)

    far = rigid((5, 8, -12), (400, -300, 250)) @ placed
    with_nan = head.data.astype(np.float32)
    with_nan[0, 0, :5] = np.nan
    rough = head_changes.with_long_neck(head_changes.defaced(head, labels))
    rough = head_changes.with_noisy_air(rough)
    top = np.flatnonzero(labels.data.any(axis=(0, 1))).max() - 4
    images = {
        **{form: WRITERS[form](folder / form, head) for form in ("plain", "odd")},
        "dicom": WRITERS["dicom"](folder / "dicom", head),
        "far": nifti(folder / "far.nii", Image(with_nan, far), far.round(4), placed),
        "rough": plain(
            folder / "rough", Image(rough.data, rigid((60, 0, 0)) @ rough.voxel_to_world)
        ),
        "stripped": plain(folder / "stripped", head.with_data(head.data * (labels.data > 1))),
        "cut": plain(folder / "cut", head.with_data(head.data[:, :, :top])),
        **{form: WRITERS[form](folder / form, head) for form in BROKEN},
    }
    swapped = {"image": images["plain"], "mask": images["odd"]}
    return {form: {"image": path} for form, path in images.items()} | {"swapped": swapped}


def enough_for_a_model(subjects):
    more = subjects | {f"again {n}": subjects["stripped"] for n in range(3)}
    return {form: {**own, "age": 30 + n} for n, (form, own) in enumerate(more.items())}


def volume_ratio(transform):
    return [abs(np.linalg.det(brainnorm.read_transform(transform).matrix))]


def registered(folder, form, files):
    mask = ["--moving-mask", files["mask"]] if "mask" in files else []
    out = folder / "register" / form
    done = run("register", folder / "plain.nii", files["image"], "-o", out, "--threads 1", *mask)
    assert done.code in (0, 2)
    return Outcome(done.said, None if done.code else volume_ratio(out / "transform.h5"))


@pytest.fixture(scope="module")
def outcomes(folder, subjects):
    measures = {
        "cranium": numbers("cranium.csv", "cranium_scaling", "icv_ml"),
        "segment": numbers("tissues.csv", "gm_ml", "wm_ml"),
        "template": numbers("fits.csv", "volume_ratio"),
        "lifespan fit": numbers("normalization.csv", "affine_determinant"),
    }

    @functools.cache
    def of(command):
        if command == "register":
            return {form: registered(folder, form, files) for form, files in subjects.items()}
        cohort = enough_for_a_model(subjects) if command == "lifespan fit" else subjects
        return run_cohort(command, folder, cohort, measures[command])

    return of


@pytest.mark.parametrize("form", ["odd", "dicom"])
@pytest.mark.parametrize("command", COMMANDS)
def test_any_way_of_saving_gives_the_same_size(outcomes, command, form):
    found = outcomes(command)
    assert found[form].value == pytest.approx(found["plain"].value, rel=1e-3)
    # A model also tells when two subjects are one scan.
    assert found[form].said.partition("Its maps are identical")[0] == found["plain"].said


@pytest.mark.parametrize("command", COMMANDS)
def test_a_distant_oblique_scan_with_nan_and_two_positions_works_with_warnings(outcomes, command):
    found = outcomes(command)
    assert found["far"].value == pytest.approx(found["plain"].value, rel=0.01)
    assert "5 NaN voxels" in found["far"].said and "qform disagree" in found["far"].said


@pytest.mark.parametrize("command", COMMANDS)
def test_a_tilted_defaced_head_with_neck_and_noisy_air_has_the_same_size(outcomes, command):
    found = outcomes(command)
    assert found["rough"].value == pytest.approx(found["plain"].value, rel=0.02)


@pytest.mark.parametrize("command", ["register", "template", "lifespan fit"])
def test_a_stripped_scan_is_aligned_brain_to_brain(outcomes, command):
    found = outcomes(command)
    assert found["stripped"].value == pytest.approx(found["plain"].value, rel=0.02)


def test_a_stripped_scan_gets_no_skull_based_size(outcomes, folder):
    assert np.isnan(outcomes("cranium")["stripped"].value).all()
    assert "skull-stripped" in outcomes("cranium")["stripped"].said
    outcomes("segment")
    marked = [
        row["subject"] for row in rows(folder / "segment/tissues.csv") if row["stripped"] == "1"
    ]
    assert marked == ["stripped"]


def test_a_registration_needs_only_the_part_of_the_head_that_both_scans_hold(outcomes):
    assert outcomes("register")["cut"].value == pytest.approx([1], rel=0.02)


@pytest.mark.parametrize("command", COHORT_COMMANDS)
def test_a_cut_off_skull_is_flagged(outcomes, command):
    found = outcomes(command)
    assert "field of view" in found["cut"].said and "field of view" not in found["plain"].said


@pytest.mark.parametrize("form", BROKEN)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_broken_file_fails_by_name(outcomes, command, form):
    outcome = outcomes(command)[form]
    assert outcome.value is None
    assert f"{form}.nii" in outcome.said and BROKEN[form][1] in outcome.said


@pytest.mark.parametrize("command", COMMANDS)
def test_a_scan_given_as_a_mask_is_refused(outcomes, command):
    outcome = outcomes(command)["swapped"]
    assert outcome.value is None and "looks like an intensity image" in outcome.said


@pytest.mark.parametrize("command", COHORT_COMMANDS)
def test_odd_ids_stay_text(outcomes, folder, command):
    outcomes(command)
    check_ids_stay_text(folder / command.replace(" ", "-"))


def test_sites_on_a_rough_a_stripped_and_a_cut_head_reach_their_place_on_the_atlas(
    folder, subjects
):
    atlas = reference_cortex("lh")
    sites = crown_sites(atlas, atlas.surface.vertices_mm, 12, seed=0)
    cohort = []
    for form, degrees in (("rough", 60), ("stripped", 0), ("cut", 0)):
        placed_mm = brainnorm.Affine(rigid((degrees, 0, 0)))(0.92 * sites.positions_mm)
        own = {**subjects[form], "sites": replace(sites, positions_mm=placed_mm)}
        cohort.append(brainnorm.Subject(form, own))
    result = brainnorm.csm.normalize(cohort, brainnorm.csm.Settings(("affine",)))
    landed_mm = [[r[a] for a in "xyz"] for r in result.sites if r["method"] == "affine"]
    misses_mm = np.linalg.norm(np.reshape(landed_mm, (3, -1, 3)) - sites.positions_mm, axis=2)
    assert np.median(misses_mm, axis=1).max() < 2
    assert ["field of view" in said for said in result.subjects["reason"]] == [False, False, True]
