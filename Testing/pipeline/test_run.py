"""`brainnorm run` on a simulated BIDS folder, to which a subject is added."""

import json
import re
import shutil

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

import brainnorm
from brainnorm import InputError, Subject, pipeline, read_image, write_image
from brainnorm.cli import main
from brainnorm.head import analysis
from helpers import faulty_process
from helpers.bids_validator import errors_in
from helpers.counting import counting_steps
from helpers.repeated_runs import contents_of, rows
from helpers.small_runs import heads, results_in

pytestmark = pytest.mark.slow

OPTIONS = ("--voxel-size", "4", "--jobs", "1")
SPACE = "MNI152NLin2009cAsym"


def write_bids(folder, subjects):
    lines = ["participant_id\tage\tsex"]
    for n, subject in enumerate(subjects, start=1):
        write_image(subject.values["image"], folder / f"sub-0{n}/anat/sub-0{n}_T1w.nii.gz")
        lines.append(f"sub-0{n}\t{subject.values['age']}\t{subject.values['sex']}")
    (folder / "participants.tsv").write_text("\n".join(lines) + "\n")
    (folder / "dataset_description.json").write_text(
        '{"Name": "Simulated", "BIDSVersion": "1.10.0"}'
    )


def run_and_count(*words):
    """The exit code, and how often each step of the analysis was computed for each subject."""
    with counting_steps() as computed:
        return main(["run", *map(str, words), *OPTIONS]), computed


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """The raw folder, the output, and what the first run and the one with a third head computed."""
    raw, output = (tmp_path_factory.mktemp(name) for name in ("raw", "run"))
    work = []
    for count in (2, 3):
        write_bids(raw, heads()[:count])
        code, computed = run_and_count(raw, "-o", output)
        assert code == 0
        work.append(computed)
    return raw, output, *work


def test_each_head_is_analysed_once_and_an_added_subject_costs_only_its_own_work(done):
    first, second = ({k: n for k, n in work.items() if "head-" in k[1]} for work in done[2:])
    assert {subject for subject, _ in first} == {"sub-01", "sub-02"}
    assert {"head-inner-tissues", "head-wall"} <= {step for _, step in first}
    assert set(first.values()) == set(second.values()) == {1}
    assert {subject for subject, _ in second} == {"sub-03"}


def test_measures_joins_the_covariates_and_every_studys_numbers(done):
    output = done[1]
    measures = rows(output / "measures.csv")
    assert list(measures) == ["sub-01", "sub-02", "sub-03"]
    for table in ("cranium/cranium.csv", "segment/tissues.csv"):
        for subject, own in rows(output / table).items():
            study, row = table.partition("/")[0], measures[subject]
            assert own == {column: row.get(f"{study}_{column}", row[column]) for column in own}
    for (subject, row), truth in zip(measures.items(), heads(), strict=True):
        assert float(row["age"]) == truth.values["age"]
        assert float(row["icv_ml"]) == pytest.approx(truth.values["icv_true_ml"], rel=0.04)
        labels = nibabel.load(output / f"label/labels/{subject}.nii.gz")
        counted_mm3 = np.count_nonzero(labels.get_fdata() == 48) * 27
        assert float(row["left_hippocampus_mm3"]) == pytest.approx(counted_mm3)


def test_the_report_leads_to_every_study_and_to_each_subjects_pictures(done):
    output = done[1]
    links = set(re.findall(r'<a href="([^#"]+)"', (output / "report.html").read_text("utf-8")))
    studies = {f"{name}/report.html" for name in pipeline.STUDIES}
    assert links == {"measures.csv", *studies, *(f"subjects/sub-0{n}.html" for n in (1, 2, 3))}
    assert all((output / link).is_file() for link in links)
    assert (output / "subjects/sub-02.html").read_text("utf-8").count("<img") == 6


def test_pybids_finds_the_derivatives_under_fmripreps_names(done):
    bids = pytest.importorskip("bids")
    raw, output = done[:2]
    layout = bids.BIDSLayout(raw, derivatives=output / "derivatives")

    def one(**entities):
        query = {"scope": "derivatives", "subject": "03", "extension": [".nii.gz", ".h5"]}
        (found,) = layout.get(**query, **entities)
        return found

    t1, normalized = (one(suffix="T1w", desc="preproc", space=space) for space in (None, SPACE))
    assert t1.get_metadata()["SkullStripped"] is False
    assert one(suffix="probseg", label="GM", space=SPACE).get_image().shape == (
        normalized.get_image().shape
    )
    classes = one(suffix="dseg", desc=None, space=None).get_image().get_fdata()
    mask = one(suffix="mask", space=None).get_image().get_fdata() > 0
    grey, white, csf = (t1.get_image().get_fdata()[mask & (classes == n)].mean() for n in (1, 2, 3))
    assert csf < grey < white

    fixed, moving = (sitk.ReadImage(f.path, sitk.sitkFloat32) for f in (normalized, t1))
    transform = sitk.ReadTransform(one(suffix="xfm", to=SPACE).path)
    theirs = sitk.GetArrayFromImage(sitk.Resample(moving, fixed, transform))
    assert np.corrcoef(theirs.ravel(), sitk.GetArrayFromImage(fixed).ravel())[0, 1] > 0.99


def test_the_bids_validator_passes_the_derivatives(done):
    assert errors_in(done[1] / "derivatives") == []


def test_a_killed_run_with_corrections_and_an_absence_ends_as_a_fresh_one(done, tmp_path):
    """With the real steps, and the corrections given to the fresh run as columns of a table."""
    raw, output, fresh = done[0], shutil.copytree(done[1], tmp_path / "run"), tmp_path / "fresh"
    before = rows(output / "measures.csv")
    labels_file = output / "label/labels/sub-01.nii.gz"
    labels = read_image(labels_file)
    labels.data[tuple(np.argwhere(labels.data == 48)[:30].T)] = 50
    write_image(labels, labels_file)
    mask_file = output / "cranium/masks/sub-02_brain.nii.gz"
    mask = read_image(mask_file)
    mask.data[..., int(np.percentile(np.argwhere(mask.data)[:, 2], 90)) :] = 0
    write_image(mask, mask_file)
    (theirs := output / "normalize/images/ssub-01.nii.gz").write_text("smoothed by SPM")
    edits = [shutil.copy(file, tmp_path) for file in (labels_file, mask_file)]

    assert run_and_count(raw, "-o", output, "--subjects", "sub-03")[0] == 0
    assert list(rows(output / "measures.csv")) == ["sub-03"]
    killed = faulty_process.run("kill@work#5", ["run", raw, *OPTIONS], tmp_path, output, tmp_path)
    assert killed.returncode == faulty_process.KILLED
    code, computed = run_and_count(raw, "-o", output)
    assert code == 0 and "sub-03" not in {subject for subject, _ in computed}
    assert not {"head-structures", "normalize-transform"} & {step for _, step in computed}

    after = rows(output / "measures.csv")
    lost_mm3 = [float(own["sub-01"]["left_hippocampus_mm3"]) for own in (before, after)]
    assert lost_mm3[0] - lost_mm3[1] == pytest.approx(30 * 27)
    assert float(after["sub-02"]["brain_ml"]) == pytest.approx(mask.data.sum() * 0.027)
    assert float(after["sub-02"]["gm_ml"]) < 0.95 * float(before["sub-02"]["gm_ml"])
    in_bids = read_image(output / "derivatives/sub-02/anat/sub-02_desc-brain_mask.nii.gz")
    assert np.array_equal(in_bids.data, mask.data) and theirs.exists()

    table = (
        f"subject,corrected_labels,brain_mask\nsub-01,{edits[0]},\nsub-02,,{edits[1]}\nsub-03,,\n"
    )
    (tmp_path / "edits.csv").write_text(table)
    assert run_and_count(raw, "-o", fresh, "--join", tmp_path / "edits.csv")[0] == 0
    theirs.unlink()
    repeated, first = contents_of(output), contents_of(fresh)
    assert not [name for name in {*repeated, *first} if repeated.get(name) != first.get(name)]


@pytest.mark.own_analysis
def test_a_run_on_dask_gives_the_same_files(done, tmp_path):
    distributed = pytest.importorskip("distributed")
    raw, output = done[:2]
    shutil.copytree(output, tmp_path / "run")
    for kept in (tmp_path / "run/.brainnorm/checkpoints").glob("*/sub-03.*"):
        kept.unlink()
    here = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **here
    ) as cluster:
        words = [raw, "-o", tmp_path / "run", "--scheduler", cluster.scheduler_address]
        assert main(["run", *map(str, words), *OPTIONS]) == 0
    ours, theirs = results_in(output), results_in(tmp_path / "run")
    assert set(ours) == set(theirs)
    # A summary may name the folder that it lies in.
    assert [n for n in ours if ours[n] != theirs[n] and not n.endswith("summary.json")] == []


def test_a_subject_who_fails_one_study_leaves_every_mean_and_keeps_what_was_measured(
    done, tmp_path, monkeypatch, capsys
):
    raw, output = done[:2]
    shutil.copytree(output, tmp_path / "run")
    for kept in (tmp_path / "run/.brainnorm/checkpoints").glob("*/sub-02.*"):
        if kept.parent.name in ("label", "labels", "head-structures"):
            kept.unlink()

    def failing(*_, **__):
        raise InputError("Simulated fault.")

    monkeypatch.setattr(analysis, "find_structures", failing)
    assert main(["run", str(raw), "-o", str(tmp_path / "run"), *OPTIONS]) == 3
    assert "Failed: sub-02: [label] Simulated fault." in capsys.readouterr().err
    steps = rows(tmp_path / "run/steps.csv")["sub-02"]
    assert (steps["label"], steps["agsn"]) == ("failed", "skipped")
    assert "failed" not in [steps[name] for name in ("cranium", "segment", "normalize", "template")]
    before, after = (rows(folder / "measures.csv") for folder in (output, tmp_path / "run"))
    assert after["sub-02"]["left_hippocampus_mm3"] == ""
    assert after["sub-02"]["gm_ml"] == before["sub-02"]["gm_ml"]
    assert (after["sub-02"]["status"], after["sub-02"]["reason"]) == ("failed", steps["reason"])
    # These two rank a scan's quality within the cohort.
    changed = {
        column for column, cell in before["sub-01"].items() if after["sub-01"][column] != cell
    }
    assert changed <= {"quality", "doubt"}
    for table in ("cranium/cranium", "segment/tissues", "normalize/fits", "template/fits"):
        assert list(rows(tmp_path / f"run/{table}.csv")) == ["sub-01", "sub-03"]
    mean_ml = json.loads((tmp_path / "run/summary.json").read_text())["results"]["mean_icv_ml"]
    assert mean_ml == pytest.approx(np.mean([float(after[f"sub-0{n}"]["icv_ml"]) for n in (1, 3)]))
    assert not list((tmp_path / "run").glob("[!.]*/**/sub-02*structures*"))
    report = (tmp_path / "run/report.html").read_text("utf-8")
    assert "What the other studies found is kept" in report
    assert report.index("subjects/sub-02.html") < report.index("subjects/sub-01.html")


def test_python_runs_chosen_studies_on_images_in_memory_and_saves_them(tmp_path):
    first = Subject("one", {"image": heads()[0].values["image"], "icv_ml": 1234.0})
    blank = Subject("blank", {"image": first.values["image"].with_data(np.zeros((9, 9, 9)))})
    result = pipeline.run([first, blank], pipeline.Settings(("cranium",)))
    assert result.subjects["status"][1] == "failed"
    assert result.measures["given_icv_ml"] == [1234.0, None]
    assert "given_icv_ml" in " ".join(result.warnings)
    brainnorm.save(result, tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["results"]["studies"] == ["cranium"]
    assert {path.name for path in tmp_path.glob("[!.]*/")} == {"cranium", "subjects"}


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--studies cranium,lobel", "'lobel' is not one of the studies"),
        ("--to nowhere.nii", "nowhere.nii"),
        ("--covariates site", "site"),
        ("--covariates sex --group-by sex", "cannot be a covariate"),
        ("--reference hipocampus", "hipocampus"),
        ("--reference icv_ml --studies label,agsn", "measured by `cranium`"),
    ],
)
def test_what_a_late_study_would_refuse_is_refused_before_any_work(
    done, tmp_path, capsys, options, said
):
    code, computed = run_and_count(done[0], "-o", tmp_path / "run", *options.split())
    assert (code, computed) == (2, {})
    assert said in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
