"""Ways in which a poor method could come to look good."""

import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from brainnorm import Subject, Table, csm, read_points, read_transform
from brainnorm.csm import scores
from brainnorm.csm.normalizing import following
from brainnorm.csm.normalizing.mappings import between_spaces
from brainnorm.csm.scores import statistics
from brainnorm.report.csm import scores as report
from brainnorm.space.transform import affine_of, chain
from brainnorm.surface import read_hemisphere, register_surface
from helpers.csm_patients import copy_of, landmarks, pose, posed, scores_of

pytestmark = pytest.mark.slow

CENTRE_MM = np.array([0, -18, 18])


def about_centre(linear, shift_mm=(0, 0, 0)):
    return affine_of(linear, CENTRE_MM - linear @ CENTRE_MM + shift_mm)


SPOILS = {
    **{f"scale{n}": about_centre(n / 100 * np.eye(3)) for n in (90, 95, 105, 110)},
    **{
        f"{kind}{n}": spoil
        for n, way in enumerate(np.vstack([np.eye(3), -np.eye(3)]))
        for kind, spoil in {
            "shift": about_centre(np.eye(3), 10 * way),
            "turn": about_centre(Rotation.from_rotvec(15 * way, degrees=True).as_matrix()),
        }.items()
    },
}


@pytest.mark.parametrize("space", ["MNI152", "MNI305"])
def test_a_real_transform_never_gains_by_being_spoilt(data, ecog, settings, space, monkeypatch):
    monkeypatch.setattr(following, "_flat_map", lambda *_: None)  # It is slow, and plays no part.
    folder = data / "surfaces/sample-ecog"
    talairach = read_transform(folder / "mri/transforms/talairach.xfm")
    values = {
        "surfaces": ecog,
        "sites": read_points(folder / "simulated-sites.csv"),
        "landmarks": landmarks(talairach),
    }
    for name, spoil in {"real": about_centre(np.eye(3)), **SPOILS}.items():
        to_mni305 = between_spaces(space, "MNI305")
        values[f"transform_{name}"] = chain(to_mni305, spoil.inverse(), talairach)
    atlas = settings.atlas if space == "MNI305" else None
    result = csm.normalize([Subject("ecog", values)], csm.Settings(("real", *SPOILS), atlas))
    real, large = scores_of(result, "real"), scores_of(result, "scale110")
    assert [
        name for name in SPOILS if scores_of(result, name)["accuracy"] >= real["accuracy"]
    ] == []
    assert real["off_surface_mm"] < 3 < 5 < large["off_surface_mm"]
    said = " ".join(result.warnings)
    assert "scale110 leaves" in said and "real leaves" not in said
    # The patient's own Desikan parcels are the truth, whatever the atlas's scheme.
    assert "superiortemporal" in [r["parcel"] for r in result.sites if r["method"] == "acpc"]
    assert not any(result.scores.methods["made_the_truth"])
    assert ("table of matching gyri" in said) == (atlas is None)


@pytest.fixture(scope="module")
def on_both_atlases(average, settings):
    """Heads that are displaced from each other in AC-PC space, and the same fits of them."""
    results = []
    for space, atlas in (("MNI152", None), ("MNI305", settings.atlas)):
        cohort = []
        for n, shift_mm in enumerate([(0, 9, 0), (0, -9, 5), (0, 0, -9), (0, 2, 9)]):
            acpc = chain(affine_of(np.eye(3), np.array(shift_mm)), pose(n))
            only_enlarges = chain(affine_of(np.diag([0.98, 1.03, 1]), np.zeros(3)), acpc)
            to_mni305 = between_spaces(space, "MNI305")
            fits = {"transform_true": pose(n), "transform_enlarges": only_enlarges}
            fits = {key: chain(to_mni305, fit) for key, fit in fits.items()}
            own = copy_of(average, 0, surfaces=posed(average, n), landmarks=landmarks(acpc), **fits)
            sites = own.values["sites"]
            at_mm = pose(n)(pose(0).inverse()(sites.positions_mm))
            cohort.append(
                Subject(str(n), {**own.values, "sites": replace(sites, positions_mm=at_mm)})
            )
        results.append(csm.normalize(cohort, csm.Settings(("true", "enlarges"), atlas)))
    return results


@pytest.mark.parametrize("space", ["3d", "2d"])
def test_only_enlarging_scores_0_and_the_atlas_hardly_matters(on_both_atlases, space):
    key = f"spread_reduction_{space}_mm"
    for result in on_both_atlases:
        assert scores_of(result, "enlarges")[key] == pytest.approx(0, abs=0.01)
    built_in, fsaverage = (scores_of(result, "true")[key] for result in on_both_atlases)
    assert built_in > 3
    assert built_in == pytest.approx(fsaverage, abs=1 if space == "3d" else 0.25 * built_in)


def test_given_sizes_still_follow_the_paper(on_both_atlases):
    row = csm.score(on_both_atlases[0].sites, csm.Sizes(1331, 1000, 121, 100)).ranking[0]
    assert row["epod_3d_mm"] == pytest.approx(1.1 * row["aprd_3d_mm"])
    assert row["epod_2d_mm"] == pytest.approx(1.1 * row["aprd_2d_mm"])


@pytest.mark.parametrize("accuracy", [0.5, 0.8, 0.9, 0.97])
def test_the_interval_covers_the_accuracy_of_21_language_sites(accuracy, monkeypatch):
    monkeypatch.setattr(statistics, "RESAMPLES", 200)
    random, subject, covered = np.random.default_rng(0), np.arange(21) % 11, []
    for _ in range(300):
        rates = random.beta(4 * (1 - accuracy), 4 * accuracy, 11)  # Patients differ.
        scores._accuracy(subject, 1.0 * (random.random(21) < rates[subject]), "", row := {})
        assert row["accuracy_high"] - row["accuracy_low"] > 0.1
        covered.append(row["accuracy_low"] <= accuracy <= row["accuracy_high"])
    assert np.mean(covered) >= 0.93


@pytest.mark.parametrize("count", [0, 3, 11])
def test_the_interval_of_a_share_is_the_exact_binomial_one(count):
    expected = stats.binomtest(count, 11).proportion_ci()
    assert statistics.share_interval(count, 11) == pytest.approx(expected)


def test_a_method_that_made_the_truth_is_never_the_winner():
    rows = [
        {"subject": str(n % 6), "site": str(n), "method": method, "x": n, "y": 0, "z": 0}
        | {"error_type": 3 * (n % every == 0), "made_the_truth": int(method == "warp")}
        for method, every in (("warp", 99), ("matrix", 5), ("worse", 1))
        for n in range(1, 61)
    ]
    found = csm.score(Table(tuple(rows[0]), rows))
    assert [row["method"] for row in found.ranking] == ["matrix", "worse", "warp"]
    page = report.page(found)
    assert page.headlines[0] == ("matrix", "ranks first of the 2 that had no part in the truth")
    assert "matrix is significantly better than worse. The accuracy of warp is no fair" in page.lead


def test_fastsurfer_s_parcels_are_found_and_matched_to_desikan_s(average, settings, tmp_path):
    for name in ("pial_left.gii.gz", "flat_left.gii.gz"):
        shutil.copy(settings.atlas / name, tmp_path)
    labels, colours, names = nibabel.freesurfer.read_annot(settings.atlas / "lh.aparc.annot")
    absorbed = {b"bankssts": b"middletemporal", b"temporalpole": b"superiortemporal"}
    for old, new in (absorbed | {b"frontalpole": b"superiorfrontal"}).items():
        labels[labels == names.index(old)] = names.index(new)
    (tmp_path / "label").mkdir()
    annotation = tmp_path / "label/lh.aparc.DKTatlas.mapped.annot"
    nibabel.freesurfer.write_annot(annotation, labels, colours, names)
    assert "bankssts" not in read_hemisphere(tmp_path).parcellation.names

    sites, same = copy_of(average, 0).values["sites"], affine_of(np.eye(3), np.zeros(3))
    at_mm = average.surface.vertices_mm[average.parcellation.mask("bankssts")][:12]
    values = {"surfaces": tmp_path, "sites": replace(sites, positions_mm=at_mm)}
    subject = Subject("a", values | {"transform": same, "landmarks": landmarks(same)})
    result = csm.normalize([subject], replace(settings, methods="transform"))
    assert set(result.sites["parcel"]) == {"middletemporal", "bankssts"}
    assert scores_of(result, "transform")["accuracy"] == 1
    assert "DKT parcels were judged on the atlas's Desikan" in " ".join(result.warnings)


def test_a_real_cortex_s_folds_raise_no_alarm_on_the_built_in_atlas(ecog):
    found = register_surface(csm.load_atlas().cortex, ecog)
    assert found.quality.correlation > found.quality.rotation_correlation + 0.2
    assert found.warnings == ()
