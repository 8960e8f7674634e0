"""Studies on fsaverage5, whose moved copies stand in for patients, so the truth is known."""

import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import brainnorm
from brainnorm import InputError, Points, Runner, Subject, csm
from brainnorm.cli import main
from brainnorm.csm.anatomy import patient
from brainnorm.csm.anatomy.acpc import acpc_by, fit_reference_to
from brainnorm.csm.simulate import crown_sites
from brainnorm.csm.sites.placement import place_sites
from brainnorm.io.cortex import write_sphere
from brainnorm.problems import collect_warnings
from helpers.csm_patients import copy_of, pose, positions, scores_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def result(average, settings):
    methods = ("shifted", "true", "freesurfer")
    return csm.normalize(
        [copy_of(average, n) for n in range(3)], replace(settings, methods=methods)
    )


@pytest.mark.parametrize("method", ["true", "freesurfer"])
def test_a_change_of_size_alone_makes_no_errors_and_reduces_no_spread(result, method):
    found = scores_of(result, method)
    assert (found["accuracy"], found["score"], found["language_typed_sites"]) == (1, 36, 6)
    assert found["aprd_3d_mm"] == pytest.approx(0.9 * found["apod_3d_mm"], abs=1e-3)
    assert found["spread_reduction_3d_mm"] == pytest.approx(0, abs=1e-3)
    assert found["spread_reduction_2d_mm"] == pytest.approx(0, abs=1e-2)


def test_a_method_that_errs_ranks_last(result):
    assert result.scores.ranking[-1]["method"] == "shifted"
    before, after = ([r for r in result.sites if r["method"] == m] for m in ("acpc", "shifted"))
    strayed = [b for a, b in zip(before, after, strict=True) if a["parcel"] != b["parcel"]]
    assert {row["error_type"] for row in strayed} - {1, 2} == {3}


def test_smaller_copies_have_shallower_sulci(result, average):
    deep = average.depth_mm > 8
    ratio = result.depth_differences_mm["cohort minus atlas"][deep] / average.depth_mm[deep]
    assert np.median(ratio) == pytest.approx(-0.1, abs=0.03)
    assert np.abs(result.depth_differences_mm["A minus B"]).mean() < 0.5


def test_an_overrule_is_scored_survives_pickling_and_can_be_undone(result):
    key = ("p0", "5", "true")
    changed = pickle.loads(pickle.dumps(result.overruled({key: 2})))
    assert scores_of(changed, "true")["accuracy"] == pytest.approx(35.5 / 36)
    assert scores_of(changed.overruled({key: None}), "true")["accuracy"] == 1
    with pytest.raises(InputError, match="p0 99 true"):
        result.overruled({("p0", "99", "true"): 1})


def test_without_scan_or_landmarks_the_cortex_alone_gives_acpc(average):
    vertices = average.surface.vertices_mm
    aligned = [
        acpc_by(fit_reference_to(average.moved(pose(n, scale=1))))(pose(n, scale=1)(vertices))
        for n in (0, 5)
    ]
    assert np.linalg.norm(aligned[0] - aligned[1], axis=1).max() < 1.5
    # MNI305's origin and axes are only near those of AC-PC.
    assert np.linalg.norm(aligned[0] - vertices, axis=1).mean() < 9


def test_cut_gyri_have_the_same_parts_on_patient_and_atlas(average, settings):
    found = csm.normalize([copy_of(average, 2)], replace(settings, methods="true", cut_gyri=True))
    assert "superiortemporal-middle" in found.atlas.parcel_names
    assert any("-" in parcel for parcel in found.sites["parcel"])
    assert scores_of(found, "true")["accuracy"] == 1


def test_a_reversed_transform_is_noticed_and_a_broken_subject_fails_alone(average, settings):
    cohort = [
        copy_of(average, 0, transform_true=pose(0).inverse()),
        copy_of(average, 1, sites=None),
    ]
    found = csm.normalize(cohort, replace(settings, methods="true"))
    assert found.subjects["status"] == ["warning", "failed"]
    assert "direction of the transform" in found.subjects["reason"][0]


def test_the_most_doubtful_patients_are_pictured(average, settings, monkeypatch):
    monkeypatch.setattr("brainnorm.csm.study.MOST_PICTURED", 1)
    cohort = [copy_of(average, 0), copy_of(average, 1, transform_true=pose(1).inverse())]
    found = csm.normalize(cohort, replace(settings, methods=("true",)))
    assert list(found._pictures) == ["p1"]


def test_a_sphere_that_was_registered_to_something_else_is_noticed(average, settings, tmp_path):
    turned = Rotation.from_rotvec((0, 0, 1)).apply(average.sphere)
    write_sphere(replace(average.spherical, vertices_mm=turned), tmp_path / "sphere")
    cohort = [copy_of(average, 0, sphere_other=tmp_path / "sphere")]
    found = csm.normalize(cohort, replace(settings, methods="other"))
    assert "matches the atlas's sulci poorly" in found.subjects["reason"][0]


def test_sites_that_declare_mni_space_are_not_taken_for_native_ones_silently(average):
    with collect_warnings() as said:
        place_sites(Points(("1",), average.surface.vertices_mm[:1], space="MNI152"), average, 10)
    assert "coordinates of the patient's scan" in said[0]


def test_a_cortex_without_parcels_gets_the_atlas_s_and_the_bias_is_stated(
    average, settings, tmp_path
):
    bare = replace(average.moved(pose(1)), parcellation=None)
    curve = average.snap(np.linspace((-58, -5, 20), (-30, -25, 65), 5)).points_mm
    for whose, points in (("atlas", curve), ("own", pose(1)(curve))):
        brainnorm.write_points(Points(tuple("12345"), points), tmp_path / whose / "central.csv")
    cohort = [copy_of(average, 1, surfaces=bare, curves=tmp_path / "own")]
    asked = replace(settings, methods="surface", atlas_curves=tmp_path / "atlas")
    runner = Runner(checkpoints=tmp_path)
    found = csm.normalize(cohort, asked, runner=runner)
    assert "favours it" in " ".join(found.warnings)
    assert scores_of(found, "surface")["made_the_truth"] == 1
    truth = pose(1).inverse()(cohort[0].values["sites"].positions_mm)
    assert np.linalg.norm(positions(found, "surface") - truth, axis=1).max() < 2
    with pytest.MonkeyPatch.context() as patch:  # The second run must not register again.
        patch.setattr(patient, "register_surface", None)
        assert csm.normalize(cohort, asked, runner=runner).sites.rows == found.sites.rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": "ants"}, "transform_ants"),
        ({"methods": "affine"}, "an `image`"),
        ({"methods": "freesurfer", "atlas": None}, "sphere.reg"),
    ],
)
def test_an_impossible_method_is_refused_before_any_work(average, settings, change, message):
    with pytest.raises(InputError, match=message):
        csm.normalize([copy_of(average, 0)], replace(settings, **change))


def test_real_electrodes_in_two_spaces_are_matched_by_name(data):
    def file(subject, space):
        return data / f"sites/ecog-podcast/sub-{subject}_space-{space}_electrodes.tsv"

    cohort = [
        Subject(s, {"sites": file(s, "Other"), "sites_mni": file(s, "MNI152NLin2009aSym")})
        for s in ("06", "08")
    ]
    reason = csm.normalize(cohort).subjects["reason"][1]
    for said in ("lacks the sites DPM1", "Only it has DPMT1", "DAMT4"):
        assert said in reason


def test_real_electrodes_in_mni305_are_converted_for_an_mni152_atlas(data):
    files = [data / f"sites/ecog-ccep/sub-ccepAgeUMCU0{n}_ses-1_electrodes.tsv" for n in (1, 2)]
    found = csm.normalize([Subject(f.name[4:17], {"sites": f, "sites_given": f}) for f in files])
    assert "converted to MNI152" in found.subjects["reason"][0]
    assert "have no coordinates" in found.subjects["reason"][0]
    # PT01 by FreeSurfer's published matrix.
    assert positions(found, "given")[0] == pytest.approx((-43.59, -83.97, -1.11), abs=0.02)


def test_real_electrodes_snap_to_their_cortex_and_keep_their_spelling_of_a_parcel(data, settings):
    with collect_warnings():
        points = brainnorm.read_points(
            data / "sites/ecog-ccep/sub-ccepAgeUMCU01_ses-1_electrodes.tsv"
        )
    named = replace(points, columns={"Parcel": points.columns["Destrieux_label_text"]})
    subject = Subject("01", {"surfaces": settings.atlas, "sites": named})
    subject = replace(subject, values={**subject.values, "sites_same": named})
    found = csm.normalize([subject], replace(settings, methods="same", parcellation="aparc.a2009s"))
    assert np.median(found.sites["off_surface_mm"]) < 1
    assert [row["error_type"] for row in found.sites if row["method"] == "same"].count(None) == 1
    assert "no parcel of the atlas" in found.subjects["reason"][0]
    assert scores_of(found, "same")["accuracy"] > 0.75


@pytest.mark.parametrize(
    ("factor", "shift", "cause"),
    [
        ((-1, -1, 1), 0, "marked LPS"),
        (0.001, 0, "in metres"),
        (0.1, 0, "centimetres"),
        ((-1, 1, 1), 0, "other hemisphere"),
        (1, (0.228, 10.434, -7.752), "c_ras"),
    ],
)
def test_misplaced_sites_get_their_likely_cause(ecog, factor, shift, cause):
    sites = crown_sites(ecog, ecog.surface.vertices_mm, 18, seed=0)
    with collect_warnings() as said:
        try:
            place_sites(replace(sites, positions_mm=sites.positions_mm * factor + shift), ecog, 10)
        except InputError as error:
            said.append(str(error))
    assert cause in " ".join(said)


def test_electrodes_a_little_off_the_crowns_raise_no_alarm(ecog):
    sites = crown_sites(ecog, ecog.surface.vertices_mm, 18, seed=0)
    jitter = np.random.default_rng(0).normal((-1.5, 0, 0), 1.5, (18, 3))
    with collect_warnings() as said:
        place_sites(replace(sites, positions_mm=sites.positions_mm + jitter), ecog, 10)
    assert said == []


def test_electrodes_in_metres_are_converted_by_their_sidecar(data):
    with collect_warnings():
        sites = place_sites(data / "sites/metres/sub-1_space-ACPC_electrodes.tsv", None, 10)
    assert sites.points_mm[0] == pytest.approx((-20.47, 15.72, -41.51), abs=0.01)


@pytest.mark.parametrize("name", ["sites.fcsv", "sites.mrk.json", "sites.csv"])
def test_markups_carry_language_flags_in_their_descriptions(average, tmp_path, name):
    vertices = average.surface.vertices_mm[:4]
    described = {"description": ("Language", "2/3", "1/3", "motor")}
    brainnorm.write_points(Points(tuple("1234"), vertices, described), tmp_path / name)
    sites = place_sites(tmp_path / name, average, 10)
    assert sites.language == (True, True, False, None)
    assert sites.moved_mm.max() < 1e-3


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        ("11", {}, "twice"),
        ("12", {"errors": ("4", "0"), "trials": ("3", "3")}, "site 1: 4 errors in 3 trials"),
        ("12", {"errors": ("2", "0")}, "both"),
    ],
)
def test_faulty_sites_are_refused(names, columns, message):
    with pytest.raises(InputError, match=message):
        place_sites(Points(tuple(names), np.eye(2, 3), columns), None, 10)


def test_the_command_normalizes_overrules_and_can_be_scored_again(average, settings, tmp_path):
    lines = ["subject,surfaces,sites,landmarks,sphere_mine,transform_ants"]
    for n in range(2):
        values, folder = copy_of(average, n).values, tmp_path / f"p{n}"
        brainnorm.write_mesh(values["surfaces"].surface, folder / "lh.pial.gii")
        brainnorm.write_mesh(average.flat, folder / "lh.flat.gii")
        (folder / "lh.aparc.annot").write_bytes((settings.atlas / "lh.aparc.annot").read_bytes())
        write_sphere(average.spherical, folder / "mine")
        brainnorm.write_transform(pose(n), folder / "ants.tfm")
        for column in ("sites", "landmarks"):
            brainnorm.write_points(values[column], folder / f"{column}.csv")
        lines.append(f"p{n},p{n},p{n}/sites.csv,p{n}/landmarks.csv,p{n}\\mine,p{n}/ants.tfm")
    (tmp_path / "cohort.csv").write_text(
        "\n".join([*lines, "../x,p0,none.csv,,p0/mine,p0/ants.tfm"])
    )
    (tmp_path / "over.csv").write_text("subject,site,method,error_type\np1,3,ants,3")
    out, again = tmp_path / "out", tmp_path / "again"
    options = ["--atlas", settings.atlas, "--methods", "ants,mine", "--jobs", "1", "-o", out]
    options += ["--overrules", tmp_path / "over.csv"]
    assert main(["csm", "normalize", *map(str, [tmp_path / "cohort.csv", *options])]) == 3
    assert main(["csm", "score", str(out / "sites.csv"), "-o", str(again)]) == 0

    first, second = (
        list(csv.DictReader((f / "methods.csv").read_text().splitlines())) for f in (out, again)
    )
    assert [(row["method"], row["type3"]) for row in first] == [("ants", "1"), ("mine", "0")]
    for column in ("epod_3d_mm", "epod_2d_mm", "accuracy"):
        assert float(second[0][column]) == pytest.approx(float(first[0][column]))
    assert json.loads((out / "summary.json").read_text())["subjects"]["failed"] == 1
    assert "cohort_minus_atlas_mm" in (out / "depth_differences.csv").read_text()[:200]
