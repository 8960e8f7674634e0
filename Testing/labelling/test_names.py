import csv
import re

import numpy as np

from brainnorm.labelling import COLOURS, GROUPS, NAMES
from brainnorm.reference import load_reference
from brainnorm.reference.structures import LEFT, PAIRS, RIGHT
from brainnorm.space.image import map_points


def test_every_label_of_the_reference_has_a_colour_and_its_own_readable_name():
    assert set(NAMES) == set(COLOURS) == set(np.unique(load_reference().labels.data)) - {0}
    assert len(set(NAMES.values()) | set(GROUPS)) == len(NAMES) + len(GROUPS)
    assert all(re.fullmatch(r"[A-Z][A-Za-z -]+", name) for name in NAMES.values())
    assert len({COLOURS[left] for left, _ in PAIRS.values()}) == len(PAIRS)


def test_left_structures_lie_on_the_left():
    labels = load_reference().labels
    voxels = np.argwhere(labels.data)
    numbers, x_mm = labels.data[tuple(voxels.T)], map_points(labels.voxel_to_world, voxels)[:, 0]
    for name, (left, right) in PAIRS.items():
        assert x_mm[numbers == left].mean() < 0 < x_mm[numbers == right].mean(), name
        assert (NAMES[left], NAMES[right]) == (f"Left {name}", f"Right {name}")


def test_lobes_divide_the_cortex_and_sides_divide_the_cerebrum():
    lobes = ("Frontal", "Parietal", "Temporal", "Occipital", "Limbic", "Insular")
    parcels = sorted(n for lobe in lobes for n in GROUPS[f"{lobe} cortex"])
    assert parcels == sorted(GROUPS["Cerebral cortex"]) == [n for n in NAMES if n >= 100]
    assert GROUPS["Left hemisphere"] <= LEFT and GROUPS["Right hemisphere"] <= RIGHT
    rest = GROUPS["Cerebrum"] - GROUPS["Left hemisphere"] - GROUPS["Right hemisphere"]
    assert [NAMES[n] for n in rest] == ["Corpus callosum"]


def test_each_parcel_has_the_name_that_neuromorphometrics_gave_its_number(data):
    with (data / "miccai2012/label-names.csv").open() as file:
        theirs = {
            int(row["Label Number"]): row["Label Name"].lower() for row in csv.DictReader(file)
        }
    synonyms = {"pars": "part", "opercularis": "opercular", "orbitalis": "orbital"}
    synonyms["triangularis"] = "triangular"
    for n in GROUPS["Cerebral cortex"] | {69}:
        words = {synonyms.get(word, word) for word in NAMES[n].lower().split()}
        assert words <= set(theirs[n].split()), NAMES[n]
