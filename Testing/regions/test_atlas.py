"""Atlases as users bring them. The built-in target's own labels stand in for a published one."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from brainnorm import Image, InputError, Segmentation, write_image
from brainnorm.normalization.targets import load_target
from brainnorm.problems import collect_warnings
from brainnorm.reference.mni import MNI, MNI6
from brainnorm.reference.structures import NAMES
from brainnorm.regions import Settings, atlas, atlas_names
from brainnorm.space.resample import resample

TWO = {1: "Precentral L", 2: "Precentral R"}
TABLES = {
    "bids.tsv": "index\tname\tcolor\n1\tPrecentral L\t#f00\n2\tPrecentral R\t#0f0\n",
    "sheet.csv": "ROI Label,ROI Name,R,A,S\n1,Precentral L,-3,4,5\n2,Precentral R,3,4,5\n",
    "freesurfer.txt": "# LUT\n0 Unknown 0 0 0 0\n1 Precentral_L 9 9 9 0\n2 Precentral_R 9 9 9 0\n",
    "mricron.txt": "1 Precentral_L 2001\n2 Precentral_R 2002\n",
    "spm.txt": "FAG\tPrecentral_L\t1\nFAD\tPrecentral_R\t2\n",
    "fsleyes.lut": "1 0.47 0.07 0.53 Precentral L\n2 0.47 0.07 0.54 Precentral R\n",
    "workbench.txt": "Precentral_L\n1 120 18 131 255\nPrecentral_R\n2 120 18 132 255\n",
    "list.txt": "Precentral L\nPrecentral R\n",
    "with-background.txt": "Background\nPrecentral L\nPrecentral R\n",
    "names.json": '{"1": "Precentral L", "2": "Precentral R"}',
    "fsl.xml": '<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>Probabilistic'
    '</type></header><data><label index="0" x="1">Precentral L</label><label index="1">'
    "Precentral R</label></data></atlas>",
    "aal.xml": "<atlas><data><label><index>1</index><name>Precentral_L</name></label><label>"
    "<index>2</index><name>Precentral_R</name></label></data></atlas>",
}


def names_in(source, labels=(1, 2)):
    with collect_warnings() as said:
        names = atlas_names.read_names(source, labels).names
    return {label: name.replace("_", " ") for label, name in names.items()}, " ".join(said)


@pytest.mark.parametrize("name", TABLES)
def test_each_usual_table_of_names_is_read(name, tmp_path):
    (tmp_path / name).write_text(TABLES[name])
    assert names_in(tmp_path / name) == (TWO, "")


def test_of_two_columns_of_numbers_the_atlass_own_is_taken(tmp_path):
    (tmp_path / "aal.txt").write_text(TABLES["mricron.txt"])
    assert names_in(tmp_path / "aal.txt", (2001, 2002))[0][2002] == "Precentral R"


def test_a_list_may_have_numbers_and_commas_in_its_names(tmp_path):
    (tmp_path / "list.txt").write_text("Temporal Gyrus, anterior\nArea 4\nFrontal Pole\n")
    assert names_in(tmp_path / "list.txt", (1, 2, 3))[0][2] == "Area 4"


def test_names_that_do_not_match_the_labels_are_told():
    names, said = names_in({0: "Precentral L", 1: "Precentral R"})
    assert names == TWO and "counts from 0" in said
    names, said = names_in({1: "One", 7: "Seven"})
    assert names == {1: "One", 2: "Label 2"} and "no name for the labels 2" in said
    assert "no voxel in the atlas: Seven (7)" in said
    assert "only numbered" in names_in(None)[1]
    with pytest.raises(InputError, match="names none"):
        names_in({7: "Seven"})


@pytest.mark.parametrize(
    ("image", "table"),
    [
        ("aal.nii.gz", "aal.nii.txt"),
        ("tpl-MNI_res-02_atlas-A_dseg.nii.gz", "tpl-MNI_atlas-A_dseg.tsv"),
        ("atlas-A_space-MNI_res-01_dseg.nii", "atlas-A_dseg.tsv"),
    ],
)
def test_the_table_beside_an_atlas_is_found(image, table, tmp_path):
    (tmp_path / table).touch()
    assert atlas_names.beside(tmp_path / image) == tmp_path / table


@cache
def small_target():
    """At 3 mm, which is quick to check against."""
    target = load_target("mni")
    names = ("labels", "intracranial_mask")
    parts = {
        n: resample(getattr(target.anatomy, n), target.grid(3), None, "nearest") for n in names
    }
    return replace(target, anatomy=replace(target.anatomy, **parts))


@pytest.fixture
def load(monkeypatch):
    """Gives the atlas, the space that was asked for, and the warnings."""

    def loaded(source, names=NAMES, space=None):
        asked = []
        monkeypatch.setattr(
            atlas, "load_target", lambda name, _: asked.append(name) or small_target()
        )
        with collect_warnings() as said:
            found = atlas.load_atlas(
                Settings(atlas=source, atlas_names=names, atlas_space=space), None
            )
        return found, asked[0], " ".join(own for own in said if "no voxel in" not in own)

    return loaded


def labels(matrix=None, space=MNI, only=None):
    own = small_target().anatomy.labels
    data = own.data * (own.data > 1 if only is None else np.isin(own.data, only))
    return Image(data, (np.eye(4) if matrix is None else matrix) @ own.voxel_to_world, space)


NUCLEI = (47, 48, 57, 58, 59, 60)


@pytest.mark.parametrize("only", [None, NUCLEI, range(100, 208), range(101, 208, 2)])
def test_a_sound_atlas_of_the_brain_or_of_a_part_raises_no_warning(load, only):
    assert load(labels(only=only))[1:] == ("mni", "")


def test_the_space_is_that_of_the_header_the_name_or_the_grid_and_is_told(load, tmp_path):
    assert load(labels(space=MNI6))[1:] == ("mni6", "")
    write_image(labels(space=""), file := tmp_path / f"tpl-{MNI6}_dseg.nii")
    assert load(file)[1:] == ("mni6", "")
    _, space, said = load(labels(space="MNI152"))
    assert space == "mni" and f"taken to be in {MNI} (assumed by default)" in said
    fsl = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
    on_fsls = resample(labels(), Image(np.zeros((91, 109, 91)), fsl), None, "nearest")
    _, space, said = load(on_fsls)
    assert space == "mni6" and f"taken to be in {MNI6} (assumed from its grid)" in said
    assert load(on_fsls, space=MNI6)[1:] == ("mni6", "")
    assert f"says that it is in {MNI}" in load(labels(), space="mni6")[2]
    write_image(labels(space=""), file := tmp_path / "tpl-MNIInfant_dseg.nii")
    with pytest.raises(InputError, match=r"MNIInfant.*--atlas-space"):
        load(file)


def shift(*mm):
    return np.eye(4) + np.pad(np.array(mm)[:, None], ((0, 1), (3, 0)))


@pytest.mark.parametrize(
    ("matrix", "only", "expected"),
    [
        (shift(0, 12, 0), None, "does not fit .* outside the cranium"),
        (np.diag([0.87, 0.87, 0.87, 1]), None, "does not fit .* its edge"),
        (shift(0, 0, 10), NUCLEI, "does not fit .* deep nuclei are 10 mm"),
        (np.diag([-1, 1, 1, 1]), None, "left and right are exchanged"),
    ],
    ids=["shifted", "of a real head's size", "shifted nuclei", "mirrored"],
)
def test_an_atlas_that_does_not_fit_is_warned_of(load, matrix, only, expected):
    assert re.search(expected, load(labels(matrix, only=only))[2])


def test_one_pair_of_exchanged_names_is_named(load):
    said = load(labels(), {**NAMES, 47: NAMES[48], 48: NAMES[47]})[2]
    assert "other side than their names say: Left hippocampus, Right hippocampus" in said


def test_an_atlas_beside_the_brain_or_a_scan_is_refused(load):
    with pytest.raises(InputError, match="outside the brain"):
        load(labels(shift(96, 132, 78)))
    with pytest.raises(InputError, match="not a label map"):
        load(labels().with_data(np.random.default_rng(0).random(labels().shape)))


@pytest.mark.parametrize("full", [1, 100])
def test_probabilities_go_to_the_likeliest_region_above_a_quarter(load, full):
    own = labels().data
    maps = np.stack(
        [0.9 * (own == 47) + 0.3 * (own == 48), 0.6 * (own == 48) + 0.2 * (own == 60)], 3
    )
    found, _, said = load(labels().with_data(full * maps), ["First", "Second"])
    assert np.array_equal(found.labels.data, (own == 47) + 2 * (own == 48))
    assert "2 maps of probability" in said
    with pytest.raises(InputError, match="not probabilities"):
        load(labels().with_data(full * (maps - 0.3)), None)


def test_a_segmentation_brings_its_names_unless_it_overlaps(load):
    left, right = labels(only=[48]), labels(only=[47])
    assert load(Segmentation((left, right), {47: "A", 48: "B"}), None)[0].names.names[48] == "B"
    with pytest.raises(InputError, match="overlap"):
        load(Segmentation((left, left.with_data(left.data // 48))), None)
