from dataclasses import replace

import numpy as np
import pytest

from brainnorm import Image, InputError
from brainnorm.head.structures.checks import (
    Quality,
    asymmetries,
    check_contrast,
    check_scan,
    check_volumes,
)
from brainnorm.head.structures.lattice import Source, lattice_frame
from brainnorm.problems import collect_warnings
from brainnorm.reference import load_reference
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.transform import affine_of
from brainnorm.space.volumes.grid import Grid

SOUND = Quality(confidence=0.9, agreement=0.8, contrast=0.35, asymmetry=1.1)


def doubts(factors=None, quality=SOUND, slice_mm=1, unseen=()):
    """Of the reference's own volumes at an adult's size, with some of them changed."""
    labels = load_reference().labels.data
    expected = labels[labels > 0]
    counts = np.bincount(expected)
    sizes = {n: 6.5 * counts[n] * (factors or {}).get(n, 1) for n in NAMES}
    sizes = {n: size for n, size in sizes.items() if size}
    with collect_warnings() as warnings:
        spacing_mm = np.array([1, 1, slice_mm])
        check_volumes(sizes, check_scan(quality, spacing_mm, expected, ~np.isin(expected, unseen)))
    return warnings


def test_a_sound_brain_raises_no_alarm_even_with_3_mm_slices_and_large_ventricles():
    assert doubts({51: 8, 52: 4}, slice_mm=3) == []
    assert SOUND.doubt < 1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"unseen": [191]}, "misses part of these structures: Left superior frontal gyrus"),
        ({"slice_mm": 5}, "slices are 5.0 mm thick"),
        ({"quality": replace(SOUND, confidence=0.6)}, "uncertain (confidence 0.60"),
        ({"quality": replace(SOUND, agreement=0.4)}, "atlas 0.40"),
        ({"quality": replace(SOUND, contrast=0.12)}, "only 12% darker"),
        ({"quality": replace(SOUND, noise=0.3)}, "uneven (noise 0.30)"),
        ({"factors": dict.fromkeys(NAMES, 0.3)}, "Check its voxel sizes"),
        ({"factors": {31: 0}}, "not found: Right amygdala"),
        ({"factors": {48: 0.5}}, "The hippocampus measures"),
        ({"factors": dict.fromkeys(GROUPS["Left cerebellum"], 0.3)}, "usual: Left cerebellum"),
    ],
)
def test_each_fault_has_one_warning(fault, words):
    (warning,) = doubts(**fault)
    assert words in warning


def test_asymmetry_is_the_larger_side_over_the_smaller_and_leaves_out_ventricles():
    assert asymmetries({47: 2000, 48: 3000, 51: 1000, 52: 9000}) == {"hippocampus": 1.5}


@pytest.mark.parametrize("cortex_over_white", [0.99, 1.3, np.nan])
def test_a_scan_without_a_t1s_contrast_is_refused(cortex_over_white):
    with pytest.raises(InputError, match="Give a T1"):
        check_contrast(cortex_over_white)


def test_a_slab_of_zeros_was_not_scanned_but_a_black_sulcus_was():
    data = np.full((60, 60, 60), 100.0)
    data[:, :, 44:], data[20:25], data[40, 40, 10] = 0, 0, np.nan
    voxels = np.array([(40, 30, 46), (22, 30, 20), (40, 30, 20), (40, 40, 10)])
    found = Source.of(Image(data, np.eye(4)), stripped=False).unscanned(tuple(voxels.T))
    assert found.tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("voxel_mm", "size", "node_mm", "own_voxels"),
    [(2, 0.92, 2, True), (1, 0.92, 2, False), (3, 0.92, 2, False), (1, 0.63, 1.5, False)],
)
def test_the_network_reads_at_2_mm_and_zooms_in_on_a_small_head(
    voxel_mm, size, node_mm, own_voxels
):
    scan = Grid((9, 9, 9), np.diag([voxel_mm] * 3 + [1.0]))
    frame, own = lattice_frame(scan, affine_of(size * np.eye(3), np.zeros(3)))
    assert (np.abs(np.diag(frame))[:3], own) == (pytest.approx(node_mm), own_voxels)
