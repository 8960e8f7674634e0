import itertools
import tempfile

import nibabel
import numpy as np
import pytest

from brainnorm import Image, InputError, Runner
from brainnorm.lifespan import Settings, analyses, fit, store
from helpers.counting import counting_steps
from helpers.lifespan_cohorts import (
    SHAPE,
    VOXEL_TO_WORLD,
    changed,
    subjects,
    true_maps,
    write_cohort,
)


def reasons(result):
    return {
        row["subject"]: (row["status"], row["reason"]) for row in result.subjects if row["reason"]
    }


def gm(result, age=50, sex="F", **others):
    return result.model.at(age, sex, median=False, **others)["gm"].data


def with_gm(subject, data, voxel_to_world=VOXEL_TO_WORLD):
    return changed(subject, gm=Image(data, voxel_to_world))


@pytest.mark.parametrize("option", [0, 1, 2, 3, 4])
def test_every_option_recovers_the_maps_at_the_limits_and_between(option):
    result = fit(subjects(), Settings(option=option))
    for age, sex in ((20, "F"), (47, "M"), (80, "M")):
        assert gm(result, age, sex) == pytest.approx(true_maps(age, sex)["gm"], abs=0.006)
    assert result.r2["gm"].data.min() > 0.99
    assert result.warnings == () and reasons(result) == {}


def test_volumes_and_dissimilarity_are_sums_over_voxels_in_ml():
    made = subjects(noise=0.05)
    maps = np.array([s.image("gm").data for s in made])
    volumes = fit(made).volumes
    assert volumes["gm_ml"] == pytest.approx(maps.sum(axis=(1, 2, 3)) * 0.008, rel=1e-4)
    distances = np.abs(maps - maps.mean(axis=0)).sum(axis=(1, 2, 3))
    assert volumes["gm_dissimilarity_ml"] == pytest.approx(distances * 0.008, rel=1e-3)


def test_voxels_below_the_threshold_keep_their_mean():
    result = fit(subjects(), Settings(threshold=0.38))
    mean = (true_maps(50, "F")["gm"] + true_maps(50, "M")["gm"]) / 2
    low, high = mean < 0.378, mean > 0.382
    assert gm(result, 20)[low] == pytest.approx(mean[low], abs=0.002)
    assert not result.r2["gm"].data[low].any() and result.r2["gm"].data[high].all()


@pytest.mark.parametrize("option", [0, 4])
def test_blocks_and_workers_do_not_change_the_model(monkeypatch, option):
    made = subjects(noise=0.05)
    whole = fit(made, Settings(option=option))
    monkeypatch.setattr(store, "_MOST_VOXELS_A_BLOCK", 50)
    alone = fit(made, Settings(option=option))
    with Runner(2) as runner:
        shared = fit(made, Settings(option=option), runner=runner)
    assert np.array_equal(gm(alone), gm(shared)) and list(alone.volumes) == list(shared.volumes)
    assert gm(alone) == pytest.approx(gm(whole), abs=1e-6)


def test_an_interrupted_fit_resumes_redoes_what_changed_and_leaves_no_scratch(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "_MOST_VOXELS_A_BLOCK", 100)

    def interrupt(stage, done, total):
        if stage == "Fitting gm" and done == 3:
            raise KeyboardInterrupt

    made = subjects(noise=0.05)
    other = [with_gm(made[0], made[0].image("gm").data + 0.1), *made[1:]]
    for cohort, blocks_left in ((made, 1), (other, 4)):
        with pytest.raises(KeyboardInterrupt):
            fit(made, runner=Runner(progress=interrupt, checkpoints=tmp_path / "kept"))
        next(tmp_path.rglob("*.maps")).write_bytes(b"cut short")
        with counting_steps() as computed:
            resumed = fit(cohort, runner=Runner(checkpoints=tmp_path / "kept"))
        assert sum(step == "Fitting gm" for _, step in computed) == blocks_left
        assert np.array_equal(gm(resumed), gm(fit(cohort)))
        assert not list(tmp_path.iterdir())


def test_temporary_scratch_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    seen = []
    fit(subjects(), runner=Runner(progress=lambda *_: seen.extend(tmp_path.rglob("*.maps"))))
    assert seen and not list(tmp_path.iterdir())


def test_the_48_voxel_orders_of_one_grid_give_the_same_model():
    made = subjects(noise=0.05)
    orders = itertools.product(
        itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    )
    turned = list(made)
    for n, order in enumerate(orders, start=5):
        image = nibabel.Nifti1Image(made[n].image("gm").data, VOXEL_TO_WORLD)
        image = image.as_reoriented(np.transpose(order))
        turned[n] = with_gm(made[n], image.get_fdata(), image.affine)
    assert np.array_equal(gm(fit(turned)), gm(fit(made)))


def test_subjects_with_unusable_maps_or_predictors_fail_by_name_and_the_rest_are_fitted(tmp_path):
    made = subjects()
    data, shifted = made[0].image("gm").data, VOXEL_TO_WORLD.copy()
    shifted[0, 3] += 1
    made[:7] = [
        with_gm(made[0], data, shifted),
        with_gm(made[1], data * 255),
        with_gm(made[2], data * 0),
        made[3],
        changed(made[4], age=None),
        changed(made[5], sex=None),
        changed(made[6], gm=None),
    ]
    table = write_cohort(made, tmp_path)
    damaged = tmp_path / "maps/3_gm.nii.gz"
    damaged.write_bytes(damaged.read_bytes()[:400])
    result = fit(table)
    causes = ("not on the grid", "unmodulated", "empty", "truncated", "`age`", "`sex`", "`gm`")
    assert len(reasons(result)) == 7
    for (status, reason), cause in zip(reasons(result).values(), causes, strict=True):
        assert status == "failed" and cause in reason
    assert result.model.subjects == 53
    assert result.model.age_range == (made[7].values["age"], 80)


def test_nan_voxels_are_missing_and_not_zero(tmp_path):
    made = subjects()
    for n in (29, 30):
        data = made[n].image("gm").data.copy()
        data[:3] = np.nan
        made[n] = with_gm(made[n], data)
    result = fit(write_cohort(made, tmp_path))
    assert gm(result) == pytest.approx(true_maps(50, "F")["gm"], abs=0.01)
    assert "168 NaN voxels" in reasons(result)["s30"][1]


def test_copied_and_outlying_maps_are_flagged():
    made = subjects(noise=0.03)
    made[8] = changed(made[8], gm=made[6].values["gm"])
    made[20] = with_gm(made[20], np.full(SHAPE, 0.9))
    said = reasons(fit(made))
    assert set(said) == {"s8", "s20"}
    assert "identical to those of s6" in said["s8"][1] and "as far from the mean" in said["s20"][1]


def test_constant_confounded_and_mostly_missing_predictors_are_dropped_with_a_note():
    made = [changed(s, field_strength=3.0, months=12 * s.values["age"]) for s in subjects()]
    made[0] = changed(made[0], quality=1.0, field_strength=None)
    usual, asked = fit(made), fit(made, Settings(predictors=("Sex", "months")))
    for result in (usual, asked):
        assert [p.name for p in result.model.predictors] == ["age", "sex"]
        assert result.model.subjects == 60
    assert "`field_strength` is the same" in usual.warnings[0] and "`quality`" in usual.warnings[1]
    assert "`months` follows" in asked.warnings[0]


def test_any_column_can_be_a_predictor_and_its_effect_is_mapped():
    offsets = {"A": 0.0, "B": 0.08, "C": -0.03}
    made = [
        changed(with_gm(s, s.image("gm").data + offsets[site]), site=site)
        for s, site in zip(subjects(), itertools.cycle(offsets))
    ]
    result = fit(made, Settings(predictors=("sex", "site")))
    assert gm(result, site="B") == pytest.approx(true_maps(50, "F")["gm"] + 0.08, abs=0.006)
    effects = analyses.covariate_effects(result.model, ["gm"])
    assert {name: maps["gm"].data.mean() for name, maps in effects.items()} == pytest.approx(
        {"sex: M − F": 0.06, "site: B − A": 0.08, "site: C − A": -0.03}, abs=0.001
    )


def test_thin_ages_are_warned_of_and_the_papers_brackets_leave_them_out():
    made = subjects(121)
    sparse = [s for s in made if s.values["age"] < 50 or s.values["age"] in (65, 80)]
    assert "to 80 years" in fit(sparse).warnings[0]
    result = fit(sparse, Settings(min_per_bracket=4))
    assert result.model.age_range == (20, 49.5)
    assert "aged 64 to under 66" in reasons(result)["s90"][1]


@pytest.mark.parametrize(
    ("cohort", "settings", "cause"),
    [
        (subjects(9), {}, "at least 10 subjects"),
        ([changed(s, age=30) for s in subjects()], {}, "same age"),
        ([changed(s, age=None) for s in subjects()], {}, "no `age`"),
        (subjects(names=("wm",)), {}, "no `gm`"),
        (subjects(), {"predictors": ("height",)}, "no `height`"),
        (subjects(), {"predictors": ("gm",)}, "holds files"),
        ([changed(s, name=s.id) for s in subjects()], {"predictors": ("name",)}, "too many"),
        (subjects(), {"option": 5}, "no option 5"),
        (subjects(), {"final_terms": 50}, "forward terms"),
        (subjects(), {"penalty": float("nan")}, "penalty"),
    ],
)
def test_what_cannot_be_fitted_is_refused(cohort, settings, cause):
    with pytest.raises(InputError, match=cause):
        fit(cohort, Settings(**settings))


def test_a_t1_in_native_space_is_left_out_with_a_note():
    scan = Image(np.ones((9, 9, 9)), np.eye(4))
    result = fit([changed(s, image=scan) for s in subjects()])
    assert result.model.names == ("gm",) and "No T1 template" in result.warnings[0]


def test_inhomogeneity_is_the_mean_difference_from_the_26_neighbours():
    volume = np.random.default_rng(0).random((4, 5, 3)) ** 3
    differences = [
        abs(volume[a] - volume[b])
        for a, b in itertools.permutations(np.ndindex(volume.shape), 2)
        if volume[a] > 0.1 and np.abs(np.subtract(a, b)).max() == 1
    ]
    assert analyses.inhomogeneity(volume) == pytest.approx(100 * np.mean(differences))


def test_the_comparisons_match_what_independent_noise_predicts():
    result = fit(subjects(150, noise=0.05), Settings(compare_options=True, compare_means=True))
    fits = {row["option"]: row for row in result.fits}
    assert fits[1]["inhomogeneity_pct"] < fits[4]["inhomogeneity_pct"]
    assert fits[1]["r2"] < fits[4]["r2"]
    draws = [row for row in result.comparison if row["sample_size"] == 25]
    plain, generated = (np.mean([r[k] for r in draws]) for k in ("plain_mean_ml", "unfiltered_ml"))
    # Noise and the spread over age and sex, in a mean of 25 against a mean of 50 others.
    sd = np.sqrt(0.05**2 * (1 / 25 + 1 / 50) + (0.035**2 + 0.03**2) * 0.75 / 25)
    assert plain == pytest.approx(sd * np.sqrt(2 / np.pi) * np.prod(SHAPE) * 0.008, rel=0.15)
    assert generated < plain
