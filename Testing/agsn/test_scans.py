"""A cohort of scans is labelled first. Two real heads are labelled once, for all these tests."""

import json
import shutil

import numpy as np
import pytest
from scipy import ndimage

from brainnorm import Image, InputError, Runner, Segmentation, Subject, labelling, read_cohort, save
from brainnorm.agsn import Settings, normalize
from brainnorm.agsn.reading import is_scan, read_labels_or_scans
from brainnorm.cli import main
from brainnorm.io.tables import read_table
from brainnorm.reference import load_reference
from helpers.label_shapes import blocks

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def heads(data):
    cohort = read_cohort(data / "ixi/cohort.csv")
    return [s for s in cohort if s.id not in load_reference().subjects][:2]


@pytest.fixture(scope="module")
def out(heads, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    for name, head in zip("ab", heads, strict=True):
        shutil.copyfile(head.values["image"], folder / f"{name}.nii.gz")
    (folder / "c.nii.gz").write_bytes(b"")
    (folder / "label-names.csv").write_text("label,name\n48,Of other labels\n")
    command = ["agsn", folder, "-o", folder / "out", "--jobs", 1, "--save", "labels"]
    assert main(list(map(str, command))) == 3
    return folder / "out"


@pytest.fixture
def runner(out):
    return Runner(checkpoints=out / ".brainnorm/checkpoints")


def scan(out, name):
    return Subject(name, {"image": out.parent / f"{name}.nii.gz"})


def ours(out, name):
    return Subject(
        name, {"labels": out / f"label/labels/{name}.nii.gz", "labelled_by": "BrainNorm"}
    )


def test_the_command_names_and_scales_the_structures_and_shows_their_outlines(heads, out):
    table = read_table(out / "measurements.csv", ("subject",))
    rows = zip(table["subject"], table["name"], table.numbers("volume_mm3"), strict=True)
    volumes = {(subject, name): volume for subject, name, volume in rows}
    for name, head in zip("ab", heads, strict=True):
        given = head.image("labels")
        thalamus_mm3 = np.count_nonzero(given.data == 60) * given.voxel_volume_mm3
        assert volumes[name, "Left thalamus"] == pytest.approx(thalamus_mm3, rel=0.15)
    scaled = np.array(table.numbers("scaled_volume_mm3"))
    is_a = np.array(table["subject"]) == "a"
    assert scaled[is_a].sum() == pytest.approx(scaled[~is_a].sum())

    summary = json.loads((out / "summary.json").read_text())
    assert summary["results"]["model_labelled"] and "model-labelled" in summary["warnings"][0]
    assert list(summary["inputs"]["files"]["a"]) == ["image"]
    assert summary["subjects"]["failed"] == 1 and (out / "labels/a.nii.gz").is_file()
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "model-labelled" in report and "Outlines" in report and "Of other" not in report


def test_scans_their_label_maps_and_their_volumes_give_the_same_numbers(out, runner):
    settings = Settings(reference="Frontal lobe", unions={"both": "hippocampus"})
    first = normalize([scan(out, "a"), scan(out, "b")], settings, runner=runner)
    frontal = np.isin(first.labelling.labels("a").data, list(labelling.GROUPS["Frontal lobe"]))
    assert first.factors["reference_size"][0] == pytest.approx(8 * frontal.sum())
    partly = [ours(out, "a"), scan(out, "b")]
    for cohort in (out / "label/cohort.csv", out / "label/volumes.csv", partly):
        again = normalize(cohort, settings, runner=runner)
        assert again.model_labelled and again.structures["name"] == first.structures["name"]
        assert again.structures["scaled_sd_mm3"] == pytest.approx(first.structures["scaled_sd_mm3"])
    default = [normalize(out / f"label/{name}.csv").factors["sx"] for name in ("cohort", "volumes")]
    assert default[0] == pytest.approx(default[1])


def test_a_later_run_keeps_the_label_maps_and_says_if_it_does_not_use_them(heads, out, tmp_path):
    shutil.copytree(out, tmp_path / "out")
    for cohort, is_left in ((tmp_path / "out/label/cohort.csv", False), (heads, True)):
        report = save(normalize(cohort), tmp_path / "out").read_text(encoding="utf-8")
        assert ("left from an earlier run" in report) == is_left
        assert (tmp_path / "out/label/labels/a.nii.gz").is_file()


def test_a_scan_that_cannot_be_labelled_costs_only_its_subject(out):
    result = normalize([ours(out, "a"), ours(out, "b"), scan(out, "c")])
    assert result.subjects["status"] == ["ok", "ok", "failed"]
    assert "c.nii.gz" in result.subjects["reason"][2]


def test_our_labels_are_never_mixed_with_another_tools(heads, out, data):
    with pytest.raises(InputError, match="cannot be compared"):
        normalize([ours(out, "a"), heads[1]])
    aseg = data / "other-scans/oasis-73y_aseg.mgz"
    with pytest.raises(InputError, match=r"labels of x are marked.*another tool's"):
        normalize([ours(out, "a"), Subject("x", {"labels": aseg, "labelled_by": "BrainNorm"})])
    result = normalize([*heads, scan(out, "a")])
    assert not result.model_labelled and result.labelling is None
    assert (
        result.subjects["status"][2] == "failed" and "another tool" in result.subjects["reason"][2]
    )


def test_bare_files_of_ours_beside_others_get_a_warning(heads, out):
    bare = [Subject(name, {"labels": ours(out, name).values["labels"]}) for name in "ab"]
    assert "cannot be compared" not in " ".join(normalize(bare).warnings)
    assert f"not those of {heads[1].id}" in " ".join(normalize([*bare, heads[1]]).warnings)


def test_another_tools_names_are_not_put_on_our_labels(out):
    def name_of_47(names):
        result = normalize([ours(out, "a")], names=names)
        return next(row["name"] for row in result.structures if row["label"] == 47)

    assert name_of_47({17: "Left-Hippocampus", 47: "Right-Cerebellum"}) == "Right hippocampus"
    assert name_of_47({47: "Hippocampe droit"}) == "Hippocampe droit"


def test_our_segments_are_known_by_name_however_they_are_numbered(out):
    labels = ours(out, "a").image("labels")
    present = np.unique(labels.data)
    names = {n: labelling.NAMES[label] for n, label in enumerate(present.tolist()) if n}
    segments = Segmentation((labels.with_data(np.searchsorted(present, labels.data)),), names)
    result = normalize([ours(out, "a"), Subject("copy", {"labels": segments})])
    assert result.model_labelled and set(result.structures["sd_mm3"]) == {0}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (Settings(reference="Frontal lob"), "Did you mean Frontal lobe"),
        (Settings(unions={"x": "17"}), "structure '17'"),
        (Settings(covariates=("age",)), "no `age`"),
        (Settings(method="converted"), "needs the columns"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_any_scan_is_read(settings, cause):
    with pytest.raises(InputError, match=cause):
        normalize([Subject("a", {"image": "absent.nii"})], settings)


def test_masks_without_labels_are_still_measured():
    result = normalize([Subject("a", {"image": "absent.nii", "mask": blocks((1, 1, 1))})])
    assert not result.model_labelled and "brainnorm label" in result.warnings[0]


def test_bare_files_are_scans_only_if_they_look_like_scans(heads, tmp_path):
    t1, labels = heads[0].image(), heads[0].image("labels")
    blurred = ndimage.uniform_filter(
        np.kron(labels.data[30:60, 30:60, 30:60], np.ones((4,) * 3)), 2
    )
    assert is_scan(t1) and is_scan(t1.with_data(t1.data * (labels.data > 0)))
    for other in (labels.data, blurred, t1.data / t1.data.max()):
        assert not is_scan(Image(other, np.eye(4)))
    assert read_labels_or_scans(h.values["labels"] for h in heads).columns == ["labels"]
    (tmp_path / "swapped.csv").write_text(f"subject,labels\na,{heads[0].values['image']}\n")
    with pytest.raises(InputError, match="not a label map"):
        normalize(tmp_path / "swapped.csv")
