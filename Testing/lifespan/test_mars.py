from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from brainnorm.lifespan import Settings, glm, options
from brainnorm.lifespan.mars import Search, centred
from brainnorm.lifespan.splines import Cubics, candidate_hinges
from helpers import lifespan_curves


def cohort(subjects, voxels, noise=0.06):
    who = lifespan_curves.people(subjects)
    x = np.array([who["age"], who["sex"] == "M", who["field_strength"], who["quality"]], float)
    x = (x - x.min(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)
    truth = lifespan_curves.true_curves(who, voxels)
    return x, truth, truth + np.random.default_rng(1).normal(0, noise, truth.shape)


def fitted_values(search, y):
    fits = search.fit(centred(y))
    rows = zip(fits.codes, fits.coefficients, strict=True)
    shifts = [b[c >= 0] @ centred(search.hinges.cubics(c[c >= 0])(search.x)) for c, b in rows]
    return y.mean(axis=1, keepdims=True) + shifts, fits


def residual(rows, y):
    design = np.vstack([np.ones(len(y)), *rows]).T
    return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)


def plain_terms(search, y):
    """Friedman's two passes, with his mirrored pairs and a least-squares fit for every choice."""
    hinges, basis = search.hinges, search.hinges(search.x)
    mirrored = np.maximum(hinges.knot[:, None] - search.x[hinges.column], 0)
    terms = list(range(len(hinges)))
    if search.forward_knots is not None:
        rest, terms = terms, [n for n in terms if hinges.knot[n] == 0]
        for _ in range(search.forward_knots):
            left = [n for n in rest if n not in terms]
            terms.append(min(left, key=lambda n: residual([*basis[[*terms, n]], mirrored[n]], y)))
    met = [terms]
    while terms:
        columns = hinges.column[terms].tolist()
        free = [t for t in terms if hinges.knot[t] > 0 or columns.count(hinges.column[t]) == 1]
        fewer = ([t for t in terms if t != dropped] for dropped in free)
        met.append(terms := min(fewer, key=lambda kept: residual(basis[kept], y)))

    def gcv(kept):
        parameters = len(kept) + 1 + search.penalty * len(kept) / 2
        return residual(basis[kept], y) / len(y) / (1 - parameters / len(y)) ** 2

    return sorted(min((kept for kept in met if len(kept) < search.most_terms), key=gcv))


@pytest.mark.parametrize("option", [2, 4])
def test_the_batched_passes_choose_the_terms_that_plain_least_squares_does(option):
    x, _, y = cohort(200, 12, noise=0.02)
    totals = y.mean(axis=0)
    search = options.global_search(x, totals, Settings(forward_terms=19, penalty=3))
    search = options.voxel_search(search, totals, option)
    for terms, response in zip(search.terms(centred(y)), y, strict=True):
        assert terms[terms >= 0].tolist() == plain_terms(search, response)


@pytest.mark.parametrize(("option", "voxels"), [(1, 20), (2, 300), (4, 300)])
def test_coefficients_and_r2_are_those_of_least_squares(option, voxels):
    x, _, y = cohort(600, voxels)
    totals = y.mean(axis=0)
    search = options.voxel_search(options.global_search(x, totals, Settings()), totals, option)
    values, fits = fitted_values(search, y)
    for response, own, codes, r2 in zip(y, values, fits.codes, fits.r2, strict=True):
        least = residual(search.hinges.cubics(codes[codes >= 0])(x), response)
        assert np.sum((own - response) ** 2) == pytest.approx(least, rel=1e-8)
        assert r2 == pytest.approx(1 - least / residual([], response), abs=1e-8)


def test_a_cubic_joins_its_hinge_with_equal_value_and_slope():
    x = np.linspace(0, 1, 101)
    joint = CubicHermiteSpline([0.2, 0.7], [0, 0.4], [0, 1])
    expected = np.where((x > 0.2) & (x < 0.7), joint(x), np.maximum(x - 0.3, 0))
    cubic = Cubics(*(np.array([value]) for value in (0, 0.2, 0.3, 0.7)))
    assert cubic(x[None])[0] == pytest.approx(expected)


def test_side_knots_lie_halfway_to_the_next_knot_of_the_same_predictor():
    hinges = candidate_hinges(np.tile(np.linspace(0, 1, 11), (2, 1)), 1, 2)
    wanted = [(0, 0), (0, 0.2), (0, 0.6), (1, 0.4)]
    terms = [
        np.flatnonzero((hinges.column == c) & np.isclose(hinges.knot, k))[0] for c, k in wanted
    ]
    cubics = hinges.cubics(hinges.cubic_codes(np.array([[*terms, -1]]))[0, :-1])
    assert cubics.low == pytest.approx([0, 0.1, 0.4, 0.2])
    assert cubics.high == pytest.approx([0, 0.4, 0.8, 0.7])


def test_knots_keep_to_the_spans_when_ages_are_whole_years():
    ages = np.random.default_rng(0).integers(0, 41, 500) / 40
    hinges = candidate_hinges(np.array([ages, ages > 0.5]), 20, 10)
    counts = [np.sum((ages > a) & (ages <= b)) for a, b in pairwise(hinges.knot[1:-1])]
    assert min(counts) >= 20 and len(counts) > 12
    assert min(np.sum(ages <= hinges.knot[1]), np.sum(ages > hinges.knot[-2])) >= 10
    assert np.sum(hinges.column == 1) == 1


def test_the_spans_are_the_papers_in_a_large_cohort_and_shrink_in_a_small_one():
    assert Settings().spans(1914) == (20, 10)
    assert Settings().spans(124) == (12, 10)
    assert Settings().spans(30) == (5, 5)
    assert Settings(min_span=30, end_span=3).spans(124) == (30, 3)


@pytest.mark.parametrize("option", [2, 3, 4])
def test_curves_with_a_childhood_peak_are_recovered_within_0_012(option):
    x, truth, y = cohort(1914, 150)
    totals = y.mean(axis=0)
    search = options.voxel_search(options.global_search(x, totals, Settings()), totals, option)
    values, fits = fitted_values(search, y)
    assert np.sqrt(np.mean((values - truth) ** 2)) < 0.012
    assert (fits.codes >= 0).sum(axis=1).max() <= 7
    assert fits.r2.mean() > glm.r2(glm.orthonormal_basis(x), centred(y)).mean()


def test_each_option_is_bound_by_the_global_model_as_the_paper_says():
    x, _, y = cohort(1000, 80, noise=0.03)
    totals = y.mean(axis=0)
    free = options.global_search(x, totals, Settings(final_terms=6))

    def models(search, responses):
        chosen = (search.hinges[terms[terms >= 0]] for terms in search.terms(centred(responses)))
        return [set(zip(hinges.column, hinges.knot, strict=True)) for hinges in chosen]

    def closest(model):
        knots = sorted(knot for column, knot in model if column == 0 and knot > 0)
        return min((np.sum((x[0] > a) & (x[0] <= b)) for a, b in pairwise(knots)), default=np.inf)

    (pruned,) = models(free, totals[None])
    (unpruned,) = models(replace(free, pruned=False, most_terms=40), totals[None])
    one, two, three, four = (models(options.voxel_search(free, totals, n), y) for n in (1, 2, 3, 4))
    assert all(model == pruned for model in one)
    assert all(model <= unpruned for model in two) and not all(model <= pruned for model in two)
    assert max(map(len, three)) <= len(pruned)
    assert min(map(closest, three)) >= closest(pruned) > min(map(closest, four))
    assert not all(model <= unpruned for model in four)


def test_a_sharp_bend_is_not_blunted():
    x, _, _ = cohort(1914, 1)
    truth = 0.4 + np.maximum(0.15 - x[0], 0)[None]
    values, _ = fitted_values(Search(x, candidate_hinges(x, 20, 10), 3, 4, 5), truth)
    assert np.abs(values - truth).max() < 0.012


def test_constant_and_exactly_linear_voxels_get_no_spare_terms():
    x, _, _ = cohort(100, 1)
    y = np.array([np.zeros(100), 0.2 + 0.5 * x[0]])
    values, fits = fitted_values(Search(x, candidate_hinges(x, 5, 5), 3, 8, 17), y)
    assert (fits.codes >= 0).sum(axis=1).tolist() == [0, 1]
    assert values == pytest.approx(y)
    assert fits.r2 == pytest.approx([0, 1])


def test_cross_validation_takes_the_penalty_that_predicts_left_out_subjects_best(monkeypatch):
    x, _, y = cohort(400, 1, noise=0.03)
    monkeypatch.setattr(options, "PENALTIES", (0.0, 3.0, 300.0))
    assert options.global_search(x, y[0], Settings(final_terms=40)).penalty == 3


def test_the_glm_agrees_with_statsmodels():
    import statsmodels.api as sm

    x, _, y = cohort(200, 1)
    expected = sm.OLS(y[0], sm.add_constant(np.vstack([x, x[0] ** 2, x[0] ** 3]).T)).fit()
    assert glm.r2(glm.orthonormal_basis(x), centred(y))[0] == pytest.approx(expected.rsquared)
    assert glm.fitted_curve(x, y[0], x) == pytest.approx(expected.fittedvalues)
