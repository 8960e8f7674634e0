"""A simulated head, with nothing standing in. benchmarks/regions.py does this on a real one."""

import numpy as np
import pytest
from scipy import ndimage

from brainnorm import Subject, regions
from brainnorm.reference.mni import MNI6, load_mni
from brainnorm.reference.structures import GROUPS, NAMES
from helpers import simulated_pet
from helpers.small_runs import heads

pytestmark = pytest.mark.slow


def test_a_moved_pet_has_its_known_values(tmp_path):
    t1 = heads()[0].values["image"]
    labels = regions.measure([Subject("a", {"image": t1})], checkpoints=tmp_path).labels("a")
    still = simulated_pet.painted(labels, t1, 8)
    pet = simulated_pet.scanned(still, labels, np.array([2, 2, 2.4]))
    result = regions.measure(
        [Subject("a", {"image": t1, "pet": pet})], images="pet", checkpoints=tmp_path
    )
    means = dict(zip(result.regions["name"], result.regions["pet_mean"], strict=True))
    # A 3 mm voxel's centre does not stand for all of it, so the known means come from finer ones.
    fine, within = (
        ndimage.zoom(own.data, 2, order=order, mode="nearest", grid_mode=True)
        for own, order in ((still, 3), (labels, 0))
    )
    for name, members in GROUPS.items():
        if (own := np.isin(within, [*members])).sum() * labels.voxel_volume_mm3 / 8 > 50_000:
            assert means[name] == pytest.approx(fine[own].mean(), rel=0.02), name
    assert result.subjects["status"] == ["ok"]


def test_an_atlas_in_fsls_space_lands_on_the_heads_true_structures():
    head = heads()[0].values
    atlas = load_mni(MNI6)[0].labels
    result = regions.measure(
        [Subject("a", {"image": head["image"]})], atlas=atlas, atlas_names=NAMES
    )
    assert result.space == MNI6 and not [text for text in result.warnings if "atlas" in text]
    for label in (57, 58, 59, 60):
        found, true = result.labels("a").data == label, head["labels"].data == label
        assert 2 * np.sum(found & true) / (found.sum() + true.sum()) > 0.8
