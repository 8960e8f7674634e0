"""Group comparisons on simulated volumes, whose true differences are known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from brainnorm import InputError, Subject
from brainnorm.agsn import Settings, normalize
from brainnorm.comparison import statistics
from brainnorm.comparison.regression import adjusted_differences
from brainnorm.io.tables.volumes import Listed
from brainnorm.report import agsn as report
from brainnorm.simulation.label_maps import null_volumes


def cohort(volumes, **columns):
    """Structures count from 1."""
    return [
        Subject(
            f"s{n}",
            {
                "measurements": tuple(
                    Listed(m, "", v) for m, v in enumerate(row.tolist(), start=1) if v == v
                ),
                **{name: np.asarray(values, object)[n] for name, values in columns.items()},
            },
        )
        for n, row in enumerate(volumes)
    ]


def simulated(counts=(15, 25), structures=5, seed=0, **more):
    """Volumes, and the columns of a cohort."""
    volumes, groups, icv, age = null_volumes(np.random.default_rng(seed), counts, structures)
    return volumes, {"group": np.array(list("abc"))[groups], "icv": icv, "age": age, **more}


def compare(volumes, columns, covariates=("age",)):
    return normalize(cohort(volumes, **columns), Settings(reference="icv", covariates=covariates))


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("counts", [(15, 25), (12, 8, 20)])
def test_the_regression_agrees_with_statsmodels(counts):
    site = np.arange(40) % 3 + 1.0
    volumes, columns = simulated(counts, sex=list("FFM" * 5 + "MF" * 13)[:40], site=site)
    volumes[[3, 30], 2] = np.nan
    result = compare(volumes, columns, "Age, sex,site")
    group, male = columns["group"], np.array(columns["sex"]) == "M"
    names = sorted(set(group))
    covariates = [columns["icv"], columns["age"], male, site == 2, site == 3]
    design = np.column_stack([*(group == name for name in names), *covariates]).astype(float)
    assert len(result.comparisons) == 5 * len(names) * (len(names) - 1) / 2

    for row in result.comparisons:
        known = np.isfinite(volumes[:, row["label"] - 1])
        x, members = design[known], group[known]
        fit = sm.OLS(volumes[known, row["label"] - 1], x).fit(cov_type="HC2")
        contrast = np.zeros(x.shape[1])
        contrast[[names.index(row["group_a"]), names.index(row["group_b"])]] = -1, 1
        test = fit.t_test(contrast)
        difference, error = test.effect.item(), test.sd.item()

        # Satterthwaite's degrees of freedom, from the full matrices.
        residual_maker = np.eye(len(x)) - x @ np.linalg.pinv(x)
        free = np.diag(residual_maker)
        form = residual_maker * ((contrast @ np.linalg.pinv(x)) ** 2 / free) @ residual_maker
        form *= [np.sum(fit.resid[members == m] ** 2) / free[members == m].sum() for m in members]
        freedom = np.trace(form) ** 2 / np.trace(form @ form)

        assert row["adjusted_difference_mm3"] == pytest.approx(difference)
        assert row["adjusted_df"] == pytest.approx(freedom)
        assert (row["adjusted_low_mm3"], row["adjusted_high_mm3"]) == pytest.approx(
            stats.t.interval(0.95, freedom, difference, error)
        )
        assert row["adjusted_p"] == pytest.approx(2 * stats.t.sf(abs(difference) / error, freedom))
        assert row["adjusted_n_a"] == np.sum(members == row["group_a"])
        if len(names) == 2:
            assert row["adjusted_d"] == pytest.approx(difference / np.sqrt(fit.mse_resid))
    assert result.comparisons["adjusted_q"][:5] == pytest.approx(
        stats.false_discovery_control(result.comparisons["adjusted_p"][:5])
    )


def test_without_covariates_it_is_welchs_test():
    volumes, groups, *_ = null_volumes(np.random.default_rng(0), (6, 19), 4, spread=3)
    (found,) = adjusted_differences(volumes, groups, np.empty((25, 0)), 2).values()
    welch = stats.ttest_ind(volumes[6:], volumes[:6], equal_var=False)
    assert found.p == pytest.approx(welch.pvalue) and found.freedom == pytest.approx(welch.df)


@pytest.mark.parametrize("spread", [1 / 3, 1, 3])
@pytest.mark.parametrize("counts", [(6, 6), (6, 60), (10, 40), (30, 30)])
def test_groups_that_differ_only_in_head_size_and_age_differ_in_5_percent_of_tests(counts, spread):
    random, significant, covered = np.random.default_rng(0), [], []
    for _ in range(100):
        volumes, groups, icv, age = null_volumes(random, counts, 100, spread)
        design = np.column_stack([icv, age])
        significant.append(adjusted_differences(volumes, groups, design, 2)[0, 1].p < 0.05)
        found = adjusted_differences(volumes - 300 * groups[:, None], groups, design, 2)[0, 1]
        covered.append(np.abs(found.difference + 300) < found.margin)
    assert np.mean(significant) == pytest.approx(0.05, abs=0.02)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


def test_shares_of_the_reference_mistake_head_size_for_an_effect_and_the_regression_does_not():
    volumes, columns = simulated((60, 60), 400)
    volumes *= np.exp(0.003 * columns["age"])[:, None]  # Now age has no effect.
    found = compare(volumes, columns, ()).comparisons
    assert np.mean(np.array(found["relative_p"]) < 0.05) > 0.4
    assert np.mean(np.array(found["adjusted_p"]) < 0.05) == pytest.approx(0.05, abs=0.025)


def test_random_halves_have_a_large_scaled_d_and_a_small_adjusted_one():
    random, scaled, adjusted = np.random.default_rng(0), [], []
    for _ in range(40):
        icv = random.normal(1400, 130, 40)
        gyri = 630 * icv * random.normal(1, 0.014, 40)
        (row,) = compare(gyri[:, None], {"group": list("ab" * 20), "icv": icv}, ()).comparisons
        scaled.append(abs(row["scaled_cohens_d"]) > 0.8)
        adjusted.append(abs(row["adjusted_d"]) > 0.8)
    assert np.mean(scaled) > 0.5 and np.mean(adjusted) <= 0.05


def test_a_true_loss_is_found_and_the_report_opens_with_it_and_shows_nothing_scaled():
    volumes, columns = simulated((30, 30))
    volumes[30:, 1] -= 600
    result = compare(volumes, columns)
    (row,) = (row for row in result.comparisons if row["adjusted_q"] < 0.05)
    assert row["label"] == 2 and row["adjusted_low_mm3"] < -600 < row["adjusted_high_mm3"]
    page = report.page(result, result.subjects, [])
    assert page.sections[0].title == "Group comparisons"
    inner = [b for block in page.sections[0].blocks for b in getattr(block, "blocks", [block])]
    shown = {column.key for block in inner for column in getattr(block, "columns", ())}
    assert "adjusted_d" in shown and not [k for k in shown if k.startswith(("scaled", "relative"))]
    assert "regressed on group, the intracranial volume (icv) and age" in page.methods
    assert not result.warnings


def test_a_subject_without_a_covariate_is_named_and_left_out_of_the_regression_alone():
    volumes, columns = simulated()
    rest = compare(volumes[2:], {name: values[2:] for name, values in columns.items()})
    result = compare(volumes, columns | {"age": [None, "old", *columns["age"][2:]]})
    assert result.comparisons["adjusted_p"] == pytest.approx(rest.comparisons["adjusted_p"])
    assert [row["subject"] for row in result.subjects if "`age`" in row["reason"]] == ["s0", "s1"]
    assert len(result.factors) == 40


def test_groups_that_barely_overlap_are_warned_of():
    volumes, columns = simulated()
    assert "barely overlap" not in said(compare(volumes, columns))
    apart = columns | {"age": np.r_[np.linspace(20, 42, 15), np.linspace(40, 80, 25)]}
    assert "barely overlap in `age`" in said(compare(volumes, apart))
    sites = columns | {"site": list("x" * 14 + "y" * 25 + "x")}
    assert "barely overlap in `site`" in said(compare(volumes, sites, ("site",)))


@pytest.mark.parametrize("site", [list("x" * 15 + "y" * 25), [None] * 15 + list("xy" * 13)[:25]])
def test_groups_that_cannot_be_separated_from_a_covariate_get_no_number(site):
    result = compare(*simulated(site=site), ("site",))
    assert set(result.comparisons["adjusted_p"]) == {None}
    assert "no adjusted comparison" in said(result)
    assert report.page(result, result.subjects, []).sections[0].title == "Group comparisons"


def test_a_site_of_one_subject_and_a_repeated_covariate_change_nothing():
    volumes, columns = simulated()
    rest = compare(volumes[1:], {name: values[1:] for name, values in columns.items()})
    more = {"site": ["x"] + ["y"] * 39, "months": 12 * columns["age"], "tesla": [3] * 40}
    result = compare(volumes, columns | more, ("age", "months", "site", "tesla", "icv"))
    assert result.comparisons["adjusted_p"] == pytest.approx(rest.comparisons["adjusted_p"])
    assert "`tesla` is the same" in said(result)


def test_people_who_repeat_are_named_whether_the_cohort_says_so_or_not():
    volumes, columns = simulated()
    assert "repeat" not in said(compare(volumes, columns))
    twice = columns | {"person": [*range(39), 0]}
    assert "people repeat among s0, s39" in said(compare(volumes, twice))
    volumes[3] = volumes[20]
    assert "people repeat among s3, s20" in said(compare(volumes, columns))


def test_the_reference_itself_is_not_tested():
    volumes, columns = simulated()
    rows = normalize(cohort(volumes, **columns), Settings(reference="1")).comparisons
    assert [p is None for p in rows["adjusted_p"]] == [True, False, False, False, False]


def test_an_unused_confounder_codes_used_as_amounts_and_tiny_groups_are_warned_of():
    volumes, columns = simulated((30, 30), ward=np.arange(60) % 4)
    warnings = said(compare(volumes, columns, ("ward",)))
    assert "--covariates ward,age" in warnings and "`ward` is used as an amount" in warnings
    assert "Fewer than 5 subjects are compared in 'a'" in said(compare(*simulated((3, 20))))
    assert "no two groups" in said(compare(*simulated((20,))))


@pytest.mark.parametrize(
    ("covariate", "cause"),
    [("iq", "no `iq`"), ("group", "makes the groups"), ("image", "files"), ("note", "too many")],
)
def test_covariates_that_cannot_work_are_refused(covariate, cause):
    given = simulated(image=["a.nii"] * 40, note=[f"n{n}" for n in range(40)])
    with pytest.raises(InputError, match=cause):
        compare(*given, (covariate,))


@pytest.mark.parametrize("count", [4, 12, 100])
def test_the_correlation_that_chance_allows_is_exceeded_once_in_20_samples(count):
    a, b = np.random.default_rng(0).normal(size=(2, count, 100))
    beyond = np.abs(statistics.correlations(a, b)) > statistics.chance_correlation(count)
    assert beyond.mean() == pytest.approx(0.05, abs=0.008)
