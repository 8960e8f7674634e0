"""What a comparison of groups says of itself, on simulated volumes with a known answer."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from brainnorm import Image, InputError, Subject
from brainnorm.agsn import normalize
from brainnorm.comparison import statistics
from brainnorm.io.cohort.verdicts import Verdict
from brainnorm.io.labels import sides
from brainnorm.io.tables import write_table
from brainnorm.report.agsn import findings, methods
from helpers.volume_cohorts import (
    LABELS,
    LEFT_HIPPOCAMPUS,
    OUTER_CSF,
    RIGHT_HIPPOCAMPUS,
    named,
    people,
    reason,
    said,
)


def significant(result, column):
    return sum(q is not None and q < 0.05 for q in result.comparisons[column])


def fitted(volumes, patients, size):
    design = np.column_stack([patients, size, np.ones(len(size))])
    return sm.OLS(volumes, design).fit(cov_type="HC2").params[0]


def test_healthy_groups_raise_no_alarm_and_the_default_is_called_the_intracranial_volume():
    result = people().study()
    assert not result.warnings and set(result.subjects["status"]) == {"ok"}
    assert result.reference == "the intracranial volume (all labels together)"
    assert "regressed on group and the intracranial volume," in methods.tests(result)
    assert "with the intracranial volume held equal: 0 of" in findings.sentences(result)[0]


def test_stripped_scans_have_no_intracranial_volume():
    result = people(scan_stripped=[1] * 40).study()
    assert "intracranial" not in result.reference + methods.tests(result)


def test_a_lesion_counts_towards_the_intracranial_volume():
    cohort = people(scan_lesion_ml=[30.0] + [None] * 39)
    sizes = cohort.study().factors["reference_size"]
    assert sizes[:2] == pytest.approx(cohort.volumes[:2].sum(axis=1) + np.array([30_000, 0]))


def test_a_loss_of_the_whole_brain_is_named_and_both_answers_are_given():
    cohort = people(30, 30).shrink_brains(0.08)
    cohort.volumes[cohort.patients, LEFT_HIPPOCAMPUS] *= 0.88
    by_head, by_brain = cohort.study(), cohort.study(reference="Brain without ventricles")
    assert significant(by_head, "adjusted_q") > 100
    clear = {row["name"] for row in by_head.comparisons if row["other_q"] < 0.01}
    assert clear == {"Left hippocampus", "CSF around the brain"}
    for one, other in ((by_head, by_brain), (by_brain, by_head)):
        assert one.comparisons["other_p"] == pytest.approx(other.comparisons["adjusted_p"])
        assert "smaller in 'patient' than in 'control' for the same head size" in said(one)
        (brain,) = one._compared.whole_brains.values()
        assert brain.low < -0.08 < brain.high
    assert "The brain as a whole differs by −" in findings.sentences(by_head)[0]
    assert "repeated with the brain’s volume without ventricles" in methods.tests(by_head)


def test_smaller_heads_are_no_loss_of_brain_unless_no_head_size_is_known():
    cohort = people(30, 30)
    cohort.volumes[cohort.patients] *= 0.9
    assert "as a whole" not in said(cohort.study())
    cohort.volumes[:, OUTER_CSF] = 0
    assert "may be head size or atrophy" in said(cohort.study())


@pytest.mark.parametrize(
    ("column", "controls", "patients"),
    [
        ("scanner", ["Prisma"] * 17 + ["Trio"] * 3, ["Prisma"] * 5 + ["Trio"] * 15),
        ("field_strength", [3.0] * 18 + [1.5] * 2, [3.0] * 8 + [1.5] * 12),
        ("education", np.linspace(12, 20, 20), np.linspace(8, 15, 20)),
        ("scan_noise", np.linspace(0.08, 0.11, 20), np.linspace(0.1, 0.14, 20)),
        ("scan_contrast", np.linspace(0.3, 0.35, 20), np.linspace(0.25, 0.31, 20)),
        ("scan_stripped", [0] * 20, [0] * 10 + [1] * 10),
    ],
)
def test_any_column_in_which_the_groups_differ_is_named(column, controls, patients):
    cohort = people(**{column: [*controls, *patients]})
    assert f"add --covariates {column}." in said(cohort.study(structures="48"))
    assert "does not allow for" not in said(cohort.study(structures="48", covariates=column))
    mixed = people(**{column: [*controls[::2], *patients[::2]] * 2})
    assert column not in said(mixed.study(structures="48"))


def test_what_no_model_can_separate_gets_other_advice_and_dates_count_too():
    dates = [f"{year}-03-{day:02}" for year in (2015, 2021) for day in range(1, 21)]
    result = people(scanner=["a"] * 20 + ["b"] * 20, scanned=dates).study(structures="48")
    assert "differ completely in `scanner` (control: a 20; patient: b 20)" in said(result)
    assert "`scanned` (control: 2015-03-01 to 2015-03-20;" in said(result)
    assert "--covariates scanner" not in said(result)


def test_many_unrelated_columns_and_rounded_voxel_sizes_raise_no_alarm():
    random = np.random.default_rng(0)
    columns = {f"item_{n}": random.normal(size=40) for n in range(60)}
    cohort = people(scan_voxel_mm3=[1.0] * 20 + [0.9999] * 20, **columns)
    assert "The groups differ" not in said(cohort.study(structures="48"))


def test_another_tools_label_maps_tell_their_voxel_size():
    def subject(n):
        labels = np.pad(np.ones((4 + n % 3, 5, 5), np.uint8), 2)
        labels[3, 3, 3 : 4 + n % 2] = 2
        grid = np.diag([1, 1, 1 if n < 4 else 1.5, 1])
        return Subject(f"s{n}", {"labels": Image(labels, grid), "group": "ab"[n // 4]})

    assert "their scans' voxel size" in said(normalize(map(subject, range(8))))


@pytest.mark.parametrize("counts", [(3, 10, 9, 12), (0, 4, 4, 4), (5, 6, 2, 30)])
def test_fishers_test_is_scipys(counts):
    a, first, b, second = counts
    expected = stats.fisher_exact([[a, first - a], [b, second - b]]).pvalue
    assert statistics.fisher_p(*counts) == pytest.approx(expected)


@pytest.mark.parametrize("count", [4, 30])
def test_a_hippocampus_of_38_ml_is_flagged_and_the_difference_is_said_to_rest_on_it(count):
    cohort = people(count, count)
    cohort.volumes[2, LEFT_HIPPOCAMPUS] = 38_000
    result = cohort.study()
    assert [row["subject"] for row in result.subjects if row["reason"]] == ["s2"]
    assert "Left hippocampus (38,000 mm³" in reason(result, "s2")
    row, rest = named(result.comparisons, "Left hippocampus"), np.arange(2 * count) != 2
    volumes = cohort.volumes[rest]
    expected = fitted(volumes[:, LEFT_HIPPOCAMPUS], cohort.patients[rest], volumes.sum(axis=1))
    assert row["rests_on"] == "s2" and row["without_difference_mm3"] == pytest.approx(expected)
    assert "rests on one person in Left hippocampus" in said(result)


def test_large_ventricles_and_a_sclerotic_hippocampus_are_no_faults_but_a_code_of_999_is():
    cohort = people(iq=[-999, *range(81, 120)])
    cohort.volumes[30, LEFT_HIPPOCAMPUS] *= 0.6
    cohort.volumes[31, [LABELS.index(51), LABELS.index(52)]] *= 4
    result = cohort.study(covariates="iq")
    assert [row["subject"] for row in result.subjects if row["reason"]] == ["s0"]
    assert "`iq` is -999" in reason(result, "s0")


def test_a_finding_that_flagged_scans_make_is_told_from_one_that_stands_without_them():
    moved = Verdict((), ("It moved.",))
    cohort = people(brainnorm_verdict=[None] * 30 + [moved] * 10)
    cohort.volumes[30:, LEFT_HIPPOCAMPUS] *= 0.7
    cohort.volumes[20:, RIGHT_HIPPOCAMPUS] *= 0.85
    result = cohort.study(structures="Left hippocampus,Right hippocampus")
    left, right = result.comparisons
    assert max(left["adjusted_q"], right["adjusted_q"]) < 0.05
    assert (left["rests_on_flagged"], right["rests_on_flagged"]) == (1, 0)
    volumes = cohort.volumes[:30]
    expected = fitted(volumes[:, LEFT_HIPPOCAMPUS], cohort.patients[:30], volumes.sum(axis=1))
    assert left["unflagged_difference_mm3"] == pytest.approx(expected)
    assert "rests on flagged subjects in Left hippocampus" in said(result)
    assert not left["rests_on"] and not right["rests_on"]


def test_chosen_structures_are_corrected_among_themselves_and_groups_are_summed():
    cohort = people()
    cohort.volumes[cohort.patients, LEFT_HIPPOCAMPUS] *= 0.94
    everything = cohort.study()
    result = cohort.study(structures=["left hippocampus", "hippocampus", "Temporal lobe", "31-32"])
    assert result.comparisons["name"] == [
        *("Left hippocampus", "Hippocampus", "Temporal lobe", "Right amygdala", "Left amygdala")
    ]
    one, both, *_ = result.comparisons
    among_all = named(everything.comparisons, "Left hippocampus")
    assert one["adjusted_p"] == pytest.approx(among_all["adjusted_p"])
    assert result.comparisons["adjusted_q"] == pytest.approx(
        stats.false_discovery_control(result.comparisons["adjusted_p"])
    )
    summed = cohort.volumes[:, [LEFT_HIPPOCAMPUS, RIGHT_HIPPOCAMPUS]].sum(axis=1)
    assert both["adjusted_difference_mm3"] == pytest.approx(
        fitted(summed, cohort.patients, cohort.volumes.sum(axis=1))
    )
    assert "Hippocampus (the sum of 2 labels)" in methods.tests(result)


def test_measurements_that_hold_a_sum_give_the_same_reference_again(tmp_path):
    first = people(4, 4).study(structures="Temporal lobe")
    write_table(first.measurements, tmp_path / "measurements.csv")
    again = normalize(tmp_path / "measurements.csv")
    assert again.factors["reference_size"] == pytest.approx(first.factors["reference_size"])
    assert again.reference == first.reference and "leaves out Temporal lobe" in said(again)


def test_covariates_that_nobody_has_together_give_no_comparison():
    cohort = people(4, 4, age=[30, 40, None, None] * 2, iq=[None, None, 90, 100] * 2)
    result = cohort.study(covariates="age,iq")
    assert not len(result.comparisons) and "has every covariate" in said(result)


def test_one_side_alone_does_not_pass_for_both():
    cohort = people()
    cohort.volumes[25, LEFT_HIPPOCAMPUS] = 0
    result = cohort.study(structures="Hippocampus")
    assert result.comparisons["adjusted_n_b"] == [19]
    assert "lacks Left hippocampus" in reason(result, "s25")


def test_structures_that_cannot_be_tested_are_not_passed_over():
    with pytest.raises(InputError, match="Did you mean"):
        people().study(structures="Hipocampus")
    assert "not compared in Brain" in said(people().study(structures="48,Brain", reference="Brain"))
    assert "structures are not used" in said(people(8, 0).study(structures="48"))


def test_other_tools_names_tell_their_sides():
    names = ["Left-Hippocampus", "Right-Hippocampus", "ctx-rh-insula", "ctx-lh-insula", "Pons"]
    names += ["Putamen_L", "Putamen_R", "LeftAmygdala", "RightAmygdala", "L caudate"]
    assert sides.pairs(dict(enumerate(names))) == {
        "hippocampus": (0, 1),
        "ctx insula": (3, 2),
        "putamen": (5, 6),
        "amygdala": (7, 8),
    }
