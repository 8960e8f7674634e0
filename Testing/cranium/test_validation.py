"""The statistics, against statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from brainnorm.cranium.validation import validate


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(1)
    x = random.normal(0.78, 0.07, 50)
    frame = pd.DataFrame({"x": x, "known": 130 + 1700 * x + random.normal(0, 45, 50)})
    frame["icv"] = frame.known + random.normal(25, 30, 50)
    frame["age"] = np.where(np.arange(50) < 4, np.nan, random.uniform(26, 78, 50))
    frame["group"] = [*random.choice(list("abc"), 47), None, None, None]
    return frame


def validated(frame):
    groups = [group if isinstance(group, str) else None for group in frame.group]
    known, x, icv, age = (frame[name].to_numpy() for name in ("known", "x", "icv", "age"))
    return validate("known", list(map(str, frame.index)), known, x, icv, groups, age)


@pytest.mark.parametrize(
    ("term", "needs", "smaller", "larger"),
    [
        ("cranium_scaling", "x", "1", "x"),
        ("group", "group", "x", "x + group"),
        ("group:cranium_scaling", "group", "x + group", "x * group"),
        ("age", "age", "x", "x + age"),
        ("age:cranium_scaling", "age", "x + age", "x * age"),
    ],
)
def test_the_ancova_is_that_of_statsmodels(frame, term, needs, smaller, larger):
    used = frame.dropna(subset=needs)
    wanted = anova_lm(*(ols(f"known ~ {terms}", used).fit() for terms in (smaller, larger))).iloc[1]
    (row,) = (row for row in validated(frame).ancova if row["term"] == term)
    assert (row["n"], row["df"], row["df_residual"]) == (len(used), wanted.df_diff, wanted.df_resid)
    assert (row["f"], row["p"]) == pytest.approx((wanted.F, wanted["Pr(>F)"]))


def test_the_prediction_interval_is_that_of_statsmodels(frame):
    wanted = ols("known ~ x", frame).fit().get_prediction().summary_frame()
    points = validated(frame).points
    np.testing.assert_allclose(points["prediction_low_ml"], wanted.obs_ci_lower)
    np.testing.assert_allclose(points["prediction_high_ml"], wanted.obs_ci_upper)


def test_correlations_overall_and_by_group_are_those_of_scipy(frame):
    rows = validated(frame).correlations
    assert len(rows) == 8
    for row in rows:
        used = frame if row["group"] == "all" else frame[frame.group == row["group"]]
        wanted = stats.pearsonr(used.icv if row["measure"] == "icv_ml" else used.x, used.known)
        assert (row["r"], row["p"]) == pytest.approx(tuple(wanted))
        assert (row["r_low"], row["r_high"]) == pytest.approx(tuple(wanted.confidence_interval()))


def test_the_iccs_follow_from_a_two_way_anova(frame):
    long = frame[["icv", "known"]].reset_index().melt("index")
    rows, columns, error = anova_lm(ols("value ~ C(index) + variable", long).fit()).mean_sq
    (row,) = validated(frame).agreement
    assert row["icc_consistency"] == pytest.approx((rows - error) / (rows + error))
    assert row["icc_agreement"] == pytest.approx(
        (rows - error) / (rows + error + 2 * (columns - error) / 50)
    )
    differences = frame.icv - frame.known
    assert row["limit_high_ml"] == pytest.approx(differences.mean() + 1.96 * differences.std())


def test_what_the_cohort_cannot_answer_is_left_out(frame):
    result = validated(frame.assign(group="a", age=40.0))
    assert result.ancova["term"] == ["cranium_scaling"]
    assert set(result.correlations["group"]) == {"all"}
