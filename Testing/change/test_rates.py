"""Changes and rates from known volumes, and their comparison between groups."""

import numpy as np
import pytest
from scipy import stats

from brainnorm import Cohort, Subject
from brainnorm.batch.ledger import Ledger
from brainnorm.change import Settings, rates
from brainnorm.change.people import people_in
from brainnorm.change.tables import BRAIN, Series
from brainnorm.problems import collect_warnings


def series(volumes, years):
    return Series(None, BRAIN, 1.0, np.array(volumes, float), years)


def test_a_change_is_a_percentage_of_the_mean_so_that_a_swap_changes_only_its_sign():
    forth, back = series([105, 95], (0, 2)), series([95, 105], (0, 2))
    assert (forth.change_percent, forth.rate_percent_per_year) == (-10, -5)
    assert (back.change_percent, back.rate_percent_per_year) == (10, 5)
    assert series([105, 95], None).rate_percent_per_year is None


def test_the_rate_of_several_visits_is_the_slope_of_all():
    years, volumes = (0, 0.5, 1, 4), [100, 101, 97, 92]
    expected = 100 * stats.linregress(years, volumes).slope / np.mean(volumes)
    assert series(volumes, years).rate_percent_per_year == pytest.approx(expected)


def compared(settings, spoil=lambda person, visit, values: values):
    """Of 16 people, with two or three visits. Also each one's true rate and first age."""
    random = np.random.default_rng(0)
    true, ages = random.normal(-0.5 - np.arange(16) % 2, 0.3), random.uniform(60, 80, 16)
    subjects = []
    for n in range(16):
        for visit in range(2 + (n % 3 == 0)):
            values = {
                "person": str(n),
                "years": visit,
                "age": ages[n] + visit,
                "group": "ab"[n % 2],
            }
            subjects.append(Subject(f"{n}-{visit}", spoil(n, visit, values)))
    cohort, found = Cohort(tuple(subjects[::-1])), {}
    people, ledger = people_in(cohort)[::-1], Ledger(cohort)
    for person in people:
        times = np.arange(len(person.visits))
        volumes = 100 + true[int(person.id)] * (times - times.mean())
        found[person.id] = {BRAIN: series(volumes, person.years)}
    with collect_warnings() as warnings:
        (row,) = rates.compare(people, found, cohort, settings, ledger)[0].table
    return row, true, ages, " ".join(warnings), ledger


def test_each_person_counts_once_whatever_their_visits():
    row, true, _, said, _ = compared(Settings())
    assert row["adjusted_p"] == pytest.approx(
        stats.ttest_ind(true[::2], true[1::2], equal_var=False).pvalue
    )
    assert (row["adjusted_n_a"], row["adjusted_n_b"]) == (8, 8)
    assert "repeat" not in said


def test_age_is_held_equal_as_at_the_first_visit_even_if_only_a_later_one_gives_it():
    def spoil(person, visit, values):
        return values | {"age": None} if (person, visit) == (3, 0) else values

    row, true, ages, *_ = compared(Settings(covariates=("age",)), spoil)
    design = np.column_stack([np.ones(16), np.arange(16) % 2, ages])
    expected = np.linalg.lstsq(design, true)[0][1]
    assert row["adjusted_difference_percent_per_year"] == pytest.approx(expected)


def test_someone_without_time_or_who_changes_group_is_named():
    def spoil(person, visit, values):
        untimed = {"years": None, "age": None} if person == 2 else {}
        return values | untimed | ({"group": "b"} if (person, visit) == (4, 1) else {})

    row, _, _, said, ledger = compared(Settings(), spoil)
    assert (row["adjusted_n_a"], row["adjusted_n_b"]) == (7, 8)
    assert "so 2 cannot take part" in said
    assert "differ in `group`" in ledger.verdict("4-0").reason
