"""What each ordinary change between two runs does and costs. The numerical steps are stand-ins."""

import json

import numpy as np
import pytest

from brainnorm import (
    Affine,
    InputError,
    Runner,
    Segmentation,
    Subject,
    agsn,
    labelling,
    normalization,
    pipeline,
    read_image,
    save,
    template,
    tissue,
    write_image,
)
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.edits import with_edits
from brainnorm.cli import main
from brainnorm.io.cohort import read_cohort
from brainnorm.labelling import NAMES
from brainnorm.pipeline.parts import agsn as agsn_part
from helpers import stand_ins
from helpers.repeated_runs import SUBJECTS, Study, contents_of, rows

SMALL_TEMPLATE = template.Settings(voxel_size_mm=6, rf_correction=False)
AFFINE = normalization.Settings("affine")


@pytest.fixture
def study(tmp_path, monkeypatch):
    stand_ins.install(monkeypatch)
    return Study(tmp_path)


@pytest.fixture
def done(study):
    study.run()
    return study


def measures(study):
    return rows(study.output / "measures.csv")


def heads():
    return [Subject(name, {"image": stand_ins.scan(n)}) for n, name in enumerate(SUBJECTS)]


def test_with_nothing_changed_or_only_a_covariate_nothing_is_computed(done):
    assert done.run()[1] == set()
    done.give("age", "a", "40")
    assert done.run()[1] == set()
    assert measures(done)["a"]["age"] == "40"


def test_an_edited_label_map_is_kept_used_and_marked_until_it_is_deleted(done):
    file, before = done.output / "label/labels/b.nii.gz", measures(done)
    labels = read_image(file)
    labels.data[tuple(np.argwhere(labels.data == 48)[0])] = 1
    write_image(labels, file)
    saved = file.read_bytes()
    said, computed = done.run()
    assert computed == {
        *(("b", name) for name in ("label", "label-picture", "page-label", "structures")),
        ("b", "normalize-moved-corrected_labels"),
    }
    assert "Your edits are used as the `corrected_labels` of b" in " ".join(said)
    for _ in range(2):
        row = measures(done)["b"]
        expected_mm3 = float(before["b"]["left_hippocampus_mm3"]) - 1000
        assert float(row["left_hippocampus_mm3"]) == pytest.approx(expected_mm3)
        assert (row["corrected"], file.read_bytes()) == ("labels", saved)
        assert (
            f"b,48,Left hippocampus,{expected_mm3:g}"
            in (done.output / "agsn/measurements.csv").read_text()
        )
        assert "corrected label map" in (done.output / "subjects/b.html").read_text("utf-8")
        assert done.run()[1] == set()
    file.unlink()
    assert not [name for _, name in done.run()[1] if name.startswith("head-")]
    assert measures(done) == before


def test_what_is_taken_out_of_a_brain_mask_leaves_the_tissues_and_the_structures(done):
    before, page = measures(done)["a"], (done.output / "subjects/a.html").read_text("utf-8")
    done.edit("a", "brain_mask", 1)
    _, computed = done.run()
    assert {subject for subject, _ in computed} == {"a"}
    assert not {"head-structures", "normalize-transform", "stage-one"} & {n for _, n in computed}
    after, mask = measures(done)["a"], done.edits["a", "brain_mask"].data > 0
    assert float(after["brain_ml"]) == pytest.approx(mask.sum()) != float(before["brain_ml"])
    assert float(after["gm_ml"]) + float(after["wm_ml"]) == pytest.approx(mask.sum(), rel=1e-3)
    (slab,) = (z for z in range(1, 10) if not mask[..., z].any() and mask[..., z - 1].any())
    assert read_image(done.output / "label/labels/a.nii.gz").data[8:12, 8:12, slab].max() == 1
    assert (after["corrected"], after["icv_ml"]) == ("brain", before["icv_ml"])
    pictures = [
        text.split("<img")[1]
        for text in (page, (done.output / "subjects/a.html").read_text("utf-8"))
    ]
    assert pictures[0] != pictures[1]


def test_an_edit_of_a_scan_that_has_since_changed_is_set_aside(done):
    done.edit("a", "corrected_labels", 1)
    done.run()
    done.give("image", "a", stand_ins.scan(9))
    said, _ = done.run()
    assert "The scan of a has changed" in " ".join(said)
    aside = read_image(done.output / "label/labels/a.edited-1.nii.gz")
    assert np.array_equal(aside.data, done.edits.pop(("a", "corrected_labels")).data)
    assert contents_of(done.output) == done.fresh()


def test_those_who_are_left_out_wait_with_their_edits_and_return_at_no_cost(done):
    done.edit("b", "corrected_labels", 1)
    done.edit("c", "icv_mask", 0)
    done.run()
    before = contents_of(done.output)
    done.excluded = {"b", "c"}
    said, _ = done.run()
    assert "The results no longer hold b, c" in " ".join(said)
    names = {name.rpartition("/")[2].partition(".")[0] for name in contents_of(done.output)}
    assert not names & {"b", "c", "c_icv"}
    done.excluded = set()
    assert {subject for subject, _ in done.run()[1]} == {""}
    assert contents_of(done.output) == before


def test_a_failed_scan_enters_no_mean_and_is_complained_of_once(done):
    done.excluded = {"c"}
    done.run()
    without = contents_of(done.output)
    done.excluded = set()
    done.give("image", "c", stand_ins.scan(2, "T2"))
    done.run()
    found = contents_of(done.output)
    for name in ("normalize/mean.nii.gz", "template/mean.nii.gz", "agsn/structures.csv"):
        assert found[name] == without[name]
    for name in ("summary.json", "cranium/summary.json", "segment/summary.json"):
        assert found[name][1] == without[name][1]
    row = measures(done)["c"]
    assert (row["status"], row["reason"].count("like a T2")) == ("failed", 1)
    for name in pipeline.STUDIES:
        assert rows(done.output / name / "subjects.csv")["c"]["reason"] == row["reason"]


def test_a_warning_is_in_every_table_that_has_a_row_for_each_subject(study):
    study.give("image", "b", stand_ins.scan(1, "noisy"))
    study.run()
    tables = "measures steps cranium/cranium segment/tissues label/quality label/cohort"
    for name in f"{tables} normalize/fits normalize/cohort agsn/factors template/fits".split():
        row = rows(study.output / f"{name}.csv")["b"]
        assert row["status"] == "warning" and row["reason"].count("[label] It is noisy.") == 1
    assert rows(study.output / "steps.csv")["b"]["cranium"] == "ok"
    row = measures(study)["b"]
    assert float(row["doubt"]) == float(rows(study.output / "steps.csv")["b"]["doubt"])
    assert float(row["doubt"]) > float(row["cranium_doubt"])


@pytest.mark.parametrize("route", ["cohort.csv", "labels/*.nii.gz", "volumes.csv"])
def test_a_study_that_reads_the_output_of_label_repeats_its_warnings(study, monkeypatch, route):
    def prepared(image):
        return stand_ins.SimpleNamespace(native=image, stripped=is_stripped(image))

    def is_stripped(image):
        return np.array_equal(image.data, stand_ins.scan(2).data)

    monkeypatch.setattr("brainnorm.head.analysis._prepared", prepared)
    noisy = Subject("b", {"image": stand_ins.scan(1, "noisy"), "status": "patient"})
    save(labelling.label([heads()[0], noisy, heads()[2]]), study.output)
    result = agsn.normalize(study.output / route)
    assert "It is noisy." in result.factors["reason"][1]
    assert "Some scans are skull-stripped" in " ".join(result.warnings)
    if route == "cohort.csv":
        assert result.cohort.subjects[1].values["status"] == "patient"


def test_a_template_takes_over_the_verdicts_in_its_cohort(study):
    lines = "a,a-image.nii,ok,\nb,b-image.nii,warning,It moved.\nc,c-image.nii,failed,It is a T2.\n"
    (study.folder / "judged.csv").write_text(f"subject,image,status,reason\n{lines}")
    result = template.build(study.folder / "judged.csv", SMALL_TEMPLATE)
    assert list(result.transforms) == ["a", "b"] and result.count.data.max() == 2
    assert result.subjects["status"][1:] == ["warning", "failed"]
    assert result.fits["reason"][1].startswith("It moved.")


def test_a_study_that_cannot_be_done_leaves_no_old_table_and_fails_the_run(study, monkeypatch):
    def refusing(*_):
        raise InputError("Simulated fault.")

    words = ["run", *study.folder.glob("*.nii"), "-o", study.output, "--jobs", 1]
    words = [*map(str, words), "--studies", "label,agsn"]
    assert main(words) == 0 and (study.output / "agsn/comparisons.csv").exists()
    monkeypatch.setattr(agsn_part.PART, "run", refusing)
    assert main(words) == 3
    assert not list(study.output.glob("agsn/[!.]*"))
    summary = json.loads((study.output / "summary.json").read_text("utf-8"))
    assert "`agsn` was not run. Simulated fault." in summary["warnings"]


def test_icv_ml_is_the_measured_one_and_the_cohorts_own_has_another_name(study):
    for subject in SUBJECTS:
        study.give("icv_ml", subject, "1234")
    for reference in ("icv_ml", "given_icv_ml"):
        study.options["reference"] = reference
        said, _ = study.run()
        assert ("not the cohort's own" in " ".join(said)) == (reference == "icv_ml")
        factors = rows(study.output / "agsn/factors.csv")
        for subject, row in measures(study).items():
            assert float(factors[subject]["reference_size"]) == pytest.approx(float(row[reference]))


def test_another_programs_files_beside_ours_are_left_alone(done):
    theirs = [
        done.output / name for name in ("normalize/images/sa.nii.gz", "label/labels/ra.nii.gz")
    ]
    for file in theirs:
        file.write_text("smoothed")
    assert done.run()[1] == set()
    assert [file.read_text() for file in theirs] == ["smoothed"] * 2


def test_a_later_call_changes_no_earlier_result(study):
    runner = Runner(checkpoints=study.folder / "kept")
    calls = (
        lambda cohort, target: normalization.normalize(
            cohort, AFFINE, target=target, runner=runner
        ),
        lambda cohort, _: labelling.label(cohort, runner=runner),
        lambda cohort, _: tissue.segment(cohort, runner=runner),
        lambda cohort, _: template.build(cohort, SMALL_TEMPLATE, runner=runner),
    )
    others = [Subject(s.id, {"image": stand_ins.scan(n + 7)}) for n, s in enumerate(heads())]
    for n, call in enumerate(calls):
        first, options = call(heads(), "mni"), {"members": True} if n == 3 else {}
        before = save(first, study.folder / f"before-{n}", **options).parent
        call(heads(), "mni6"), call(others, "mni")
        after = save(first, study.folder / f"after-{n}", **options).parent
        assert contents_of(after) == contents_of(before)


def test_editing_one_saved_copy_leaves_the_other_and_the_result(study):
    result = normalization.normalize(heads()[:1], AFFINE)
    first, backup = (save(result, study.folder / n).parent / "images/a.nii.gz" for n in "12")
    with first.open("r+b") as file:
        file.write(b"edited")
    assert np.array_equal(read_image(backup).data, result.image("a").data)


def test_the_cohort_that_label_gives_outlives_its_result(study):
    assert agsn.normalize(labelling.label(heads()).labelled).factors["subject"] == [*SUBJECTS]


def test_labels_cohort_brings_an_edited_map_into_a_run_elsewhere(done):
    done.edit("b", "corrected_labels", 1)
    result = pipeline.run(done.output / "label/cohort.csv", pipeline.Settings(("label",)))
    assert result.measures["corrected"] == ["", "labels", ""]
    edited = done.edits["b", "corrected_labels"].data
    assert np.array_equal(result.studies["label"].labels("b").data, edited)


def test_a_corrected_segmentation_is_read_by_its_names(study):
    (subject,) = heads()[:1]
    found = labelling.label_image(subject.image())
    renumbered = found.with_data(np.where(found.data, 255 - found.data, 0))
    names = {255 - number: name for number, name in NAMES.items()} | {255 - 48: "Cyst"}
    corrected = Subject(
        "a", {**subject.values, "corrected_labels": Segmentation((renumbered,), names)}
    )
    result = labelling.label([corrected])
    assert np.array_equal(result.labels("a").data, np.where(found.data == 48, 0, found.data))
    assert (
        "does not know" in result.subjects["reason"][0] and "Cyst" in result.subjects["reason"][0]
    )


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda data: np.roll(data, 5, axis=0), "does not lie on its head"),
        (lambda data: (data > 0) * np.int16(1000), "another tool's labels"),
    ],
)
def test_a_label_map_of_another_head_or_tool_is_refused(study, spoil, said):
    scan = stand_ins.scan(0)
    spoilt = scan.with_data(spoil(labelling.label_image(scan).data))
    with pytest.raises(InputError, match=said):
        labelling.label([Subject("a", {"image": scan, "corrected_labels": spoilt})])


def test_a_found_lesion_reaches_every_study_and_is_corrected_in_one_place(done):
    done.give("image", "a", stand_ins.scan(0, "lesioned"))
    done.run()
    row, lesion = measures(done)["a"], stand_ins.RADIUS < 2
    assert float(row["lesion_ml"]) == pytest.approx(lesion.sum()) and "was found" in row["reason"]
    assert not read_image(done.output / "cranium/masks/a_brain.nii.gz").data[lesion].any()
    assert (done.output / "normalize/moved/lesion_mask/a.nii.gz").exists()
    larger = stand_ins.scan(0).with_data((stand_ins.RADIUS < 3).astype(np.uint8))
    write_image(larger, done.output / "segment/lesions/a.nii.gz")
    done.run()
    assert np.array_equal(read_image(done.output / "label/lesions/a.nii.gz").data, larger.data)


def test_a_lesion_mask_reaches_every_study(done):
    lesion, before = stand_ins.RADIUS < 3, contents_of(done.output)
    done.give("lesion_mask", "a", stand_ins.scan(0).with_data(lesion))
    done.run()
    assert not read_image(done.output / "label/labels/a.nii.gz").data[lesion].any()
    classes = read_image(done.output / "segment/tissues/a.nii.gz", components=True).data
    assert not classes[lesion][:, :5].any() and (classes.sum(axis=3) == 1).all()
    assert np.array_equal(read_image(done.output / "label/lesions/a.nii.gz").data, lesion)
    row = measures(done)["a"]
    assert float(row["lesion_ml"]) == pytest.approx(lesion.sum()) and "touches" in row["reason"]
    count = read_image(done.output / "template/count.nii.gz")
    middle = Affine(count.world_to_voxel)(Affine(stand_ins.GRID)(np.full(3, 9.5)))
    assert count.data[tuple(np.rint(middle).astype(int))] == 2
    name = "normalize/transforms/a.h5"
    assert contents_of(done.output)[name] != before[name]


def test_an_edit_in_a_folder_of_a_release_that_kept_no_record_of_scans_is_used(done):
    (done.output / "label/.brainnorm/scans.json").unlink()
    done.edit("a", "corrected_labels", 1)
    done.run()
    assert measures(done)["a"]["corrected"] == "labels"


def test_the_first_record_of_scans_is_read_and_a_newer_one_refused(done):
    done.edit("a", "corrected_labels", 1)
    record, cohort = (
        done.output / "label/.brainnorm/scans.json",
        read_cohort(done.folder / "cohort.csv"),
    )
    checkpoints = Checkpoints(done.output / ".brainnorm/checkpoints")
    record.write_text('{"format_version": 1, "scans": {"labels/a.nii.gz": "of another scan"}}')
    with pytest.warns(UserWarning, match="set aside"):
        assert "corrected_labels" not in with_edits(cohort, checkpoints).columns
    record.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer BrainNorm"):
        with_edits(cohort, checkpoints)
