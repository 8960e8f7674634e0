import json
from pathlib import Path

import numpy as np
import pytest

from brainnorm import Image, InputError, Subject
from brainnorm.lifespan import Settings, fit, generate, read_model
from brainnorm.lifespan.maps import CLASSES
from brainnorm.lifespan.model_file import write_model
from helpers.lifespan_cohorts import RAMP, VOXEL_TO_WORLD, changed, subjects, true_maps


@pytest.fixture(scope="module")
def model():
    return fit(subjects(names=(*CLASSES, "image"))).model


def people(*rows):
    return [Subject(f"p{n}", {"age": age, "sex": sex}) for n, (age, sex) in enumerate(rows)]


def test_matched_pairs_are_the_mean_of_each_persons_maps():
    made = subjects(200)
    bent = [
        changed(s, gm=Image(RAMP + 0.2 + ((s.values["age"] - 50) / 60) ** 2, VOXEL_TO_WORLD))
        for s in made
    ]
    priors = generate(people((20, "F"), (80, "M"), (50, "F")), fit(bent).model, median=False)
    assert priors.maps["gm"].data == pytest.approx(RAMP + 0.2 + 0.5 / 3, abs=0.005)
    assert priors.tpm is None


def test_the_six_classes_are_in_spms_order_and_sum_to_one(model):
    tpm = generate(people((30, "M")), model, median=False).tpm.data
    expected = true_maps(30, "M")
    order = ("gm", "wm", "csf", "bone", "soft", "background")
    assert tpm == pytest.approx(np.stack([expected[name] for name in order], axis=-1), abs=0.01)
    assert tpm.sum(axis=-1) == pytest.approx(1, abs=1e-6)


def test_tissues_that_exceed_one_are_scaled_down():
    made = [changed(s, bone=s.values["gm"]) for s in subjects(names=CLASSES)]
    tpm = generate(people((30, "M")), fit(made).model).tpm.data
    assert tpm.min() == 0 and tpm.sum(axis=-1) == pytest.approx(1, abs=1e-6)


def test_the_t1_template_does_not_depend_on_the_scanners_units(model):
    truth = true_maps(30, "M")
    t1 = 0.6 * truth["gm"] + truth["wm"]
    found = model.at(30, "M", names=["t1"], median=False)
    assert list(found) == ["t1"]
    assert found["t1"].data == pytest.approx(t1 / t1.mean(), abs=0.005)


def test_the_median_filter_removes_a_lone_voxel():
    made = subjects()
    for subject in made:
        subject.image("gm").data[3, 3, 3] += 0.3
    model, expected = fit(made).model, true_maps(50, "F")["gm"][3, 3, 3]
    assert model.at(50, "F")["gm"].data[3, 3, 3] == pytest.approx(expected, abs=0.005)
    assert model.at(50, "F", median=False)["gm"].data[3, 3, 3] > expected + 0.29


def test_priors_are_generated_at_the_best_quality_seen():
    made = [
        changed(
            s, quality=float(n % 5), gm=Image(s.image("gm").data + 0.02 * (n % 5), VOXEL_TO_WORLD)
        )
        for n, s in enumerate(subjects())
    ]
    priors = generate([Subject("a", {"age": 50, "sex": "F", "quality": -9})], fit(made).model)
    assert priors.maps["gm"].data.mean() == pytest.approx(
        true_maps(50, "F")["gm"].mean() + 0.08, abs=0.002
    )


def test_a_missing_sex_takes_the_cohorts_mix_and_a_missing_age_fails(model):
    priors = generate(people((50, None), (None, "F")), model, median=False)
    assert priors.maps["gm"].data == pytest.approx(true_maps(50, "F")["gm"] + 0.03, abs=0.006)
    assert priors.subjects["status"] == ["ok", "failed"] and "`sex`" in priors.warnings[0]


@pytest.mark.parametrize(
    ("age", "sex", "cause"),
    [(19.99, "F", "from 20 to 80"), (80.01, "F", "from 20 to 80"), (50, "1", "as F, M, not '1'")],
)
def test_people_outside_the_model_are_refused_with_what_it_covers(model, age, sex, cause):
    with pytest.raises(InputError, match=f"p1: .*{cause}"):
        generate(people((50, "M"), (age, sex)), model)
    with pytest.raises(InputError, match=cause):
        model.at(age, sex)


def test_the_ages_covered_reach_to_whole_years():
    made = [changed(s, age=20.21 + (s.values["age"] - 20) * 61.73 / 60) for s in subjects(12)]
    model = fit(made).model
    assert model.covered_ages == (20, 82)
    for given, nearest in zip((20, 82), model.age_range, strict=True):
        priors = generate(people((given, "F")), model)
        assert np.array_equal(priors.maps["gm"].data, model.at(nearest, "F")["gm"].data)
        assert priors.subjects["status"] == ["ok"]
    with pytest.raises(InputError, match=r"(?s)--outside skip.*from 20 to 82, not 19.9"):
        generate(people((19.9, "F")), model)


def test_a_whole_year_that_is_far_from_a_cohort_of_infants_is_warned_of():
    infants = fit([changed(s, age=s.values["age"] / 40) for s in subjects(12)]).model
    assert "priors for 0.5" in generate(people((0, "F")), infants).subjects["reason"][0]


def test_people_outside_the_model_can_be_skipped_or_clamped_and_are_named(model):
    given = people((50, "M"), (9, "F"), (95, "M"))
    for outside, status, same in (
        ("skip", "failed", given[:1]),
        ("clamp", "warning", people((50, "M"), (20, "F"), (80, "M"))),
    ):
        priors = generate(given, model, outside=outside)
        assert priors.subjects["status"] == ["ok", status, status]
        assert "95" in priors.subjects["reason"][2]
        assert np.array_equal(priors.tpm.data, generate(same, model).tpm.data)
    for nobody, outside in ((given[1:], "skip"), (people((50, "X")), "clamp")):
        with pytest.raises(InputError, match="does not cover"):
            generate(nobody, model, outside=outside)
    with pytest.raises(InputError, match="Choose refuse, skip, clamp"):
        generate(given, model, outside="ignore")


def test_a_table_of_people_needs_no_ids_and_may_be_untidy(model, tmp_path):
    (tmp_path / "people.csv").write_text("Age;Sex\n30,5;female\n60-70;MALE\n", encoding="utf-16")
    priors = generate(tmp_path / "people.csv", model)
    assert np.array_equal(priors.tpm.data, generate(people((30.5, "F"), (65, "M")), model).tpm.data)
    assert "midpoint" in priors.warnings[0]


@pytest.mark.parametrize("option", [0, 2])
def test_the_file_holds_no_pickle_and_gives_the_same_priors(option, tmp_path):
    model = fit(subjects(names=("gm", "wm")), Settings(option=option)).model
    write_model(model, tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz", allow_pickle=False) as stored:
        assert all(stored[name].dtype.kind in "uf" for name in stored)
    again = read_model(tmp_path)
    assert again.predictors == model.predictors
    for name, image in model.at(33, "M").items():
        assert np.array_equal(again.at(33, "M")[name].data, image.data)
        assert np.array_equal(image.voxel_to_world, VOXEL_TO_WORLD)


def test_missing_damaged_and_newer_models_are_refused(model, tmp_path):
    path = tmp_path / "model.npz"
    with pytest.raises(InputError, match="does not exist"):
        read_model(tmp_path)
    write_model(model, path)
    whole = path.read_bytes()
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"format_version": 3})
    for change, cause in (
        ({"header": np.frombuffer(header.encode(), np.uint8)}, "newer"),
        ({"gm/mixing": arrays["gm/mixing"][1:]}, "damaged"),
        ({"gm/mixing": arrays["gm/mixing"] * np.nan}, "damaged"),
        ({"gm/centres": np.array([{}])}, "damaged"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=cause):
            read_model(path)
    with np.load(Path(__file__).with_name("saved_model_1.npz")) as stored:
        np.savez(path, **dict(stored) | {"gm/functions": stored["gm/functions"] + 200})
    with pytest.raises(InputError, match="damaged"):
        read_model(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged"):
        read_model(path)


@pytest.mark.parametrize(("version", "space"), [(1, "aligned"), (2, "MNI152")])
def test_a_saved_model_gives_the_maps_that_it_was_fitted_to(version, space):
    """The files stand for the models on users' disks, so they are never made again."""
    saved = read_model(Path(__file__).with_name(f"saved_model_{version}.npz"))
    assert saved.at(50)["gm"].space == space
    assert (saved.subjects, saved.age_range, saved.names) == (60, (20, 80), (*CLASSES, "t1"))
    for age, sex in ((25, "F"), (70, "M")):
        found = saved.at(age, sex, median=False)
        for name, truth in true_maps(age, sex).items():
            np.testing.assert_allclose(found[name].data, truth, atol=0.01)
            assert np.array_equal(found[name].voxel_to_world, VOXEL_TO_WORLD)


def test_the_median_filter_is_warned_of_on_a_coarse_grid(model):
    coarse = np.diag([4, 4, 4, 1])
    made = [changed(s, gm=Image(s.image("gm").data, coarse)) for s in subjects(20)]
    person, rough = [Subject("a", {"age": 40, "sex": "F"})], fit(made).model
    assert "median filter" in " ".join(generate(person, rough).warnings)
    for fine in (generate(person, rough, median=False), generate(person, model)):
        assert "median filter" not in " ".join(fine.warnings)
