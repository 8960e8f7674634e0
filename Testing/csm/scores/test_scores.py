import csv
import itertools
import json

import numpy as np
import pytest
from scipy import stats

import brainnorm
from brainnorm import InputError, Table, csm
from brainnorm.cli import main
from brainnorm.csm.scores import statistics
from brainnorm.io.tables import write_table
from brainnorm.problems import collect_warnings
from brainnorm.registration.landmarks import acpc_alignment


def table(rows):
    return Table(tuple(dict.fromkeys(key for row in rows for key in row)), rows)


def site(subject, name, method, point=(0, 0, 0), **more):
    place = dict(zip("xyz", map(float, point), strict=True))
    return {"subject": str(subject), "site": str(name), "method": method, **place, **more}


def rows_of(method, clouds, **more):
    return [
        site(subject, n, method, point, **more)
        for subject, cloud in enumerate(clouds)
        for n, point in enumerate(cloud)
    ]


def direct_spread(clouds):
    return np.mean(
        [
            np.mean([np.linalg.norm(a - b) for a in one for b in other])
            for one, other in itertools.combinations(clouds, 2)
        ]
    )


def by_method(scores):
    return {row["method"]: row for row in scores.methods}


def comparison(scores, measure):
    return next(row for row in scores.comparisons if row["measure"] == measure)


def papers_errors():
    random = np.random.default_rng(0)
    return [
        site(n % 11, n, method, random.normal(0, 20, 3), error_type=int(kind))
        for method, counts in {"Caret": (135, 18, 18, 27), "SPM2": (136, 24, 1, 37)}.items()
        for n, kind in enumerate(random.permutation(np.repeat(range(4), counts)))
    ]


def clouds_of(sizes, seed=0):
    random = np.random.default_rng(seed)
    return [random.normal(0, 15, (size, 3)) for size in sizes]


def test_the_papers_error_counts_give_its_score_and_accuracies():
    found = by_method(csm.score(table(papers_errors())))
    assert found["Caret"]["score"] == 94.5
    assert found["Caret"]["accuracy"] == pytest.approx(157.5 / 198)
    assert found["SPM2"]["accuracy"] == pytest.approx(154.5 / 198)
    assert [found["SPM2"][f"type{n}"] for n in (1, 2, 3)] == [24, 1, 37]


def test_error_counts_are_compared_by_the_paired_t_test():
    rows = papers_errors()
    counts = [
        [
            sum(r["error_type"] == 2 for r in rows if (r["method"], r["subject"]) == (m, str(s)))
            for s in range(11)
        ]
        for m in ("Caret", "SPM2")
    ]
    expected, found = (
        stats.ttest_rel(*counts),
        comparison(csm.score(table(rows)), "type2_per_subject"),
    )
    assert found["p"] == pytest.approx(expected.pvalue)
    assert (found["low"], found["high"]) == pytest.approx(expected.confidence_interval())


def test_every_pair_of_subjects_weighs_the_same_and_size_is_corrected():
    before, after = clouds_of((1, 2, 9)), clouds_of((1, 2, 9), seed=1)
    rows = rows_of("acpc", before) + rows_of("m", after)
    rows = [row | {"flat_x": row["x"], "flat_y": row["y"]} for row in rows]
    found = by_method(csm.score(table(rows), csm.Sizes(1331, 1000, 1440, 1000)))["m"]
    assert found["aprd_3d_mm"] == pytest.approx(direct_spread(before))
    assert found["spread_reduction_3d_mm"] == pytest.approx(
        1.1 * direct_spread(before) - direct_spread(after)
    )
    assert found["epod_2d_mm"] == pytest.approx(1.2 * direct_spread([c[:, :2] for c in before]))


def test_only_language_sites_count_towards_the_spread():
    clouds = clouds_of((4, 4, 4))
    rows = [
        row | {"language": "yes" if row["site"] < "2" and row["subject"] != "2" else "no"}
        for row in rows_of("m", clouds)
    ]
    found = by_method(csm.score(table(rows)))["m"]
    assert found["apod_3d_mm"] == pytest.approx(direct_spread([clouds[0][:2], clouds[1][:2]]))


def test_spread_of_real_landmarks_equals_a_direct_computation(data):
    files = sorted(data.glob("sites/afids/oasis/*.fcsv"))[:12]
    native = [brainnorm.read_points(file).positions_mm for file in files]
    aligned = [acpc_alignment(own[0], own[1], own[18])(own) for own in native]
    found = by_method(csm.score(table(rows_of("acpc", aligned) + rows_of("native", native))))
    assert found["native"]["aprd_3d_mm"] == pytest.approx(direct_spread(aligned))
    assert found["native"]["apod_3d_mm"] == pytest.approx(direct_spread(native))


def test_real_electrodes_that_are_named_differently_or_stray_are_listed(data):
    rows, clouds = [], []
    for subject in ("01", "06", "08"):
        with collect_warnings():
            both = [
                brainnorm.read_points(
                    data / f"sites/ecog-podcast/sub-{subject}_space-{space}_electrodes.tsv"
                )
                for space in ("Other", "MNI152NLin2009aSym")
            ]
        for method, points in zip(("acpc", "mni"), both, strict=True):
            rows += [
                site(subject, n, method, p)
                for n, p in zip(points.names, points.positions_mm, strict=True)
            ]
        clouds.append(both[1].positions_mm[np.isin(both[1].names, both[0].names)])
    scores = csm.score(table(rows))
    assert by_method(scores)["mni"]["apod_3d_mm"] == pytest.approx(direct_spread(clouds))
    for name in ("08 DPM8", "08 DPMT8", "08 DAMT4"):
        assert name in " ".join(scores.warnings)


def test_a_method_is_not_flattered_by_lacking_a_subject():
    clouds = clouds_of((3, 3, 3, 3))
    clouds[3] += 30
    scores = csm.score(table(rows_of("all", clouds) + rows_of("some", clouds[:3])))
    assert scores.methods["apod_3d_mm"] == pytest.approx([direct_spread(clouds[:3])] * 2)
    assert "some gives no position for 3 of 12" in " ".join(scores.warnings)


def test_equal_methods_are_called_different_at_most_one_time_in_twenty(monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 300)
    random, found = np.random.default_rng(1), []
    for _ in range(200):
        truth = random.normal(0, 10, (11, 2, 3))
        rows = [row for m in "ab" for row in rows_of(m, truth + random.normal(0, 4, (11, 1, 3)))]
        found.append(comparison(csm.score(table(rows)), "spread_reduction_3d_mm")["p"])
    assert 0.005 <= np.mean(np.array(found) < 0.05) <= 0.08


def test_a_real_difference_is_found():
    clouds = clouds_of([2] * 11)
    rows = rows_of("loose", clouds) + rows_of("tight", [0.7 * cloud for cloud in clouds])
    scores = csm.score(table(rows))
    assert [row["method"] for row in scores.ranking] == ["tight", "loose"]
    assert comparison(scores, "spread_reduction_3d_mm")["p"] < 0.001


@pytest.mark.parametrize(("effect", "subjects"), [(0.2, 199), (0.5, 34), (0.8, 15)])
def test_subjects_needed_agree_with_the_standard_power_tables(effect, subjects):
    assert statistics.subjects_for_power(effect) == subjects


def test_holms_adjustment_keeps_the_order():
    assert statistics.holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])


def test_error_rates_go_by_the_parcel_before_normalization():
    rows = [site(s, 1, "acpc", parcel="STG") for s in range(4)]
    rows += [site(s, 1, "m", parcel="MTG", error_type=kind) for s, kind in enumerate((0, 0, 0, 3))]
    (found,) = csm.score(table(rows)).parcels
    assert (found["parcel"], found["sites"], found["error_rate"]) == ("STG", 4, 0.25)


@pytest.mark.parametrize(
    ("errors", "trials", "expected"),
    [
        (2, 3, True),
        (1, 3, False),
        (2, 2, True),
        (1, 1, False),
        (3, 5, False),
        (4, 6, True),
        (0, 0, False),
    ],
)
def test_two_errors_in_three_trials_make_a_language_site(errors, trials, expected):
    assert csm.is_language_site(errors, trials) is expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([site(1, 1, "m"), site(1, 1, "m")], "twice"),
        ([site(1, 1, "m", error_type=4)], "error type 4"),
        ([site(1, 1, "acpc")], "no normalized sites"),
        ([site(1, 1, "m", language="maybe")], "language flag"),
        ([site(1, 1, "a", language=1), site(1, 1, "b", language=0)], "some rows only"),
        ([site(1, 1, "m", flat_x=1)], "only one of flat_x"),
        ([{"subject": "1", "x": 0}], "no column site"),
    ],
)
def test_a_faulty_table_is_refused_with_its_fault(rows, message):
    with pytest.raises(InputError, match=message):
        csm.score(table(rows))


def test_a_file_with_nothing_to_score_is_refused_and_a_study_of_one_is_kept(tmp_path):
    lone = table([site(1, 1, "m")])
    write_table(lone, tmp_path / "sites.csv")
    with pytest.raises(InputError, match="nothing to score"):
        csm.score(tmp_path / "sites.csv")
    assert "fewer than two" in brainnorm.save(csm.score(lone), tmp_path / "out").read_text("utf-8")


def test_half_of_a_size_correction_is_refused():
    with pytest.raises(InputError, match="both"):
        csm.Sizes(atlas_volume_ml=1500)


def test_a_messy_table_gives_the_same_spread(tmp_path):
    path = tmp_path / "sites.csv"
    lines = [
        "Subject;Site;Method;X;Y;Z;coordinate_system",
        "007;1;m;1,5;0;0;RAS",
        "7;1;m;1,5;0;4;LPS",
        "8;1;m;n/a;n/a;n/a;",
    ]
    path.write_text("\n".join(lines), encoding="utf-16")
    scores = csm.score(path)
    assert scores.methods["apod_3d_mm"] == [5]
    assert "1 of 3 sites" in " ".join(scores.warnings)


def test_mni305_rows_are_converted_when_mixed_with_mni152(tmp_path):
    # The worked example of FreeSurfer's CoordinateSystems page.
    rows = [site(1, 1, "m", (10, -20, 35), space="fsaverage")]
    rows += [site(2, 1, "m", (10.695, -18.409, 36.137), space="MNI152")]
    write_table(table(rows), tmp_path / "sites.csv")
    assert csm.score(tmp_path / "sites.csv").methods["apod_3d_mm"][0] < 0.01


def test_sites_in_metres_are_noticed():
    scores = csm.score(table(rows_of("m", [cloud / 1000 for cloud in clouds_of((5, 5))])))
    assert "metres" in " ".join(scores.warnings)


def test_the_command_writes_the_scores_and_says_what_is_not_significant(tmp_path):
    rows = [row | {"method": row["method"].replace("SPM2", "<b>")} for row in papers_errors()]
    write_table(table(rows), tmp_path / "sites.csv")
    assert main(["csm", "score", str(tmp_path / "sites.csv"), "-o", str(tmp_path / "out")]) == 0
    with (tmp_path / "out/methods.csv").open() as file:
        assert [row["score"] for row in csv.DictReader(file)] == ["94.5", "92.5"]
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Caret is not significantly different from &lt;b&gt;" in report
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["results"]["ranking"] == ["Caret", "<b>"]
