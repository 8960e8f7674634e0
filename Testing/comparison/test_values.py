"""The comparison that `regions` and `change` share, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

from brainnorm.batch.ledger import Ledger
from brainnorm.comparison.values import Plan, compare_groups
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings

RANDOM = np.random.default_rng(0)
AGES, SIZES, IS_ILL = RANDOM.uniform(50, 80, 24), RANDOM.normal(1500, 99, 24), np.arange(24) >= 12
RATES = -0.02 * AGES[:, None] - IS_ILL[:, None] * [1.0, 0.0] + RANDOM.normal(0, 0.2, (24, 2))
COHORT = Cohort(
    tuple(
        Subject(str(n), {"age": AGES[n], "group": "ill" if IS_ILL[n] else "well"})
        for n in range(24)
    )
)


def compared(ledger, covariates=("age",), **options):
    plan = Plan.of(COHORT, "group", covariates, ledger)
    measures = Table.from_rows(("name",), [("lost",), ("kept",)])
    values = dict(zip(COHORT.ids, RATES, strict=True))
    with collect_warnings() as warnings:
        return compare_groups(plan, values, measures, ledger, file="a.csv", **options), warnings


def test_negative_values_agree_with_least_squares_without_whoever_failed():
    ledger = Ledger(COHORT)
    ledger.fail("0", "It is spoilt.")
    sizes = {"head size": dict(zip(COHORT.ids, SIZES, strict=True))}
    found, warnings = compared(ledger, suffix="_percent", sizes=sizes)
    design = sm.add_constant(np.column_stack([IS_ILL, AGES, SIZES]))[1:]
    expected = [sm.OLS(rates[1:], design).fit().params[1] for rates in RATES.T]
    assert found.table["adjusted_difference_percent"] == pytest.approx(expected)
    assert [q < 0.05 for q in found.table["adjusted_q"]] == [True, False]
    assert found.makeup["well"]["subjects"] == "11" and not warnings


def test_a_group_that_is_left_with_one_subject_is_named():
    ledger = Ledger(COHORT)
    for subject in COHORT.ids[13:]:
        ledger.fail(subject, "It is spoilt.")
    found, warnings = compared(ledger, ())
    assert not len(found.table) and "no comparison with 'ill'" in warnings[0]


def test_a_missing_covariate_is_refused_by_the_plan():
    with pytest.raises(InputError, match="sex"):
        Plan.of(COHORT, "group", ["sex"], Ledger(COHORT))
