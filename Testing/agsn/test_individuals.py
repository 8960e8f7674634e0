"""One person against controls, on simulated volumes."""

import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from brainnorm import InputError
from brainnorm.agsn.prediction import predict
from brainnorm.cli import main
from brainnorm.report.agsn import findings
from brainnorm.simulation.label_maps import null_volumes
from helpers.volume_cohorts import LEFT_HIPPOCAMPUS, RIGHT_HIPPOCAMPUS, named, people, reason, said


def test_volumes_and_asymmetries_get_statsmodels_prediction_intervals():
    age, sex = np.linspace(20, 70, 15)[::-1].copy(), list("FM" * 8)[:15]
    age[12:] = 40, 50, 60
    cohort = people(12, 3, age=age, sex=sex)
    cohort.volumes[4, RIGHT_HIPPOCAMPUS] = np.nan
    result = cohort.study(controls="Control", covariates="age,sex", structures="47,48")
    left, right = cohort.volumes[:, [LEFT_HIPPOCAMPUS, RIGHT_HIPPOCAMPUS]].T
    design = np.column_stack([np.ones(15), age, np.equal(sex, "M"), np.nansum(cohort.volumes, 1)])

    def expected(values, columns, n):
        fit = sm.OLS(values[:12], design[:12, :columns], missing="drop").fit()
        predicted = fit.get_prediction(design[n, :columns])
        t = (values[n] - predicted.predicted_mean[0]) / predicted.se_obs[0]
        return predicted, stats.t.cdf(t, fit.df_resid)

    assert len(result.individuals) == 6
    for row in result.individuals:
        n = int(row["subject"][1:])
        own, other = (left, right) if row["label"] == 48 else (right, left)
        predicted, below = expected(own, 4, n)
        assert row["volume_mm3"] == pytest.approx(own[n])
        assert row["expected_mm3"] == pytest.approx(predicted.predicted_mean[0])
        interval = row["expected_low_mm3"], row["expected_high_mm3"]
        assert interval == pytest.approx(predicted.conf_int(obs=True)[0])
        assert (row["centile"], row["z"]) == pytest.approx((100 * below, stats.norm.ppf(below)))
        assert row["p"] == pytest.approx(2 * min(below, 1 - below))
        below = expected(2 * (own - other) / (own + other), 3, n)[1]
        assert row["asymmetry_centile"] == pytest.approx(100 * below)
        assert row["asymmetry_q"] == pytest.approx(2 * min(below, 1 - below))
    assert result.individuals["q"][:2] == pytest.approx(
        stats.false_discovery_control(result.individuals["p"][:2])
    )


def test_each_control_is_drawn_where_the_other_controls_put_it():
    volumes, _, icv, age = null_volumes(np.random.default_rng(0), (12,), 1)
    design = np.column_stack([icv, age])
    among = predict(volumes, design, volumes[:0], design[:0])[1]
    fit = sm.OLS(volumes[:, 0], sm.add_constant(design)).fit()
    assert among.t[:, 0] == pytest.approx(fit.get_influence().resid_studentized_external)


@pytest.mark.parametrize("controls", [7, 10, 200])
def test_5_percent_of_healthy_peoples_tests_are_significant(controls):
    random, significant = np.random.default_rng(0), []
    for _ in range(100):
        volumes, _, icv, age = null_volumes(random, (controls + 10,), 30)
        design = np.column_stack([icv, age])
        found = predict(volumes[10:], design[10:], volumes[:10], design[:10])[0]
        significant.append(found.p < 0.05)
    assert np.mean(significant) == pytest.approx(0.05, abs=0.01)


def test_one_patient_against_seven_controls():
    cohort = people(7, 1)
    assert "name that group with --controls" in said(cohort.study())
    cohort.volumes[7] = cohort.volumes[:7].mean(axis=0)
    cohort.volumes[7, LEFT_HIPPOCAMPUS] *= 0.55
    result = cohort.study(controls="control", structures="Hippocampus")
    assert result.individuals["name"] == ["Hippocampus", "Left hippocampus", "Right hippocampus"]
    _, left, right = result.individuals
    assert left["centile"] < 1 and left["q"] < 0.05 and 40 < right["centile"] < 60
    assert left["asymmetry"] == -right["asymmetry"] < -0.5 and left["asymmetry_q"] < 0.05
    (finding,) = findings.sentences(result)
    assert "Left hippocampus is small" in finding and "Right" not in finding
    assert len(result.warnings) == 1 and "only 7 controls" in said(result)
    assert not reason(result, "s7")


def test_people_unlike_the_controls_are_warned_and_others_are_not():
    ages = [*np.linspace(20, 50, 20), 35, 80, 35, 35, None, 35]
    scanners, sexes = ["a"] * 23 + ["b", "a", "a"], ["F"] * 25 + ["M"]
    cohort = people(20, 6, age=ages, scanner=scanners, sex=sexes)
    cohort.volumes[20:] *= cohort.volumes[:20].sum(1).mean() / cohort.volumes[20:].sum(1)[:, None]
    cohort.volumes[22] *= 1.3
    result = cohort.study(controls="control", covariates="age,sex", structures="48")
    assert not reason(result, "s20")
    assert "`age`, 80, lies outside the controls' 20 to 50" in reason(result, "s21")
    assert "Its head size" in reason(result, "s22")
    assert "No control has its `scanner`, b" in reason(result, "s23")
    assert "no usable `age`, so its centiles do not allow for that" in reason(result, "s24")
    assert "No control has its `sex`, M" in reason(result, "s25")
    assert len(result.individuals) == 6
    for subject, is_warned in (("s20", False), ("s21", True)):
        rows = [row for row in result.individuals if row["subject"] == subject]
        assert ("may mislead" in findings.of_person(result, subject, rows, [])) == is_warned
    without_age = cohort.study(controls="control", structures="48")
    assert "centiles do not allow for age" in said(without_age)
    assert "`age`, 80, lies outside" in reason(without_age, "s21")


def test_a_faulty_control_a_repeated_person_and_a_missing_structure_are_named():
    cohort = people(12, 2, person=[*range(13), 0])
    cohort.volumes[3, RIGHT_HIPPOCAMPUS] *= 10
    cohort.volumes[12, LEFT_HIPPOCAMPUS] = 0
    result = cohort.study(controls="control", structures="47,48")
    assert "controls include s3, with warnings" in said(result)
    assert "controls s0 have other scans" in said(result)
    assert "no centile for Left hippocampus" in reason(result, "s12")
    rows = [row for row in result.individuals if row["subject"] == "s12"]
    assert named(rows, "Right hippocampus")["asymmetry"] is None


@pytest.mark.parametrize(
    ("counts", "settings", "cause"),
    [
        ((8, 1), {"controls": "healthy"}, "has the groups control, patient"),
        ((8, 0), {"controls": "control"}, "nobody to compare"),
        ((3, 1), {"controls": "control"}, "3 usable controls.*at least 4"),
        ((4, 1), {"controls": "control", "covariates": "age"}, "at least 5"),
    ],
)
def test_controls_that_cannot_work_are_refused(counts, settings, cause):
    with pytest.raises(InputError, match=cause):
        people(*counts, age=range(30, 40)).study(**settings)


def test_the_command_writes_the_table_a_page_for_each_person_and_the_figures(tmp_path):
    volumes, _, icv, _ = null_volumes(np.random.default_rng(0), (12,), 2)
    names = [*(f"c{n}" for n in range(10)), "<b>", "p#2"]
    lines = ["subject,group,icv_ml,Left-Hippocampus (mm3),Right-Hippocampus (mm3)"]
    lines += [
        f"{s},{int(n > 9)},{icv[n]},{volumes[n, 0]},{volumes[n, 1]}" for n, s in enumerate(names)
    ]
    (tmp_path / "volumes.csv").write_text("\n".join(lines))
    out = tmp_path / "out"
    command = ["agsn", str(tmp_path / "volumes.csv"), "-o", str(out), "--jobs", "1"]
    assert main([*command, "--controls", "0", "--structures", "hippocampus"]) == 0
    rows = list(csv.DictReader((out / "individuals.csv").read_text("utf-8").splitlines()))
    assert [row["subject"] for row in rows] == ["<b>"] * 3 + ["p#2"] * 3
    first, second = (page.read_text("utf-8") for page in sorted(out.glob("individuals/*.html")))
    assert "<h1>&lt;b&gt;</h1>" in first and 'rel="next" href="p%25232.html"' in first
    assert "Left against right" in second and "Crawford JR" in second
    for name in ("forest-1-minus-0", "subjects-hippocampus"):
        assert "Hippocampus" in "".join(ET.parse(out / f"figures/{name}.svg").getroot().itertext())

    assert main(command) == 0
    assert not list(out.glob("individuals*")) and not list(out.glob("figures/subjects-hippo*"))
