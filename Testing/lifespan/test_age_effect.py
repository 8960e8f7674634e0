"""Whether priors keep the effect of age, on simulated heads whose true change is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from brainnorm import Subject
from brainnorm.cli import main
from brainnorm.lifespan import Settings, fit, generate, normalization, summary
from brainnorm.lifespan.maps import CLASSES
from helpers.lifespan_cohorts import changed, write_cohort
from helpers.lifespan_heads import CAVITY, RADIUS, population_mean, subjects

pytestmark = pytest.mark.slow

YOUNG, OLD = 25, 70
VOXEL_ML = 0.008


@pytest.fixture(scope="module")
def cohort():
    return subjects(81, CLASSES)


@pytest.fixture(scope="module")
def pooled(cohort):
    return fit(cohort)


@pytest.fixture(scope="module")
def published(cohort):
    return fit(cohort, Settings(option=2))


@pytest.fixture(scope="module")
def truth():
    return {age: population_mean(age, "gm") for age in (YOUNG, OLD)}


def share_kept(result, truth):
    young, old = (result.model.at(age)["gm"].data.sum() for age in (YOUNG, OLD))
    return (old - young) / (truth[OLD].sum() - truth[YOUNG].sum())


def test_with_81_subjects_the_default_keeps_the_effect_that_pruning_loses(pooled, published, truth):
    assert share_kept(pooled, truth) == pytest.approx(1, abs=0.2)
    assert share_kept(published, truth) < 0.6


@pytest.mark.parametrize("count", [20, 300])
def test_in_a_cohort_of_any_size_the_default_keeps_the_effect_that_the_cohort_shows(count):
    made = subjects(count)
    totals = [subject.image("gm").data.sum() for subject in made]
    slope = np.polyfit([subject.values["age"] for subject in made], totals, 1)[0]
    model = fit(made).model
    young, old = (model.at(age)["gm"].data.sum() for age in (YOUNG, OLD))
    assert old - young == pytest.approx(slope * (OLD - YOUNG), rel=0.1)


@pytest.mark.parametrize("median", [True, False])
def test_priors_are_closer_to_the_young_and_the_old_than_the_age_blind_mean(
    cohort, pooled, truth, median
):
    blind = np.mean([subject.image("gm").data for subject in cohort], axis=0)
    for age, true in truth.items():
        prior = pooled.model.at(age, median=median)["gm"].data
        assert np.abs(prior - true).sum() < np.abs(blind - true).sum()


def test_where_age_has_no_effect_the_priors_invent_far_less_than_least_squares_would(cohort):
    ages = np.random.default_rng(0).permutation([s.values["age"] for s in cohort])
    shuffled = [
        Subject(s.id, {"age": age, "gm": s.values["gm"]})
        for s, age in zip(cohort, ages.tolist(), strict=True)
    ]
    young, old = (fit(shuffled).model.at(age, median=False)["gm"].data for age in (YOUNG, OLD))
    maps = np.array([s.image("gm").data.ravel() for s in cohort])
    least_squares = np.polyfit(ages, maps, 1)[0] * (OLD - YOUNG)
    assert np.abs(old - young).sum() < 0.35 * np.abs(least_squares).sum()


def test_the_plotted_curve_is_the_volume_of_the_generated_maps(pooled, published):
    for result in (pooled, published):
        curve = result._curves["gm"]
        for n in (0, 10, -1):
            generated = result.model.at(curve.curve_ages[n], median=False)["gm"].data
            assert curve.generated_ml[n] == pytest.approx(generated.sum() * VOXEL_ML, rel=1e-5)


def test_no_option_leaves_background_in_the_brain(pooled, published):
    inside = RADIUS < CAVITY - 1
    model = published.model
    without = replace(model, _maps={name: model._maps[name] for name in CLASSES[:-1]})
    remainder = 1 - sum(image.data for image in without.at(80).values())
    assert remainder[inside].max() > 0.3  # Which the paper gives to the background.
    for result in (pooled, published):
        tpm = generate([Subject("old", {"age": 80})], result.model).tpm.data
        assert tpm[inside, 5].max() <= 0.02 and tpm[RADIUS > CAVITY + 4, 5].min() > 0.999
        assert tpm.sum(axis=-1) == pytest.approx(1, abs=1e-5)


def test_the_ventricle_widens_as_it_truly_does(pooled):
    for age in (YOUNG, 50, 80):
        found = pooled.model.at(age, median=False)["csf"].data[RADIUS < 8].sum()
        true = population_mean(age, "csf", 60)[RADIUS < 8].sum()
        assert found == pytest.approx(true, rel=0.15)


def test_held_out_thirds_show_the_loss_of_one_fit_and_the_gain_of_the_other():
    made, kept = subjects(54), {}
    for option in (0, 2):
        result = fit(made, Settings(option=option, compare_means=True))
        (effect,) = summary.age_effects(result)
        kept[option] = effect["share_kept"]
    assert kept[0] == pytest.approx(1, abs=0.2) and kept[2] < 0.6
    maps = np.array([s.image("gm").data for s in made])
    oldest, rest = maps[1::3][-6:].mean(axis=0), np.delete(maps, np.s_[1::3], axis=0).mean(axis=0)
    row = result.held_out.rows[2]
    assert row["observed_ml"] == pytest.approx(oldest.sum() * VOXEL_ML, rel=1e-3)
    assert row["mean_error_ml"] == pytest.approx(np.abs(oldest - rest).sum() * VOXEL_ML, rel=1e-3)


def test_measured_quality_that_falls_with_age_takes_nothing_from_it(cohort):
    random = np.random.default_rng(0)
    scored = [changed(s, quality=random.normal(-s.values["age"] / 10)) for s in cohort]
    relative = normalization.for_their_age(scored)
    ages, scores = ([s.values[name] for s in relative] for name in ("age", "quality"))
    assert np.corrcoef(ages, scores)[0, 1] == pytest.approx(0, abs=1e-9)
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_settings_of_the_papers_options_are_not_ignored_silently():
    assert "does not use --penalty" in fit(subjects(10), Settings(0, penalty=3)).warnings[0]


@pytest.mark.parametrize("given", [{"penalty": 3}, {"final_terms": 8}, {"forward_terms": 20}])
def test_a_setting_that_only_the_papers_options_use_selects_option_2(given):
    assert Settings(**given).option == replace(Settings(), **given).option == 2
    assert Settings(**given).least_mean(2) == 0.1
    assert [Settings(option, **given).option for option in (0, 4)] == [0, 4]
    assert Settings(min_span=7).option == 0


def test_the_command_selects_option_2_in_the_same_way(tmp_path):
    write_cohort(subjects(12), tmp_path)
    for flags, option in {"": 0, "--final-terms 8": 2, "--option 0 --penalty 3": 0}.items():
        words = ["lifespan", "fit", tmp_path / "cohort.csv", "-o", tmp_path / "out", "--jobs", 1]
        assert main([*map(str, words), *flags.split()]) == 0
        summary = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
        assert summary["settings"]["option"] == option
