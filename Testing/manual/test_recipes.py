"""Every command of recipes.md and clusters.md, on simulated heads and the pages' own tables."""

import csv
import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from brainnorm import Points, read_image, write_image, write_points
from brainnorm.cli import main, parser_for
from brainnorm.reference.structures import GROUPS
from brainnorm.simulation.heads import simulated_cohort

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs"
TEXT = "".join((DOCS / page).read_text("utf-8") for page in ("recipes.md", "clusters.md"))
_, *PARTS = re.split(r"^## (.*)\n", TEXT, flags=re.M)
RECIPES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))
# What keeps a recipe quick, without changing what it does.
ONE_SUBJECT = ("--subjects", "01")
COARSE = ("--voxel-size", "4")


def blocks(title, language):
    return re.findall(rf"^```{language}\n(.*?)^```", RECIPES[title], re.M | re.S)


def cook(title, *options, replacing=("", "")):
    """Run the recipe's commands. Each gets those of the further options that it takes."""
    lines = "".join(blocks(title, "sh")).replace(*replacing).splitlines()
    for words in (shlex.split(line)[1:] for line in lines if line.startswith("brainnorm ")):
        taken = parser_for(words).parse_args(words)
        for flag, value in (("--jobs", "1"), *options):
            if flag[2:].replace("-", "_") in taken:
                words += [flag, value]
        assert main(words) == 0, words


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def middle_of(labels, label):
    return (labels.voxel_to_world @ [*np.argwhere(labels.data == label).mean(axis=0), 1])[:3]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The first subject's values. The recipes' files are in the working folder."""
    heads = simulated_cohort(8, spacing_mm=3)
    with chdir(tmp_path_factory.mktemp("recipes")):
        lines = ["subject,image,group,age,sex"]
        for n, head in enumerate(heads, start=1):
            write_image(head.values["image"], f"scans/0{n}.nii.gz")
            covariates = ",".join(str(head.values[column]) for column in ("group", "age", "sex"))
            lines.append(f"0{n},scans/0{n}.nii.gz,{covariates}")
        Path("cohort.csv").write_text("\n".join(lines))
        yield heads[0].values


def test_the_patients_smaller_hippocampi_are_found(first):
    cook("Compare hippocampal volumes between groups")
    found = {row["name"]: row for row in rows("volumes/comparisons.csv")}
    for side in ("Left", "Right"):
        row = found[f"{side} hippocampus"]
        assert (row["group_a"], row["group_b"]) == ("control", "patient")
        assert float(row["adjusted_difference_mm3"]) < 0


def test_a_pet_that_is_twice_as_bright_in_the_cerebrum_has_an_suvr_of_two_there(first):
    title, labels = "Measure PET in each structure", first["labels"]
    Path("pets.csv").write_text(blocks(title, "csv")[0])
    tissue = np.isin(labels.data, list(GROUPS["Brain without ventricles"]))
    uptake = 100.0 * tissue * (1 + np.isin(labels.data, list(GROUPS["Cerebrum"]))) + 5
    write_image(labels.with_data(uptake.astype(np.float32)), "pet/01.nii.gz")
    cook(title, ONE_SUBJECT)
    found = {row["name"]: row for row in rows("suvr/regions.csv")}
    assert float(found["Left putamen"]["pet_ratio"]) == pytest.approx(2, rel=0.1)


def test_scans_labels_and_peaks_reach_mni_space_and_an_atlas_comes_back(first):
    title = "Bring scans, labels and peaks into MNI space"
    Path("peaks").mkdir()
    for name, text in zip(("with-peaks.csv", "peaks/01.csv"), blocks(title, "csv"), strict=True):
        Path(name).write_text(text)
    write_image(first["labels"], "regions/01.nii.gz")
    cook(title, ("--voxel-size", "2"))
    assert [row["name"] for row in rows("mni/points.csv")] == ["memory", "motor"]
    moved, target = map(read_image, ("mni/moved/labels/01.nii.gz", "mni/target/labels.nii.gz"))
    for ours, truth in ((moved, target), (read_image("atlas-on-01.nii.gz"), first["labels"])):
        assert np.linalg.norm(middle_of(ours, 48) - middle_of(truth, 48)) < 3


def test_scans_are_normalized_to_an_age_matched_template(first):
    cook("Normalize to an age-matched template", ONE_SUBJECT)
    template, scan = map(read_image, ("matched/t1.nii.gz", "to-matched/images/01.nii.gz"))
    np.testing.assert_allclose(scan.voxel_to_world, template.voxel_to_world)
    brain = read_image("to-matched/target/brain_mask.nii.gz").data > 0
    assert np.corrcoef(scan.data[brain], template.data[brain])[0, 1] > 0.8


def test_smoothed_modulated_grey_matter_is_a_likely_share_of_the_head(first):
    cook("Make maps for voxel-based morphometry", ONE_SUBJECT)
    grey = read_image("vbm/tissues/gm_modulated_smoothed/01.nii.gz")
    icv_ml = float(rows("head-size/cranium.csv")[0]["icv_ml"])
    assert 0.35 < grey.data.sum() * grey.voxel_volume_mm3 / 1000 / icv_ml < 0.6


def test_a_depth_contact_is_named_and_lands_in_mni152s_thalamus(first):
    title = "Bring electrodes into MNI space"
    Path("patients.csv").write_text(blocks(title, "csv")[0])
    write_points(Points(("LT1",), middle_of(first["labels"], 60)[None]), "electrodes/01.mrk.json")
    cook(title, COARSE)
    (row,) = rows("electrodes-mni/points.csv")
    assert row["structure"] == "Left thalamus"
    # The centre of the Harvard-Oxford atlas's left thalamus.
    assert np.linalg.norm(np.array([float(row[axis]) for axis in "xyz"]) - (-10, -19, 7)) < 4


def test_a_whole_run_takes_place_on_a_cluster(first, tmp_path):
    distributed = pytest.importorskip("distributed")
    here = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **here
    ) as cluster:
        address = "tcp://127.0.0.1:8786", cluster.scheduler_address
        cook("Run on a cluster", ONE_SUBJECT, COARSE, replacing=address)
    row = rows("results/measures.csv")[0]
    assert float(row["icv_ml"]) == pytest.approx(first["icv_true_ml"], rel=0.04)
    assert float(row["left_hippocampus_mm3"]) > 0
