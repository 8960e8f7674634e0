"""Images of nibabel and SimpleITK, and data frames, give what their files give."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import brainnorm
from brainnorm import Affine, Image, InputError, Table, read_cohort, read_image, write_image
from brainnorm.csm.sites.inputs import own_sites, read_patients
from brainnorm.io.cohort import read_measured_cohort
from brainnorm.io.cohort.verdicts import verdict_of
from brainnorm.io.labels.names import names_for
from brainnorm.problems import collect_warnings
from helpers.known_transforms import texture, turn
from inputs.commands import run

pandas = pytest.importorskip("pandas")
SCAN = texture((9, 8, 7), axes=turn(10, 20, 30) * [1, 2, 3])
SHIFT = Affine(nibabel.affines.from_matvec(np.eye(3), [1, 2, 3]))


def in_memory():
    return nibabel.Nifti1Image(SCAN.data, SCAN.voxel_to_world)


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mgz", "a.nrrd"])
def test_another_librarys_image_lies_where_its_file_does(tmp_path, name):
    write_image(in_memory(), path := tmp_path / name)
    loaders = {".gz": [nibabel.load, sitk.ReadImage], ".mgz": [nibabel.load]}
    for load in loaders.get(path.suffix, [sitk.ReadImage]):
        found = read_image(load(path))
        np.testing.assert_allclose(found.data, SCAN.data, rtol=1e-6)
        np.testing.assert_allclose(found.voxel_to_world, SCAN.voxel_to_world, atol=1e-4)


def test_a_change_made_in_memory_counts_and_an_unchanged_image_stays_on_disk(tmp_path):
    in_memory().to_filename(path := tmp_path / "a.nii")
    loaded = nibabel.load(path)
    assert brainnorm.Subject("a", {"image": loaded}).values["image"] == path
    loaded.affine[0, 3] += 10
    moved = brainnorm.Subject("a", {"image": loaded}).image()
    assert moved.voxel_to_world[0, 3] == pytest.approx(SCAN.voxel_to_world[0, 3] + 10, abs=1e-4)
    with pytest.raises(InputError, match="ndarray is not an image"):
        read_image(SCAN.data)


def test_nilearn_resamples_our_images_as_we_do():
    from nilearn.image import resample_to_img

    grid = Image(np.ones((4, 4, 4), bool), np.eye(4), "MNI152NLin6Asym")
    theirs = resample_to_img(SCAN.to_nibabel(), grid.to_nibabel(), interpolation="linear")
    ours = brainnorm.apply(Affine(np.eye(4)), in_memory(), like=grid.to_nibabel())
    np.testing.assert_allclose(ours.data, theirs.get_fdata(), rtol=1e-3)
    assert ours.space == grid.space and ours.to_nibabel().header["sform_code"] == 4


@pytest.mark.parametrize(("step", "unit"), [(2.5, "sec"), (800, "msec"), (2, "unknown")])
def test_a_series_keeps_its_time_step_and_unit(tmp_path, step, unit):
    series = nibabel.Nifti1Image(np.stack([SCAN.data] * 4, -1), SCAN.voxel_to_world)
    series.header.set_xyzt_units("mm", unit)
    series.header["pixdim"][4], series.header["toffset"] = step, 3
    series.to_filename(tmp_path / "a.nii")
    brainnorm.write_transform(SHIFT, tmp_path / "shift.h5")
    for out in ("b.nii.gz", "b.mgz", "b.nrrd"):
        done = run("apply", tmp_path / "shift.h5", tmp_path / "a.nii", "-o", tmp_path / out)
        assert done.code == 0 and ("time step" in done.said) == (out == "b.nrrd")
    moved = (nibabel.load(tmp_path / "b.nii.gz"), brainnorm.apply(SHIFT, series).to_nibabel())
    for header in (
        image.header
        for image in (*moved, read_image(tmp_path / "b.nrrd", components=True).to_nibabel())
    ):
        assert (header.get_zooms()[3], header.get_xyzt_units()[1], header["toffset"]) == (
            step,
            unit,
            3,
        )
    tr_ms = {"sec": 2500, "msec": 800, "unknown": 0}[unit]
    assert nibabel.load(tmp_path / "b.mgz").header["tr"] == tr_ms
    assert brainnorm.apply(SHIFT, SCAN, like=series).timing is None


def test_the_user_is_told_that_directions_are_not_turned():
    random = np.random.default_rng(0)
    vectors = random.normal(size=(*SCAN.shape, 3))
    tensors = np.abs(random.normal(size=(*SCAN.shape, 6))) * [1e-3, 1e-5, 1e-5, 1e-3, 1e-5, 1e-3]
    one_way = np.broadcast_to([1.0, 0, 0], vectors.shape)
    shares = random.dirichlet(np.ones(3), SCAN.shape)
    turned = Affine(nibabel.affines.from_matvec(turn(0, 0, 20)))
    for data, is_told in [
        (vectors, 1),
        (tensors, 1),
        (one_way, 1),
        (shares, 0),
        (900 + vectors, 0),
    ]:
        with collect_warnings() as notes:
            brainnorm.apply(turned, SCAN.with_data(data))
        assert sum("not turned with the head, which turns by 20°" in n for n in notes) == is_told


def test_a_data_frame_is_read_as_its_file_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pandas.DataFrame(
        {
            "Subject ID": ["007", "7", "8"],
            "T1": ["a.nii", Path("b.nii"), None],
            "Age (months)": [30, np.nan, 36],
            "Gender": pandas.Categorical(["male", "F", None]),
            "score": np.float32([1.234, 2.125, 3.4]),
            "remark": ["left, 2", "1,2", pandas.NA],
        }
    )
    frame.to_csv("cohort.csv", index=False)
    with collect_warnings():
        for source in (frame, frame.set_index("Subject ID"), frame.iloc[[0, 1, 2]]):
            cohort = read_cohort(source)
            assert cohort.ids == ["007", "7", "8"] and cohort.source is None
            assert cohort.subjects[0].values == {
                **{"age_(months)": 30, "age": 2.5, "gender": "male", "sex": "M"},
                **{"score": 1.234, "remark": "left, 2", "image": tmp_path / "a.nii"},
            }
        assert "t1" not in read_cohort("cohort.csv").columns
        assert read_cohort(cohort.to_pandas()).subjects == cohort.subjects


def test_a_data_frame_or_a_list_may_hold_images_and_be_joined():
    frame = pandas.DataFrame({"subject": [1.0, 2.0], "T1": [in_memory(), SCAN]})
    ages = pandas.DataFrame({"age": [40, 30]}, index=pandas.Index([2, 1], name="id"))
    for source in (frame, [in_memory(), SCAN], {"1": in_memory(), "2": SCAN}):
        cohort = read_cohort(source, join=ages)
        assert cohort.ids == ["1", "2"] and [s.values["age"] for s in cohort] == [30, 40]
        assert all((subject.image().data == SCAN.data).all() for subject in cohort)


def test_volumes_points_and_names_may_be_data_frames():
    volumes = pandas.DataFrame({"subject": ["a"], "Left Hippocampus (ml)": [3.815]})
    (listed,) = read_measured_cohort(volumes).subjects[0].values["measurements"]
    assert listed.volume_mm3 == pytest.approx(3815)
    peaks = pandas.DataFrame({"name": ["p"], "x": [1.5], "y": [2], "z": [3]})
    np.testing.assert_allclose(brainnorm.apply(SHIFT, peaks).positions_mm, [[0.5, 0, 0]])
    assert names_for(None, pandas.DataFrame({"label": [4], "name": ["Pons"]}))[0].names == {
        4: "Pons"
    }


def test_verdicts_are_no_covariates_and_add_up_when_tables_are_joined():
    first = pandas.DataFrame({"id": ["a", "b"], "status": ["warning", "ok"], "reason": ["X.", ""]})
    second = first.assign(reason=["Y.", ""])
    cohort = read_cohort(first.assign(status=["patient", "control"]), join=[first, second])
    for own in (cohort, read_cohort(cohort.to_table())):
        assert [verdict_of(s.values).reason for s in own] == ["X. Y.", ""]
        assert [s.values["status"] for s in own] == ["patient", "control"]


def test_a_table_becomes_a_data_frame_and_prints_only_its_corner():
    table = Table.from_columns(
        {"subject": ["<b>"] * 500, "v": np.arange(500.0), "none": [None] * 500}
    )
    frame = table.to_pandas()
    assert frame["v"].sum() == 499 * 250 and frame["none"].dtype == float
    assert len(repr(table)) < 400 and repr(table).endswith("[500 rows × 3 columns]")
    assert "<td>&lt;b&gt;</td>" in table._repr_html_() and len(repr(SCAN)) < 80


def test_studies_take_what_other_libraries_hold(tmp_path):
    box = np.zeros((20, 20, 20), np.uint8)
    box[3:9, 3:14, 3:17] = 5
    axes = brainnorm.agsn.principal_axes(nibabel.Nifti1Image(box, np.diag([2, 1, 1, 1])))
    assert axes["volume_mm3"] == [2 * 6 * 11 * 14]

    keys = [(f"s{n}", site, way) for n in range(3) for site in "ab" for way in ("acpc", "affine")]
    sites = pandas.DataFrame(keys, columns=["subject", "site", "method"])
    sites[["x", "y", "z"]] = np.random.default_rng(0).normal(0, 9, (12, 3)).round(2)
    sites.to_csv(tmp_path / "sites.csv", index=False)
    scores = [brainnorm.csm.score(source).methods for source in (sites, tmp_path / "sites.csv")]
    assert list(scores[0]) == list(scores[1])

    own = sites[sites["method"] == "acpc"].drop(columns="method")
    people = pandas.DataFrame({"subject": ["s0", "s1", "s2"]})
    for cohort in (
        read_patients(own),
        read_patients(people, brainnorm.csm.Settings(sites=own).sites),
    ):
        found = own_sites(cohort.subjects[1].values["sites"], "s1", "The table").to_pandas()
        np.testing.assert_allclose(
            found[["x", "y", "z"]], own[own["subject"] == "s1"][["x", "y", "z"]]
        )

    moved = own.assign(name=list("abcdef"))
    fit = brainnorm.fit_landmarks(moved.assign(x=moved["x"] + 4), moved, "rigid")
    np.testing.assert_allclose(fit.moving_to_fixed([0, 0, 0]), [4, 0, 0], atol=1e-6)
