"""The language map, on simulated sites whose true rates are known."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from brainnorm import Table, csm
from brainnorm.csm.language import language_map
from brainnorm.csm.scores.statistics import Rate
from brainnorm.problems import collect_warnings
from brainnorm.report.csm import language

# The usual number of one patient's contacts in each parcel.
CONTACTS = {"temporal": 10, "frontal": 6, "angular": 2, "cuneus": 0.3, "pole": 0.1}


def simulated(random, rates=None, patients=20, alike=0.0):
    """Language at 8% of all sites. With `alike`, a patient's sites in a parcel go together."""
    rows = []
    for subject in range(patients):
        for parcel, usual in CONTACTS.items():
            rate = (rates or {}).get(parcel, 0.08)
            if alike:
                rate = random.beta(*np.array([rate, 1 - rate]) * (1 / alike - 1))
            rows += [
                {"subject": f"p{subject}", "parcel": parcel, "language": int(found), "tested": 1}
                | {"method": "m", "contact": "surface", "hemisphere": "lh", "off_surface_mm": 0}
                for found in random.random(random.poisson(usual)) < rate
            ]
    return Table(tuple(rows[0]), rows)


def mapped(sites):
    return language_map.by_parcel(sites, "m", pooled=False)


@pytest.mark.parametrize("alike", [0, 0.3])
def test_with_language_everywhere_alike_no_parcel_stands_out(alike):
    random = np.random.default_rng(0)
    maps = [mapped(simulated(random, alike=alike)) for _ in range(150)]
    assert np.mean([bool(language_map.standing_out(own)) for own in maps]) <= 0.05
    coloured = list(map(language_map.well_tested, maps))
    shown, plain = (
        np.mean([np.ptp(own[key]) for own in coloured]) for key in ("shown_rate", "rate")
    )
    assert shown < plain / 3
    rows = [row for own in maps for row in own]
    assert np.mean([row["rate_low"] <= 0.08 <= row["rate_high"] for row in rows]) >= 0.94

    def mean(parcel, column):
        return np.mean([row[column] for row in rows if row["parcel"] == parcel])

    assert mean("temporal", "share") > 2 * mean("angular", "share")
    assert [mean(p, "rate") for p in ("temporal", "angular")] == pytest.approx(
        [0.08] * 2, abs=0.015
    )


def test_a_true_language_area_stands_out_though_few_sites_lie_in_it():
    table = mapped(simulated(np.random.default_rng(0), {"angular": 0.5}))
    assert [row["parcel"] for row in language_map.standing_out(table)] == ["angular"]
    assert language_map.standing_out(table)[0]["shown_rate"] == pytest.approx(0.5, abs=0.15)
    assert "higher than chance explains in left angular" in language.findings(table)[0]
    assert {*language_map.well_tested(table)["parcel"]} == {"temporal", "frontal", "angular"}


def test_one_patient_with_many_language_sites_makes_no_language_area():
    sites = simulated(np.random.default_rng(0))
    his = {**sites.rows[0], "parcel": "angular", "language": 1}
    table = mapped(Table(sites.columns, [*sites, *[his] * 30]))
    (row,) = (row for row in table if row["parcel"] == "angular")
    assert stats.binomtest(row["language_sites"], row["sites_tested"], 0.15).pvalue < 1e-4
    assert not language_map.standing_out(table)
    assert "No parcel’s rate stands out" in language.findings(table)[0]


def test_the_interval_is_korn_and_graubards_from_statsmodels_clustered_error():
    positive, sites = np.array([0, 5, 1, 0, 7, 2]), np.array([6, 8, 9, 4, 10, 12])
    flags = np.concatenate([np.arange(n) < k for k, n in zip(positive, sites, strict=True)])
    clusters = {"groups": np.repeat(range(6), sites)}
    fit = sm.OLS(flags.astype(float), np.ones(len(flags))).fit("pinv", "cluster", clusters)
    rate, t = fit.params[0], stats.t.ppf(0.975, [len(flags) - 1, 5])
    worth = rate * (1 - rate) / fit.bse[0] ** 2 * (t[0] / t[1]) ** 2
    expected = sm.stats.proportion_confint(rate * worth, worth, method="beta")
    assert Rate.of(positive, sites).interval == pytest.approx(expected)


def test_patients_with_only_positive_sites_are_named():
    sites = simulated(np.random.default_rng(0), {"temporal": 0.6})

    def warnings(kept):
        with collect_warnings() as said:
            language_map.check(Table(sites.columns, list(filter(kept, sites))))
        return " ".join(said)

    assert not warnings(lambda row: True)
    assert "of every patient is a language site" in warnings(lambda row: row["language"])
    assert "site of p3 is" in warnings(lambda row: row["language"] or row["subject"] != "p3")


@pytest.mark.parametrize(("x_mm", "mirror", "warns"), [(50, 1, 1), (-50, 1, 0), (50, 0, 0)])
def test_pooling_language_from_both_sides_is_warned_of(x_mm, mirror, warns):
    rows = [(s, "1", "m", x, 0, 0, 1) for s, x in zip("abc", (-50, -52, x_mm), strict=True)]
    table = Table.from_rows(("subject", "site", "method", "x", "y", "z", "language"), rows)
    said = " ".join(csm.score(table, mirror=bool(mirror)).warnings)
    assert ("pools language from both sides" in said) == warns
