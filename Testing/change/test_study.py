"""`change` from end to end, on simulated visits whose loss is known."""

import csv
import re
import shlex
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import brainnorm
from brainnorm import InputError, Subject, change, read_image, read_transform, write_image
from brainnorm.batch.digests import Digested
from brainnorm.change.people import read_visits
from brainnorm.change.tables import BRAIN
from brainnorm.cli import main
from brainnorm.head import Analysis
from brainnorm.io.cohort.lesion_search import without_search
from brainnorm.reference import load_reference
from brainnorm.space.resample import resample
from helpers.counting import counting_steps
from helpers.small_runs import results_in
from helpers.visits import visit, with_cheap_labels

COHORT = (
    "subject,session,image,years,group,age,sex\n"
    "p,1,a.nii,0,x,70,F\np,2,b.nii,2,x,72,F\nq,1,c.nii,0,y,60,M\n"
)
LINE = "change visits.csv -o out"
LOSS = 0.03
HALVING = np.array([[0.5, 0, 0, -0.25], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
slow = pytest.mark.slow


def steps_of(line, code=0):
    with counting_steps() as computed:
        assert main([*shlex.split(line), "--jobs", "1", "--no-lesion-search"]) == code
    return {name for _, name in computed if name.startswith("change")}


def rows(path, key="name"):
    return {row[key]: row for row in csv.DictReader(Path(path).read_text("utf-8").splitlines())}


def measured(*images, **values):
    visits = [
        Subject(f"v{n}", {"person": "p", "years": n, "find_lesions": "no", **values, **own})
        for n, own in enumerate(own if isinstance(own, dict) else {"image": own} for own in images)
    ]
    result = change.measure(visits)
    return result, {row["name"]: row for row in result.changes}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """The second visit has lost 3% of its brain, on a scanner that is 1% too large."""
    with chdir(folder := tmp_path_factory.mktemp("change")), pytest.MonkeyPatch.context() as patch:
        with_cheap_labels(patch)
        for name, image in zip("abc", (visit(1), visit(2, LOSS, 1.01), visit(3)), strict=True):
            write_image(image, f"{name}.nii")
        Path("visits.csv").write_text(COHORT)
        steps_of(LINE)
    return folder


@pytest.fixture(autouse=True)
def cheap(monkeypatch):
    with_cheap_labels(monkeypatch)


@pytest.fixture
def folder(finished, tmp_path):
    with chdir(shutil.copytree(finished, tmp_path / "copy")):
        yield


def test_a_known_loss_is_read_and_the_scanners_drift_is_not(finished):
    changes, visits = (
        rows(finished / "out/changes.csv"),
        rows(finished / "out/visits.csv", "subject"),
    )
    for name in (BRAIN, "Cerebral white matter", "Hippocampus"):
        assert float(changes[name]["change_percent"]) == pytest.approx(-100 * LOSS, rel=0.15)
    brain = changes[BRAIN]
    assert float(brain["rate_percent_per_year"]) == pytest.approx(
        float(brain["change_percent"]) / 2
    )
    assert float(visits["p_ses-2"]["skull_scale_percent"]) == pytest.approx(1, abs=0.1)
    assert brain["status"] == "ok"
    assert [*brain][:6] == [
        *("person", "label", "name", "baseline_mm3", "change_percent", "rate_percent_per_year")
    ]
    saved = brainnorm.load(finished / "out")
    first, last = (row["volume_mm3"] for row in saved.volumes if row["name"] == BRAIN)
    assert first == pytest.approx(float(brain["baseline_mm3"]))
    assert 200 * (last - first) / (last + first) == pytest.approx(float(brain["change_percent"]))


def test_the_maps_show_the_loss_and_the_transforms_lead_to_the_visits(finished):
    with chdir(finished / "out"):
        own, mni, labels = map(
            read_image, ("maps/p.nii.gz", "maps-mni/p.nii.gz", "labels/p_template.nii.gz")
        )
        in_mni = resample(load_reference().labels, mni, interpolation="nearest")
        for percents, where in ((own, labels), (mni, in_mni)):
            white = percents.data[(where.data > 80) & (where.data < 89)]
            assert np.median(white) == pytest.approx(-100 * LOSS, rel=0.2)
        assert mni.space == "MNI152NLin2009cAsym"
        aligned = read_image("aligned/p_ses-2.nii.gz")
        moved = resample(read_image("../b.nii"), aligned, read_transform("transforms/p_ses-2.h5"))
        assert np.corrcoef(moved.data.ravel(), aligned.data.ravel())[0, 1] > 0.97


def test_a_person_with_one_visit_is_named_and_a_repeated_run_computes_nothing(folder, capsys):
    before = results_in(Path("out"))
    assert not steps_of(LINE)
    # The summary names the folder, which has been copied.
    assert results_in(Path("out")) | {"summary.json": ""} == before | {"summary.json": ""}
    said = capsys.readouterr().err
    assert "only one usable visit, and are left out: q." in said
    assert "Used 2 of 2" in said
    assert "People repeat" not in said
    assert rows("out/subjects.csv", "subject")["q"]["status"] == "warning"


def test_swapping_the_visits_changes_only_the_sign(folder):
    forth = rows("out/changes.csv")
    Path("visits.csv").write_text(COHORT.replace("a.nii,0", "a.nii,4"))
    assert "change-template" not in steps_of(LINE)
    for name, back in rows("out/changes.csv").items():
        for column in ("change_percent", "rate_percent_per_year", "change_mm3"):
            assert float(back[column] or 0) == -float(forth[name][column] or 0)


@slow
def test_no_visit_is_favoured_by_the_order_in_which_they_are_worked_on(finished, monkeypatch):
    """Nor does a second thread change anything."""
    monkeypatch.setattr("brainnorm.change.study._threads", lambda *_: 2)
    monkeypatch.setattr(
        "brainnorm.change.template.sorted",
        lambda items, key=None: sorted(items, key=key, reverse=key is not None),
        raising=False,
    )
    _, found = measured(*(read_image(finished / name) for name in ("a.nii", "b.nii")))
    expected = float(rows(finished / "out/changes.csv")[BRAIN]["change_percent"])
    assert found[BRAIN]["change_percent"] == pytest.approx(expected, abs=0.03)


@slow
def test_an_edit_of_the_templates_labels_is_used_until_it_is_deleted(folder):
    file, before = Path("out/labels/p_template.nii.gz"), rows("out/changes.csv")
    labels = read_image(file)
    write_image(labels.with_data(np.where(labels.data == 32, np.uint8(48), labels.data)), file)
    assert steps_of(LINE) == {"change", "change-picture"}
    after = rows("out/changes.csv")
    for column in ("baseline_mm3", "change_mm3"):
        both = sum(float(before[f"Left {name}"][column]) for name in ("hippocampus", "amygdala"))
        assert float(after["Left hippocampus"][column]) == pytest.approx(both, rel=1e-4)
    assert rows("out/visits.csv", "subject")["p_ses-1"]["corrected"] == "template"
    file.unlink()
    steps_of(LINE)
    assert rows("out/changes.csv") == before


@slow
def test_run_gives_the_same_and_follows_a_visits_corrected_labels(folder):
    shutil.copytree("out/.brainnorm/checkpoints", "all/.brainnorm/checkpoints")
    line, alone = (
        "run visits.csv -o all --studies label,change --exclude q",
        rows("out/changes.csv"),
    )
    steps_of(line)
    measures = rows("all/measures.csv", "subject")
    assert measures["p_ses-2"]["brain_change_percent"] == alone[BRAIN]["change_percent"]
    assert not measures["p_ses-1"]["brain_change_percent"]
    assert "Change between visits" in Path("all/subjects/p_ses-2.html").read_text("utf-8")

    labels = read_image(file := "all/label/labels/p_ses-2.nii.gz")
    write_image(labels.with_data(np.where(labels.data == 32, np.uint8(48), labels.data)), file)
    assert "change-template" not in steps_of(line)
    both = sum(float(alone[f"Left {name}"]["baseline_mm3"]) for name in ("hippocampus", "amygdala"))
    corrected = rows("all/change/changes.csv")["Left hippocampus"]
    assert float(corrected["baseline_mm3"]) == pytest.approx(both, rel=0.06)


@slow
def test_the_recipe_runs_on_a_cluster_with_the_same_results(folder):
    distributed = pytest.importorskip("distributed")
    recipes = (Path(__file__).parents[2] / "docs/recipes.md").read_text("utf-8")
    line = re.findall(r"^brainnorm (change .*)", recipes, re.M)[0]
    here = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": Path.cwd()}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **here
    ) as cluster:
        steps_of(f"{line} --scheduler {cluster.scheduler_address}")
    assert rows("atrophy/changes.csv") == rows("out/changes.csv")


@slow
def test_three_unlike_visits_are_measured_in_what_all_show():
    """The second lacks the crown, and the third is stripped, enhanced and has a new lesion."""
    cut, last = visit(5, 0.01), visit(6, 0.02)
    cut = cut.with_data(
        cut.data[:, :, : int((np.linalg.inv(cut.voxel_to_world) @ [0, 0, 42, 1])[2])]
    )
    brain = Analysis(last).intracranial.data
    voxels = np.moveaxis(np.indices(last.shape), 0, -1)
    places_mm = brainnorm.Affine(last.voxel_to_world)(voxels)
    lesion = np.linalg.norm(places_mm - (28, 10, 20), axis=-1) < 14
    vessel = np.linalg.norm(places_mm - (-26, -10, 28), axis=-1) < 7
    last = last.with_data(last.data * brain * np.where(lesion, 0.3, 1) * np.where(vessel, 2, 1))
    result, found = measured(visit(4), cut, {"image": last, "lesion_mask": last.with_data(lesion)})

    white = [row["volume_mm3"] for row in result.volumes if row["name"] == "Cerebral white matter"]
    np.testing.assert_allclose(np.array(white) / white[0], (1, 0.99, 0.98), atol=0.004)
    assert found["Right hemisphere"]["change_percent"] == pytest.approx(-2, abs=0.4)
    assert found["Left medial postcentral gyrus"]["change_percent"] is None
    assert found["Left medial postcentral gyrus"]["measured_share"] < 0.5
    assert "CSF around the brain" not in found
    assert "much brighter in v2" in found[BRAIN]["reason"]
    assert "differ in stripping" in found[BRAIN]["reason"]
    assert "differ in field of view" in found[BRAIN]["reason"]
    assert "stripped of the skull" in " ".join(result.warnings)
    assert result.visits["lesion_ml"][2] == pytest.approx(4 / 3 * np.pi * 1.4**3, rel=0.1)


@slow
def test_another_persons_scan_is_refused_and_a_childs_growth_is_kept(data):
    one, other = map(read_image, sorted(data.glob("ixi/t1/*.nii.gz"))[:2])
    with pytest.raises(InputError, match="v0 and v1 are not scans of the same person"):
        measured(one, other)

    grown = visit(7, scale=1.01, source=one)
    grown = grown.with_data(grown.data**0.75)
    finer = brainnorm.Image(np.repeat(grown.data, 2, axis=0), grown.voxel_to_world @ HALVING)
    result, found = measured(one, other, finer, age=9)
    assert result.subjects["status"] == ["warning", "failed", "warning"]
    assert found[BRAIN]["change_percent"] == pytest.approx(300 * np.log(1.01), abs=0.5)
    assert found[BRAIN]["years"] == 2
    assert "differ in voxel size" in found[BRAIN]["reason"]
    assert "differ in contrast" in found[BRAIN]["reason"]
    assert "the skull grows" in " ".join(result.warnings)
    with pytest.raises(InputError, match="'v1' is not among the visits"):
        result.aligned("v1")


@slow
def test_groups_are_compared_in_the_tables_and_the_report(folder, monkeypatch):
    """Twelve people share one person's scans, and each has a known multiple of that loss."""
    saved = Path("out/.brainnorm/checkpoints")
    cohort = without_search(read_visits("visits.csv"))
    one = change.measure(cohort, checkpoints=saved)._courses["p"]
    multiples = np.random.default_rng(0).normal(0.3 + np.arange(12) % 2, 0.15)

    def renamed(by_visit, person):
        return {person + visit.removeprefix("p"): own for visit, own in by_visit.items()}

    def inspect(subject, _):
        return replace(one.visits[int(subject.id[-1]) - 1], as_read=Digested(subject, "any"))

    def build(person, *_):
        return replace(one.template, visits=renamed(one.template.visits, person))

    def measure_person(subject, *_):
        person = subject.id.removesuffix("_template")
        gains = renamed(one.measured.gains_mm3, person)
        return replace(
            one.measured, gains_mm3={v: multiples[int(person)] * g for v, g in gains.items()}
        )

    for stand_in in (inspect, build, measure_person):
        monkeypatch.setattr(f"brainnorm.change.study.{stand_in.__name__}", stand_in)
    monkeypatch.setattr("brainnorm.report.change.pictures.MOST_PEOPLE", 1)
    lines = [
        f"{n},{v + 1},{'ab'[v]}.nii,{2 * v},{('control', 'patient')[n % 2]},{60 + n + 2 * v},F"
        for n in range(12)
        for v in range(2)
    ]
    Path("groups.csv").write_text("\n".join([COHORT.splitlines()[0], *lines]))
    steps_of("change groups.csv -o groups")

    rate = float(rows("out/changes.csv")[BRAIN]["rate_percent_per_year"])
    compared = rows("groups/comparisons.csv")[BRAIN]
    expected = rate * (multiples[1::2].mean() - multiples[::2].mean())
    assert float(compared["adjusted_difference_percent_per_year"]) == pytest.approx(expected)
    assert (compared["adjusted_n_a"], compared["adjusted_n_b"]) == ("6", "6")
    assert "Group patient against control" in Path("groups/report.html").read_text("utf-8")
    assert Path("groups/figures/rates-patient-minus-control.svg").is_file()
