"""Every way of saving an image, through each command that takes small label or tissue maps."""

import csv
import functools

import numpy as np
import pytest

import brainnorm
from brainnorm import Image
from brainnorm.io.labels import write_segmentation
from brainnorm.space.segmentation import Segmentation
from brainnorm.space.transform import Affine
from helpers.known_transforms import texture
from helpers.label_shapes import blocks, rigid
from inputs.commands import (
    ODD_IDS,
    Outcome,
    check_ids_stay_text,
    numbers,
    run,
    run_cohort,
    write_untidy,
)
from inputs.saving import BROKEN, SAME, WARNED, WRITERS, nifti, plain

LABELS = blocks((1, 1.5, 2.5), rigid((10, -15, 20), (300, -450, 80)))
COLUMNS = ("volume_mm3", "center_x_mm", "center_y_mm", "center_z_mm")
SHEARED = Image(LABELS.data, LABELS.voxel_to_world @ (np.eye(4) + 0.3 * np.diag([1, 0, 0], 1)))
FOR_LABELS = ("axes", "agsn", "apply")
COMMANDS = (*FOR_LABELS, "lifespan fit")


def sizes(image):
    """The volume and centre of each label, by counting."""
    found = []
    for label in np.unique(image.data)[1:]:
        voxels = np.argwhere(image.data == label)
        found += [
            len(voxels) * image.voxel_volume_mm3,
            *Affine(image.voxel_to_world)(voxels.mean(0)),
        ]
    return found


def label_files(folder):
    files = {form: write(folder / form, LABELS) for form, write in WRITERS.items()}
    layers = (
        LABELS.with_data(np.uint8(LABELS.data > 0)),
        LABELS.with_data(np.uint8(LABELS.data == 7) * 2),
    )
    write_segmentation(Segmentation(layers, {1: "All", 2: "Part"}), folder / "layers.seg.nrrd")
    scan = texture()
    return files | {
        "millions": plain(folder / "millions", LABELS.with_data(LABELS.data * np.float32(2e6))),
        "sheared": plain(folder / "sheared", SHEARED),
        "uncoded": nifti(folder / "uncoded.nii", LABELS),
        "layers": folder / "layers.seg.nrrd",
        "scan": plain(folder / "scan", scan.with_data(scan.data.astype(np.int16))),
        "probability": plain(
            folder / "probability", scan.with_data(abs(scan.data) / scan.data.max())
        ),
    }


def measured(path):
    done = run("axes", path)
    assert done.code in (0, 2)
    table = list(csv.DictReader(done.printed.splitlines()))
    return Outcome(done.said, [float(row[c]) for row in table for c in COLUMNS] or None)


def applied(path, folder):
    """Through the identity, which must change nothing."""
    moved = folder / "moved" / ("a.seg.nrrd" if path.name.endswith(".seg.nrrd") else "a.nii")
    done = run("apply", folder / "same.tfm", path, "--labels -o", moved)
    assert done.code in (0, 2)
    return Outcome(done.said, None if done.code else measured(moved).value)


def fitted(folder):
    """All maps are alike, so that any one which was misread would show in the priors."""
    gm = LABELS.with_data(np.int16(LABELS.data == 7))
    (folder / "maps").mkdir()
    ages = ["89+", "20-25", *np.linspace(30.5, 80.5, len(WRITERS) - 2).tolist()]
    subjects = {
        form: {"gm": write(folder / "maps" / form, gm), "age": age, "sex": 1 + n % 2}
        for n, ((form, write), age) in enumerate(zip(WRITERS.items(), ages, strict=True))
    }
    subjects["ageless"] = {**subjects["plain"], "age": "n/a"}

    @functools.cache
    def priors(model):
        assert not run(
            "lifespan generate --age 50 --no-median --model", model, "-o", folder / "p"
        ).code
        found = brainnorm.read_image(folder / "p/gm.nii.gz")
        np.testing.assert_allclose(found.data, gm.data, atol=0.002)
        return sizes(Image(LABELS.data, found.voxel_to_world))

    return run_cohort("lifespan fit", folder, subjects, lambda out, _: priors(out))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("labels")


@pytest.fixture(scope="module")
def outcomes(folder):
    files = label_files(folder)
    brainnorm.write_transform(Affine(np.eye(4)), folder / "same.tfm")

    @functools.cache
    def of(command):
        if command == "axes":
            return {form: measured(path) for form, path in files.items()}
        if command == "apply":
            return {form: applied(path, folder) for form, path in files.items()}
        if command == "lifespan fit":
            return fitted(folder)
        subjects = {form: {"labels": path} for form, path in files.items()}
        measure = numbers("measurements.csv", *COLUMNS)
        return run_cohort("agsn", folder, subjects, measure, "--save labels,transforms")

    return of


@pytest.mark.parametrize("form", SAME)
@pytest.mark.parametrize("command", COMMANDS)
def test_any_way_of_saving_gives_the_same_numbers(outcomes, command, form):
    outcome = outcomes(command)[form]
    assert outcome.value == pytest.approx(sizes(LABELS), rel=1e-4)
    assert f"{form}." not in outcome.said


@pytest.mark.parametrize("form", WARNED)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_doubtful_file_is_used_with_a_warning(outcomes, command, form):
    outcome = outcomes(command)[form]
    assert outcome.value == pytest.approx(sizes(LABELS), rel=1e-4)
    assert WARNED[form][1] in outcome.said


@pytest.mark.parametrize("form", BROKEN)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_broken_file_fails_by_name(outcomes, command, form):
    outcome = outcomes(command)[form]
    assert outcome.value is None
    assert f"{form}.nii" in outcome.said and BROKEN[form][1] in outcome.said


@pytest.mark.parametrize("command", FOR_LABELS)
def test_shear_huge_values_and_overlapping_layers_are_read_as_written(outcomes, command):
    found = outcomes(command)
    assert found["sheared"].value == pytest.approx(sizes(SHEARED), rel=1e-4)
    assert found["millions"].value == pytest.approx(sizes(LABELS), rel=1e-4)
    assert found["layers"].value[::4] == pytest.approx(3.75 * np.array([12 * 18 * 8, 60]))


@pytest.mark.parametrize("command", FOR_LABELS)
def test_a_file_without_a_position_keeps_its_volumes_and_is_warned_of(outcomes, command):
    outcome = outcomes(command)["uncoded"]
    assert outcome.value[::4] == pytest.approx(sizes(LABELS)[::4])
    assert "neither an sform nor a qform" in outcome.said


@pytest.mark.parametrize(
    ("form", "likely"), [("scan", "an intensity image"), ("probability", "a probability map")]
)
@pytest.mark.parametrize("command", FOR_LABELS)
def test_what_holds_no_labels_is_refused_with_the_likely_mix_up(outcomes, command, form, likely):
    outcome = outcomes(command)[form]
    assert outcome.value is None and f"looks like {likely}" in outcome.said


@pytest.mark.parametrize(("slices", "cut"), [(slice(None), False), (slice(0, 50), True)])
def test_labels_that_run_off_the_grid_are_flagged_and_a_tight_crop_is_not(tmp_path, slices, cut):
    ball = np.linalg.norm(np.indices((64, 64, 64)) - 31.5, axis=0) < 32
    path = plain(tmp_path / "ball", Image(np.uint8(ball[:, :, slices]), np.diag([2, 2, 2, 1])))
    for done in (run("axes", path), run("agsn", path, "--jobs 1 -o", tmp_path / "out")):
        assert done.code == 0 and ("field of view" in done.said) == cut


@pytest.mark.parametrize("command", ["agsn", "lifespan fit"])
def test_odd_ids_stay_text(outcomes, folder, command):
    outcomes(command)
    check_ids_stay_text(folder / command.replace(" ", "-"))


def test_a_fit_notes_each_awkward_age_and_leaves_out_a_missing_one(outcomes, folder):
    assert outcomes("lifespan fit")["ageless"].value is None
    summary = (folder / "lifespan-fit/summary.json").read_text(encoding="utf-8")
    for note in ("bound: 007 (89+)", "midpoint: 7 (20-25)", "missing for: ageless"):
        assert note in summary


@pytest.mark.parametrize(
    ("age", "sex", "code", "said"),
    [
        ("89+", 1, 0, "taken as its bound"),
        ("20-25", 2, 0, "taken as its midpoint"),
        ("n/a", 1, 3, "Age is missing"),
        (89.5, 1, 2, "from 22 to 89"),
        (21.9, 1, 2, "from 22 to 89"),
        (22, 1, 0, "Used 2 of 2"),
        (50, "female", 2, "knows `sex` as 1, 2"),
    ],
)
def test_generate_follows_the_rules_for_age_and_sex(
    outcomes, folder, tmp_path, age, sex, code, said
):
    outcomes("lifespan fit")
    people = [{"age": 40.5, "sex": 2}, {"age": age, "sex": sex}]
    table = write_untidy(tmp_path / "people.csv", people)
    done = run("lifespan generate", table, "--model", folder / "lifespan-fit", "-o", tmp_path / "o")
    assert done.code == code and said in done.said


def test_generate_keeps_odd_ids_as_text(outcomes, folder, tmp_path):
    outcomes("lifespan fit")
    table = write_untidy(tmp_path / "people.csv", [{"subject": s, "age": 40} for s in ODD_IDS])
    run("lifespan generate", table, "--model", folder / "lifespan-fit", "-o", tmp_path / "o")
    check_ids_stay_text(tmp_path / "o")
